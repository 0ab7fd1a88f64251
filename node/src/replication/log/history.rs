//! Which history the log belongs to, and where in it a copy stands.

use std::sync::atomic::Ordering::SeqCst;

use super::backlog::Backlog;
use super::{Log, State};
use crate::id::random_id;

/// A point in a history: the log with this id, after this many bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Position {
    pub id: String,
    pub offset: u64,
    /// The database that the stream has selected there.
    pub db: Option<u32>,
}

pub fn parse_id(text: &[u8]) -> Option<String> {
    (text.len() == 40 && text.iter().all(u8::is_ascii_hexdigit)).then(|| String::from_utf8_lossy(text).into())
}

impl Log {
    /// Starts over where a loaded snapshot stands, or with no history. All slots must be locked.
    pub fn restart_at(&self, position: Option<Position>) {
        let mut state = self.state.lock();
        state.backlog = position.as_ref().map(|position| Backlog::starting_at(position.offset));
        (state.id, state.selected_db) =
            position.map_or_else(|| (random_id(), None), |position| (position.id, position.db));
        (state.parent, state.excused) = (None, 0..0);
        self.journal.note_place(state.place());
        self.cut_off_readers(&mut state);
    }

    /// Continues under a new id: our own on promotion, or the one that our primary has taken. Replicas must
    /// reconnect to learn it.
    pub fn branch(&self, id: Option<String>) {
        let mut state = self.state.lock();
        if state.backlog.is_none() || id.as_ref() == Some(&state.id) {
            return;
        }
        state.selected_db = state.selected_db.filter(|_| id.is_some());
        let parent_id = std::mem::replace(&mut state.id, id.unwrap_or_else(random_id));
        state.parent = Some((parent_id, state.end()));
        self.cut_off_readers(&mut state);
    }

    /// Where to ask a primary to continue from. A branch with nothing on it is known only by its parent's id.
    pub(in crate::replication) fn resume_position(&self) -> Option<Position> {
        let mut position = self.position()?;
        if let Some((id, _)) = self.state.lock().parent.clone().filter(|(_, offset)| *offset == position.offset) {
            position.id = id;
        }
        Some(position)
    }

    fn cut_off_readers(&self, state: &mut State) {
        state.readers.clear();
        self.is_read.store(state.backlog.is_some() || !state.taps.is_empty(), SeqCst);
        self.settle(state);
        self.grown.notify_all();
    }
}
