//! `proxy-port`, on clusters of real processes.

mod access;
mod buffers;
mod commands;
mod cross_slot;
mod cursors;
mod faults;
mod load;
mod tls;
mod transactions;
mod waiting;
