//! Writes a stream piece by piece.
//!
//! A stream is a list of [`node`]s, its [`totals`], and a list of [`group`]s. A list starts with its [`length`].
//! From [`StreamRevision::Idempotence`](crate::StreamRevision) on, its [`idempotence`] follows.

use super::{FLAG_NODE_FIELDS, Pairs, PendingEntry, StreamId, UNKNOWN_COUNT};
use crate::Idempotence;
use crate::format::NO_TIME;
use crate::packed::listpack::Builder;
use crate::write::{Compression, length, string};

#[derive(Clone, Copy, Debug)]
pub struct Totals {
    pub entries: usize,
    pub first_id: StreamId,
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

/// At least one entry, and less than 4 GiB of them.
pub fn node<'a, P: Pairs<'a>>(out: &mut Vec<u8>, entries: impl ExactSizeIterator<Item = (StreamId, P)>) {
    compressed_node(out, entries, Compression::Off);
}

pub fn compressed_node<'a, P: Pairs<'a>>(
    out: &mut Vec<u8>,
    entries: impl ExactSizeIterator<Item = (StreamId, P)>,
    compression: Compression,
) {
    let count = entries.len();
    let mut entries = entries.peekable();
    let Some((base, first)) = entries.peek().cloned() else { return };
    let names = first.map(|pair| pair.0);
    let mut node = Builder::new();
    node.integer(count as i64);
    node.integer(0);
    node.integer(names.len() as i64);
    names.clone().for_each(|name| node.string(name));
    node.integer(0);
    for (id, pairs) in entries {
        let has_own_fields = pairs.clone().map(|pair| pair.0).ne(names.clone());
        node.integer(if has_own_fields { 0 } else { FLAG_NODE_FIELDS });
        node.integer(id.ms.wrapping_sub(base.ms) as i64);
        node.integer(id.sequence.wrapping_sub(base.sequence) as i64);
        pack_fields(&mut node, pairs, has_own_fields);
    }
    string(out, &base.to_bytes());
    compression.string(out, &node.finish());
}

fn pack_fields<'a>(node: &mut Builder, pairs: impl Pairs<'a>, has_own_fields: bool) {
    let field_count = pairs.len() as i64;
    if has_own_fields {
        node.integer(field_count);
    }
    for (field, value) in pairs {
        if has_own_fields {
            node.string(field);
        }
        node.string(value);
    }
    node.integer(if has_own_fields { 4 + 2 * field_count } else { 3 + field_count });
}

pub fn totals(out: &mut Vec<u8>, totals: Totals) {
    length(out, totals.entries as u64);
    for id in [totals.last_id, totals.first_id, totals.max_deleted_id] {
        write_id(out, id);
    }
    length(out, totals.entries_added);
}

/// A list of [`pending`] entries follows, then a list of [`consumer`]s, and in the revision with releases a list of
/// those as [`owned_id`]s.
pub fn group(out: &mut Vec<u8>, name: &[u8], last_delivered_id: StreamId, entries_read: Option<u64>) {
    string(out, name);
    write_id(out, last_delivered_id);
    length(out, entries_read.unwrap_or(UNKNOWN_COUNT));
}

pub fn pending(out: &mut Vec<u8>, entry: PendingEntry) {
    out.extend_from_slice(&entry.id.to_bytes());
    out.extend_from_slice(&entry.delivered_at_ms.to_le_bytes());
    length(out, entry.delivery_count);
}

/// Its [`active_time`] follows in the revisions that have one, and then a list of [`owned_id`]s.
pub fn consumer(out: &mut Vec<u8>, name: &[u8], seen_at_ms: i64) {
    string(out, name);
    out.extend_from_slice(&seen_at_ms.to_le_bytes());
}

pub fn active_time(out: &mut Vec<u8>, active_at_ms: Option<i64>) {
    out.extend_from_slice(&active_at_ms.unwrap_or(NO_TIME).to_le_bytes());
}

pub fn idempotence(out: &mut Vec<u8>, idempotence: &Idempotence) {
    length(out, idempotence.limits.duration_seconds);
    length(out, idempotence.limits.messages);
    length(out, idempotence.producers.len() as u64);
    for producer in &idempotence.producers {
        string(out, &producer.name);
        length(out, producer.messages.len() as u64);
        for (message, id) in &producer.messages {
            string(out, message);
            write_id(out, *id);
        }
    }
    length(out, idempotence.added);
    length(out, idempotence.duplicates);
}

pub fn owned_id(out: &mut Vec<u8>, id: StreamId) {
    out.extend_from_slice(&id.to_bytes());
}

fn write_id(out: &mut Vec<u8>, id: StreamId) {
    length(out, id.ms);
    length(out, id.sequence);
}
