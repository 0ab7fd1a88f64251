//! Reading entries: by range, after an id, and as a consumer.

use std::time::Duration;

use slotwise_resp::Reply;
use slotwise_store::Kind;
use slotwise_store::types::stream::{Delivery, StreamId};

use super::consumer::{Names, Visit, as_consumer};
use super::id::{IdText, id_text, parse_end, parse_id, parse_start, reply_id};
use super::{clamped_count, no_key_or_group, read_stream, reply_each, reply_message};
use crate::dispatch::{Args, Argument, Context, Error, KeyAccess, Options, Result};
use crate::interest::blocking::Wait;

pub fn xlen(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let len = read_stream(&mut context.keys, args[1])?.map_or(0, |stream| stream.log.len());
    context.reply.count(len);
    Ok(())
}

pub fn xrange(context: &mut Context<'_>, args: Args<'_>) -> Result {
    range(context, args, false)
}

pub fn xrevrange(context: &mut Context<'_>, args: Args<'_>) -> Result {
    range(context, args, true)
}

fn range(context: &mut Context<'_>, args: Args<'_>, is_reversed: bool) -> Result {
    let (start, end) = if is_reversed { (args[3], args[2]) } else { (args[2], args[3]) };
    let (start, end) = (parse_start(start)?, parse_end(end)?);
    let (mut options, mut count) = (Options::new(&args[4..]), usize::MAX);
    while let Some(option) = options.next() {
        if !option.is("count") {
            return Err(Error::SYNTAX);
        }
        count = clamped_count(options.value()?.integer()?);
    }
    match read_stream(&mut context.keys, args[1])?.map(|stream| stream.log.range(start, end)) {
        None => context.reply.array(0),
        Some(_) if count == 0 => context.reply.null_array(),
        Some(messages) if is_reversed => reply_each(context.reply, messages.rev().take(count), reply_message),
        Some(messages) => reply_each(context.reply, messages.take(count), reply_message),
    }
    Ok(())
}

/// The arguments of `XREAD` or `XREADGROUP`.
#[derive(Default)]
struct Read<'a> {
    count: usize,
    blocks: bool,
    timeout: Option<Duration>,
    group_and_consumer: Option<(&'a [u8], &'a [u8])>,
    needs_no_ack: bool,
    keys: Args<'a>,
    ids: Args<'a>,
}

impl<'a> Read<'a> {
    /// Must agree with [`find_keys`] on where the keys are.
    fn parse(args: Args<'a>, is_for_group: bool) -> Result<Self> {
        let (mut read, mut options) = (Self { count: usize::MAX, ..Self::default() }, Options::new(&args[1..]));
        let only_for_group = |name: &str| {
            Error::new(format_args!("The {name} option is only supported by XREADGROUP. You called XREAD instead."))
        };
        loop {
            let option = options.value()?;
            if option.is("streams") && !options.rest().is_empty() {
                break;
            } else if option.is("count") {
                let count = clamped_count(options.value()?.integer()?);
                read.count = if count == 0 { usize::MAX } else { count };
            } else if option.is("block") {
                (read.blocks, read.timeout) = (true, options.value()?.timeout_ms()?);
            } else if option.is("group") {
                let names = (options.value()?, options.value()?);
                read.group_and_consumer = Some(is_for_group.then_some(names).ok_or_else(|| only_for_group("GROUP"))?);
            } else if !option.is("noack") {
                return Err(Error::SYNTAX);
            } else if is_for_group {
                read.needs_no_ack = true;
            } else {
                return Err(only_for_group("NOACK"));
            }
        }
        let streams = options.rest();
        if !streams.len().is_multiple_of(2) {
            let (name, newest) = if is_for_group { ("xreadgroup", '>') } else { ("xread", '$') };
            return Err(Error::new(format_args!(
                "Unbalanced '{name}' list of streams: for each stream key an ID or '{newest}' must be specified."
            )));
        }
        (read.keys, read.ids) = streams.split_at(streams.len() / 2);
        Ok(read)
    }

    /// For when no stream had anything.
    fn wait(&self, context: &mut Context<'_>, retry: Args<'_>) {
        if self.blocks {
            let ends_with_key = self.group_and_consumer.is_some();
            context.block(Wait { keys: self.keys, kind: Kind::Stream, ends_with_key, timeout: self.timeout, retry });
        } else {
            context.reply.null_array();
        }
    }
}

/// Steps over the options, because a group or a consumer may be called `streams`.
pub fn find_keys(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    let mut at = 1;
    while let Some(&option) = args.get(at) {
        at += 1;
        if option.is("streams") {
            return (at..at + (args.len() - at) / 2).for_each(|index| found(index, KeyAccess::READ));
        }
        at += if option.is("group") { 2 } else { usize::from(!option.is("noack")) };
    }
}

