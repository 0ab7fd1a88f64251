//! The settings that the node acts on.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::{Change, Class, Entry};
use crate::directive::Directive;
use crate::field::{
    Access, CertificateUser, ChannelDefault, ClientCertificates, DisklessLoad, Durability, EndpointType, Events,
    EvictionPolicy, LogFormat, LogLevel, OutputLimits, PropagationErrors, SaveBehavior, SaveRule, Share, ShutdownFlags,
    Supervisor, SyncPolicy, SyslogFacility,
};
use crate::kind::Kind::{
    Address, BusAddress, Choice, FileName, Flag, FolderName, Hostname, Integer, Permissions, Secret, Size,
    SizeOrPercent, Text, Words,
};
use crate::kind::{COUNT, FROM_MINUS_ONE, LONG, PORT, POSITIVE, SIGNED, SIZE};

macro_rules! settings {
    ($(#[doc = $about:literal] $field:ident: $type:ty = $names:literal, $kind:expr, $default:literal, $change:ident;)*) => {
        /// Everything that can be configured on a node.
        #[derive(Clone)]
        pub struct Settings {
            $(#[doc = $about] pub $field: $type,)*
            /// The names that were given a value, and that value where there is no field to hold it.
            pub(crate) given: BTreeMap<&'static str, Option<Vec<u8>>>,
            pub(crate) collected: Vec<Directive>,
        }

        impl Settings {
            pub(crate) fn blank() -> Self {
                Self { $($field: Default::default(),)* given: BTreeMap::new(), collected: Vec::new() }
            }
        }

        pub(super) static ENTRIES: &[Entry] = &[$(Entry {
            spellings: $names,
            kind: $kind,
            default: $default,
            change: Change::$change,
            class: Class::Implemented { field: |settings| &settings.$field, field_mut: |settings| &mut settings.$field },
            about: $about,
        },)*];
    };
}

settings! {
    /// The TCP port for clients; 0 opens none. Fixed at the start in cluster mode.
    port: u16 = "port", PORT, "6379", Live;
    /// The addresses to listen on; one with a leading `-` may be unavailable. Fixed at the start in cluster mode, and for `admin-port`.
    bind: Vec<String> = "bind", Words("addresses"), "* -::*", Live;
    /// The address that links to other servers leave from. If it cannot be had, the log says so and the system chooses.
    bind_source_addr: String = "bind-source-addr", Address, "", Live;
    /// On Linux, the mark of the listening sockets and of what they accept, for routing and filtering.
    socket_mark_id: u32 = "socket-mark-id", Integer(0, u32::MAX as i64), "0", Start;
    /// A Unix socket to listen on as well.
    unixsocket: Option<PathBuf> = "unixsocket", Text, "", Start;
    /// The Unix socket's mode; 0 leaves it to the umask.
    unixsocketperm: u32 = "unixsocketperm", Permissions, "0", Start;
    /// The group that owns the Unix socket.
    unixsocketgroup: String = "unixsocketgroup", Text, "", Start;
    /// How many connections may wait to be accepted.
    tcp_backlog: u32 = "tcp-backlog", COUNT, "511", Start;
    /// Seconds of silence before TCP probes a client; 0 never probes.
    tcp_keepalive: u32 = "tcp-keepalive", COUNT, "300", Live;
    /// Seconds after which an idle client is closed; 0 never closes.
    timeout: u32 = "timeout", COUNT, "0", Live;
    /// Serve only local clients while there is no password.
    protected_mode: bool = "protected-mode", Flag, "yes", Live;
    /// How many clients may be connected at once.
    maxclients: u32 = "maxclients", Integer(1, u32::MAX as i64), "10000", Live;
    /// How many threads serve requests.
    io_threads: u32 = "io-threads", Integer(1, 128), "1", Start;
    /// How many numbered databases a standalone node has.
    databases: u32 = "databases", Integer(1, 1 << 20), "16", Start;
    /// How many numbered databases a cluster node has.
    cluster_databases: u32 = "cluster-databases", Integer(1, 65536), "1", Start;
    /// The node's administration port; 0 opens none.
    admin_port: u16 = "admin-port", PORT, "0", Start;
    /// The zone that `HELLO`, `INFO` and `CLUSTER SLOTS` name, for clients that prefer to read from their own.
    availability_zone: String = "availability-zone", Text, "", Live;
    /// The port on which a cluster node serves every slot, as one standalone server; 0 opens none.
    proxy_port: u16 = "proxy-port", PORT, "0", Start;
    /// With one shard, the proxy port takes keys of any slots together, and has `databases` databases.
    proxy_cross_slot: bool = "proxy-cross-slot", Flag, "no", Start;
    /// Milliseconds that a request on the proxy port waits for its slot to be served.
    proxy_retry_timeout: u32 = "proxy-retry-timeout", COUNT, "30000", Live;
    /// Go into the background at start.
    daemonize: bool = "daemonize", Flag, "no", Start;
    /// With `systemd` or `auto`, report readiness to `NOTIFY_SOCKET` if that is set; `upstart` has no effect.
    supervised: Supervisor = "supervised", Choice(Supervisor::NAMES), "no", Start;
    /// Where to write the process id.
    pidfile: Option<PathBuf> = "pidfile", Text, "", Start;
    /// Where to log; empty means standard output.
    logfile: Option<PathBuf> = "logfile", Text, "", Start;
    /// The least important kind of message to log.
    loglevel: LogLevel = "loglevel", Choice(LogLevel::NAMES), "notice", Live;
    /// The form of a line in the log; `legacy` is plain text.
    log_format: LogFormat = "log-format", Choice(LogFormat::NAMES), "legacy", Live;
    /// Log to the system log as well.
    syslog_enabled: bool = "syslog-enabled", Flag, "no", Start;
    /// The node's name in the system log.
    syslog_ident: String = "syslog-ident", Text, "slotwise", Start;
    /// The node's facility in the system log.
    syslog_facility: SyslogFacility = "syslog-facility", Choice(SyslogFacility::NAMES), "local0", Start;
    /// The working directory, which holds snapshots and cluster state.
    dir: PathBuf = "dir", Text, ".", Protected;
    /// The snapshot's name within `dir`.
    dbfilename: String = "dbfilename", FileName, "dump.rdb", Protected;
    /// Compress strings with LZF in snapshots, full syncs and `DUMP` payloads.
    rdbcompression: bool = "rdbcompression", Flag, "yes", Live;
    /// Take a snapshot after this long, given this many writes; empty never does.
    save: Vec<SaveRule> = "save", Words("seconds changes ..."), "3600 1 300 100 60 10000", Live;
    /// Refuse writes while snapshots are failing.
    stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", Flag, "yes", Live;
    /// Log every write to the append-only file, and load that at start.
    appendonly: bool = "appendonly", Flag, "no", Live;
    /// When the append-only file is synced: once a second, before each reply, or when the kernel chooses.
    appendfsync: SyncPolicy = "appendfsync", Choice(SyncPolicy::NAMES), "everysec", Live;
    /// The folder of the append-only file's parts, within `dir`.
    appenddirname: String = "appenddirname", FolderName, "appendonlydir", Start;
    /// What the names of those parts start with.
    appendfilename: String = "appendfilename", FileName, "appendonly.aof", Start;
    /// Rewrite the append-only file when it has grown by so much; 0 never does.
    auto_aof_rewrite_percentage: u32 = "auto-aof-rewrite-percentage", COUNT, "100", Live;
    /// The size below which the append-only file is not rewritten unasked.
    auto_aof_rewrite_min_size: u64 = "auto-aof-rewrite-min-size", SIZE, "67108864", Live;
    /// Cut a torn tail off the append-only file, rather than refuse to start.
    aof_load_truncated: bool = "aof-load-truncated", Flag, "yes", Live;
    /// Seconds that a shutdown waits for replicas.
    shutdown_timeout: u32 = "shutdown-timeout", COUNT, "10", Live;
    /// The options of `SHUTDOWN` that SIGINT stands for.
    shutdown_on_sigint: ShutdownFlags = "shutdown-on-sigint", Words("options"), "default", Live;
    /// The options of `SHUTDOWN` that SIGTERM stands for.
    shutdown_on_sigterm: ShutdownFlags = "shutdown-on-sigterm", Words("options"), "default", Live;
    /// On SIGTERM, a cluster primary first hands over to a replica.
    auto_failover_on_shutdown: bool = "auto-failover-on-shutdown", Flag, "yes", Live;
    /// The file of users, for the start, `ACL LOAD` and `ACL SAVE`.
    aclfile: Option<PathBuf> = "aclfile", Text, "", Start;
    /// How many refusals `ACL LOG` keeps.
    acllog_max_len: u64 = "acllog-max-len", LONG, "128", Live;
    /// Which channels a new user starts with.
    acl_pubsub_default: ChannelDefault = "acl-pubsub-default", Choice(ChannelDefault::NAMES), "resetchannels", Live;
    /// The default user's password.
    requirepass: Vec<u8> = "requirepass", Secret, "", Live;
    /// The password that this node gives its primary.
    masterauth: Vec<u8> = "masterauth primaryauth", Secret, "", Live;
    /// The user that this node logs in as on its primary.
    masteruser: Vec<u8> = "masteruser primaryuser", Secret, "", Live;
    /// A file whose contents replace `requirepass` at each start.
    requirepass_file: Option<PathBuf> = "requirepass-file", Text, "", Start;
    /// A file whose contents replace `masterauth` at each start.
    masterauth_file: Option<PathBuf> = "masterauth-file primaryauth-file", Text, "", Start;
    /// What a node must have to join the bus, replicate or migrate slots; of several, the first is used and any is accepted.
    cluster_secret: Vec<u8> = "cluster-secret", Secret, "", Live;
    /// A file whose contents replace `cluster-secret` at each start.
    cluster_secret_file: Option<PathBuf> = "cluster-secret-file", Text, "", Start;
    /// The TLS port for clients; 0 opens none.
    tls_port: u16 = "tls-port", PORT, "0", Start;
    /// Use TLS to reach a primary or the target of a slot migration; fixed at the start in cluster mode.
    tls_replication: bool = "tls-replication", Flag, "no", Live;
    /// Use TLS on the bus and for `MIGRATE`; fixed at the start in cluster mode.
    tls_cluster: bool = "tls-cluster", Flag, "no", Live;
    /// The node's certificate, followed by any intermediate ones.
    tls_cert_file: Option<PathBuf> = "tls-cert-file", Text, "", Live;
    /// That certificate's private key.
    tls_key_file: Option<PathBuf> = "tls-key-file", Text, "", Live;
    /// The certificate for calling other nodes; empty means `tls-cert-file`.
    tls_client_cert_file: Option<PathBuf> = "tls-client-cert-file", Text, "", Live;
    /// That certificate's private key.
    tls_client_key_file: Option<PathBuf> = "tls-client-key-file", Text, "", Live;
    /// The authorities that are trusted, one or several.
    tls_ca_cert_file: Option<PathBuf> = "tls-ca-cert-file", Text, "", Live;
    /// A folder of further authorities.
    tls_ca_cert_dir: Option<PathBuf> = "tls-ca-cert-dir", Text, "", Live;
    /// Whether a client must show a certificate.
    tls_auth_clients: ClientCertificates = "tls-auth-clients", Choice(ClientCertificates::NAMES), "yes", Live;
    /// Which field of a client's certificate logs it in as a user.
    tls_auth_clients_user: CertificateUser = "tls-auth-clients-user", Choice(CertificateUser::NAMES), "off", Live;
    /// The versions to offer, of `TLSv1.2` and `TLSv1.3`; empty means both.
    tls_protocols: String = "tls-protocols", Words("versions"), "", Live;
    /// The suites to offer in TLS 1.3, with colons between; empty means all.
    tls_ciphersuites: String = "tls-ciphersuites", Text, "", Live;
    /// Choose a suite by the node's order, not the client's.
    tls_prefer_server_ciphers: bool = "tls-prefer-server-ciphers", Flag, "no", Live;
    /// Seconds between looks at the certificate files for changes; 0 never looks.
    tls_reload_seconds: u32 = "tls-auto-reload-interval", COUNT, "1", Live;
    /// The primary to follow from the start.
    replicaof: Option<(String, u16)> = "replicaof slaveof", Words("host port"), "", Start;
    /// Refuse clients' writes on a replica.
    replica_read_only: bool = "replica-read-only slave-read-only", Flag, "yes", Live;
    /// Answer reads while cut off from the primary.
    replica_serve_stale_data: bool = "replica-serve-stale-data slave-serve-stale-data", Flag, "yes", Live;
    /// The rank for promotion shown to Sentinel; lower wins, and 0 never does.
    replica_priority: u32 = "replica-priority slave-priority", COUNT, "100", Live;
    /// Let Sentinel list this replica to its clients.
    replica_announced: bool = "replica-announced", Flag, "yes", Live;
    /// A replica leaves eviction to its primary.
    replica_ignore_maxmemory: bool = "replica-ignore-maxmemory slave-ignore-maxmemory", Flag, "yes", Live;
    /// A replica goes on following while its disk refuses writes.
    replica_ignore_disk_write_errors: bool = "replica-ignore-disk-write-errors", Flag, "no", Live;
    /// Where a new snapshot waits until it is whole: on disk, with `swapdb` in memory, with `flush-before-load` nowhere.
    repl_diskless_load: DisklessLoad = "repl-diskless-load", Choice(DisklessLoad::NAMES), "disabled", Live;
    /// Let a replica be promoted by command although it could not apply one of its primary's writes.
    replica_promote_diverged: bool = "replica-promote-diverged", Flag, "no", Live;
    /// Exit when a command from the primary fails; with `panic`, also one from the append-only file.
    propagation_error_behavior: PropagationErrors =
        "propagation-error-behavior", Choice(PropagationErrors::NAMES), "ignore", Live;
    /// The address that a replica reports to its primary.
    replica_announce_ip: String = "replica-announce-ip slave-announce-ip", Address, "", Live;
    /// The port that a replica reports to its primary; 0 means the real one.
    replica_announce_port: u16 = "replica-announce-port slave-announce-port", PORT, "0", Live;
    /// Refuse writes while fewer replicas than this are keeping up.
    min_replicas_to_write: u32 = "min-replicas-to-write min-slaves-to-write", COUNT, "0", Live;
    /// Seconds of silence after which a replica no longer counts as keeping up.
    min_replicas_max_lag: u32 = "min-replicas-max-lag min-slaves-max-lag", COUNT, "10", Live;
    /// Neither expire nor evict keys, while a tool copies data in.
    import_mode: bool = "import-mode", Flag, "no", Live;
    /// How much recent history is kept for replicas that reconnect.
    repl_backlog_size: u64 = "repl-backlog-size", Size(1), "10485760", Live;
    /// Seconds of silence that end a replication link.
    repl_timeout: u32 = "repl-timeout", POSITIVE, "60", Live;
    /// Seconds between a primary's pings to its replicas.
    repl_ping_replica_period: u32 = "repl-ping-replica-period repl-ping-slave-period", POSITIVE, "10", Live;
    /// How much unsent output closes a connection, by class of client.
    client_output_buffer_limit: OutputLimits =
        "client-output-buffer-limit", Words("class hard soft seconds ..."), "normal 0 0 0 slave 268435456 67108864 60 pubsub 33554432 8388608 60", Live;
    /// How much unprocessed input closes a connection.
    client_query_buffer_limit: u64 = "client-query-buffer-limit", Size(1 << 20), "1073741824", Live;
    /// The longest argument of a request.
    proto_max_bulk_len: u64 = "proto-max-bulk-len", Size(1 << 20), "536870912", Live;
    /// The memory that data may take; 0 is no limit.
    maxmemory: u64 = "maxmemory", SIZE, "0", Live;
    /// The memory that all clients' buffers may take before the largest are closed; 0 is no limit.
    maxmemory_clients: Share = "maxmemory-clients", SizeOrPercent, "0", Live;
    /// Which keys make room at the limit.
    maxmemory_policy: EvictionPolicy = "maxmemory-policy", Choice(EvictionPolicy::NAMES), "noeviction", Live;
    /// How many keys are compared for each eviction.
    maxmemory_samples: u32 = "maxmemory-samples", Integer(1, 64), "5", Live;
    /// How slowly a key's use counter grows.
    lfu_log_factor: u32 = "lfu-log-factor", COUNT, "10", Live;
    /// Idle minutes that take one off a key's use counter; 0 never does.
    lfu_decay_time: u32 = "lfu-decay-time", COUNT, "1", Live;
    /// The most fields of a packed hash.
    hash_max_listpack_entries: u64 = "hash-max-listpack-entries hash-max-ziplist-entries", LONG, "512", Live;
    /// The longest field or value of a packed hash.
    hash_max_listpack_value: u64 = "hash-max-listpack-value hash-max-ziplist-value", SIZE, "64", Live;
    /// The size of a list's chunks: so many elements, or 4 KB at -1, and 8 KB below that.
    list_max_listpack_size: i64 = "list-max-listpack-size list-max-ziplist-size", SIGNED, "-2", Live;
    /// The most members of a packed set of integers.
    set_max_intset_entries: u64 = "set-max-intset-entries", LONG, "512", Live;
    /// The most members of any other packed set.
    set_max_listpack_entries: u64 = "set-max-listpack-entries", LONG, "128", Live;
    /// The longest member of a packed set.
    set_max_listpack_value: u64 = "set-max-listpack-value", SIZE, "64", Live;
    /// The most members of a packed sorted set.
    zset_max_listpack_entries: u64 = "zset-max-listpack-entries zset-max-ziplist-entries", LONG, "128", Live;
    /// The longest member of a packed sorted set.
    zset_max_listpack_value: u64 = "zset-max-listpack-value zset-max-ziplist-value", SIZE, "64", Live;
    /// The size beyond which a HyperLogLog becomes dense.
    hll_sparse_max_bytes: u64 = "hll-sparse-max-bytes", SIZE, "3000", Live;
    /// The size at which a stream starts a new block; 0 leaves it to the count.
    stream_node_max_bytes: u64 = "stream-node-max-bytes", SIZE, "4096", Live;
    /// The most entries in a block of a stream; 0 leaves it to the size.
    stream_node_max_entries: u64 = "stream-node-max-entries", LONG, "100", Live;
    /// Seconds for which a stream recognises a message that is sent again, unless `XCFGSET` says otherwise.
    stream_idmp_duration: u64 = "stream-idmp-duration", Integer(1, 86_400), "100", Live;
    /// How many of each producer's messages a stream recognises, unless `XCFGSET` says otherwise.
    stream_idmp_maxsize: u64 = "stream-idmp-maxsize", Integer(1, 10_000), "100", Live;
    /// Milliseconds that a script runs before other clients are told `BUSY`; 0 never tells them.
    busy_reply_threshold: u64 = "busy-reply-threshold lua-time-limit", LONG, "5000", Live;
    /// Which changes are published as keyspace notifications, and on which channels.
    notify_keyspace_events: Events = "notify-keyspace-events", Text, "", Live;
    /// How many keys are remembered for client tracking; 0 is no limit.
    tracking_table_max_keys: u64 = "tracking-table-max-keys", LONG, "1000000", Live;
    /// Microseconds from which a command enters the slow log; -1 logs none.
    slow_command_us: i64 = "slowlog-log-slower-than commandlog-execution-slower-than", FROM_MINUS_ONE, "10000", Live;
    /// How many slow commands are kept.
    slow_commands_kept: u64 = "slowlog-max-len commandlog-slow-execution-max-len", LONG, "128", Live;
    /// Bytes from which a request enters the command log; -1 logs none.
    large_request_bytes: i64 = "commandlog-request-larger-than", FROM_MINUS_ONE, "1048576", Live;
    /// How many large requests are kept.
    large_requests_kept: u64 = "commandlog-large-request-max-len", LONG, "128", Live;
    /// Bytes from which a reply puts its command in the command log; -1 logs none.
    large_reply_bytes: i64 = "commandlog-reply-larger-than", FROM_MINUS_ONE, "1048576", Live;
    /// How many commands with large replies are kept.
    large_replies_kept: u64 = "commandlog-large-reply-max-len", LONG, "128", Live;
    /// Milliseconds from which `LATENCY` records an event; 0 records none.
    latency_monitor_threshold: u64 = "latency-monitor-threshold", LONG, "0", Live;
    /// Keep a histogram of each command's duration.
    latency_tracking: bool = "latency-tracking", Flag, "yes", Live;
    /// The percentiles that `INFO latencystats` shows.
    latency_percentiles: Vec<f64> = "latency-tracking-info-percentiles", Words("percentiles"), "50 99 99.9", Live;
    /// For tests: microseconds that a snapshot rests for each key; `-n` is one for each `n` keys.
    rdb_key_save_delay: i64 = "rdb-key-save-delay", SIGNED, "0", Live;
    /// For tests: the same while a snapshot or an append-only file is loaded.
    key_load_delay: i64 = "key-load-delay", SIGNED, "0", Live;
    /// Which clients may run `DEBUG`.
    enable_debug_command: Access = "enable-debug-command", Choice(Access::NAMES), "no", Start;
    /// Which clients may change `dir` and `dbfilename`.
    enable_protected_configs: Access = "enable-protected-configs", Choice(Access::NAMES), "no", Start;
    /// Run as a member of a cluster.
    cluster_enabled: bool = "cluster-enabled", Flag, "no", Start;
    /// With `sync`, a cluster's primary replies only when its in-sync replicas have confirmed: see [guarantees](guarantees.md).
    durability: Durability = "durability", Choice(Durability::NAMES), "async", Live;
    /// Where the node keeps its view of the cluster.
    cluster_config_file: PathBuf = "cluster-config-file", Text, "nodes.conf", Start;
    /// With `best-effort`, a node whose file cannot be written stays on the bus, and may forget a vote; not under `durability sync`.
    cluster_config_save_behavior: SaveBehavior =
        "cluster-config-save-behavior", Choice(SaveBehavior::NAMES), "sync", Live;
    /// How many slot migrations `CLUSTER GETSLOTMIGRATIONS` remembers.
    cluster_slot_migration_log_max_len: u64 = "cluster-slot-migration-log-max-len", LONG, "1000", Live;
    /// Milliseconds of silence before a node is suspected.
    cluster_node_timeout: u64 = "cluster-node-timeout", LONG, "15000", Live;
    /// The port of the cluster bus; 0 means `port`, or with `tls-cluster` `tls-port`, plus 10000.
    cluster_port: u16 = "cluster-port", PORT, "0", Start;
    /// The IP address, or host name of up to 45 bytes, that others are told to use.
    cluster_announce_ip: String = "cluster-announce-ip", BusAddress, "", Live;
    /// The client port that others are told to use; 0 means the real one.
    cluster_announce_port: u16 = "cluster-announce-port", PORT, "0", Live;
    /// The TLS client port that others are told to use; 0 means the real one.
    cluster_announce_tls_port: u16 = "cluster-announce-tls-port", PORT, "0", Live;
    /// The bus port that others are told to use; 0 means the real one.
    cluster_announce_bus_port: u16 = "cluster-announce-bus-port", PORT, "0", Live;
    /// The host name that others are told.
    cluster_announce_hostname: String = "cluster-announce-hostname", Hostname, "", Live;
    /// How redirections name a node.
    cluster_preferred_endpoint_type: EndpointType =
        "cluster-preferred-endpoint-type", Choice(EndpointType::NAMES), "ip", Live;
    /// Count the cluster as down while any slot is unserved.
    cluster_require_full_coverage: bool = "cluster-require-full-coverage", Flag, "yes", Live;
    /// Answer reads while the cluster is down.
    cluster_allow_reads_when_down: bool = "cluster-allow-reads-when-down", Flag, "no", Live;
    /// Serve sharded pub/sub while the cluster is down.
    cluster_allow_pubsubshard_when_down: bool = "cluster-allow-pubsubshard-when-down", Flag, "yes", Live;
    /// Let a node that loses its last slot follow the new owner.
    cluster_allow_replica_migration: bool = "cluster-allow-replica-migration", Flag, "yes", Live;
    /// Working replicas that a primary keeps when one leaves for a primary with none.
    cluster_migration_barrier: u32 = "cluster-migration-barrier", COUNT, "1", Live;
    /// Bytes that may wait on a bus link before it is closed; 0 means 1 GiB.
    cluster_link_sendbuf_limit: u64 = "cluster-link-sendbuf-limit", SIZE, "0", Live;
    /// Seconds for which gossip cannot bring a forgotten node back.
    cluster_blacklist_ttl: u64 = "cluster-blacklist-ttl", LONG, "60", Live;
    /// Milliseconds after which a manual failover is given up.
    cluster_manual_failover_timeout: u32 = "cluster-manual-failover-timeout", POSITIVE, "5000", Live;
    /// Never stand for election unasked.
    cluster_replica_no_failover: bool = "cluster-replica-no-failover cluster-slave-no-failover", Flag, "no", Live;
    /// Node timeouts out of touch after which a replica may not stand; 0 always may.
    cluster_replica_validity_factor: u32 =
        "cluster-replica-validity-factor cluster-slave-validity-factor", COUNT, "10", Live;
}
