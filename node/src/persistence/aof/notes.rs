//! Comments that say where the replication log stood, so that a restarted node knows how much it has.
//!
//! A position holds until the next command. Redis and Valkey skip comments.

use std::io::Write;

use slotwise_resp::number::parse_unsigned;

use crate::id::random_id;
use crate::replication::{Position, parse_id};

/// Followed by the history's id, or by nothing if the node has forgotten its history.
const ID: &str = "#REPL-ID:";
/// Followed by `offset:db`.
const AT: &str = "#REPL-AT:";

/// A [`Position`] that borrows its id.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub id: &'a str,
    pub offset: u64,
    pub db: Option<u32>,
}

#[derive(Default)]
pub(super) struct NoteWriter {
    position: Option<Position>,
    is_id_written: bool,
}

impl NoteWriter {
    #[inline]
    pub fn move_to(&mut self, Place { id, offset, db }: Place<'_>) {
        match &mut self.position {
            Some(position) if position.id == id => (position.offset, position.db) = (offset, db),
            _ => *self = Self { position: Some(Position { id: id.to_owned(), offset, db }), is_id_written: false },
        }
    }

    pub fn forget(&mut self, out: &mut Vec<u8>) {
        *self = Self::default();
        let _ = write!(out, "{ID}\r\n");
    }

    pub fn start_file(&mut self) {
        self.is_id_written = false;
    }

    pub fn write(&mut self, out: &mut Vec<u8>) {
        let Some(Position { id, offset, db }) = &self.position else { return };
        if !std::mem::replace(&mut self.is_id_written, true) {
            let _ = write!(out, "{ID}{id}\r\n");
        }
        let _ = write!(out, "{AT}{offset}:{}\r\n", db.unwrap_or(0));
    }
}

#[derive(Default)]
pub(super) struct NoteReader {
    id: Option<String>,
    position: Option<Position>,
    is_outdated: bool,
}

impl NoteReader {
    pub fn starting_at(position: Option<Position>) -> Self {
        Self { position, ..Self::default() }
    }

    pub fn read(&mut self, comment: &[u8]) {
        if let Some(id) = comment.strip_prefix(ID.as_bytes()) {
            self.id = parse_id(id);
            self.position.take_if(|_| self.id.is_none());
        } else if let Some(position) = self.parse_position(comment) {
            (self.position, self.is_outdated) = (Some(position), false);
        }
    }

    fn parse_position(&self, comment: &[u8]) -> Option<Position> {
        let mut numbers = comment.strip_prefix(AT.as_bytes())?.split(|byte| *byte == b':').map(parse_unsigned);
        let offset = numbers.next()?.filter(|offset| i64::try_from(*offset).is_ok())?;
        let db = u16::try_from(numbers.next()??).ok()?;
        Some(Position { id: self.id.clone()?, offset, db: Some(db.into()) })
    }

    pub fn note_command(&mut self) {
        self.is_outdated = true;
    }

    /// After further commands the offset still ranks this copy among others, but no stream can continue from it.
    pub fn finish(self) -> Option<Position> {
        self.position.map(|position| if self.is_outdated { Position { id: random_id(), ..position } } else { position })
    }
}
