//! Every command. Each file declares a family of them, next to the code that runs them.

mod bitmap;
mod client;
mod cluster;
mod connection;
mod expiry;
mod geo;
mod hyperloglog;
mod keys;
mod pubsub;
mod replication;
mod scan;
mod server;
mod stream;
mod string;
mod transaction;

use crate::dispatch::Family;

pub const FAMILIES: &[&Family] = &[
    &string::FAMILY,
    &bitmap::FAMILY,
    &hyperloglog::FAMILY,
    &geo::FAMILY,
    &stream::FAMILY,
    &keys::FAMILY,
    &keys::databases::FAMILY,
    &keys::transfer::FAMILY,
    &expiry::FAMILY,
    &scan::FAMILY,
    &transaction::FAMILY,
    &pubsub::FAMILY,
    &connection::FAMILY,
    &client::FAMILY,
    &replication::FAMILY,
    &server::FAMILY,
    &server::config::FAMILY,
    &server::debug::FAMILY,
    &server::introspection::FAMILY,
    &server::latency::FAMILY,
    &server::memory::FAMILY,
    &server::persistence::FAMILY,
    &cluster::keys::FAMILY,
    &cluster::map::FAMILY,
    &cluster::membership::FAMILY,
    &cluster::migration::FAMILY,
    &cluster::slots::FAMILY,
    &cluster::status::FAMILY,
];

/// Hints for cluster clients, which several families share.
mod tips {
    pub const VARIES: &[&str] = &["nondeterministic_output"];
    pub const ORDER_VARIES: &[&str] = &["nondeterministic_output_order"];
    pub const SPLIT_AND_SUM: &[&str] = &["request_policy:multi_shard", "response_policy:agg_sum"];
    pub const SPLIT: &[&str] = &["request_policy:multi_shard", "response_policy:all_succeeded"];
    pub const ALL_SHARDS: &[&str] = &["request_policy:all_shards", "response_policy:all_succeeded"];
    pub const ALL_NODES: &[&str] = &["request_policy:all_nodes", "response_policy:all_succeeded"];
    pub const EACH_SHARD: &[&str] =
        &["nondeterministic_output", "request_policy:all_shards", "response_policy:special"];
    pub const EACH_NODE: &[&str] = &["nondeterministic_output", "request_policy:all_nodes", "response_policy:special"];
}
