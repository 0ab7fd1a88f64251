//! `XINFO`.

use slotwise_resp::Reply;
use slotwise_store::types::stream::{Consumer, Delivery, Group, Log, Stream, StreamId};

use super::id::reply_id;
use super::{elapsed_ms, no_group, read_stream, reply_each, reply_message, signed};
use crate::dispatch::{Args, Argument, Context, Error, Result};

/// How many entries, and pending entries, `FULL` shows unless it is told.
const DEFAULT_FULL_COUNT: usize = 10;
const LOG_FIELDS: usize = 7;
const PRODUCER_FIELDS: usize = 6;
const PROGRESS_FIELDS: usize = 3;
const NEVER: i64 = -1;

pub fn stream(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let now_ms = context.keys.now_ms;
    let stream = read_stream(&mut context.keys, args[2])?.ok_or(Error::NO_SUCH_KEY)?;
    match args[3..] {
        [] => reply_outline(context.reply, stream, now_ms),
        [full] if full.is("full") => reply_full(context.reply, stream, DEFAULT_FULL_COUNT, now_ms),
        [full, option, count] if full.is("full") && option.is("count") => {
            let count = usize::try_from(count.integer()?).unwrap_or(DEFAULT_FULL_COUNT);
            reply_full(context.reply, stream, if count == 0 { usize::MAX } else { count }, now_ms);
        }
        _ => return Err(Error::subcommand(args)),
    }
    Ok(())
}

pub fn groups(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let stream = read_stream(&mut context.keys, args[2])?.ok_or(Error::NO_SUCH_KEY)?;
    reply_each(context.reply, stream.groups(), |reply, (name, group)| {
        reply.map(3 + PROGRESS_FIELDS);
        field(reply, "name").bulk(name);
        field(reply, "consumers").count(group.consumers().len());
        field(reply, "pending").count(group.pending().len());
        progress_fields(reply, &stream.log, group);
    });
    Ok(())
}

pub fn consumers(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let now_ms = context.keys.now_ms;
    let stream = read_stream(&mut context.keys, args[2])?.ok_or(Error::NO_SUCH_KEY)?;
    let group = stream.group(args[3]).ok_or_else(|| no_group(args[2], args[3]))?;
    reply_each(context.reply, group.consumers(), |reply, (name, consumer)| {
        reply.map(4);
        field(reply, "name").bulk(name);
        field(reply, "pending").count(consumer.owned().len());
        field(reply, "idle").integer(elapsed_ms(consumer.seen_at_ms(), now_ms));
        field(reply, "inactive").integer(consumer.active_at_ms().map_or(NEVER, |at_ms| elapsed_ms(at_ms, now_ms)));
    });
    Ok(())
}

fn reply_outline(reply: &mut Reply, stream: &Stream, now_ms: i64) {
    open_description(reply, stream, 3, now_ms);
    field(reply, "groups").count(stream.groups().len());
    for (name, message) in [("first-entry", stream.log.first()), ("last-entry", stream.log.last())] {
        match message {
            Some(message) => reply_message(field(reply, name), message),
            None => field(reply, name).null(),
        }
    }
}

fn reply_full(reply: &mut Reply, stream: &Stream, count: usize, now_ms: i64) {
    open_description(reply, stream, 2, now_ms);
    reply_each(field(reply, "entries"), stream.log.range(StreamId::MIN, StreamId::MAX).take(count), reply_message);
    field(reply, "groups").array(stream.groups().len());
    for (name, group) in stream.groups() {
        reply.map(4 + PROGRESS_FIELDS + usize::from(group.released_count() > 0));
        field(reply, "name").bulk(name);
        progress_fields(reply, &stream.log, group);
        field(reply, "pel-count").count(group.pending().len());
        if group.released_count() > 0 {
            field(reply, "nacked-count").count(group.released_count());
        }
        reply_each(field(reply, "pending"), group.pending().iter().take(count), |reply, (id, pending)| {
            reply_delivery(reply, id, Some(pending.owner().unwrap_or_default()), pending.delivery);
        });
        reply_each(field(reply, "consumers"), group.consumers(), |reply, (name, consumer)| {
            reply_consumer(reply, group, name, consumer, count);
        });
    }
}

fn reply_consumer(reply: &mut Reply, group: &Group, name: &[u8], consumer: &Consumer, count: usize) {
    reply.map(5);
    field(reply, "name").bulk(name);
    field(reply, "seen-time").integer(consumer.seen_at_ms());
    field(reply, "active-time").integer(consumer.active_at_ms().unwrap_or(NEVER));
    field(reply, "pel-count").count(consumer.owned().len());
    let held = group.pending_of(name, StreamId::MIN, StreamId::MAX).take(count);
    reply_each(field(reply, "pending"), held, |reply, (id, pending)| reply_delivery(reply, id, None, pending.delivery));
}

fn reply_delivery(reply: &mut Reply, id: StreamId, owner: Option<&[u8]>, delivery: Delivery) {
    reply.array(3 + usize::from(owner.is_some()));
    reply_id(reply, id);
    if let Some(owner) = owner {
        reply.bulk(owner);
    }
    reply.integer(delivery.at_ms);
    reply.integer(signed(delivery.count));
}

/// The fields about producers are there only for a stream that has had any, so that others look as they do in Valkey.
fn open_description(reply: &mut Reply, stream: &Stream, further_fields: usize, now_ms: i64) {
    reply.map(LOG_FIELDS + stream.producers().map_or(0, |_| PRODUCER_FIELDS) + further_fields);
    log_fields(reply, &stream.log);
    if let Some(producers) = stream.producers() {
        field(reply, "idmp-duration").integer(signed(producers.limits().duration_seconds));
        field(reply, "idmp-maxsize").integer(signed(producers.limits().messages));
        field(reply, "pids-tracked").count(producers.counts(now_ms).count());
        field(reply, "iids-tracked").count(producers.counts(now_ms).sum());
        field(reply, "iids-added").integer(signed(producers.added));
        field(reply, "iids-duplicates").integer(signed(producers.duplicates));
    }
}

/// Clients expect Redis's radix tree here. Its keys are our blocks, and its nodes those and a root.
fn log_fields(reply: &mut Reply, log: &Log) {
    field(reply, "length").count(log.len());
    field(reply, "radix-tree-keys").count(log.block_count());
    field(reply, "radix-tree-nodes").count(log.block_count() + 1);
    reply_id(field(reply, "last-generated-id"), log.last_id);
    reply_id(field(reply, "max-deleted-entry-id"), log.max_deleted_id);
    field(reply, "entries-added").integer(signed(log.entries_added));
    reply_id(field(reply, "recorded-first-entry-id"), log.first_id());
}

fn progress_fields(reply: &mut Reply, log: &Log, group: &Group) {
    reply_id(field(reply, "last-delivered-id"), group.last_delivered_id);
    for (name, value) in [("entries-read", group.entries_read.map(signed)), ("lag", group.lag(log))] {
        match value {
            Some(value) => field(reply, name).integer(value),
            None => field(reply, name).null(),
        }
    }
}

/// Writes a name in a map, for the value to follow.
fn field<'r>(reply: &'r mut Reply, name: &str) -> &'r mut Reply {
    reply.bulk(name);
    reply
}
