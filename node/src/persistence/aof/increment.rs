//! The file that writes are appended to.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::process::reserve_space;

/// Room kept ahead of the end. A full disk shows when more cannot be had, while accepted writes still fit.
const HEADROOM_BYTES: u64 = 1 << 20;

pub(super) struct Increment {
    file: File,
    /// The spell of the journal that it belongs to.
    pub origin: u64,
    length: AtomicU64,
    reserved_length: AtomicU64,
    /// The kernel may drop what it could not write, and then report the next fsync as a success.
    has_lost_data: Mutex<bool>,
}

impl Increment {
    pub fn create(path: &Path, origin: u64) -> io::Result<Self> {
        File::create(path)?;
        Self::open(path, origin)
    }

    pub fn open(path: &Path, origin: u64) -> io::Result<Self> {
        let file = File::options().append(true).open(path)?;
        let length = AtomicU64::new(file.metadata()?.len());
        Ok(Self { file, origin, length, reserved_length: AtomicU64::new(0), has_lost_data: Mutex::new(false) })
    }

    /// Fails only if the disk is full. A file system that cannot reserve space shows that in `write` alone.
    pub fn make_room(&self, incoming_bytes: usize) -> io::Result<()> {
        let (length, wanted_bytes) = (self.length.load(Relaxed), incoming_bytes as u64 + HEADROOM_BYTES);
        if self.reserved_length.load(Relaxed) < length + wanted_bytes {
            match reserve_space(&self.file, length, wanted_bytes + HEADROOM_BYTES) {
                Err(cause) if matches!(cause.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) => {
                    return Err(cause);
                }
                _ => self.reserved_length.store(length + wanted_bytes + HEADROOM_BYTES, Relaxed),
            }
        }
        Ok(())
    }

    /// After an error, `rest` is what has yet to be written.
    pub fn write(&self, rest: &mut &[u8]) -> io::Result<()> {
        while !rest.is_empty() {
            let bytes = *rest;
            match (&self.file).write(bytes) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(length) => {
                    self.length.fetch_add(length as u64, Relaxed);
                    *rest = &bytes[length..];
                }
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    /// Once this has failed, it always does.
    pub fn sync(&self) -> io::Result<()> {
        let mut has_lost_data = self.has_lost_data.lock();
        if *has_lost_data {
            return Err(io::Error::other("an earlier fsync failed"));
        }
        let result = self.file.sync_data();
        *has_lost_data = result.is_err();
        result
    }
}
