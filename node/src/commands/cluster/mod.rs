//! `CLUSTER`.

pub mod migration;
