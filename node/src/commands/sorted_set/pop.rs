//! Taking the lowest or highest members of a sorted set, at once or when there are any.

use slotwise_store::Kind;

use self::Side::{Highest, Lowest};
use super::family;
use crate::commands::collection::{self, MultiPop, pop_count};
use crate::commands::key_specs::{TAKES, TAKES_FROM_ANY, counted_keys};
use crate::dispatch::{Args, Argument, Change, Command, Context, Error, Family, Flags, KeyAccess, Result};

const WAITS_FAST: Flags = Flags::WRITE_FAST.union(Flags::BLOCKING);

pub static FAMILY: Family = family(&[
    Command::new("zpopmin", -2, Flags::WRITE_FAST, |context, args| pop(context, args, Lowest))
        .keys(TAKES)
        .doc("key [count]", "Takes the lowest members of a sorted set."),
    Command::new("zpopmax", -2, Flags::WRITE_FAST, |context, args| pop(context, args, Highest))
        .keys(TAKES)
        .doc("key [count]", "Takes the highest members of a sorted set."),
    Command::new("bzpopmin", -3, WAITS_FAST, |context, args| pop_or_wait(context, args, Lowest))
        .keys(TAKES_FROM_ANY)
        .doc(
            "key [key ...] timeout",
            "Takes the lowest member of the first sorted set that has one, waiting if none has.",
        ),
    Command::new("bzpopmax", -3, WAITS_FAST, |context, args| pop_or_wait(context, args, Highest))
        .keys(TAKES_FROM_ANY)
        .doc(
            "key [key ...] timeout",
            "Takes the highest member of the first sorted set that has one, waiting if none has.",
        ),
    Command::new("zmpop", -4, Flags::WRITE, zmpop).keys(&[counted_keys(1, KeyAccess::TAKE)]).doc(
        "numkeys key [key ...] <MIN | MAX> [COUNT count]",
        "Takes members from the first sorted set that has any.",
    ),
    Command::new("bzmpop", -5, Flags::WRITE.union(Flags::BLOCKING), bzmpop)
        .keys(&[counted_keys(2, KeyAccess::TAKE)])
        .doc("timeout numkeys key [key ...] <MIN | MAX> [COUNT count]", "As ZMPOP, waiting if no sorted set has any."),
]);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Lowest,
    Highest,
}

impl Side {
    fn parse(argument: &[u8]) -> Result<Self> {
        match argument {
            _ if argument.is("min") => Ok(Lowest),
            _ if argument.is("max") => Ok(Highest),
            _ => Err(Error::SYNTAX),
        }
    }

    fn event(self) -> &'static str {
        if self == Lowest { "zpopmin" } else { "zpopmax" }
    }

    fn command(self) -> &'static [u8] {
        if self == Lowest { b"ZPOPMIN" } else { b"ZPOPMAX" }
    }
}

/// How the reply is laid out.
#[derive(Clone, Copy)]
struct Shape {
    names_key: bool,
    /// Each member and its score are an array of their own.
    has_pairs: bool,
}

fn pop(context: &mut Context<'_>, args: Args<'_>, side: Side) -> Result {
    let (count, has_pairs) = match args[2..] {
        [] => (1, false),
        [count] => (pop_count(count)?, context.reply.is_resp3()),
        _ => return Err(Error::SYNTAX),
    };
    if take(context, args[1], side, count, Shape { names_key: false, has_pairs })?.is_none() {
        context.reply.array(0);
    }
    Ok(())
}

fn pop_or_wait(context: &mut Context<'_>, args: Args<'_>, side: Side) -> Result {
    let (keys, timeout) = (&args[1..args.len() - 1], args[args.len() - 1].timeout_seconds()?);
    for key in keys {
        if take(context, key, side, 1, Shape { names_key: true, has_pairs: false })?.is_some() {
            context.replicate(&[side.command(), key]);
            return Ok(());
        }
    }
    collection::wait(context, args, keys, Kind::SortedSet, timeout);
    Ok(())
}

fn zmpop(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if !take_from_any(context, &MultiPop::parse(&args[1..], Side::parse)?)? {
        context.reply.null_array();
    }
    Ok(())
}

fn bzmpop(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (request, timeout) = (MultiPop::parse(&args[2..], Side::parse)?, args[1].timeout_seconds()?);
    if !take_from_any(context, &request)? {
        collection::wait(context, args, request.keys, Kind::SortedSet, timeout);
    }
    Ok(())
}

/// Says whether any of the keys was there.
fn take_from_any(context: &mut Context<'_>, request: &MultiPop<'_, Side>) -> Result<bool> {
    for key in request.keys {
        if let Some(count) =
            take(context, key, request.side, request.count, Shape { names_key: true, has_pairs: true })?
        {
            context.replicate(&[request.side.command(), key, itoa::Buffer::new().format(count).as_bytes()]);
            return Ok(true);
        }
    }
    Ok(false)
}

/// Takes up to `count` members, replies with them and returns their number. `None` if there is no such key.
fn take(context: &mut Context<'_>, key: &[u8], side: Side, count: usize, shape: Shape) -> Result<Option<usize>> {
    let Some(entry) = context.keys.write(key) else { return Ok(None) };
    let (mut set, reply) = (entry.as_sorted_set_mut()?, &mut *context.reply);
    let len = set.view().len();
    let count = count.min(len);
    if shape.names_key {
        reply.array(if shape.has_pairs { 2 } else { 3 });
        reply.bulk(key);
    }
    if shape.has_pairs || !shape.names_key {
        reply.array(if shape.has_pairs { count } else { 2 * count });
    }
    let write = |(member, score)| {
        if shape.has_pairs {
            reply.array(2);
        }
        reply.bulk(member);
        reply.double(score);
    };
    if side == Lowest {
        set.view().range(0..count).for_each(write);
        set.remove_range(0..count);
    } else {
        set.view().range_reversed(len - count..len).for_each(write);
        set.remove_range(len - count..len);
    }
    collection::changed(context, key, Change::SortedSet, side.event(), count);
    collection::remove_if(count == len, context, key);
    Ok(Some(count))
}
