//! Publish and subscribe.
//!
//! A message goes to each subscriber's inbox under a read lock, so nothing arrives after an unsubscription returns.

mod notifications;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use foldhash::HashMap;
use parking_lot::RwLock;
use slotwise_resp::{Reply, glob, key_slot};

use crate::client::{Handle, Role};
use crate::cluster::Route;
use crate::node::Node;

/// The three separate name spaces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    Shard,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::Shard];

    /// What `subscribe`, `unsubscribe` and `message` start with.
    fn letter(self) -> &'static str {
        ["", "p", "s"][self as usize]
    }
}

/// One client's names, by [`Topic`].
#[derive(Default)]
pub struct Subscriptions([BTreeSet<Vec<u8>>; 3]);

impl Subscriptions {
    pub fn of(&self, topic: Topic) -> &BTreeSet<Vec<u8>> {
        &self.0[topic as usize]
    }
}

/// What a subscriber is told of a change to its subscriptions.
pub struct Confirmation<'a> {
    topic: Topic,
    verb: &'static str,
    name: Option<&'a [u8]>,
    count: usize,
}

impl Confirmation<'_> {
    pub fn write(&self, reply: &mut Reply) {
        reply.push(3);
        reply.bulk([self.topic.letter(), self.verb].concat());
        reply.bulk_or_null(self.name);
        reply.count(self.count);
    }
}

type Subscribers = BTreeMap<u64, Arc<Handle>>;

#[derive(Default)]
pub struct Channels([RwLock<HashMap<Vec<u8>, Subscribers>>; 3]);

impl Channels {
    pub fn subscribe<'a>(&self, handle: &Arc<Handle>, topic: Topic, name: &'a [u8]) -> Confirmation<'a> {
        let mut all = self.0[topic as usize].write();
        all.entry(name.to_vec()).or_default().insert(handle.id, Arc::clone(handle));
        let count = update(handle, topic, |names| _ = names.insert(name.to_vec()));
        Confirmation { topic, verb: "subscribe", name: Some(name), count }
    }

    /// With no name it changes nothing, and only confirms.
    pub fn unsubscribe<'a>(&self, handle: &Handle, topic: Topic, name: Option<&'a [u8]>) -> Confirmation<'a> {
        let mut all = self.0[topic as usize].write();
        if let Some(name) = name
            && all
                .get_mut(name)
                .is_some_and(|subscribers| subscribers.remove(&handle.id).is_some() && subscribers.is_empty())
        {
            all.remove(name);
        }
        let count = update(handle, topic, |names| _ = name.map(|name| names.remove(name)));
        Confirmation { topic, verb: "unsubscribe", name, count }
    }

    pub fn forget(&self, handle: &Handle) {
        for topic in Topic::ALL.into_iter().filter(|_| handle.is_subscriber()) {
            let names = handle.subscriptions.lock().of(topic).clone();
            names.iter().for_each(|name| _ = self.unsubscribe(handle, topic, Some(name)));
        }
    }

    /// Delivers to this node's subscribers, and says to how many.
    pub fn publish(&self, channel: &[u8], message: &[u8], is_sharded: bool) -> usize {
        if is_sharded {
            return deliver(self.0[Topic::Shard as usize].read().get(channel), &[b"smessage", channel, message]);
        }
        let direct = deliver(self.0[Topic::Channel as usize].read().get(channel), &[b"message", channel, message]);
        let patterns = self.0[Topic::Pattern as usize].read();
        let matching = patterns.iter().filter(|(pattern, _)| glob::matches(pattern, channel));
        matching.fold(direct, |sum, (pattern, subscribers)| {
            sum + deliver(Some(subscribers), &[b"pmessage", pattern, channel, message])
        })
    }

    /// How many names have subscribers.
    pub fn count(&self, topic: Topic) -> usize {
        self.0[topic as usize].read().len()
    }

    pub fn names(&self, topic: Topic, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<Vec<u8>> {
        self.0[topic as usize].read().keys().filter(|name| is_wanted(name)).cloned().collect()
    }

    pub fn subscriber_count(&self, topic: Topic, name: &[u8]) -> usize {
        self.0[topic as usize].read().get(name).map_or(0, Subscribers::len)
    }
}

impl Node {
    /// A message from another node of the cluster. It takes no slot lock.
    pub fn receive_published(&self, channel: &[u8], message: &[u8], is_sharded: bool) {
        self.channels.publish(channel, message, is_sharded);
    }

    /// Ends the shard subscriptions whose slots have left this shard, so that their clients look for the new owner.
    pub fn end_misplaced_subscriptions(&self) {
        let Some(cluster) = &self.cluster else { return };
        let has_left = |name: &[u8]| matches!(cluster.route(key_slot(name)), Route::Elsewhere | Route::Unassigned);
        for name in self.channels.names(Topic::Shard, has_left) {
            let subscribers = self.channels.0[Topic::Shard as usize].read().get(&name).cloned();
            for handle in subscribers.unwrap_or_default().values() {
                let confirmation = self.channels.unsubscribe(handle, Topic::Shard, Some(&name));
                handle.push(|reply| confirmation.write(reply));
            }
        }
    }
}

/// Returns the count that the confirmation shows.
fn update(handle: &Handle, topic: Topic, change: impl FnOnce(&mut BTreeSet<Vec<u8>>)) -> usize {
    let mut subscriptions = handle.subscriptions.lock();
    change(&mut subscriptions.0[topic as usize]);
    let [channels, patterns, shards] = subscriptions.0.each_ref().map(BTreeSet::len);
    let is_subscriber = channels + patterns + shards > 0;
    handle.has_subscriptions.store(is_subscriber, SeqCst);
    handle.count_as(Role::Subscriber, is_subscriber);
    if topic == Topic::Shard { shards } else { channels + patterns }
}

fn deliver(subscribers: Option<&Subscribers>, parts: &[&[u8]]) -> usize {
    for handle in subscribers.into_iter().flat_map(Subscribers::values) {
        handle.push(|reply| {
            reply.push(parts.len());
            parts.iter().for_each(|part| reply.bulk(part));
        });
    }
    subscribers.map_or(0, Subscribers::len)
}
