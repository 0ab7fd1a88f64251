//! Real client libraries and job queues through failovers and reshards. `make clients` runs them.

mod attached;
mod counting;
mod libraries;
mod queues;
mod sentinels;
mod sharding;
mod snippets;
