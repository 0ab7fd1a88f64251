//! Data on disk and on replicas: real nodes, killed, starved and paired with Redis and Valkey.

mod append_only;
mod contents;
mod crashes;
mod damage;
mod disk;
mod exchange;
mod failover;
mod replicas;
mod resync;
mod safeguards;
mod samples;
mod snapshots;
mod support;
