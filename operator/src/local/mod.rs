//! Nodes as child processes, for `slotwise up`.

mod file;
mod platform;
mod process;
mod remote;
mod replay;
mod state;
mod up;
mod vault;
mod watch;

use std::io;
use std::path::{Path, PathBuf};

pub use remote::Remote;
pub use replay::AppendOnlyFile;
pub use state::read_statuses;
pub use up::{Options, up};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("{}: {problem}", path.display())]
    BadFile { path: PathBuf, problem: String },
    #[error("cannot find slotwise-node beside this program or on the PATH")]
    NodeProgramMissing,
    #[error("another `slotwise up` is using {}; stop it, or choose another --state folder", .0.display())]
    StateInUse(PathBuf),
    #[error("{} holds saved data, but the file has no spec.storage; add it, or delete the folder", .0.display())]
    DataWouldBeLost(PathBuf),
    #[error("nodes of an earlier `slotwise up` are still running in {}; stop them", .0.display())]
    NodesStillRun(PathBuf),
    #[error("no free port from {0} up")]
    NoFreePort(u16),
    #[error("cannot generate a password: {0}")]
    Random(#[from] getrandom::Error),
    #[error("cannot listen for signals: {0}")]
    Signals(io::Error),
}

/// Names the path that an I/O error is about.
fn at(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |source| Error::Io { path: path.to_owned(), source }
}
