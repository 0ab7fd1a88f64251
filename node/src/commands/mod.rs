//! Every command. Each file declares a family of them, next to the code that runs them.
#![allow(clippy::unit_arg, reason = "`return Ok(reply.null())` is how a command answers early")]

mod acl;
mod bitmap;
mod client;
mod cluster;
mod collection;
mod connection;
mod expiry;
mod geo;
mod hash;
mod hyperloglog;
mod key_specs;
mod keys;
mod list;
mod pubsub;
mod replication;
mod scan;
mod scripting;
pub mod sentinel;
mod server;
mod set;
mod sort;
mod sorted_set;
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
    &list::edit::FAMILY,
    &list::pop::FAMILY,
    &list::read::FAMILY,
    &set::members::FAMILY,
    &set::algebra::FAMILY,
    &sorted_set::members::FAMILY,
    &sorted_set::range::FAMILY,
    &sorted_set::pop::FAMILY,
    &sorted_set::algebra::FAMILY,
    &hash::edit::FAMILY,
    &hash::read::FAMILY,
    &hash::expiry::FAMILY,
    &hash::with_expiry::FAMILY,
    &sort::FAMILY,
    &keys::FAMILY,
    &keys::databases::FAMILY,
    &keys::dump::FAMILY,
    &keys::migrate::FAMILY,
    &keys::object::FAMILY,
    &expiry::FAMILY,
    &scan::FAMILY,
    &transaction::FAMILY,
    &pubsub::FAMILY,
    &connection::FAMILY,
    &client::FAMILY,
    &acl::FAMILY,
    &replication::role::FAMILY,
    &replication::sync::FAMILY,
    &replication::wait::FAMILY,
    &scripting::run::FAMILY,
    &scripting::script::FAMILY,
    &scripting::function::FAMILY,
    &server::FAMILY,
    &server::command::FAMILY,
    &server::command_log::FAMILY,
    &server::config::FAMILY,
    &server::debug::FAMILY,
    &server::latency::FAMILY,
    &server::memory::FAMILY,
    &server::persistence::FAMILY,
    &server::shutdown::FAMILY,
    &cluster::keys::FAMILY,
    &cluster::map::FAMILY,
    &cluster::membership::FAMILY,
    &cluster::migration::FAMILY,
    &cluster::scan::FAMILY,
    &cluster::secret::FAMILY,
    &cluster::assignment::FAMILY,
    &cluster::status::FAMILY,
    &cluster::trim::FAMILY,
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