pub fn xread(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let read = Read::parse(args, false)?;
    let (header, mut served, mut positions) = (context.reply.open(), 0, Vec::new());
    for (&key, &id) in read.keys.iter().zip(read.ids) {
        let log = read_stream(&mut context.keys, key)?.map(|stream| &stream.log);
        let position = reader_position(id, log.map_or(StreamId::MIN, |log| log.last_id))?;
        positions.push(position);
        if let Some(log) = log.filter(|log| log.last().is_some_and(|last| last.id > position)) {
            reply_key(context.reply, key);
            reply_each(context.reply, log.after(position).take(read.count), reply_message);
            served += 1;
        }
    }
    if served > 0 {
        context.reply.close(header, |reply| reply_stream_count(reply, served));
        return Ok(());
    }
    // `$` and `+` mean the end of the stream as it is now, not as it will be at the next try.
    let positions: Vec<IdText> = positions.into_iter().map(id_text).collect();
    let mut retry: Vec<&[u8]> = args[..args.len() - positions.len()].to_vec();
    retry.extend(positions.iter().map(|text| text.as_bytes()));
    read.wait(context, &retry);
    Ok(())
}

/// The id after which `XREAD` starts.
fn reader_position(text: &[u8], last_id: StreamId) -> Result<StreamId> {
    match text {
        b"$" => Ok(last_id),
        b"+" => Ok(last_id.predecessor().unwrap_or(last_id)),
        b">" => Err(Error::new(
            "The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
        )),
        _ => parse_id(text),
    }
}

pub fn xreadgroup(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let read = Read::parse(args, true)?;
    let (group, consumer) = read.group_and_consumer.ok_or(Error::fixed("ERR Missing GROUP option for XREADGROUP"))?;
    let mut history_starts = Vec::new();
    for (&key, &id) in read.keys.iter().zip(read.ids) {
        if read_stream(&mut context.keys, key)?.and_then(|stream| stream.group(group)).is_none() {
            return Err(no_key_or_group(key, group, " in XREADGROUP with GROUP option"));
        }
        history_starts.push(history_start(id)?);
    }
    let (header, mut served) = (context.reply.open(), 0);
    for (&key, start) in read.keys.iter().zip(history_starts) {
        as_consumer(context, Names { key, group, consumer }, |visit, reply| {
            if start.is_none() && visit.log.last().is_none_or(|last| last.id <= visit.group.last_delivered_id) {
                return;
            }
            reply_key(reply, key);
            served += 1;
            match start {
                Some(start) => deliver_again(visit, reply, start, read.count),
                None => deliver_new(visit, reply, &read),
            }
        })?;
    }
    if served > 0 {
        context.reply.close(header, |reply| reply_stream_count(reply, served));
    } else {
        read.wait(context, args);
    }
    Ok(())
}

/// The first of its pending entries that a consumer asks for, or `None` if it asks for new ones.
fn history_start(text: &[u8]) -> Result<Option<StreamId>> {
    match text {
        b">" => Ok(None),
        [symbol @ (b'$' | b'+')] => {
            let symbol = char::from(*symbol);
            Err(Error::new(format_args!(
                "The {symbol} ID is meaningless in the context of XREADGROUP: you want to read the history of this \
                 consumer by specifying a proper ID, or use the > ID to get new messages. The {symbol} ID would just \
                 return an empty result set."
            )))
        }
        _ => Ok(parse_id(text)?.successor()),
    }
}

fn deliver_new(visit: &mut Visit<'_>, reply: &mut Reply, read: &Read<'_>) {
    let (log, delivery) = (visit.log, Delivery { at_ms: visit.now_ms, count: 1 });
    let messages = log.after(visit.group.last_delivered_id).take(read.count);
    reply_each(reply, messages, |reply, message| {
        visit.group.advance(log, message.id);
        if !read.needs_no_ack {
            visit.assign(message.id, delivery);
        }
        reply_message(reply, message);
    });
    if !read.needs_no_ack {
        visit.mark_active();
    }
}

fn deliver_again(visit: &mut Visit<'_>, reply: &mut Reply, start: StreamId, count: usize) {
    let held: Vec<(StreamId, u64)> = visit
        .group
        .pending_of(visit.consumer, start, StreamId::MAX)
        .take(count)
        .map(|(id, pending)| (id, pending.delivery.count))
        .collect();
    let (log, at_ms) = (visit.log, visit.now_ms);
    reply.array(held.len());
    for (id, deliveries) in held {
        if let Some(message) = log.get(id) {
            visit.assign(id, Delivery { at_ms, count: deliveries.saturating_add(1) });
            reply_message(reply, message);
        } else {
            reply.array(2);
            reply_id(reply, id);
            reply.null_array();
        }
    }
}

/// RESP3 has a map from keys to entries, where RESP2 has an array of pairs.
fn reply_stream_count(reply: &mut Reply, count: usize) {
    if reply.is_resp3() { reply.map(count) } else { reply.array(count) }
}

fn reply_key(reply: &mut Reply, key: &[u8]) {
    if !reply.is_resp3() {
        reply.array(2);
    }
    reply.bulk(key);
}
