//! The clients that care when a key changes: those that watch it, wait on it or have cached it.
//!
//! Each registers while it holds the key's slot lock, so no change can fall between its look and its registration.

pub mod blocking;
mod index;
mod ready;
pub mod tracking;
mod watch;

pub use ready::ReadyKey;
pub use watch::{Watched, Watches};

#[derive(Default)]
pub struct Interest {
    pub watches: Watches,
    pub waiters: blocking::Waiters,
    pub tracking: tracking::Tracking,
}
