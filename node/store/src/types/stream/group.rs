//! A consumer group: how far it has read, and who holds each message that has not been acknowledged.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{IdMap, Log, StreamId, StreamRevision};

/// When a message was last handed out, and how often.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Delivery {
    pub at_ms: i64,
    pub count: u64,
}

#[derive(Clone)]
pub struct Pending {
    holder: Holder,
    pub delivery: Delivery,
}

#[derive(Clone)]
enum Holder {
    Consumer(Arc<[u8]>),
    /// It was given back, after so many others.
    Nobody {
        turn: u64,
    },
}

impl Pending {
    /// `None` if it was given back.
    pub fn owner(&self) -> Option<&[u8]> {
        match &self.holder {
            Holder::Consumer(name) => Some(name),
            Holder::Nobody { .. } => None,
        }
    }
}

#[derive(Clone)]
pub struct Consumer {
    seen_at_ms: i64,
    active_at_ms: Option<i64>,
    owned: IdMap<()>,
}

impl Consumer {
    /// When it last asked for messages.
    pub fn seen_at_ms(&self) -> i64 {
        self.seen_at_ms
    }

    /// When it last got some.
    pub fn active_at_ms(&self) -> Option<i64> {
        self.active_at_ms
    }

    /// Whether it got nothing when it last asked.
    fn is_unserved(&self) -> bool {
        self.active_at_ms != Some(self.seen_at_ms)
    }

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
    /// Each is also listed by its owner if it has one, and by no other consumer.
    pending: IdMap<Pending>,
    consumers: BTreeMap<Arc<[u8]>, Arc<Consumer>>,
    unserved_consumers: usize,
    released: usize,
    next_turn: u64,
}

impl Group {
    pub fn new(last_delivered_id: StreamId, entries_read: Option<u64>) -> Self {
        Self {
            last_delivered_id,
            entries_read,
            pending: IdMap::default(),
            consumers: BTreeMap::new(),
            unserved_consumers: 0,
            released: 0,
            next_turn: 0,
        }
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

    pub fn set_times(&mut self, name: &[u8], seen_at_ms: i64, active_at_ms: Option<i64>) {
        let Some(consumer) = self.consumers.get_mut(name).map(Arc::make_mut) else { return };
        self.unserved_consumers -= usize::from(consumer.is_unserved());
        consumer.seen_at_ms = seen_at_ms;
        consumer.active_at_ms = active_at_ms;
        self.unserved_consumers += usize::from(consumer.is_unserved());
    }

    /// Says whether the consumer is new.
    pub fn add_consumer(&mut self, name: &[u8], now_ms: i64) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let consumer = Consumer { seen_at_ms: now_ms, active_at_ms: None, owned: IdMap::default() };
            self.consumers.insert(Arc::from(name), Arc::new(consumer));
            self.unserved_consumers += 1;
        }
        is_new
    }

    /// Says how many pending messages went with it.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        self.unserved_consumers -= usize::from(consumer.is_unserved());
        for (id, _) in consumer.owned.iter() {
            self.pending.remove(id);
        }
        Some(consumer.owned.len())
    }

    /// Makes a message pending for a consumer that exists, whoever had it before.
    pub fn assign(&mut self, id: StreamId, name: &[u8], delivery: Delivery) {
        let Some(owner) = self.consumers.get_key_value(name).map(|(owner, _)| Arc::clone(owner)) else { return };
        match self.pending.insert(id, Pending { holder: Holder::Consumer(owner), delivery }) {
            Some(previous) if previous.owner() == Some(name) => return,
            Some(previous) => self.disown(&previous, id),
            None => {}
        }
        if let Some(consumer) = self.consumer_mut(name) {
            consumer.owned.insert(id, ());
        }
    }

    /// Makes a message pending for nobody, as if it were delivered long ago, so that any consumer may claim it.
    pub fn release(&mut self, id: StreamId, delivery_count: u64) {
        let holder = Holder::Nobody { turn: self.next_turn };
        self.next_turn += 1;
        self.released += 1;
        let delivery = Delivery { at_ms: 0, count: delivery_count };
        if let Some(previous) = self.pending.insert(id, Pending { holder, delivery }) {
            self.disown(&previous, id);
        }
    }

    pub fn released_count(&self) -> usize {
        self.released
    }

    /// In the order in which they were given back.
    pub fn released(&self) -> Vec<StreamId> {
        let with_turn = |(id, pending): (StreamId, &Pending)| match pending.holder {
            Holder::Nobody { turn } => Some((turn, id)),
            Holder::Consumer(_) => None,
        };
        let mut released: Vec<_> = self.pending.iter().filter_map(with_turn).take(self.released).collect();
        released.sort_unstable();
        released.into_iter().map(|(_, id)| id).collect()
    }

    /// Whether it has yet to read this message, or to acknowledge it.
    pub fn needs(&self, id: StreamId) -> bool {
        id > self.last_delivered_id || self.pending.get(id).is_some()
    }

    /// Says whether the message was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(pending) = self.pending.remove(id) else { return false };
        self.disown(&pending, id);
        true
    }

    pub(super) fn revision(&self) -> StreamRevision {
        match (self.released, self.unserved_consumers) {
            (0, 0) => StreamRevision::Counters,
            (0, _) => StreamRevision::ActiveTimes,
            _ => StreamRevision::Releases,
        }
    }

    pub(super) fn elements(&self) -> usize {
        1 + self.pending.len() + self.consumers.len()
    }

    pub(super) fn memory_usage(&self) -> usize {
        let consumers =
            self.consumers().map(|(name, each)| name.len() + size_of::<Consumer>() + each.owned.memory_usage());
        size_of::<Self>() + self.pending.memory_usage() + consumers.sum::<usize>()
    }

    fn disown(&mut self, pending: &Pending, id: StreamId) {
        match pending.owner() {
            None => self.released -= 1,
            Some(name) => _ = self.consumer_mut(name).map(|consumer| consumer.owned.remove(id)),
        }
    }
}
