//! The messages that each producer has added lately, so that one which is sent again is recognised.
//!
//! A message counts from the time in its entry's id, so every copy of a stream agrees on when it is forgotten. Those
//! that are too old are ignored at once, and freed a producer at a time as others are recorded.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use slotwise_rdb::{self as rdb, IdempotenceLimits};

use super::StreamId;

type Name = Arc<[u8]>;

#[derive(Clone, Default)]
pub struct Producers {
    limits: IdempotenceLimits,
    by_name: BTreeMap<Name, Arc<Producer>>,
    /// The producer that was last looked at for messages to free.
    tidied: Option<Name>,
    /// How many messages were ever recorded.
    pub added: u64,
    /// How many were recognised.
    pub duplicates: u64,
}

#[derive(Clone, Default)]
struct Producer {
    entries: HashMap<Name, StreamId>,
    oldest_first: VecDeque<Name>,
}

impl Producer {
    fn messages(&self) -> impl Iterator<Item = (&Name, StreamId)> {
        self.oldest_first.iter().map(|message| (message, self.entries[message]))
    }

    fn forget_oldest(&mut self) {
        if let Some(message) = self.oldest_first.pop_front() {
            self.entries.remove(&message);
        }
    }

    fn has_any_before(&self, horizon_ms: u64) -> bool {
        self.messages().next().is_some_and(|(_, id)| id.ms < horizon_ms)
    }
}

impl Producers {
    pub fn new(limits: IdempotenceLimits) -> Self {
        Self { limits, ..Self::default() }
    }

    pub fn limits(&self) -> IdempotenceLimits {
        self.limits
    }

    /// Forgets every message, if that is a change. Says whether it is.
    pub fn set_limits(&mut self, limits: IdempotenceLimits) -> bool {
        let is_change = std::mem::replace(&mut self.limits, limits) != limits;
        if is_change {
            self.by_name.clear();
        }
        is_change
    }

    /// The entry that this message became, if it is still remembered.
    pub fn find(&self, producer: &[u8], message: &[u8], now_ms: i64) -> Option<StreamId> {
        self.by_name.get(producer)?.entries.get(message).copied().filter(|id| id.ms >= self.horizon_ms(now_ms))
    }

    pub fn record(&mut self, producer: &[u8], message: &[u8], id: StreamId, now_ms: i64) {
        self.tidy_next(self.horizon_ms(now_ms));
        self.insert(producer, message, id);
        self.added = self.added.saturating_add(1);
    }

    /// For each producer that has any, how many of its messages are remembered.
    pub fn counts(&self, now_ms: i64) -> impl Iterator<Item = usize> {
        let horizon_ms = self.horizon_ms(now_ms);
        let count = move |producer: &Arc<Producer>| producer.entries.values().filter(|id| id.ms >= horizon_ms).count();
        self.by_name.values().map(count).filter(|count| *count > 0)
    }

    /// Whether a stream that has never had a producer would be the same.
    pub(super) fn is_blank(&self) -> bool {
        self.limits == IdempotenceLimits::default()
            && self.by_name.is_empty()
            && self.added == 0
            && self.duplicates == 0
    }

    pub(super) fn len(&self) -> usize {
        self.by_name.len()
    }

    pub(super) fn memory_usage(&self) -> usize {
        const MESSAGE_BYTES: usize = 2 * size_of::<Name>() + size_of::<StreamId>() + 2 * size_of::<usize>();
        let of_producer = |(name, producer): (&Name, &Arc<Producer>)| {
            let message_bytes = producer.oldest_first.front().map_or(0, |message| message.len());
            name.len() + size_of::<Producer>() + producer.entries.len() * (MESSAGE_BYTES + message_bytes)
        };
        size_of::<Self>() + self.by_name.iter().map(of_producer).sum::<usize>()
    }

    fn horizon_ms(&self, now_ms: i64) -> u64 {
        u64::try_from(now_ms).unwrap_or(0).saturating_sub(self.limits.duration_seconds.saturating_mul(1000))
    }

    fn insert(&mut self, producer: &[u8], message: &[u8], id: StreamId) {
        let producer = Arc::make_mut(self.by_name.entry(producer.into()).or_default());
        let message = Name::from(message);
        if producer.entries.insert(Arc::clone(&message), id).is_some() {
            producer.oldest_first.retain(|other| *other != message);
        }
        producer.oldest_first.push_back(message);
        if producer.oldest_first.len() as u64 > self.limits.messages {
            producer.forget_oldest();
        }
    }

    /// Looks at two producers for each that a record can add, so those that have gone silent cannot pile up.
    fn tidy_next(&mut self, horizon_ms: u64) {
        for _ in 0..2 {
            let after = self.tidied.take().map_or(Unbounded, Excluded);
            let Some((name, producer)) = self.by_name.range_mut::<Name, _>((after, Unbounded)).next() else { continue };
            while producer.has_any_before(horizon_ms) {
                Arc::make_mut(producer).forget_oldest();
            }
            let name = Arc::clone(name);
            if producer.entries.is_empty() {
                self.by_name.remove(&name);
            }
            self.tidied = Some(name);
        }
    }
}

impl From<&rdb::Idempotence> for Producers {
    fn from(stored: &rdb::Idempotence) -> Self {
        let mut producers = Self { added: stored.added, duplicates: stored.duplicates, ..Self::new(stored.limits) };
        for producer in &stored.producers {
            for (message, id) in &producer.messages {
                producers.insert(&producer.name, message, *id);
            }
        }
        producers
    }
}

impl From<&Producers> for rdb::Idempotence {
    fn from(producers: &Producers) -> Self {
        let stored = producers.by_name.iter().map(|(name, producer)| rdb::Producer {
            name: name.to_vec(),
            messages: producer.messages().map(|(message, id)| (message.to_vec(), id)).collect(),
        });
        let Producers { limits, added, duplicates, .. } = *producers;
        Self { limits, producers: stored.collect(), added, duplicates }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(ms: i64) -> StreamId {
        StreamId { ms: ms as u64, sequence: 0 }
    }

    #[test]
    fn a_message_is_forgotten_by_age_and_by_count() {
        let mut producers = Producers::new(IdempotenceLimits { duration_seconds: 1, messages: 2 });
        for (message, ms) in [(b"a", 10), (b"b", 20), (b"c", 30)] {
            producers.record(b"p", message, at(ms), ms);
        }
        assert_eq!(
            [b"a", b"b", b"c"].map(|message| producers.find(b"p", message, 30)),
            [None, Some(at(20)), Some(at(30))]
        );
        assert_eq!([b"b", b"c"].map(|message| producers.find(b"p", message, 1025)), [None, Some(at(30))]);
        assert_eq!(producers.find(b"other", b"c", 30), None);
    }

    #[test]
    fn silent_producers_do_not_pile_up() {
        let mut producers = Producers::new(IdempotenceLimits { duration_seconds: 1, messages: 1 });
        let mut random = fastrand::Rng::with_seed(1);
        for now_ms in (0..1_000_000).step_by(100) {
            producers.record(&random.u64(..).to_le_bytes(), b"message", at(now_ms), now_ms);
            assert!(producers.len() < 50, "{} at {now_ms}", producers.len());
        }
    }
}
