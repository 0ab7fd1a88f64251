//! A big list: a deque of bounded chunks.
//!
//! Each chunk knows the position of its first element, so an index is found by binary search, and work at either end
//! touches one chunk. Only adding or removing in the middle renumbers others: those that the command has
//! searched to get there.

use std::collections::VecDeque;
use std::ops::Range;

use super::End;
use super::chunk::Chunk;
use super::run::{self, Run};
use crate::limits::{FREE_INLINE_ELEMENTS, ListPacking};
use crate::reclaim;

#[derive(Clone, Default)]
pub struct BigList {
    chunks: VecDeque<Chunk>,
}

impl BigList {
    pub(super) fn new(run: Run<'_>) -> Self {
        Self { chunks: (run.len > 0).then(|| Chunk::new(run, 0)).into_iter().collect() }
    }

    #[inline]
    pub(in crate::types) fn len(&self) -> usize {
        self.chunks.back().map_or(0, |last| last.end() - self.origin()) as usize
    }

    pub(in crate::types) fn memory_usage(&self, samples: usize) -> usize {
        let sampled: usize = self.chunks.iter().take(samples).map(Chunk::allocated_bytes).sum();
        sampled * self.chunks.len() / samples.min(self.chunks.len()).max(1)
    }

    /// All the elements, if they are in one run.
    pub(super) fn only_run(&self) -> Option<Run<'_>> {
        (self.chunks.len() <= 1).then(|| self.chunks.front().map(Chunk::run).unwrap_or_default())
    }

    /// The elements at these indices, which must exist.
    #[inline]
    pub(super) fn runs(&self, indices: Range<usize>) -> impl DoubleEndedIterator<Item = Run<'_>> + Clone {
        let numbers =
            if indices.is_empty() { 0..0 } else { self.find(indices.start).0..self.find(indices.end - 1).0 + 1 };
        let (start, end) = (self.origin() + indices.start as i64, self.origin() + indices.end as i64);
        self.chunks.range(numbers).map(move |chunk| {
            chunk.run().slice((start - chunk.start).max(0) as usize..(end.min(chunk.end()) - chunk.start) as usize)
        })
    }

    #[inline]
    pub(super) fn push(&mut self, end: End, element: &[u8], packing: ListPacking) {
        let outer = if end == End::Front { self.chunks.front_mut() } else { self.chunks.back_mut() };
        let position = match outer {
            Some(chunk) if chunk.has_room(1, run::encoded_bytes(element), packing) => {
                return chunk.push(end, element, packing);
            }
            Some(chunk) if end == End::Front => chunk.start,
            Some(chunk) => chunk.end(),
            None => 0,
        };
        let mut chunk = Chunk::new(Run::default(), position);
        chunk.push(end, element, packing);
        if end == End::Front { self.chunks.push_front(chunk) } else { self.chunks.push_back(chunk) }
    }

    /// Keeps the elements at these indices, which must exist and be at least one.
    #[inline]
    pub(super) fn keep(&mut self, indices: Range<usize>) {
        let (last, last_index) = self.find(indices.end - 1);
        self.discard(last + 1..self.chunks.len());
        self.chunks[last].narrow(0..last_index + 1);
        let (first, first_index) = self.find(indices.start);
        self.discard(0..first);
        let len = self.chunks[0].len;
        self.chunks[0].narrow(first_index..len);
    }

    /// Puts an element before the one at `index`, or with `replaces` in its place.
    pub(super) fn put(&mut self, index: usize, element: &[u8], replaces: bool, packing: ListPacking) {
        let (number, index) = self.find(index);
        let old = self.chunks[number].run();
        let mut pieces = Self::new(old.slice(0..index));
        pieces.push(End::Back, element, packing);
        pieces.append(old.slice(index + usize::from(replaces)..old.len), packing);
        if !replaces {
            self.chunks.range_mut(..=number).for_each(|chunk| chunk.start -= 1);
        }
        self.replace_chunk(number, pieces, packing);
    }

    /// Removes up to `limit` elements equal to `unwanted`, starting at `from`, and says how many.
    pub(super) fn remove(&mut self, unwanted: &[u8], from: End, limit: usize, packing: ListPacking) -> usize {
        let (mut removed, mut passed) = (0, Self::default());
        while removed < limit
            && let Some(chunk) = if from == End::Front { self.chunks.pop_front() } else { self.chunks.pop_back() }
        {
            let rest = super::without(chunk.run(), unwanted, from, limit - removed);
            let kept = rest.as_ref().map_or(chunk.len, |(_, len)| *len);
            removed += chunk.len - kept;
            let chunk = rest.map_or(chunk, |(bytes, len)| Chunk::new(Run { bytes: &bytes, len }, 0));
            passed.attach(from.opposite(), chunk, packing);
        }
        while let Some(chunk) = if from == End::Front { passed.chunks.pop_back() } else { passed.chunks.pop_front() } {
            self.attach(from, chunk, packing);
        }
        removed
    }

    #[inline]
    fn origin(&self) -> i64 {
        self.chunks.front().map_or(0, |first| first.start)
    }

    /// The chunk that holds an index, and the index within it.
    #[inline]
    fn find(&self, index: usize) -> (usize, usize) {
        let (position, last) = (self.origin() + index as i64, self.chunks.len() - 1);
        let number = match position {
            _ if position < self.chunks[0].end() => 0,
            _ if position >= self.chunks[last].start => last,
            _ => self.chunks.partition_point(|chunk| chunk.end() <= position),
        };
        (number, (position - self.chunks[number].start) as usize)
    }

    fn append(&mut self, run: Run<'_>, packing: ListPacking) {
        self.attach(End::Back, Chunk::new(run, 0), packing);
    }

    /// Adds a chunk at one end and numbers it, joining it with its neighbour if they fit in one.
    fn attach(&mut self, end: End, mut chunk: Chunk, packing: ListPacking) {
        let fits = |other: &Chunk| other.has_room(chunk.len, chunk.run().bytes.len(), packing);
        match end {
            _ if chunk.len == 0 => {}
            End::Front => {
                let next = self.chunks.front().is_some_and(fits);
                chunk.start = self.origin() - chunk.len as i64;
                if next && let Some(next) = self.chunks.pop_front() {
                    chunk.append(next.run(), packing);
                }
                self.chunks.push_front(chunk);
            }
            End::Back => match self.chunks.back_mut() {
                Some(last) if fits(last) => last.append(chunk.run(), packing),
                last => {
                    chunk.start = last.map_or(0, |last| last.end());
                    self.chunks.push_back(chunk);
                }
            },
        }
    }

    /// The last piece joins the next chunk if it can, or repeated inserts would leave a trail of tiny ones.
    fn replace_chunk(&mut self, number: usize, mut pieces: Self, packing: ListPacking) {
        let start = self.chunks[number].start;
        if pieces.chunks.len() > 1
            && let Some(next) = self.chunks.remove(number + 1)
        {
            pieces.attach(End::Back, next, packing);
        }
        for (offset, mut piece) in pieces.chunks.into_iter().enumerate() {
            piece.start += start;
            if offset == 0 { self.chunks[number] = piece } else { self.chunks.insert(number + offset, piece) }
        }
    }

    #[inline]
    fn discard(&mut self, numbers: Range<usize>) {
        match numbers.len() {
            0 => {}
            1..=FREE_INLINE_ELEMENTS => drop(self.chunks.drain(numbers)),
            _ => reclaim::free_later(self.chunks.drain(numbers).collect::<Vec<_>>()),
        }
        if self.chunks.capacity() > 4 * self.chunks.len() + 4 {
            self.chunks.shrink_to(2 * self.chunks.len());
        }
    }
}
