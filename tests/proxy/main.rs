//! `proxy-port`, on clusters of real processes.

mod access;
mod buffers;
#[allow(dead_code)]
#[path = "../cluster/fixture.rs"]
mod cluster;
mod commands;
mod cross_slot;
mod faults;
mod fixture;
mod load;
mod tls;
mod transactions;
mod waiting;
