//! One replica's place in the log, and how far behind it may be.

use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::{Log, Position, State};

/// How much a reader copies while it keeps writers out.
pub const READ_BYTES: usize = 128 * 1024;

/// What may pile up for a replica in full sync, however low the limit is, while the disk takes it over.
const CATCHING_UP_LAG_BYTES: u64 = 256 << 20;

pub(super) struct Cursor {
    number: u64,
    pub offset: u64,
    is_catching_up: bool,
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

impl State {
    fn cursor(&self, number: u64) -> Option<&Cursor> {
        self.readers.iter().find(|cursor| cursor.number == number)
    }

    fn cursor_mut(&mut self, number: u64) -> Option<&mut Cursor> {
        self.readers.iter_mut().find(|cursor| cursor.number == number)
    }
}

/// Keeps the log from discarding what one replica has yet to be sent.
pub struct Reader {
    log: &'static Log,
    number: u64,
}

impl Log {
    /// A reader from where a replica stands, if that is on our history and still held.
    pub(in crate::replication) fn read_from(&'static self, id: &[u8], offset: u64) -> Option<(Reader, Position)> {
        let mut state = self.state.lock();
        let is_shared = state.parent.as_ref().is_some_and(|(parent, end)| parent.as_bytes() == id && offset <= *end);
        let is_held = state.backlog.as_ref().is_some_and(|backlog| (backlog.start()..=backlog.end()).contains(&offset));
        ((is_shared || state.id.as_bytes() == id) && is_held)
            .then(|| (self.add_reader(&mut state, offset, false), state.position()))
    }

    /// A reader from now on, to go with a snapshot. All slots must be locked.
    pub(in crate::replication) fn read_from_now(&'static self, is_primary: bool) -> (Reader, Position) {
        let mut state = self.state.lock();
        if is_primary {
            // So that offset 0 always means "has never had a copy".
            state.backlog.get_or_insert_default().append(b"*1\r\n$4\r\nPING\r\n");
            state.selected_db = None;
            self.is_read.store(true, SeqCst);
        }
        let offset = self.settle(&mut state);
        (self.add_reader(&mut state, offset, true), state.position())
    }

    fn add_reader(&'static self, state: &mut State, offset: u64, is_catching_up: bool) -> Reader {
        let number = state.next_subscriber();
        state.readers.push(Cursor { number, offset, is_catching_up });
        Reader { log: self, number }
    }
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
