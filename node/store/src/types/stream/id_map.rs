//! An ordered map from stream ids, whose clones share their contents.
//!
//! Items lie in sorted chunks of bounded size, none empty. A clone copies a pointer for each chunk, and a write copies
//! the chunk that it changes, if that is shared. Rising ids fill each chunk before they start the next.

use std::collections::VecDeque;
use std::sync::Arc;

use super::StreamId;

/// The most items that one write copies or moves.
const CHUNK_ITEMS: usize = 128;

type Chunk<T> = VecDeque<(StreamId, T)>;

#[derive(Clone)]
pub struct IdMap<T> {
    chunks: VecDeque<Arc<Chunk<T>>>,
    len: usize,
}

impl<T> Default for IdMap<T> {
    fn default() -> Self {
        Self { chunks: VecDeque::new(), len: 0 }
    }
}

impl<T: Clone> IdMap<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn first(&self) -> Option<(StreamId, &T)> {
        self.chunks.front()?.front().map(|(id, value)| (*id, value))
    }

    pub fn last(&self) -> Option<(StreamId, &T)> {
        self.chunks.back()?.back().map(|(id, value)| (*id, value))
    }

    pub fn get(&self, id: StreamId) -> Option<&T> {
        let (at, index) = self.locate(id)?;
        Some(&self.chunks[at][index].1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (StreamId, &T)> {
        self.range(StreamId::MIN, StreamId::MAX)
    }

    /// Both ends are included. A start beyond the end gives nothing.
    pub fn range(&self, start: StreamId, end: StreamId) -> impl DoubleEndedIterator<Item = (StreamId, &T)> {
        let past = self.chunks.partition_point(|chunk| chunk[0].0 <= end);
        self.chunks.range(self.chunk_of(start).min(past)..past).flat_map(move |chunk| {
            let past = chunk.partition_point(|item| item.0 <= end);
            let first = chunk.partition_point(|item| item.0 < start);
            chunk.range(first.min(past)..past).map(|(id, value)| (*id, value))
        })
    }

    /// The last item that is not beyond `id`.
    pub(super) fn floor(&self, id: StreamId) -> Option<(StreamId, &T)> {
        self.range(StreamId::MIN, id).next_back()
    }

    pub(super) fn get_mut(&mut self, id: StreamId) -> Option<&mut T> {
        let (at, index) = self.locate(id)?;
        Some(&mut Arc::make_mut(&mut self.chunks[at])[index].1)
    }

    pub(super) fn last_mut(&mut self) -> Option<&mut T> {
        Arc::make_mut(self.chunks.back_mut()?).back_mut().map(|item| &mut item.1)
    }

    /// Returns the value that was there.
    pub(super) fn insert(&mut self, id: StreamId, value: T) -> Option<T> {
        if self.chunks.back().is_none_or(|last| last.len() == CHUNK_ITEMS && last[CHUNK_ITEMS - 1].0 < id) {
            self.chunks.push_back(Arc::new(VecDeque::from([(id, value)])));
            self.len += 1;
            return None;
        }
        let at = self.chunk_of(id);
        let chunk = Arc::make_mut(&mut self.chunks[at]);
        match chunk.binary_search_by_key(&id, |item| item.0) {
            Ok(index) => return Some(std::mem::replace(&mut chunk[index].1, value)),
            Err(index) => chunk.insert(index, (id, value)),
        }
        if chunk.len() > CHUNK_ITEMS {
            let upper = chunk.split_off(CHUNK_ITEMS / 2);
            chunk.shrink_to_fit();
            self.chunks.insert(at + 1, Arc::new(upper));
        }
        self.len += 1;
        None
    }

    pub(super) fn remove(&mut self, id: StreamId) -> Option<T> {
        let (at, index) = self.locate(id)?;
        let chunk = Arc::make_mut(&mut self.chunks[at]);
        let (_, value) = chunk.remove(index)?;
        let left = chunk.len();
        if left > 0 && left * 4 < chunk.capacity() {
            chunk.shrink_to(left * 2);
        }
        if left == 0 {
            self.chunks.remove(at);
        } else if at > 0 && self.chunks[at - 1].len() + left <= CHUNK_ITEMS / 2 {
            let small = self.chunks.remove(at)?;
            Arc::make_mut(&mut self.chunks[at - 1]).extend(small.iter().cloned());
        }
        self.len -= 1;
        Some(value)
    }

    /// Without what the values point to.
    pub(super) fn memory_usage(&self) -> usize {
        self.len * size_of::<(StreamId, T)>() + self.chunks.len() * (size_of::<Chunk<T>>() + 3 * size_of::<usize>())
    }

    /// The chunk where `id` is or belongs.
    fn chunk_of(&self, id: StreamId) -> usize {
        self.chunks.partition_point(|chunk| chunk[0].0 <= id).saturating_sub(1)
    }

    fn locate(&self, id: StreamId) -> Option<(usize, usize)> {
        let at = self.chunk_of(id);
        Some((at, self.chunks.get(at)?.binary_search_by_key(&id, |item| item.0).ok()?))
    }
}
