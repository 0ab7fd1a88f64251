//! Real client libraries and job queues through failovers and reshards. `make clients` runs them.

mod counting;
mod demotion;
mod libraries;
mod queues;
mod sentinels;
mod sharding;
mod snippets;
