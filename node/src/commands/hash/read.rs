//! Reading a hash.

use slotwise_store::Kind;
use slotwise_store::types::Hash;

use super::family;
use crate::commands::collection::random::Draw;
use crate::commands::collection::scan;
use crate::commands::key_specs::{MEASURES, READS};
use crate::commands::tips;
use crate::dispatch::{Args, Command, Context, Error, Family, Flags, Result};

pub static FAMILY: Family = family(&[
    Command::new("hget", 3, Flags::READ_FAST, hget).keys(READS).member(2).doc("key field", "Reads a field's value."),
    Command::new("hmget", -3, Flags::READ_FAST, hmget)
        .keys(READS)
        .member(2)
        .doc("key field [field ...]", "Reads several fields' values."),
    Command::new("hexists", 3, Flags::READ_FAST, hexists)
        .keys(MEASURES)
        .member(2)
        .doc("key field", "Says whether a hash has a field."),
    Command::new("hstrlen", 3, Flags::READ_FAST, hstrlen)
        .keys(MEASURES)
        .member(2)
        .doc("key field", "Counts the bytes of a field's value."),
    Command::new("hlen", 2, Flags::READ_FAST, hlen)
        .keys(MEASURES)
        .doc("key", "Counts a hash's fields, with any that have expired but are not yet removed."),
    Command::new("hgetall", 2, Flags::READONLY, hgetall)
        .keys(READS)
        .tips(tips::ORDER_VARIES)
        .doc("key", "Reads a whole hash."),
    Command::new("hkeys", 2, Flags::READONLY, hkeys)
        .keys(READS)
        .tips(tips::ORDER_VARIES)
        .doc("key", "Reads the names of a hash's fields."),
    Command::new("hvals", 2, Flags::READONLY, hvals)
        .keys(READS)
        .tips(tips::ORDER_VARIES)
        .doc("key", "Reads the values of a hash's fields."),
    Command::new("hrandfield", -2, Flags::READONLY, hrandfield)
        .keys(READS)
        .tips(tips::VARIES)
        .doc("key [count [WITHVALUES]]", "Reads fields at random; a negative count allows repeats."),
    Command::new("hscan", -3, Flags::READONLY, hscan)
        .keys(READS)
        .tips(tips::VARIES)
        .doc("key cursor [MATCH pattern] [COUNT count] [NOVALUES]", "Reads a hash a page at a time."),
]);

fn hget(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.bulk_or_null(context.keys.read_hash(args[1])?.get(args[2]));
    Ok(())
}

fn hmget(context: &mut Context<'_>, args: Args<'_>) -> Result {
    get_all(context, args[1], &args[2..])
}

/// Replies with the value of each field.
pub(super) fn get_all(context: &mut Context<'_>, key: &[u8], fields: Args<'_>) -> Result {
    let hash = context.keys.read_hash(key)?;
    context.reply.array(fields.len());
    fields.iter().for_each(|field| context.reply.bulk_or_null(hash.get(field)));
    Ok(())
}

fn hexists(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.flag(context.keys.read_hash(args[1])?.get(args[2]).is_some());
    Ok(())
}

fn hstrlen(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(context.keys.read_hash(args[1])?.get(args[2]).map_or(0, <[u8]>::len));
    Ok(())
}

fn hlen(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(context.keys.read_hash(args[1])?.len());
    Ok(())
}

fn hgetall(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let hash = context.keys.read_hash(args[1])?;
    context.reply.map(visible_len(hash));
    hash.iter().for_each(|(name, value)| {
        context.reply.bulk(name);
        context.reply.bulk(value);
    });
    Ok(())
}

fn hkeys(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let hash = context.keys.read_hash(args[1])?;
    context.reply.array(visible_len(hash));
    hash.iter().for_each(|(name, _)| context.reply.bulk(name));
    Ok(())
}

fn hvals(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let hash = context.keys.read_hash(args[1])?;
    context.reply.array(visible_len(hash));
    hash.iter().for_each(|(_, value)| context.reply.bulk(value));
    Ok(())
}

fn hrandfield(context: &mut Context<'_>, args: Args<'_>) -> Result {
    Draw::parse(&args[2..], Some("withvalues"))?.reply(context.reply, context.keys.read_hash(args[1])?);
    Ok(())
}

fn hscan(context: &mut Context<'_>, args: Args<'_>) -> Result {
    scan(context.reply, context.keys.read_hash(args[1]).map_err(Error::from), Kind::Hash, &args[2..])
}

fn visible_len(hash: Hash<'_>) -> usize {
    if hash.may_hide_fields() { hash.iter().count() } else { hash.len() }
}
