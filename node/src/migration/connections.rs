//! The connections that `MIGRATE` keeps open, since tools send it once for every few keys.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::net::Peer;

const MAX_KEPT: usize = 64;
const IDLE_LIMIT: Duration = Duration::from_secs(10);

type Address = (String, u16);

#[derive(Default)]
pub struct Connections(Mutex<Vec<(Address, Peer, Instant)>>);

impl Connections {
    pub fn take(&self, address: &Address) -> Option<Peer> {
        let mut kept = self.0.lock();
        let position = kept.iter().position(|(known, ..)| known == address)?;
        Some(kept.remove(position).1)
    }

    pub fn keep(&self, address: Address, peer: Peer) {
        let mut kept = self.0.lock();
        kept.insert(0, (address, peer, Instant::now()));
        kept.truncate(MAX_KEPT);
    }

    pub fn close_idle(&self) {
        self.0.lock().retain(|(.., used_at)| used_at.elapsed() < IDLE_LIMIT);
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }
}
