//! A piece of a big list: a run of elements in a shared buffer, with room to grow at either end.

use std::ops::Range;
use std::sync::Arc;

use super::End;
use super::run::{self, Run};
use crate::limits::ListPacking;

/// Never empty in a list. An element that is too big for any chunk has one to itself.
#[derive(Clone)]
pub(super) struct Chunk {
    buffer: Arc<[u8]>,
    /// The part in use. Dropping elements from an end only narrows this, so it copies nothing even when shared.
    used: Range<usize>,
    pub len: usize,
    /// The position of the first element. Positions run on from chunk to chunk, from an arbitrary origin.
    pub start: i64,
}

impl Chunk {
    pub fn new(run: Run<'_>, start: i64) -> Self {
        Self { buffer: run.bytes.into(), used: 0..run.bytes.len(), len: run.len, start }
    }

    #[inline]
    pub fn run(&self) -> Run<'_> {
        Run { bytes: &self.buffer[self.used.clone()], len: self.len }
    }

    #[inline]
    pub fn end(&self) -> i64 {
        self.start + self.len as i64
    }

    pub fn allocated_bytes(&self) -> usize {
        size_of::<Self>() + ARC_HEADER_BYTES + self.buffer.len()
    }

    #[inline]
    pub fn has_room(&self, elements: usize, bytes: usize, packing: ListPacking) -> bool {
        self.len + elements <= packing.max_elements && self.used.len() + bytes + ARC_HEADER_BYTES <= packing.max_bytes
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8], packing: ListPacking) {
        run::encode(self.extend(end, 1, run::encoded_bytes(element), packing), element);
    }

    pub fn append(&mut self, run: Run<'_>, packing: ListPacking) {
        self.extend(End::Back, run.len, run.bytes.len(), packing).copy_from_slice(run.bytes);
    }

    /// Keeps the elements at these indices.
    #[inline]
    pub fn narrow(&mut self, indices: Range<usize>) {
        let span = self.run().span(indices.clone());
        self.used = self.used.start + span.start..self.used.start + span.end;
        (self.start, self.len) = (self.start + indices.start as i64, indices.len());
    }

    /// Returns the room for the new elements.
    #[inline]
    fn extend(&mut self, end: End, elements: usize, bytes: usize, packing: ListPacking) -> &mut [u8] {
        let spare = if end == End::Front { self.used.start } else { self.buffer.len() - self.used.end };
        if spare < bytes {
            self.grow(end, bytes, packing);
        }
        self.len += elements;
        let room = match end {
            End::Front => self.used.start - bytes..self.used.start,
            End::Back => self.used.end..self.used.end + bytes,
        };
        self.start -= if end == End::Front { elements as i64 } else { 0 };
        self.used = self.used.start.min(room.start)..self.used.end.max(room.end);
        &mut Arc::make_mut(&mut self.buffer)[room]
    }

    /// Moves to a buffer that fills one of the allocator's size classes, with all the spare room at `end`.
    #[cold]
    fn grow(&mut self, end: End, bytes: usize, packing: ListPacking) {
        let (old, needed) = (self.run().bytes, self.used.len() + bytes);
        let rounded = (needed + ARC_HEADER_BYTES).next_power_of_two().min(packing.max_bytes) - ARC_HEADER_BYTES;
        // Room that the next such element could not use would stay empty.
        let capacity = if bytes > packing.max_bytes / 8 { needed } else { rounded.max(needed) };
        let used = if end == End::Front { capacity - old.len()..capacity } else { 0..old.len() };
        let mut buffer: Arc<[u8]> = std::iter::repeat_n(0, capacity).collect();
        Arc::make_mut(&mut buffer)[used.clone()].copy_from_slice(old);
        (self.buffer, self.used) = (buffer, used);
    }
}

const ARC_HEADER_BYTES: usize = 2 * size_of::<usize>();
