//! Writes a whole stream.

use super::{ConsumerGroup, Stream, StreamEntry, StreamId, StreamRevision, parts};
use crate::write::length;

// Peers keep nodes as they load them, so these are the limits of their default configuration.
const MAX_NODE_ENTRIES: usize = 100;
const MAX_NODE_BYTES: usize = 4096;

/// The value of a [`crate::ValueType::Stream`].
pub fn stream(out: &mut Vec<u8>, stream: &Stream) {
    stream_as(out, stream, StreamRevision::Counters);
}

/// Active times and idempotence are left out if the revision has no place for them. Releases must have one.
pub fn stream_as(out: &mut Vec<u8>, stream: &Stream, revision: StreamRevision) {
    let nodes = split_into_nodes(&stream.entries);
    length(out, nodes.len() as u64);
    for entries in nodes {
        parts::node(out, entries.iter().map(|entry| (entry.id, entry.pairs())));
    }
    let totals = parts::Totals {
        entries: stream.entries.len(),
        first_id: stream.entries.first().map(|entry| entry.id).unwrap_or_default(),
        last_id: stream.last_id,
        max_deleted_id: stream.max_deleted_id,
        entries_added: stream.entries_added,
    };
    parts::totals(out, totals);
    length(out, stream.groups.len() as u64);
    for group in &stream.groups {
        write_group(out, group, revision);
    }
    if revision >= StreamRevision::Idempotence {
        parts::idempotence(out, &stream.idempotence);
    }
}

/// No node is empty.
fn split_into_nodes(entries: &[StreamEntry]) -> Vec<&[StreamEntry]> {
    let mut nodes = Vec::new();
    let (mut start, mut node_bytes) = (0, 0);
    for (index, entry) in entries.iter().enumerate() {
        let bytes: usize = entry.pairs().map(|(field, value)| field.len() + value.len()).sum();
        if index > start && (index - start == MAX_NODE_ENTRIES || node_bytes + bytes > MAX_NODE_BYTES) {
            nodes.push(&entries[start..index]);
            start = index;
            node_bytes = 0;
        }
        node_bytes += bytes;
    }
    if start < entries.len() {
        nodes.push(&entries[start..]);
    }
    nodes
}

fn write_group(out: &mut Vec<u8>, group: &ConsumerGroup, revision: StreamRevision) {
    parts::group(out, &group.name, group.last_delivered_id, group.entries_read);
    length(out, group.pending.len() as u64);
    for entry in &group.pending {
        parts::pending(out, *entry);
    }
    length(out, group.consumers.len() as u64);
    for consumer in &group.consumers {
        parts::consumer(out, &consumer.name, consumer.seen_at_ms);
        if revision >= StreamRevision::ActiveTimes {
            parts::active_time(out, consumer.active_at_ms);
        }
        write_ids(out, &consumer.pending);
    }
    if revision >= StreamRevision::Releases {
        write_ids(out, &group.released);
    }
}

fn write_ids(out: &mut Vec<u8>, ids: &[StreamId]) {
    length(out, ids.len() as u64);
    for id in ids {
        parts::owned_id(out, *id);
    }
}
