//! The CRC-64 that ends RDB files and DUMP payloads.

use crc_fast::{CrcAlgorithm, Digest};

/// A running CRC-64. It is fastest when fed kilobytes at a time.
#[derive(Clone, Debug)]
pub struct Checksum(Digest);

impl Checksum {
    pub fn new() -> Self {
        Self(Digest::new(CrcAlgorithm::Crc64Redis))
    }

    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// The checksum of all bytes so far. Files store it little-endian.
    pub fn value(&self) -> u64 {
        self.0.finalize()
    }

    pub(crate) fn of(bytes: &[u8]) -> u64 {
        crc_fast::checksum(CrcAlgorithm::Crc64Redis, bytes)
    }
}

impl Default for Checksum {
    fn default() -> Self {
        Self::new()
    }
}

const BATCH_BYTES: usize = 8 * 1024;

/// Gathers small reads, as a vectorised CRC costs far more per call than per byte.
#[derive(Default)]
pub(crate) struct BatchedChecksum {
    checksum: Checksum,
    batch: Vec<u8>,
}

impl BatchedChecksum {
    #[inline]
    pub(crate) fn update(&mut self, bytes: &[u8]) {
        if self.batch.len() + bytes.len() <= BATCH_BYTES {
            self.batch.extend_from_slice(bytes);
        } else {
            self.flush();
            self.checksum.update(bytes);
        }
    }

    pub(crate) fn finish(mut self) -> u64 {
        self.flush();
        self.checksum.value()
    }

    fn flush(&mut self) {
        self.checksum.update(&self.batch);
        self.batch.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_standard_check_value() {
        assert_eq!(Checksum::of(b"123456789"), 0xe9c6_d914_c4b8_d9ca);
    }

    #[test]
    fn batching_does_not_change_the_result() {
        let bytes: Vec<u8> = (0..50_000u32).map(|index| (index % 251) as u8).collect();
        for size in [1, 100, BATCH_BYTES, BATCH_BYTES + 1] {
            let mut batched = BatchedChecksum::default();
            for chunk in bytes.chunks(size) {
                batched.update(chunk);
            }
            assert_eq!(batched.finish(), Checksum::of(&bytes));
        }
    }
}
