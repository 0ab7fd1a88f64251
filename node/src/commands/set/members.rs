//! The members of one set.

use slotwise_store::{Entry, Kind, Value};

use super::{family, read};
use crate::commands::collection::random::{self, Draw};
use crate::commands::collection::{self, EFFECT_ELEMENTS, pop_count, scan};
use crate::commands::key_specs::{ADDS, MEASURES, MOVES, READS, TAKES, TRIMS};
use crate::commands::tips;
use crate::dispatch::{Args, Change, Command, Context, Error, Family, Flags, Result};

const MEMBERS: &str = "key member [member ...]";

pub static FAMILY: Family = family(&[
    Command::new("sadd", -3, Flags::GROW_FAST, sadd).keys(ADDS).member(2).doc(MEMBERS, "Adds members to a set."),
    Command::new("srem", -3, Flags::WRITE_FAST, srem).keys(TRIMS).member(2).doc(MEMBERS, "Removes members from a set."),
    Command::new("smove", 4, Flags::WRITE_FAST, smove)
        .keys(MOVES)
        .doc("source destination member", "Moves a member from one set to another."),
    Command::new("spop", -2, Flags::WRITE_FAST, spop)
        .keys(TAKES)
        .tips(tips::VARIES)
        .doc("key [count]", "Takes members from a set at random."),
    Command::new("scard", 2, Flags::READ_FAST, scard).keys(MEASURES).doc("key", "Counts a set's members."),
    Command::new("sismember", 3, Flags::READ_FAST, sismember)
        .keys(MEASURES)
        .member(2)
        .doc("key member", "Says whether a set has a member."),
    Command::new("smismember", -3, Flags::READ_FAST, smismember)
        .keys(READS)
        .doc(MEMBERS, "Says which of these members a set has."),
    Command::new("smembers", 2, Flags::READONLY, smembers)
        .keys(READS)
        .tips(tips::ORDER_VARIES)
        .doc("key", "Reads a whole set."),
    Command::new("srandmember", -2, Flags::READONLY, srandmember)
        .keys(READS)
        .tips(tips::VARIES)
        .doc("key [count]", "Reads members at random; a negative count allows repeats."),
    Command::new("sscan", -3, Flags::READONLY, sscan)
        .keys(READS)
        .tips(tips::VARIES)
        .doc("key cursor [MATCH pattern] [COUNT count]", "Reads a set a page at a time."),
]);

fn sadd(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let packing = context.packings().set;
    let mut set = context.keys.write_or(args[1], || Value::empty(Kind::Set)).as_set_mut()?;
    let added = set.insert_all(&args[2..], packing);
    collection::changed(context, args[1], Change::Set, "sadd", added);
    context.reply.count(added);
    Ok(())
}

fn srem(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let removed = remove(context, args[1], &args[2..], "srem")?;
    context.reply.count(removed);
    Ok(())
}

fn remove(context: &mut Context<'_>, key: &[u8], members: Args<'_>, event: &'static str) -> Result<usize> {
    let Some(entry) = context.keys.write(key) else { return Ok(0) };
    let mut set = entry.as_set_mut()?;
    let removed = members.iter().filter(|member| set.remove(member)).count();
    let is_empty = set.view().is_empty();
    collection::changed(context, key, Change::Set, event, removed);
    collection::remove_if(is_empty, context, key);
    Ok(removed)
}

fn smove(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (source, destination, member, packing) = (args[1], args[2], args[3], context.packings().set);
    let Some(entry) = context.keys.write(source) else { return Ok(context.reply.flag(false)) };
    let is_member = entry.as_set()?.contains(member);
    context.keys.peek(destination).map(Entry::as_set).transpose()?;
    if is_member && source != destination {
        remove(context, source, &[member], "srem")?;
        if context.keys.write_or(destination, || Value::empty(Kind::Set)).as_set_mut()?.insert(member, packing) {
            context.changed(destination, Change::Set, "sadd");
        }
    }
    context.reply.flag(is_member);
    Ok(())
}

fn spop(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let key = args[1];
    match args[2..] {
        [] => {}
        [count] => return pop_several(context, key, pop_count(count)?),
        _ => return Err(Error::SYNTAX),
    }
    let set = context.keys.write(key).map(|entry| entry.as_set()).transpose()?;
    let Some(member) = set.and_then(|set| set.random()).map(<[u8]>::to_vec) else { return Ok(context.reply.null()) };
    remove(context, key, &[&member], "spop")?;
    context.replicate(&[b"SREM", key, &member]);
    context.reply.bulk(member);
    Ok(())
}

fn pop_several(context: &mut Context<'_>, key: &[u8], count: usize) -> Result {
    let Some(entry) = context.keys.write(key) else { return Ok(context.reply.set(0)) };
    let set = entry.as_set()?;
    let (len, picked) = (set.len(), random::distinct(set, count));
    context.reply.set(picked.len());
    picked.iter().for_each(|(member, ())| context.reply.bulk(member));
    if count >= len {
        collection::changed(context, key, Change::Set, "spop", len);
        collection::remove_if(true, context, key);
        context.replicate(&[b"UNLINK", key]);
        return Ok(());
    }
    let copies: slotwise_rdb::Strings = picked.into_iter().map(|(member, ())| member).collect();
    let members: Vec<&[u8]> = copies.iter().collect();
    remove(context, key, &members, "spop")?;
    members.chunks(EFFECT_ELEMENTS).for_each(|members| context.replicate(&[&[b"SREM", key], members].concat()));
    Ok(())
}

fn scard(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(read(&mut context.keys, args[1])?.len());
    Ok(())
}

fn sismember(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.flag(read(&mut context.keys, args[1])?.contains(args[2]));
    Ok(())
}

fn smismember(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let set = read(&mut context.keys, args[1])?;
    context.reply.array(args.len() - 2);
    args[2..].iter().for_each(|member| context.reply.flag(set.contains(member)));
    Ok(())
}

fn smembers(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let set = read(&mut context.keys, args[1])?;
    context.reply.set(set.len());
    set.iter().for_each(|member| context.reply.bulk(member));
    Ok(())
}

fn srandmember(context: &mut Context<'_>, args: Args<'_>) -> Result {
    Draw::parse(&args[2..], None)?.reply(context.reply, read(&mut context.keys, args[1])?);
    Ok(())
}

fn sscan(context: &mut Context<'_>, args: Args<'_>) -> Result {
    scan(context.reply, read(&mut context.keys, args[1]), Kind::Set, &args[2..])
}
