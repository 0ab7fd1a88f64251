//! Tuning that has no meaning here, so that the files people already have still start a node.

use crate::kind::Kind::{Choice, Flag, Integer, NodeName, Secret, Text, Words};
use crate::kind::{COUNT, LONG, POSITIVE, SIGNED, SIZE};

super::without_fields! {
    Ignored;
    "Slotwise schedules its own background work." {
        "hz": COUNT, "10", Live;
        "dynamic-hz": Flag, "yes", Live;
        "activerehashing": Flag, "yes", Live;
        "active-expire-effort": Integer(1, 10), "1", Live;
        "maxmemory-eviction-tenacity": Integer(0, 100), "10", Live;
        "lazyfree-lazy-eviction": Flag, "yes", Live;
        "lazyfree-lazy-expire": Flag, "yes", Live;
        "lazyfree-lazy-server-del": Flag, "yes", Live;
        "lazyfree-lazy-user-del": Flag, "yes", Live;
        "lazyfree-lazy-user-flush": Flag, "yes", Live;
        "lazyexpire-nested-arbitrary-keys": Flag, "yes", Live;
        "replica-lazy-flush slave-lazy-flush": Flag, "yes", Live;
    }
    "Slotwise compacts its memory by itself." {
        "activedefrag": Flag, "no", Live;
        "active-defrag-ignore-bytes": SIZE, "104857600", Live;
        "active-defrag-threshold-lower": Integer(0, 1000), "10", Live;
        "active-defrag-threshold-upper": Integer(0, 1000), "100", Live;
        "active-defrag-cycle-min": Integer(1, 99), "1", Live;
        "active-defrag-cycle-max": Integer(1, 99), "25", Live;
        "active-defrag-cycle-us": COUNT, "500", Live;
        "active-defrag-max-scan-fields": LONG, "1000", Live;
        "jemalloc-bg-thread": Flag, "yes", Live;
        "key-memory-histograms": Flag, "no", Live;
        "maxheap": SIZE, "0", Start;
        "heapdir": Text, "", Start;
        "disable-thp": Flag, "yes", Start;
    }
    "Slotwise chooses how to lay out these values." {
        "list-max-ziplist-entries": COUNT, "512", Live;
        "list-max-ziplist-value": SIZE, "64", Live;
        "list-compress-depth": COUNT, "0", Live;
    }
    "Snapshots and their transfer work in one way." {
        "rdbchecksum": Flag, "yes", Start;
        "rdb-del-sync-files": Flag, "no", Live;
        "rdb-save-incremental-fsync": Flag, "yes", Live;
        "rdb-version-check": Choice(&["strict", "relaxed"]), "strict", Live;
        "sanitize-dump-payload": Choice(&["no", "yes", "clients"]), "no", Live;
        "repl-diskless-sync": Flag, "yes", Live;
        "repl-diskless-sync-delay": COUNT, "5", Live;
        "repl-diskless-sync-max-replicas": COUNT, "0", Live;
        "repl-disable-tcp-nodelay": Flag, "no", Live;
        "repl-backlog-ttl": LONG, "3600", Live;
        "dual-channel-replication-enabled": Flag, "no", Live;
        "repl-rdb-channel": Flag, "yes", Live;
        "replica-full-sync-buffer-limit": SIZE, "0", Live;
    }
    "Slotwise arranges its own threads and sockets." {
        "io-threads-do-reads": Flag, "no", Start;
        "events-per-io-thread": COUNT, "2", Live;
        "io-threads-always-active": Flag, "no", Live;
        "prefetch-batch-max-size": Integer(0, 128), "16", Live;
        "lookahead": COUNT, "16", Start;
        "min-io-threads-avoid-copy-reply": COUNT, "7", Live;
        "min-string-size-avoid-copy-reply": COUNT, "16384", Live;
        "min-string-size-avoid-copy-reply-threaded": COUNT, "65536", Live;
        "max-new-connections-per-cycle": POSITIVE, "10", Live;
        "server-cpulist server_cpulist": Text, "", Start;
        "bio-cpulist bio_cpulist": Text, "", Start;
        "aof-rewrite-cpulist aof_rewrite_cpulist": Text, "", Start;
        "bgsave-cpulist bgsave_cpulist": Text, "", Start;
        "mptcp": Flag, "no", Start;
        "repl-mptcp": Flag, "no", Start;
        "oom-score-adj": Choice(&["no", "yes", "relative", "absolute"]), "no", Live;
        "oom-score-adj-values": Words("three integers"), "0 200 800", Live;
    }
    "The log and the process title have one form." {
        "always-show-logo": Flag, "no", Start;
        "set-proc-title": Flag, "yes", Start;
        "proc-title-template": Text, "{title} {listen-addr} {server-mode}", Live;
        "crash-log-enabled": Flag, "yes", Live;
        "crash-memcheck-enabled": Flag, "yes", Live;
        "hide-user-data-from-log": Flag, "yes", Live;
        "log-timestamp-format": Choice(&["legacy", "iso8601", "milliseconds"]), "legacy", Live;
        "ignore-warnings": Text, "", Live;
        "locale-collate": Text, "", Live;
        "extended-redis-compatibility": Flag, "no", Live;
        "slowlog-entry-max-argc": POSITIVE, "32", Live;
        "slowlog-entry-max-string-len": POSITIVE, "128", Live;
        "watchdog-period": COUNT, "0", Live;
        "enable-debug-assert": Flag, "no", Live;
        "debug-context": Text, "", Live;
        "loading-process-events-interval-bytes": SIZE, "2097152", Live;
    }
    "The cluster does not consult this." {
        "cluster-ping-interval": LONG, "0", Live;
        "cluster-message-gossip-perc": Integer(1, 100), "10", Live;
        "cluster-announce-human-nodename": NodeName, "", Live;
        "cluster-slot-stats-enabled": Flag, "no", Live;
        "cluster-compatibility-sample-ratio": Integer(0, 100), "0", Live;
        "cluster-slot-migration-max-archived-tasks": POSITIVE, "32", Live;
        "slot-migration-max-failover-repl-bytes": SIGNED, "0", Live;
        "cluster-slot-migration-handoff-max-lag-bytes": SIZE, "1048576", Live;
        "cluster-slot-migration-write-pause-timeout": LONG, "10000", Live;
    }
    "The append-only file is written, synced and checked in one way." {
        "no-appendfsync-on-rewrite": Flag, "no", Live;
        "aof-load-corrupt-tail-max-size": SIZE, "0", Live;
        "aof-load-broken": Flag, "no", Live;
        "aof-load-broken-max-size": SIZE, "4194304", Live;
        "aof-use-rdb-preamble": Flag, "yes", Live;
        "aof-timestamp-enabled": Flag, "no", Live;
        "aof-rewrite-incremental-fsync": Flag, "yes", Live;
        "aof-disable-auto-gc": Flag, "no", Live;
    }
    "TLS keys must not be encrypted." {
        "tls-key-file-pass": Secret, "", Live;
        "tls-client-key-file-pass": Secret, "", Live;
    }
    "TLS 1.2 offers only ECDHE, with AES-GCM or ChaCha20." {
        "tls-ciphers": Text, "", Live;
        "tls-dh-params-file": Text, "", Live;
    }
    "TLS sessions are not resumed, and handshakes are not rationed." {
        "tls-session-caching": Flag, "yes", Live;
        "tls-session-cache-size": COUNT, "20480", Live;
        "tls-session-cache-timeout": COUNT, "300", Live;
        "max-new-tls-connections-per-cycle": POSITIVE, "1", Live;
    }
    "Matters only with a feature that is not implemented." {
        "array-slice-size": POSITIVE, "4096", Live;
        "array-sparse-kmax": COUNT, "10", Live;
        "array-sparse-kmin": COUNT, "5", Live;
        "vset-force-single-threaded-execution": Flag, "no", Live;
        "lua-replicate-commands": Flag, "yes", Live;
        "enable-module-command": Choice(&["no", "yes", "local"]), "no", Start;
        "rdma-bind": Words("addresses"), "", Start;
        "rdma-rx-size": COUNT, "1048576", Start;
        "rdma-completion-vector": SIGNED, "-1", Start;
    }
}
