//! Taking elements from the ends of a list, at once or when there are any.

use slotwise_resp::Reply;
use slotwise_store::types::End::{self, Back, Front};
use slotwise_store::{Entry, Kind, Value};

use super::{family, push_event};
use crate::commands::collection::{self, MultiPop, pop_count};
use crate::commands::key_specs::{MOVES, TAKES, TAKES_FROM_ANY, counted_keys};
use crate::dispatch::{Args, Argument, Change, Command, Context, Error, Family, Flags, KeyAccess, Result};

const WAITS: Flags = Flags::WRITE.union(Flags::BLOCKING);

pub static FAMILY: Family = family(&[
    Command::new("lpop", -2, Flags::WRITE_FAST, |context, args| pop(context, args, Front))
        .keys(TAKES)
        .doc("key [count]", "Takes elements from the head of a list."),
    Command::new("rpop", -2, Flags::WRITE_FAST, |context, args| pop(context, args, Back))
        .keys(TAKES)
        .doc("key [count]", "Takes elements from the tail of a list."),
    Command::new("blpop", -3, WAITS, |context, args| pop_or_wait(context, args, Front))
        .keys(TAKES_FROM_ANY)
        .doc("key [key ...] timeout", "Takes the head of the first list that has one, waiting if none has."),
    Command::new("brpop", -3, WAITS, |context, args| pop_or_wait(context, args, Back))
        .keys(TAKES_FROM_ANY)
        .doc("key [key ...] timeout", "Takes the tail of the first list that has one, waiting if none has."),
    Command::new("lmpop", -4, Flags::WRITE, lmpop)
        .keys(&[counted_keys(1, KeyAccess::TAKE)])
        .doc("numkeys key [key ...] <LEFT | RIGHT> [COUNT count]", "Takes elements from the first list that has any."),
    Command::new("blmpop", -5, WAITS, blmpop)
        .keys(&[counted_keys(2, KeyAccess::TAKE)])
        .doc("timeout numkeys key [key ...] <LEFT | RIGHT> [COUNT count]", "As LMPOP, waiting if no list has any."),
    Command::new("lmove", 5, Flags::GROW, lmove).keys(MOVES).doc(
        "source destination <LEFT | RIGHT> <LEFT | RIGHT>",
        "Moves an element from an end of one list to an end of another.",
    ),
    Command::new("blmove", 6, WAITS.union(Flags::DENYOOM), blmove)
        .keys(MOVES)
        .doc("source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout", "As LMOVE, waiting if there is no element."),
    Command::new("rpoplpush", 3, Flags::GROW, |context, args| move_now(context, args, Back, Front))
        .keys(MOVES)
        .doc("source destination", "Moves the tail of one list to the head of another."),
    Command::new("brpoplpush", 4, WAITS.union(Flags::DENYOOM), brpoplpush)
        .keys(MOVES)
        .doc("source destination timeout", "As RPOPLPUSH, waiting if there is no element."),
]);

fn pop(context: &mut Context<'_>, args: Args<'_>, end: End) -> Result {
    match args[2..] {
        [] if take(context, args[1], end, 1, |_, _| {})?.is_none() => context.reply.null(),
        [count] if take(context, args[1], end, pop_count(count)?, Reply::array)?.is_none() => {
            context.reply.null_array()
        }
        [] | [_] => {}
        _ => return Err(Error::arity(pop_event(end))),
    }
    Ok(())
}

fn pop_or_wait(context: &mut Context<'_>, args: Args<'_>, end: End) -> Result {
    let (keys, timeout) = (&args[1..args.len() - 1], args[args.len() - 1].timeout_seconds()?);
    for key in keys {
        let header = |reply: &mut Reply, _| {
            reply.array(2);
            reply.bulk(key);
        };
        if take(context, key, end, 1, header)?.is_some() {
            context.replicate(&[pop_command(end), key]);
            return Ok(());
        }
    }
    collection::wait(context, args, keys, Kind::List, timeout);
    Ok(())
}

fn lmpop(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if !take_from_any(context, &MultiPop::parse(&args[1..], parse_end)?)? {
        context.reply.null_array();
    }
    Ok(())
}

fn blmpop(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (request, timeout) = (MultiPop::parse(&args[2..], parse_end)?, args[1].timeout_seconds()?);
    if !take_from_any(context, &request)? {
        collection::wait(context, args, request.keys, Kind::List, timeout);
    }
    Ok(())
}

