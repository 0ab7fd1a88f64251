//! Starts real servers on loopback, and talks to them through a third-party client.

mod certificates;
mod client;
mod client_program;
pub mod cluster;
mod ports;
mod program;
pub mod proxy;
mod replication;
mod server;
mod twemproxy;

use std::fmt::Debug;
use std::time::{Duration, Instant};

pub use certificates::{Authority, Certificates, Identity};
pub use client::{Client, encode, render};
pub use client_program::ClientProgram;
pub use ports::Port;
pub use program::Program;
pub use replication::{await_following, await_link, follow, replica_of, start_replica};
pub use server::Server;
pub use twemproxy::Twemproxy;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn eventually(what: &str, condition: impl FnMut() -> bool) {
    eventually_equal(what, condition, true);
}

#[track_caller]
pub fn eventually_equal<T: Debug + PartialEq<U>, U: Debug>(what: &str, mut actual: impl FnMut() -> T, expected: U) {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let value = actual();
        if value == expected {
            return;
        }
        assert!(Instant::now() < deadline, "{what}: still {value:?}, not {expected:?}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The files with this ending among those that real servers and their users wrote. There is at least one.
///
/// A test that calls this is marked to be ignored under `cfg(lacks_samples)`, which `build.rs` sets.
pub fn samples(kind: &str, extension: &str) -> Vec<std::path::PathBuf> {
    let folder = std::path::Path::new(env!("SAMPLES_FOLDER")).join(kind);
    let listing = folder.canonicalize().and_then(std::fs::read_dir);
    let listing = listing.unwrap_or_else(|cause| panic!("there are no samples in {}: {cause}", folder.display()));
    let mut files: Vec<_> = listing.map(|entry| entry.unwrap().path()).collect();
    files.retain(|path| path.extension().is_some_and(|ending| ending == extension));
    files.sort();
    assert!(!files.is_empty(), "{} holds no .{extension} file", folder.display());
    files
}
