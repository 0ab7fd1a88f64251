//! One replica's place in the log, and how far behind it may be.

use std::ops::Range;
use std::time::Duration;

use super::log::Log;

/// How much a reader copies while it keeps writers out.
pub(super) const READ_BYTES: usize = 128 * 1024;

/// What may pile up for a replica in full sync, however low the limit is, while the disk takes it over.
const CATCHING_UP_LAG_BYTES: u64 = 256 << 20;

pub(super) struct Cursor {
    pub number: u64,
    pub offset: u64,
    pub is_catching_up: bool,
}

impl Cursor {
    /// How much it has yet to read, apart from the `excused` bytes.
    #[inline]
    pub fn lag_bytes(&self, end: u64, excused: &Range<u64>) -> u64 {
        end - self.offset - excused.end.saturating_sub(excused.start.max(self.offset))
    }

    #[inline]
    pub fn limit_bytes(&self, usual_bytes: u64) -> u64 {
        if self.is_catching_up { usual_bytes.max(CATCHING_UP_LAG_BYTES) } else { usual_bytes }
    }
}

/// Keeps the log from discarding what one replica has yet to be sent.
pub(super) struct Reader {
    pub log: &'static Log,
    pub number: u64,
}

impl Reader {
    /// Appends the next bytes, waiting a while for some, and returns the lag after them. `None` if this reader has
    /// lagged too far, or the history has changed.
    pub fn read(&self, out: &mut Vec<u8>, patience: Duration) -> Option<u64> {
        let mut state = self.log.state.lock();
        if state.cursor(self.number)?.offset == state.end() {
            self.log.grown.wait_for(&mut state, patience);
        }
        let (offset, before) = (state.cursor(self.number)?.offset, out.len());
        state.backlog.as_ref()?.copy_from(offset, READ_BYTES, out);
        state.cursor_mut(self.number)?.offset += (out.len() - before) as u64;
        Some(state.cursor(self.number)?.lag_bytes(state.end(), &state.excused))
    }

    /// Whether the log keeps more for this reader than it would anyway.
    pub fn is_crowding(&self) -> bool {
        let state = self.log.state.lock();
        state.cursor(self.number).is_some_and(|cursor| state.end() - cursor.offset > state.kept_bytes)
    }

    pub fn end_catching_up(&self) {
        if let Some(cursor) = self.log.state.lock().cursor_mut(self.number) {
            cursor.is_catching_up = false;
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let mut state = self.log.state.lock();
        state.readers.retain(|cursor| cursor.number != self.number);
        self.log.settle(&mut state);
    }
}
