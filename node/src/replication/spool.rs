//! Bytes that wait on disk for a replica.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::files::spool_file;
use crate::process::free_space;

/// A nameless file that only grows. It is made on first use.
#[derive(Default)]
pub(super) struct Spool {
    file: Option<Arc<File>>,
    length: u64,
}

/// A part of a spool, which keeps the file open.
pub(super) struct Stretch {
    file: Arc<File>,
    offset: u64,
    length: usize,
}

impl Spool {
    pub fn length(&self) -> u64 {
        self.length
    }

    /// Refuses once it has half of the free space, since the append-only file and snapshots need the disk more.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<Stretch> {
        let file = self.file.take().map_or_else(|| spool_file().map(Arc::new), Ok)?;
        let file = self.file.insert(file);
        if self.length >= free_space(file)? {
            return Err(io::Error::other("they take half of the free space"));
        }
        file.write_all_at(bytes, self.length)?;
        let stretch = Stretch { file: Arc::clone(file), offset: self.length, length: bytes.len() };
        self.length += bytes.len() as u64;
        Ok(stretch)
    }

    /// Up to `limit_bytes` from `offset` on. `None` if there are none.
    pub fn stretch_from(&self, offset: u64, limit_bytes: usize) -> Option<Stretch> {
        let file = self.file.clone().filter(|_| offset < self.length)?;
        Some(Stretch { file, offset, length: (self.length - offset).min(limit_bytes as u64) as usize })
    }
}

impl Stretch {
    /// Appends its bytes, and says how many they are.
    pub fn read_into(&self, out: &mut Vec<u8>) -> io::Result<u64> {
        let before = out.len();
        out.resize(before + self.length, 0);
        self.file.read_exact_at(&mut out[before..], self.offset).map(|()| self.length as u64)
    }
}
