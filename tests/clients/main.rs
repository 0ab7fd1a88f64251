//! Real client libraries and job queues through failovers and reshards. `make clients` runs them.

mod attached;
#[allow(dead_code)]
#[path = "../cluster/fixture.rs"]
mod cluster;
mod counting;
mod libraries;
#[allow(dead_code)]
#[path = "../proxy/fixture.rs"]
mod proxied;
mod queues;
mod sentinels;
mod sharding;
mod snippets;
