//! What a consumer does to its group, and how that reaches replicas.
//!
//! Reads and claims depend on the clock, so they are replicated as their outcome: a forced `XCLAIM` with the time and
//! count of each delivery, an `XACK` for pending entries that were found deleted, and an `XGROUP SETID`.

use slotwise_resp::Reply;
use slotwise_store::types::stream::{Delivery, Group, Log, StreamId};

use super::id::id_text;
use super::{no_key_or_group, replicate_ids, signed, write_stream};
use crate::dispatch::{Change, Context, Result};

#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

/// One command's access to a group. Pending entries must be changed through its methods, which keep the record.
pub struct Visit<'a> {
    pub log: &'a Log,
    pub group: &'a mut Group,
    pub consumer: &'a [u8],
    pub now_ms: i64,
    assigned: Vec<(StreamId, Delivery)>,
    discarded: Vec<StreamId>,
}

impl Visit<'_> {
    pub fn assign(&mut self, id: StreamId, delivery: Delivery) {
        self.group.assign(id, self.consumer, delivery);
        self.assigned.push((id, delivery));
    }

    /// For an entry that has left the stream.
    pub fn discard(&mut self, id: StreamId) {
        if self.group.acknowledge(id) {
            self.discarded.push(id);
        }
    }

    pub fn mark_active(&mut self) {
        self.group.set_times(self.consumer, self.now_ms, Some(self.now_ms));
    }
}

/// Runs `act` for a consumer, which is made if it is new, and replicates what came of it.
pub fn as_consumer<T>(
    context: &mut Context<'_>,
    names: Names<'_>,
    act: impl FnOnce(&mut Visit<'_>, &mut Reply) -> T,
) -> Result<T> {
    let now_ms = context.keys.now_ms;
    let mut stream = write_stream(&mut context.keys, names.key)?;
    let found = stream.as_mut().and_then(|stream| stream.group_mut(names.group));
    let (log, group) = found.ok_or_else(|| no_key_or_group(names.key, names.group, ""))?;
    let is_new = group.add_consumer(names.consumer, now_ms);
    let active_at_ms = group.consumer(names.consumer).and_then(|consumer| consumer.active_at_ms());
    group.set_times(names.consumer, now_ms, active_at_ms);
    let id_before = group.last_delivered_id;
    let mut visit = Visit { log, group, consumer: names.consumer, now_ms, assigned: Vec::new(), discarded: Vec::new() };
    let outcome = act(&mut visit, context.reply);
    let (last_id, entries_read) = (visit.group.last_delivered_id, visit.group.entries_read);
    let Visit { assigned, discarded, .. } = visit;
    drop(stream);

    if is_new {
        context.count_changes(1);
        context.notify(names.key, Change::Stream, "xgroup-createconsumer");
        context.replicate(&[b"XGROUP", b"CREATECONSUMER", names.key, names.group, names.consumer]);
    }
    replicate_assigned(context, names, &assigned);
    replicate_ids(context, &[b"XACK", names.key, names.group], &discarded, &[]);
    if last_id != id_before {
        let (id, mut digits) = (id_text(last_id), itoa::Buffer::new());
        let count = digits.format(entries_read.map_or(-1, signed)).as_bytes();
        context.count_changes(1);
        context.replicate(&[b"XGROUP", b"SETID", names.key, names.group, id.as_bytes(), b"ENTRIESREAD", count]);
    }
    Ok(outcome)
}

fn replicate_assigned(context: &mut Context<'_>, names: Names<'_>, assigned: &[(StreamId, Delivery)]) {
    let (mut time_digits, mut count_digits) = (itoa::Buffer::new(), itoa::Buffer::new());
    for alike in assigned.chunk_by(|one, next| one.1 == next.1) {
        let time = time_digits.format(alike[0].1.at_ms).as_bytes();
        let count = count_digits.format(signed(alike[0].1.count)).as_bytes();
        let ids: Vec<StreamId> = alike.iter().map(|(id, _)| *id).collect();
        let head: [&[u8]; 5] = [b"XCLAIM", names.key, names.group, names.consumer, b"0"];
        replicate_ids(context, &head, &ids, &[b"TIME", time, b"RETRYCOUNT", count, b"FORCE", b"JUSTID"]);
    }
}
