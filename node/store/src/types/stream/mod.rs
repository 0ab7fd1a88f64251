//! Streams: a log of messages, and the groups that read it. Unlike other collections, an empty one keeps its key.

mod block;
mod group;
mod id_map;
mod log;
mod producers;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use slotwise_rdb::{IdempotenceLimits, Pairs, StreamId, StreamRevision};

pub use self::block::{BlockLimits, Fields, Message};
pub use self::group::{Consumer, Delivery, Group, Pending};
pub use self::id_map::IdMap;
pub use self::log::{Keep, Log, Trim};
pub use self::producers::Producers;
use super::{Kind, Object, Value, WrongType};
use crate::entry::Entry;
use crate::limits::FREE_INLINE_ELEMENTS;
use crate::reclaim;

#[derive(Clone, Default)]
pub struct Stream {
    pub log: Log,
    groups: BTreeMap<Arc<[u8]>, Arc<Group>>,
    producers: Option<Arc<Producers>>,
    /// Kept until the groups or producers change, so that an append need not look at them.
    known_revision: Option<StreamRevision>,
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
        self.known_revision = None;
        Some((&self.log, Arc::make_mut(self.groups.get_mut(name)?)))
    }

    /// `None` if it has never had any, nor limits of its own for them.
    pub fn producers(&self) -> Option<&Producers> {
        self.producers.as_deref().filter(|producers| !producers.is_blank())
    }

    pub fn producers_mut(&mut self) -> &mut Producers {
        self.known_revision = None;
        Arc::make_mut(self.producers.get_or_insert_default())
    }

    /// Whether some group has yet to read this message, or to acknowledge it.
    pub fn is_needed(&self, id: StreamId) -> bool {
        self.groups().any(|(_, group)| group.needs(id))
    }

    /// The oldest encoding that holds all of it.
    pub fn revision(&self) -> StreamRevision {
        self.known_revision.unwrap_or_else(|| {
            let of_producers = self.producers().map(|_| StreamRevision::Idempotence);
            self.groups().map(|(_, group)| group.revision()).chain(of_producers).max().unwrap_or_default()
        })
    }

    pub(crate) fn remember_revision(&mut self) -> StreamRevision {
        *self.known_revision.insert(self.revision())
    }

    /// Says whether the name was free.
    pub fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        let is_free = !self.groups.contains_key(name);
        if is_free {
            self.known_revision = None;
            self.groups.insert(Arc::from(name), Arc::new(group));
        }
        is_free
    }

    /// Says whether the group was there.
    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        let Some(group) = self.groups.remove(name) else { return false };
        self.known_revision = None;
        if group.elements() > FREE_INLINE_ELEMENTS {
            reclaim::free_later(group);
        }
        true
    }

    pub(super) fn elements(&self) -> usize {
        self.log.len()
            + self.producers().map_or(0, Producers::len)
            + self.groups().map(|(_, group)| group.elements()).sum::<usize>()
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        let groups: usize = self.groups().map(|(name, group)| name.len() + group.memory_usage()).sum();
        size_of::<Self>()
            + self.log.memory_usage(samples)
            + groups
            + self.producers().map_or(0, Producers::memory_usage)
    }
}

impl From<Stream> for Value<'_> {
    fn from(mut stream: Stream) -> Self {
        stream.remember_revision();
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