fn lmove(context: &mut Context<'_>, args: Args<'_>) -> Result {
    move_now(context, args, parse_end(args[3])?, parse_end(args[4])?)
}

fn blmove(context: &mut Context<'_>, args: Args<'_>) -> Result {
    move_or_wait(context, args, parse_end(args[3])?, parse_end(args[4])?, b"LMOVE")
}

fn brpoplpush(context: &mut Context<'_>, args: Args<'_>) -> Result {
    move_or_wait(context, args, Back, Front, b"RPOPLPUSH")
}

/// Says whether any of the keys was there.
fn take_from_any(context: &mut Context<'_>, request: &MultiPop<'_, End>) -> Result<bool> {
    for key in request.keys {
        let header = |reply: &mut Reply, count| {
            reply.array(2);
            reply.bulk(key);
            reply.array(count);
        };
        if let Some(count) = take(context, key, request.side, request.count, header)? {
            context.replicate(&[pop_command(request.side), key, itoa::Buffer::new().format(count).as_bytes()]);
            return Ok(true);
        }
    }
    Ok(false)
}

/// Takes up to `count` elements and replies with them, after a header for their number. `None` if there is no list.
#[inline]
fn take(
    context: &mut Context<'_>,
    key: &[u8],
    end: End,
    count: usize,
    header: impl FnOnce(&mut Reply, usize),
) -> Result<Option<usize>> {
    let packing = context.packings().list;
    let Some(entry) = context.keys.write(key) else { return Ok(None) };
    let mut list = entry.as_list_mut()?;
    let len = list.view().len();
    let count = count.min(len);
    header(context.reply, count);
    if end == Front {
        list.view().range(0..count).for_each(|element| context.reply.bulk(element));
        list.keep(count..len, packing);
    } else {
        list.view().range(len - count..len).rev().for_each(|element| context.reply.bulk(element));
        list.keep(0..len - count, packing);
    }
    collection::changed(context, key, Change::List, pop_event(end), count);
    collection::remove_if(count == len, context, key);
    Ok(Some(count))
}

/// `plain_command` takes the same arguments without the timeout.
fn move_or_wait(context: &mut Context<'_>, args: Args<'_>, from: End, to: End, plain_command: &[u8]) -> Result {
    let timeout = args[args.len() - 1].timeout_seconds()?;
    if context.keys.contains(args[1]) {
        move_now(context, args, from, to)?;
        context.replicate(&[&[plain_command], &args[1..args.len() - 1]].concat());
    } else if context.may_block() {
        collection::wait(context, args, &args[1..2], Kind::List, timeout);
    } else {
        context.reply.null();
    }
    Ok(())
}

fn move_now(context: &mut Context<'_>, args: Args<'_>, from: End, to: End) -> Result {
    let (source, destination, packing) = (args[1], args[2], context.packings().list);
    let Some(entry) = context.keys.write(source) else { return Ok(context.reply.null()) };
    let len = entry.as_list()?.len();
    let (index, kept) = if from == Front { (0, 1..len) } else { (len - 1, 0..len - 1) };
    let element = entry.as_list()?.get(index).unwrap_or_default().to_vec();
    if source == destination {
        entry.as_list_mut()?.keep(kept.clone(), packing);
    }
    context.keys.write_or(destination, || Value::empty(Kind::List)).as_list_mut()?.push(to, &element, packing);
    if source != destination
        && let Some(mut list) = context.keys.write(source).map(Entry::as_list_mut).transpose()?
    {
        list.keep(kept, packing);
    }
    context.reply.bulk(element);
    context.changed(destination, Change::List, push_event(to));
    context.touched(source);
    context.notify(source, Change::List, pop_event(from));
    collection::remove_if(len == 1 && source != destination, context, source);
    Ok(())
}

fn parse_end(argument: &[u8]) -> Result<End> {
    match argument {
        _ if argument.is("left") => Ok(Front),
        _ if argument.is("right") => Ok(Back),
        _ => Err(Error::SYNTAX),
    }
}

fn pop_event(end: End) -> &'static str {
    if end == Front { "lpop" } else { "rpop" }
}

fn pop_command(end: End) -> &'static [u8] {
    if end == Front { b"LPOP" } else { b"RPOP" }
}
