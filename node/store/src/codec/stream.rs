//! Streams, each in the oldest revision that holds all of it.

use slotwise_rdb::write::{length, stream_parts};
use slotwise_rdb::{self as rdb, PendingEntry, StreamRevision, Version};

use super::Output;
use crate::types::Value;
use crate::types::stream::{Delivery, Group, Log, Stream, StreamId};

pub(super) fn revision(stream: &Stream, version: Version) -> StreamRevision {
    stream.revision().min(version.newest_stream_revision())
}

pub(super) fn write(out: &mut impl Output, stream: &Stream) {
    let format = out.format();
    let revision = revision(stream, format.version);
    let log = &stream.log;
    length(out.buffer(), log.block_count() as u64);
    for block in log.blocks() {
        let messages = block.messages().map(|message| (message.id, message.fields));
        stream_parts::compressed_node(out.buffer(), messages, format.compression);
        out.checkpoint();
    }
    let totals = stream_parts::Totals {
        entries: log.len(),
        first_id: log.first_id(),
        last_id: log.last_id,
        max_deleted_id: log.max_deleted_id,
        entries_added: log.entries_added,
    };
    stream_parts::totals(out.buffer(), totals);
    length(out.buffer(), stream.groups().len() as u64);
    for (name, group) in stream.groups() {
        write_group(out, name, group, revision);
    }
    if revision >= StreamRevision::Idempotence {
        stream_parts::idempotence(out.buffer(), &stream.producers().map(Into::into).unwrap_or_default());
    }
}

fn write_group(out: &mut impl Output, name: &[u8], group: &Group, revision: StreamRevision) {
    stream_parts::group(out.buffer(), name, group.last_delivered_id, group.entries_read);
    length(out.buffer(), group.pending().len() as u64);
    for (id, pending) in group.pending().iter() {
        let Delivery { at_ms, count } = pending.delivery;
        stream_parts::pending(out.buffer(), PendingEntry { id, delivered_at_ms: at_ms, delivery_count: count });
        out.checkpoint();
    }
    length(out.buffer(), group.consumers().len() as u64);
    for (name, consumer) in group.consumers() {
        stream_parts::consumer(out.buffer(), name, consumer.seen_at_ms());
        if revision >= StreamRevision::ActiveTimes {
            stream_parts::active_time(out.buffer(), consumer.active_at_ms());
        }
        write_ids(out, consumer.owned().len(), consumer.owned().iter().map(|(id, _)| id));
    }
    if revision >= StreamRevision::Releases {
        write_ids(out, group.released_count(), group.released().into_iter());
    }
}

fn write_ids(out: &mut impl Output, count: usize, ids: impl Iterator<Item = StreamId>) {
    length(out.buffer(), count as u64);
    for id in ids {
        stream_parts::owned_id(out.buffer(), id);
        out.checkpoint();
    }
}

/// The reader has refused a stream whose parts contradict each other.
pub(super) fn decode(source: &rdb::Stream) -> Value<'static> {
    let mut stream = Stream::default();
    stream.log.load(source.entries.iter().map(|entry| (entry.id, entry.pairs())));
    stream.log.last_id = source.last_id;
    stream.log.max_deleted_id = source.max_deleted_id;
    stream.log.entries_added = source.entries_added;
    for each in &source.groups {
        let group = decode_group(each, source.predates_counters.then_some(&stream.log));
        stream.add_group(&each.name, group);
    }
    if source.idempotence != rdb::Idempotence::default() {
        *stream.producers_mut() = (&source.idempotence).into();
    }
    stream.into()
}

/// A group from before the counters gets the log to work its own out from.
fn decode_group(source: &rdb::ConsumerGroup, log: Option<&Log>) -> Group {
    let entries_read = source.entries_read.or_else(|| log?.count_through(source.last_delivered_id));
    let mut group = Group::new(source.last_delivered_id, entries_read);
    let mut owners = Vec::with_capacity(source.pending.len());
    for each in &source.consumers {
        group.add_consumer(&each.name, each.seen_at_ms);
        group.set_times(&each.name, each.seen_at_ms, each.active_at_ms);
        owners.extend(each.pending.iter().map(|id| (*id, each.name.as_slice())));
    }
    owners.sort_unstable_by_key(|(id, _)| *id);
    let delivery_of = |id: StreamId| {
        let entry = source.pending[source.pending.binary_search_by_key(&id, |entry| entry.id).ok()?];
        Some(Delivery { at_ms: entry.delivered_at_ms, count: entry.delivery_count })
    };
    for (id, owner) in owners {
        if let Some(delivery) = delivery_of(id) {
            group.assign(id, owner, delivery);
        }
    }
    for &id in &source.released {
        group.release(id, delivery_of(id).map_or(0, |delivery| delivery.count));
    }
    group
}
