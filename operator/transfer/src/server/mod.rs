//! Talking to servers: one connection, a cluster's layout, and the replication handshake.

mod cluster;
mod connection;
mod info;
mod login;
mod reply;
mod sync;
mod topology;

use std::io;
use std::time::Duration;

pub use cluster::Cluster;
pub use connection::{Connection, Output, request};
pub use info::{Info, Position};
pub use reply::{Reply, is_passing_refusal};
pub use sync::Payload;
pub use topology::Node;

/// How long a server may be silent, or a cluster unsettled. It is a replica's default `repl-timeout`.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// Between two tries of something that failed.
pub const PAUSE: Duration = Duration::from_millis(500);

pub async fn within<T>(limit: Duration, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    let silence = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {} s", limit.as_secs()));
    tokio::time::timeout(limit, work).await.map_err(silence)?
}

pub fn nonsense(what: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.into())
}

pub fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "it closed the connection")
}
