//! The messages of a stream, in order of id.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::block::Block;
use super::{BlockLimits, IdMap, Message, Pairs, StreamId};
use crate::limits::FREE_INLINE_ELEMENTS;
use crate::reclaim;

#[derive(Debug, Clone, Copy)]
pub enum Keep {
    Newest(usize),
    From(StreamId),
}

#[derive(Debug, Clone, Copy)]
pub struct Trim {
    pub keep: Keep,
    /// Removes whole blocks only.
    pub is_approximate: bool,
    pub max_removed: usize,
}

#[derive(Clone, Default)]
pub struct Log {
    /// By the first id that each ever held. None is empty.
    blocks: IdMap<Arc<Block>>,
    len: usize,
    /// New ids must be beyond it. It must not be set below the id of a message.
    pub last_id: StreamId,
    /// Trimming does not count.
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

impl Log {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    pub(crate) fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.blocks.iter().map(|(_, block)| &**block)
    }

    pub fn first(&self) -> Option<Message<'_>> {
        self.blocks.first().map(|(_, block)| block.message(0))
    }

    pub fn last(&self) -> Option<Message<'_>> {
        self.blocks.last().map(|(_, block)| block.message(block.len() - 1))
    }

    /// `0-0` if there is no message.
    pub fn first_id(&self) -> StreamId {
        self.first().map_or(StreamId::MIN, |message| message.id)
    }

    pub fn get(&self, id: StreamId) -> Option<Message<'_>> {
        let (_, block) = self.blocks.floor(id)?;
        block.span(id, id).next().map(|index| block.message(index))
    }

    /// Both ends are included.
    pub fn range(&self, start: StreamId, end: StreamId) -> impl DoubleEndedIterator<Item = Message<'_>> {
        let base = self.blocks.floor(start).map_or(start, |(base, _)| base);
        self.blocks
            .range(base, end)
            .flat_map(move |(_, block)| block.span(start, end).map(move |index| block.message(index)))
    }

    pub fn after(&self, id: StreamId) -> impl Iterator<Item = Message<'_>> {
        id.successor().into_iter().flat_map(move |start| self.range(start, StreamId::MAX))
    }

    /// `id` must be beyond every message's.
    pub fn append<'a>(&mut self, id: StreamId, pairs: impl Pairs<'a>, limits: BlockLimits) {
        self.len += 1;
        self.last_id = id;
        self.entries_added = self.entries_added.saturating_add(1);
        let tail = self.blocks.last().map(|(_, block)| block);
        let shares_names = tail.is_some_and(|tail| tail.has_names_of(pairs.clone()));
        let mut block = match tail {
            Some(tail) if tail.has_room(pairs.clone(), shares_names, limits) => {
                if let Some(tail) = self.blocks.last_mut() {
                    Arc::make_mut(tail).push(id, pairs, shares_names);
                }
                return;
            }
            Some(tail) if shares_names => tail.sequel(id),
            _ => Block::new(id, pairs.clone()),
        };
        block.push(id, pairs, true);
        if let Some(full) = self.blocks.last_mut().and_then(Arc::get_mut) {
            full.shrink_to_fit();
        }
        self.blocks.insert(id, Arc::new(block));
    }

    /// Appends loaded messages. Blocks with the same field names share them, even with other blocks in between.
    pub(crate) fn load<'a>(&mut self, messages: impl Iterator<Item = (StreamId, impl Pairs<'a>)>) {
        let mut known_names = HashSet::new();
        for (id, pairs) in messages {
            self.append(id, pairs, BlockLimits::default());
            if let Some(new) = self.blocks.last_mut().filter(|block| block.len() == 1) {
                Arc::make_mut(new).share_names(&mut known_names);
            }
        }
    }

    /// Says whether the message was there.
    pub fn remove(&mut self, id: StreamId) -> bool {
        let was_there = self.trim_one(id);
        if was_there {
            self.max_deleted_id = self.max_deleted_id.max(id);
        }
        was_there
    }

    /// As [`remove`](Self::remove), but it does not count as a deletion.
    pub fn trim_one(&mut self, id: StreamId) -> bool {
        let Some((base, block)) = self.blocks.floor(id) else { return false };
        let span = block.span(id, id);
        if span.is_empty() {
            return false;
        }
        if block.len() == 1 {
            self.blocks.remove(base);
            self.len -= 1;
        } else {
            self.forget(base, span);
        }
        true
    }

    /// Removes the oldest messages, and says how many.
    pub fn trim(&mut self, trim: Trim) -> usize {
        let (len_before, mut garbage) = (self.len, Vec::<Arc<Block>>::new());
        while let Some((base, block)) = self.blocks.first() {
            let excess = match trim.keep {
                Keep::Newest(count) => self.len.saturating_sub(count).min(block.len()),
                Keep::From(id) => block.count_before(id),
            };
            let is_partial = excess < block.len();
            if excess == 0 || (is_partial && trim.is_approximate) || len_before - self.len + excess > trim.max_removed {
                break;
            }
            if is_partial {
                self.forget(base, 0..excess);
                break;
            }
            garbage.extend(self.blocks.remove(base));
            self.len -= excess;
        }
        if garbage.len() > FREE_INLINE_ELEMENTS {
            reclaim::free_later(garbage);
        }
        len_before - self.len
    }

    /// How many messages were ever added up to `id`, where that follows from the counters: at either end of the
    /// stream, unless deletions hide it.
    pub fn count_through(&self, id: StreamId) -> Option<u64> {
        if self.entries_added == 0 || id == self.last_id || (self.is_empty() && id < self.last_id) {
            return Some(self.entries_added);
        }
        let (first_id, deleted_id) = (self.first_id(), self.max_deleted_id);
        let has_gaps = deleted_id != StreamId::MIN && deleted_id >= first_id;
        let is_before_deletion = id != StreamId::MIN && id < deleted_id;
        if id > first_id || has_gaps || is_before_deletion {
            return None;
        }
        Some(self.entries_added.saturating_sub(self.len as u64) + u64::from(id == first_id))
    }

    /// Whether a reader at `id` may be about to pass over a deleted message.
    pub(super) fn has_gaps_from(&self, id: StreamId) -> bool {
        !self.is_empty() && self.max_deleted_id != StreamId::MIN && self.max_deleted_id >= id
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        let sampled = samples.max(1).min(self.block_count());
        let bytes: usize = self.blocks().take(sampled).map(Block::memory_usage).sum();
        self.blocks.memory_usage() + bytes / sampled.max(1) * self.block_count()
    }

    /// Removes some of a block's messages, but not all.
    fn forget(&mut self, base: StreamId, indices: Range<usize>) {
        if let Some(block) = self.blocks.get_mut(base) {
            self.len -= indices.len();
            Arc::make_mut(block).forget(indices);
        }
    }
}
