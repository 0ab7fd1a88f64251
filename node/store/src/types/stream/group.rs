//! A consumer group: how far it has read, and who holds each message that has not been acknowledged.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{IdMap, Log, StreamId};

/// When a message was last handed out, and how often.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Delivery {
    pub at_ms: i64,
    pub count: u64,
}

#[derive(Clone)]
pub struct Pending {
    pub owner: Arc<[u8]>,
    pub delivery: Delivery,
}

#[derive(Clone)]
pub struct Consumer {
    /// When it last asked for messages.
    pub seen_at_ms: i64,
    /// When it last got some.
    pub active_at_ms: Option<i64>,
    owned: IdMap<()>,
}

impl Consumer {
    /// The ids of its pending messages.
    pub fn owned(&self) -> &IdMap<()> {
        &self.owned
    }
}

#[derive(Clone)]
pub struct Group {
    pub last_delivered_id: StreamId,
    /// How many messages were ever added up to that id, if that is known.
    pub entries_read: Option<u64>,
    /// Each is also listed by its owner, and by no other consumer.
    pending: IdMap<Pending>,
    consumers: BTreeMap<Arc<[u8]>, Arc<Consumer>>,
}

impl Group {
    pub fn new(last_delivered_id: StreamId, entries_read: Option<u64>) -> Self {
        Self { last_delivered_id, entries_read, pending: IdMap::default(), consumers: BTreeMap::new() }
    }

    /// Moves on to `id`, the next message in the log.
    pub fn advance(&mut self, log: &Log, id: StreamId) {
        let skips_nothing = self.last_delivered_id >= log.first_id() && !log.has_gaps_from(self.last_delivered_id);
        self.entries_read = match self.entries_read {
            Some(count) if skips_nothing => Some(count.saturating_add(1)),
            _ => log.count_through(id),
        };
        self.last_delivered_id = id;
    }

    /// How many messages it has yet to read, if that is known. A client can set counters that make this negative.
    pub fn lag(&self, log: &Log) -> Option<i64> {
        let counted = self.entries_read.filter(|_| log.entries_added > 0 && !log.has_gaps_from(self.last_delivered_id));
        let read = counted.or_else(|| log.count_through(self.last_delivered_id))?;
        Some(log.entries_added.wrapping_sub(read) as i64)
    }

    pub fn pending(&self) -> &IdMap<Pending> {
        &self.pending
    }

    /// One consumer's pending messages from `start` to `end`.
    pub fn pending_of(
        &self,
        name: &[u8],
        start: StreamId,
        end: StreamId,
    ) -> impl Iterator<Item = (StreamId, &Pending)> {
        let owned = self.consumer(name).into_iter().flat_map(move |consumer| consumer.owned.range(start, end));
        owned.filter_map(move |(id, _)| Some((id, self.pending.get(id)?)))
    }

    /// In order of name.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = (&[u8], &Consumer)> {
        self.consumers.iter().map(|(name, consumer)| (&**name, &**consumer))
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name).map(|consumer| &**consumer)
    }

    pub fn consumer_mut(&mut self, name: &[u8]) -> Option<&mut Consumer> {
        self.consumers.get_mut(name).map(Arc::make_mut)
    }

    /// Says whether the consumer is new.
    pub fn add_consumer(&mut self, name: &[u8], now_ms: i64) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let consumer = Consumer { seen_at_ms: now_ms, active_at_ms: None, owned: IdMap::default() };
            self.consumers.insert(Arc::from(name), Arc::new(consumer));
        }
        is_new
    }

    /// Says how many pending messages went with it.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        for (id, _) in consumer.owned.iter() {
            self.pending.remove(id);
        }
        Some(consumer.owned.len())
    }

    /// Makes a message pending for a consumer that exists, whoever had it before.
    pub fn assign(&mut self, id: StreamId, name: &[u8], delivery: Delivery) {
        let Some(owner) = self.consumers.get_key_value(name).map(|(owner, _)| Arc::clone(owner)) else { return };
        match self.pending.insert(id, Pending { owner, delivery }) {
            Some(previous) if *previous.owner == *name => return,
            Some(previous) => self.disown(&previous.owner, id),
            None => {}
        }
        if let Some(consumer) = self.consumer_mut(name) {
            consumer.owned.insert(id, ());
        }
    }

    /// Says whether the message was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(pending) = self.pending.remove(id) else { return false };
        self.disown(&pending.owner, id);
        true
    }

    pub(super) fn elements(&self) -> usize {
        1 + self.pending.len() + self.consumers.len()
    }

    pub(super) fn memory_usage(&self) -> usize {
        let consumers =
            self.consumers().map(|(name, each)| name.len() + size_of::<Consumer>() + each.owned.memory_usage());
        size_of::<Self>() + self.pending.memory_usage() + consumers.sum::<usize>()
    }

    fn disown(&mut self, name: &[u8], id: StreamId) {
        if let Some(consumer) = self.consumer_mut(name) {
            consumer.owned.remove(id);
        }
    }
}
