//! The writes that pile up for a replica during its full sync, kept on disk.
//!
//! Dropping that replica for its lag would only start the same sync again. So until it has caught up, a thread moves
//! what it lacks from the log into a nameless file, and the replica is served from there first.

use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tracing::warn;

use super::log::{READ_BYTES, Reader};
use super::spool::Spool;
use crate::process::spawn;

/// A replica that has not caught up after this much is not going to.
const MAX_FILE_BYTES: u64 = 8 << 30;

const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// The log from some offset on, for one replica.
pub(super) struct Spill(Arc<Mutex<State>>);

/// The replica gets the file's unread part, then the pending bytes, then the log.
struct State {
    spool: Spool,
    /// How much of the spool has been read.
    served_bytes: u64,
    /// Taken from the log, and not yet in the file.
    pending: Vec<u8>,
    reader: Reader,
    is_catching_up: bool,
}

impl Spill {
    /// For a replica that is close behind, and needs no file.
    pub fn direct(reader: Reader) -> Self {
        let state =
            State { spool: Spool::default(), served_bytes: 0, pending: Vec::new(), reader, is_catching_up: false };
        Self(Arc::new(Mutex::new(state)))
    }

    pub fn catching_up(reader: Reader) -> io::Result<Self> {
        let spill = Self::direct(reader);
        spill.0.lock().is_catching_up = true;
        let state = Arc::downgrade(&spill.0);
        spawn("spill", move || keep_moving(&state)).map(|()| spill)
    }

    /// As [`Reader::read`], but a replica that is catching up does not count as lagging. One that is still
    /// loading has not caught up, however little it lacks.
    pub fn read(&self, out: &mut Vec<u8>, patience: Duration, has_loaded: bool) -> io::Result<u64> {
        let mut guard = self.0.lock();
        let state = &mut *guard;
        if let Some(stretch) = state.spool.stretch_from(state.served_bytes, READ_BYTES) {
            state.served_bytes += stretch.read_into(out)?;
            return Ok(0);
        }
        (state.spool, state.served_bytes) = (Spool::default(), 0);
        out.append(&mut state.pending);
        let lag_bytes = state.reader.read(out, patience).ok_or_else(cut_off)?;
        if state.is_catching_up && has_loaded && lag_bytes == 0 {
            state.is_catching_up = false;
            state.reader.end_catching_up();
        }
        Ok(if state.is_catching_up { 0 } else { lag_bytes })
    }
}

impl State {
    /// Says whether there was something to move.
    fn move_some(&mut self) -> io::Result<bool> {
        if !self.reader.is_crowding() {
            return Ok(false);
        }
        if self.spool.length() >= MAX_FILE_BYTES {
            return Err(io::Error::other("they take 8 GB"));
        }
        self.reader.read(&mut self.pending, Duration::ZERO).ok_or_else(cut_off)?;
        self.spool.append(&self.pending)?;
        self.pending.clear();
        Ok(true)
    }
}

fn keep_moving(state: &Weak<Mutex<State>>) {
    while let Some(shared) = state.upgrade() {
        let mut state = shared.lock();
        if !state.is_catching_up {
            return;
        }
        match state.move_some() {
            Ok(true) => {}
            Ok(false) => {
                drop(state);
                std::thread::sleep(POLL_INTERVAL);
            }
            Err(cause) => {
                warn!("The writes for a replica that is syncing stay in memory from now on: {cause}");
                return state.reader.end_catching_up();
            }
        }
    }
}

fn cut_off() -> io::Error {
    io::Error::other("it fell behind by client-output-buffer-limit, or the history changed")
}
