//! `slotwise backup`, `restore` and `import`, on real Slotwise, Redis and Valkey servers.

mod access;
mod archive;
mod backup;
mod data;
mod faults;
mod import;
mod load;
mod random;
mod redis8;
mod restore;
mod tool;
