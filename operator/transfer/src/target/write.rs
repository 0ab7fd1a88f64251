//! A command for the target, and the key that decides where it goes.

use std::fmt;

use bytes::Bytes;
use slotwise_resp::key_slot;

use crate::server::request;

const SHOWN_NAME_BYTES: usize = 100;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub db: u64,
    pub name: Bytes,
}

pub struct Write {
    pub key: Key,
    pub slot: u16,
    pub request: Vec<u8>,
    pub longest_argument_bytes: usize,
}

impl Key {
    pub fn slot(&self) -> u16 {
        key_slot(&self.name)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (shown, rest) = self.name.split_at(self.name.len().min(SHOWN_NAME_BYTES));
        write!(formatter, "{}{}", shown.escape_ascii(), if rest.is_empty() { "" } else { "..." })
    }
}

impl Write {
    pub fn new(key: Key, arguments: &[&[u8]]) -> Self {
        let longest_argument_bytes = arguments.iter().map(|argument| argument.len()).max().unwrap_or(0);
        Self { slot: key.slot(), key, request: request(arguments), longest_argument_bytes }
    }

    pub fn delete(key: &Key) -> Self {
        Self::new(key.clone(), &[b"UNLINK", &key.name])
    }
}
