//! The most recent bytes of the log, by offset.

use std::collections::VecDeque;

const CHUNK_BYTES: usize = 16 * 1024;

/// Every chunk but the last is full, so an offset says which chunk holds it.
#[derive(Default)]
pub(super) struct Backlog {
    chunks: VecDeque<Vec<u8>>,
    start: u64,
    end: u64,
}

impl Backlog {
    pub fn starting_at(offset: u64) -> Self {
        Self { chunks: VecDeque::new(), start: offset, end: offset }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    #[inline]
    pub fn end(&self) -> u64 {
        self.end
    }

    #[inline]
    pub fn append(&mut self, mut bytes: &[u8]) {
        self.end += bytes.len() as u64;
        while !bytes.is_empty() {
            match self.chunks.back_mut().filter(|chunk| chunk.len() < CHUNK_BYTES) {
                Some(chunk) => {
                    let (fitting, rest) = bytes.split_at(bytes.len().min(CHUNK_BYTES - chunk.len()));
                    chunk.extend_from_slice(fitting);
                    bytes = rest;
                }
                None => self.chunks.push_back(Vec::with_capacity(CHUNK_BYTES)),
            }
        }
    }

    /// Copies about `limit` bytes from an offset that is still held.
    pub fn copy_from(&self, offset: u64, limit: usize, out: &mut Vec<u8>) {
        let skipped = (offset - self.start) as usize;
        let mut within = skipped % CHUNK_BYTES;
        for chunk in self.chunks.iter().skip(skipped / CHUNK_BYTES).take(limit.div_ceil(CHUNK_BYTES)) {
            out.extend_from_slice(&chunk[std::mem::take(&mut within)..]);
        }
    }

    #[inline]
    pub fn discard_before(&mut self, offset: u64) {
        while self.start + CHUNK_BYTES as u64 <= offset.min(self.end) {
            self.chunks.pop_front();
            self.start += CHUNK_BYTES as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_offset_still_held_reads_back() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut backlog, mut all) = (Backlog::starting_at(7), vec![0; 7]);
        for _ in 0..200 {
            let mut bytes = vec![0; *random.choice(&[1, 100, CHUNK_BYTES, 40_000]).unwrap()];
            random.fill(&mut bytes);
            backlog.append(&bytes);
            all.extend(bytes);
            let kept = random.u64(backlog.start()..=backlog.end());
            backlog.discard_before(kept);
            let mut copy = Vec::new();
            backlog.copy_from(kept, usize::MAX / 2, &mut copy);
            assert!(copy == all[kept as usize..]);
        }
    }
}
