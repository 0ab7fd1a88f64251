//! Data on disk and on replicas: real nodes, killed, starved and paired with Redis and Valkey.

mod append_only;
mod contents;
mod crashes;
mod damage;
mod disk;
mod divergence;
mod exchange;
mod failover;
mod files;
mod formats;
mod full_sync;
mod partial_sync;
mod pending;
mod replicas;
mod reports;
mod sample_records;
mod samples;
mod snapshots;
