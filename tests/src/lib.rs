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

/// A folder of files that real servers and their users wrote, which lies outside the checkout. Without it the test has
/// nothing to check, and says so past the harness, which would hide the output of a test that passes.
pub fn samples(kind: &str) -> Option<std::path::PathBuf> {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/samples").join(kind);
    let note = format!("skipped: there are no samples in {}\n", folder.display());
    folder.canonicalize().inspect_err(|_| _ = std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes())).ok()
}
