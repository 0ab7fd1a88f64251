//! Settings that would change safety or behaviour, and so must not be ignored.

use crate::kind::Kind::{Choice, Directive, Flag, Text, Words};
use crate::kind::{LONG, PORT};

super::without_fields! {
    Unimplemented;
    "The append-only file" {
        "appendonly": Flag, "no", Live;
    }
    "TLS" {
        "tls-port": PORT, "0", Live;
        "tls-replication": Flag, "no", Live;
        "tls-cluster": Flag, "no", Live;
    }
    "Access control beyond one password" {
        "aclfile": Text, "", Start;
        "user": Directive, "", Start;
        "rename-command": Directive, "", Start;
        "unixsocketgroup": Text, "", Start;
    }
    "Extending the server" {
        "loadmodule": Directive, "", Start;
        "lua-enable-insecure-api lua-enable-deprecated-api": Flag, "no", Live;
    }
    "Sentinel" {
        "sentinel": Directive, "", Start;
    }
    "This replication policy" {
        "replica-ignore-maxmemory slave-ignore-maxmemory": Flag, "yes", Live;
        "replica-announced": Flag, "yes", Live;
        "replica-ignore-disk-write-errors": Flag, "no", Live;
        "propagation-error-behavior": Choice(&["ignore", "panic", "panic-on-replicas"]), "ignore", Live;
    }
    "This way of running the process" {
        "supervised": Choice(&["no", "auto", "upstart", "systemd"]), "no", Start;
        "syslog-enabled": Flag, "no", Start;
        "shutdown-on-sigint": Words("flags"), "default", Live;
        "shutdown-on-sigterm": Words("flags"), "default", Live;
        "auto-failover-on-shutdown": Flag, "no", Live;
        "hash-seed": Text, "", Start;
    }
    "This network option" {
        "bind-source-addr": Text, "", Live;
        "socket-mark-id": LONG, "0", Start;
        "rdma-port": PORT, "0", Live;
        "gopher-enabled": Flag, "no", Live;
        "cluster-announce-client-ipv4": Text, "", Live;
        "cluster-announce-client-ipv6": Text, "", Live;
        "cluster-announce-client-port": PORT, "0", Live;
    }
    "A choice of how cluster state is saved" {
        "cluster-config-save-behavior": Choice(&["sync", "best-effort"]), "sync", Live;
    }
}
