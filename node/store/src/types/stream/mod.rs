//! Streams: a log of messages, and the groups that read it. Unlike other collections, an empty one keeps its key.

mod block;
mod group;
mod id_map;
mod log;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use slotwise_rdb::{Pairs, StreamId};

pub use self::block::{BlockLimits, Fields, Message};
pub use self::group::{Consumer, Delivery, Group, Pending};
pub use self::id_map::IdMap;
pub use self::log::{Keep, Log, Trim};
use super::{Kind, Object, Value, WrongType};
use crate::entry::Entry;
use crate::limits::FREE_INLINE_ELEMENTS;
use crate::reclaim;

#[derive(Clone, Default)]
pub struct Stream {
    pub log: Log,
    groups: BTreeMap<Arc<[u8]>, Arc<Group>>,
}

impl Stream {
    /// In order of name.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&[u8], &Group)> {
        self.groups.iter().map(|(name, group)| (&**name, &**group))
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.groups.get(name).map(|group| &**group)
    }

    /// With the log that it reads.
    pub fn group_mut(&mut self, name: &[u8]) -> Option<(&Log, &mut Group)> {
        Some((&self.log, Arc::make_mut(self.groups.get_mut(name)?)))
    }

    /// Says whether the name was free.
    pub fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        let is_free = !self.groups.contains_key(name);
        if is_free {
            self.groups.insert(Arc::from(name), Arc::new(group));
        }
        is_free
    }

    /// Says whether the group was there.
    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        let Some(group) = self.groups.remove(name) else { return false };
        if group.elements() > FREE_INLINE_ELEMENTS {
            reclaim::free_later(group);
        }
        true
    }

    pub(super) fn elements(&self) -> usize {
        self.log.len() + self.groups().map(|(_, group)| group.elements()).sum::<usize>()
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        let groups: usize = self.groups().map(|(name, group)| name.len() + group.memory_usage()).sum();
        size_of::<Self>() + self.log.memory_usage(samples) + groups
    }
}

impl From<Stream> for Value<'_> {
    fn from(stream: Stream) -> Self {
        Object::Stream(Box::new(stream)).into()
    }
}

impl Entry {
    #[inline]
    pub fn as_stream(&self) -> Result<&Stream, WrongType> {
        match self.object() {
            Some(Object::Stream(stream)) => Ok(&**stream),
            _ => Err(WrongType),
        }
    }

    #[inline]
    pub fn as_stream_mut(&mut self) -> Result<&mut Stream, WrongType> {
        self.packed(Kind::Stream)?;
        match self.object_mut() {
            Some(Object::Stream(stream)) => Ok(&mut **stream),
            _ => Err(WrongType),
        }
    }
}
