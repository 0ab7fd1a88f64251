//! Settings that would change safety or behaviour, and so must not be ignored.

use crate::kind::Kind::{Directive, Flag, Text};
use crate::kind::PORT;

super::without_fields! {
    Unimplemented;
    "Extending the server" {
        "loadmodule": Directive, "", Start;
        "lua-enable-insecure-api lua-enable-deprecated-api": Flag, "no", Live;
    }
    "A fixed order of keys" {
        "hash-seed": Text, "", Start;
    }
    "This network option" {
        "rdma-port": PORT, "0", Live;
        "gopher-enabled": Flag, "no", Live;
        "cluster-announce-client-ipv4": Text, "", Live;
        "cluster-announce-client-ipv6": Text, "", Live;
        "cluster-announce-client-port": PORT, "0", Live;
        "cluster-announce-client-tls-port": PORT, "0", Live;
    }
}
