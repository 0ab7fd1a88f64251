//! Entries that were delivered and not yet acknowledged.

use slotwise_resp::Reply;
use slotwise_store::types::stream::{Group, Pending, StreamId};

use super::id::{parse_end, parse_ids, parse_start, reply_id};
use super::{clamped_count, elapsed_ms, read_group, reply_each, signed, write_stream};
use crate::dispatch::{Args, Argument, Context, Error, Result};

pub fn xack(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut acknowledged = 0;
    if let Some(mut stream) = write_stream(&mut context.keys, args[1])?
        && let Some((_, group)) = stream.group_mut(args[2])
    {
        for id in parse_ids(&args[3..])? {
            acknowledged += usize::from(group.acknowledge(id));
        }
    }
    context.count_changes(acknowledged);
    context.reply.count(acknowledged);
    Ok(())
}

pub fn xpending(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args.len() == 3 {
        reply_summary(context.reply, read_group(&mut context.keys, args[1], args[2])?);
        return Ok(());
    }
    if !(6..=9).contains(&args.len()) {
        return Err(Error::SYNTAX);
    }
    let (min_idle_ms, rest) = if args[3].is("idle") { (args[4].integer()?, &args[5..]) } else { (0, &args[3..]) };
    let &[start, end, count, ..] = rest else { return Err(Error::SYNTAX) };
    let filter = Filter { count: clamped_count(count.integer()?), min_idle_ms, now_ms: context.keys.now_ms };
    let (start, end) = (parse_start(start)?, parse_end(end)?);
    let group = read_group(&mut context.keys, args[1], args[2])?;
    match rest.get(3) {
        Some(&consumer) => reply_details(context.reply, group.pending_of(consumer, start, end), filter),
        None => reply_details(context.reply, group.pending().range(start, end), filter),
    }
    Ok(())
}

#[derive(Clone, Copy)]
struct Filter {
    count: usize,
    min_idle_ms: i64,
    now_ms: i64,
}

fn reply_details<'a>(reply: &mut Reply, entries: impl Iterator<Item = (StreamId, &'a Pending)>, filter: Filter) {
    // An entry that was given back has no idle time, and passes any limit on it.
    let idle_ms = |pending: &Pending| pending.owner().map(|_| elapsed_ms(pending.delivery.at_ms, filter.now_ms));
    let chosen = entries.filter(|entry| idle_ms(entry.1).is_none_or(|ms| ms >= filter.min_idle_ms)).take(filter.count);
    reply_each(reply, chosen, |reply, (id, pending)| {
        reply.array(4);
        reply_id(reply, id);
        reply.bulk(pending.owner().unwrap_or_default());
        reply.integer(idle_ms(pending).unwrap_or(-1));
        reply.integer(signed(pending.delivery.count));
    });
}

fn reply_summary(reply: &mut Reply, group: &Group) {
    let pending = group.pending();
    reply.array(4);
    reply.count(pending.len());
    let Some(((first_id, _), (last_id, _))) = pending.first().zip(pending.last()) else {
        reply.null();
        reply.null();
        return reply.null_array();
    };
    reply_id(reply, first_id);
    reply_id(reply, last_id);
    let owners = group.consumers().filter(|(_, consumer)| !consumer.owned().is_empty());
    reply_each(reply, owners, |reply, (name, consumer)| {
        reply.array(2);
        reply.bulk(name);
        reply.bulk_integer(consumer.owned().len());
    });
}
