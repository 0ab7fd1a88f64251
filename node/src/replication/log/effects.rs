//! The commands that replay what one request did, collected until its locks are about to be released.

use slotwise_resp::encode_request;

pub const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
pub const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

/// A bigger buffer is not kept for the next request.
const KEPT_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Effects {
    bytes: Vec<u8>,
    commands: Vec<Boundary>,
}

struct Boundary {
    end: usize,
    db: u32,
    slot: Option<u16>,
}

pub struct Effect<'a> {
    pub bytes: &'a [u8],
    pub db: u32,
    pub slot: Option<u16>,
}

impl Effects {
    #[inline]
    pub fn push(&mut self, db: u32, slot: Option<u16>, arguments: &[&[u8]]) {
        encode_request(&mut self.bytes, arguments);
        self.commands.push(Boundary { end: self.bytes.len(), db, slot });
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Effect<'_>> {
        let mut start = 0;
        self.commands.iter().map(move |&Boundary { end, db, slot }| Effect {
            bytes: &self.bytes[std::mem::replace(&mut start, end)..end],
            db,
            slot,
        })
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(KEPT_BYTES);
        self.commands.clear();
    }
}

/// Passes `SELECT` to `write`, unless the stream is in that database already.
#[inline]
pub fn select(selected: &mut Option<u32>, db: u32, write: impl FnOnce(&[u8])) {
    if selected.replace(db) != Some(db) {
        let mut command = Vec::new();
        encode_request(&mut command, &["SELECT", itoa::Buffer::new().format(db)]);
        write(&command);
    }
}
