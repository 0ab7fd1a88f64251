//! `ACL LOG`: recent refusals, with repeats folded into one entry.

use std::collections::VecDeque;

use parking_lot::Mutex;
use slotwise_resp::Reply;

use super::demand::Reason;
use crate::clock;
use crate::dispatch::{Caller, Context};
use crate::stats::Stat;

/// A refusal is a repeat if it is like one of this many newest entries, within this time.
const REPEAT_ENTRIES: usize = 10;
const REPEAT_WINDOW_MS: i64 = 60_000;

/// A refused client must not be able to fill the node's memory with names.
const MAX_NAME_BYTES: usize = 1024;

#[derive(PartialEq, Eq)]
struct Event {
    reason: &'static str,
    context: &'static str,
    object: Vec<u8>,
    user: Vec<u8>,
}

struct Entry {
    id: i64,
    event: Event,
    count: usize,
    client: String,
    created_ms: i64,
    updated_ms: i64,
}

#[derive(Default)]
struct Entries {
    newest_first: VecDeque<Entry>,
    next_id: i64,
}

#[derive(Default)]
pub struct Log(Mutex<Entries>);

impl Log {
    pub fn clear(&self) {
        self.0.lock().newest_first.clear();
    }

    pub fn write_newest(&self, count: usize, reply: &mut Reply) {
        let (entries, now_ms) = (self.0.lock(), clock::now_ms());
        reply.array(count.min(entries.newest_first.len()));
        entries.newest_first.iter().take(count).for_each(|entry| entry.write(now_ms, reply));
    }

    fn add(&self, event: Event, client: String, max_entries: usize) {
        let (mut entries, now_ms) = (self.0.lock(), clock::now_ms());
        let is_repeated = |entry: &Entry| entry.event == event && now_ms - entry.updated_ms <= REPEAT_WINDOW_MS;
        let position = entries.newest_first.iter().take(REPEAT_ENTRIES).position(is_repeated);
        let entry = match position.and_then(|position| entries.newest_first.remove(position)) {
            Some(earlier) => Entry { count: earlier.count + 1, client, updated_ms: now_ms, ..earlier },
            None => {
                entries.next_id += 1;
                Entry { id: entries.next_id - 1, event, count: 1, client, created_ms: now_ms, updated_ms: now_ms }
            }
        };
        entries.newest_first.push_front(entry);
        entries.newest_first.truncate(max_entries);
    }
}

impl Entry {
    fn write(&self, now_ms: i64, reply: &mut Reply) {
        let event = &self.event;
        reply.map(10);
        reply.bulk("count");
        reply.count(self.count);
        for (name, text) in [
            ("reason", event.reason.as_bytes()),
            ("context", event.context.as_bytes()),
            ("object", event.object.as_slice()),
            ("username", event.user.as_slice()),
        ] {
            reply.bulk(name);
            reply.bulk(text);
        }
        reply.bulk("age-seconds");
        reply.double((now_ms - self.updated_ms) as f64 / 1000.0);
        reply.bulk("client-info");
        reply.bulk(&self.client);
        for (name, number) in
            [("entry-id", self.id), ("timestamp-created", self.created_ms), ("timestamp-last-updated", self.updated_ms)]
        {
            reply.bulk(name);
            reply.integer(number);
        }
    }
}

/// Counts and logs a refusal of the context's client.
#[cold]
pub(super) fn record(context: &Context<'_>, reason: Reason, user: &[u8], object: &[u8]) {
    let (reason, stat) = match reason {
        Reason::Password => ("auth", Stat::DeniedLogins),
        Reason::Database => ("database", Stat::DeniedDatabases),
        Reason::Command => ("command", Stat::DeniedCommands),
        Reason::Key => ("key", Stat::DeniedKeys),
        Reason::Channel => ("channel", Stat::DeniedChannels),
    };
    context.stats()[stat].add(1);
    let place = match context.caller {
        Caller::Script => "lua",
        Caller::Client if context.session.transaction.is_none() => "toplevel",
        Caller::Client | Caller::Transaction => "multi",
    };
    let bounded = |name: &[u8]| name[..name.len().min(MAX_NAME_BYTES)].to_vec();
    let event = Event { reason, context: place, object: bounded(object), user: bounded(user) };
    context.node.access.log.add(event, context.client_info(), context.settings.acllog_max_len as usize);
}
