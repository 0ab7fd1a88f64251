//! What a source's command does, in terms of single keys wherever that is possible.

use crate::target::{Key, Write};

pub enum Change {
    Delete(Key),
    Write {
        write: Write,
        kind: Kind,
        deadline_ms: i64,
    },
    /// A command whose keys depend on each other. `otherwise` is for when it cannot be replayed.
    Combine {
        write: Write,
        written: Vec<Key>,
        read: Vec<Key>,
        otherwise: Vec<Change>,
    },
    /// The key has changed in a way that only the source knows.
    Fetch(Key),
    /// One database, or all.
    Flush(Option<u64>),
    LoadLibrary(Vec<u8>),
    /// One, or all.
    DeleteLibrary(Option<String>),
    /// A change to what this module keeps apart from any key.
    ModuleData(&'static str),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The result does not depend on the old value.
    Overwrite,
    Update,
    /// Right whether or not the target has let them expire.
    DeleteFields,
}

impl Change {
    /// The key, or one of the keys, that it writes.
    pub fn key(&self) -> Option<&Key> {
        match self {
            Self::Delete(key) | Self::Fetch(key) => Some(key),
            Self::Write { write, .. } | Self::Combine { write, .. } => Some(&write.key),
            Self::Flush(_) | Self::LoadLibrary(_) | Self::DeleteLibrary(_) | Self::ModuleData(_) => None,
        }
    }
}
