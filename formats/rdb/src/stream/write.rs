//! Writes a stream as version 10 has it.

use super::{ConsumerGroup, FLAG_NODE_FIELDS, Stream, StreamEntry, StreamId, UNKNOWN_COUNT};
use crate::packed::listpack::Builder;
use crate::write::{length, string};

// Peers keep nodes as they load them, so these are the limits of their default configuration.
const MAX_NODE_ENTRIES: usize = 100;
const MAX_NODE_BYTES: usize = 4096;

/// The value of a [`crate::ValueType::Stream`]. The format cannot hold a single entry of 4 GiB or more.
pub fn stream(out: &mut Vec<u8>, stream: &Stream) {
    let nodes = split_into_nodes(&stream.entries);
    length(out, nodes.len() as u64);
    for entries in nodes {
        string(out, &entries[0].id.to_bytes());
        string(out, &pack_node(entries));
    }
    length(out, stream.entries.len() as u64);
    write_id(out, stream.last_id);
    write_id(out, stream.entries.first().map(|entry| entry.id).unwrap_or_default());
    write_id(out, stream.max_deleted_id);
    length(out, stream.entries_added);
    length(out, stream.groups.len() as u64);
    for group in &stream.groups {
        write_group(out, group);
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

fn pack_node(entries: &[StreamEntry]) -> Vec<u8> {
    let first = &entries[0];
    let mut node = Builder::new();
    node.integer(entries.len() as i64);
    node.integer(0);
    node.integer(first.fields.len() as i64);
    for field in first.fields.iter() {
        node.string(field);
    }
    node.integer(0);
    for entry in entries {
        pack_entry(&mut node, entry, first);
    }
    node.finish()
}

fn pack_entry(node: &mut Builder, entry: &StreamEntry, first: &StreamEntry) {
    let has_own_fields = entry.fields != first.fields;
    let field_count = entry.fields.len() as i64;
    node.integer(if has_own_fields { 0 } else { FLAG_NODE_FIELDS });
    node.integer(entry.id.ms.wrapping_sub(first.id.ms) as i64);
    node.integer(entry.id.sequence.wrapping_sub(first.id.sequence) as i64);
    if has_own_fields {
        node.integer(field_count);
    }
    for (field, value) in entry.pairs() {
        if has_own_fields {
            node.string(field);
        }
        node.string(value);
    }
    node.integer(if has_own_fields { 4 + 2 * field_count } else { 3 + field_count });
}

fn write_id(out: &mut Vec<u8>, id: StreamId) {
    length(out, id.ms);
    length(out, id.sequence);
}

fn write_group(out: &mut Vec<u8>, group: &ConsumerGroup) {
    string(out, &group.name);
    write_id(out, group.last_delivered_id);
    length(out, group.entries_read.unwrap_or(UNKNOWN_COUNT));
    length(out, group.pending.len() as u64);
    for entry in &group.pending {
        out.extend_from_slice(&entry.id.to_bytes());
        out.extend_from_slice(&entry.delivered_at_ms.to_le_bytes());
        length(out, entry.delivery_count);
    }
    length(out, group.consumers.len() as u64);
    for consumer in &group.consumers {
        string(out, &consumer.name);
        out.extend_from_slice(&consumer.seen_at_ms.to_le_bytes());
        length(out, consumer.pending.len() as u64);
        for id in &consumer.pending {
            out.extend_from_slice(&id.to_bytes());
        }
    }
}
