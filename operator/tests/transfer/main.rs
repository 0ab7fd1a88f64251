//! `slotwise backup`, `restore` and `import`, on real Slotwise, Redis and Valkey servers.

mod access;
mod archive;
mod backup;
#[allow(dead_code)]
#[path = "../../../tests/cluster/fixture.rs"]
mod cluster;
mod data;
mod faults;
mod import;
mod load;
mod random;
mod restore;
mod tool;
