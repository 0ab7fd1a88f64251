//! Setting and removing a hash's fields.

use slotwise_resp::LongDouble;
use slotwise_store::types::Field;

use super::arguments::{FIELD_COUNT, field_list};
use super::{edit_existing, family, removed};
use crate::commands::collection;
use crate::commands::key_specs::{ADDS, EDITS, READS_AND_EDITS, TAKES, TRIMS};
use crate::dispatch::{Args, Argument, Change, Command, Context, Error, Family, Flags, Result};

const PAIRS: &str = "key field value [field value ...]";

pub static FAMILY: Family = family(&[
    Command::new("hset", -4, Flags::GROW_FAST, hset)
        .keys(EDITS)
        .member(2)
        .doc(PAIRS, "Sets fields, without any expiry, and counts the new ones."),
    Command::new("hmset", -4, Flags::GROW_FAST, hmset).keys(EDITS).doc(PAIRS, "As HSET, answering OK."),
    Command::new("hsetnx", 4, Flags::GROW_FAST, hsetnx)
        .keys(ADDS)
        .member(2)
        .doc("key field value", "Sets a field unless it is there."),
    Command::new("hincrby", 4, Flags::GROW_FAST, hincrby)
        .keys(READS_AND_EDITS)
        .member(2)
        .doc("key field increment", "Adds to the integer in a field."),
    Command::new("hincrbyfloat", 4, Flags::GROW_FAST, hincrbyfloat)
        .keys(READS_AND_EDITS)
        .member(2)
        .doc("key field increment", "Adds to the number in a field."),
    Command::new("hdel", -3, Flags::WRITE_FAST, hdel)
        .keys(TRIMS)
        .member(2)
        .doc("key field [field ...]", "Removes fields."),
    Command::new("hgetdel", -5, Flags::WRITE_FAST, hgetdel)
        .keys(TAKES)
        .doc("key FIELDS numfields field [field ...]", "Removes fields and returns their values."),
]);

fn hset(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let added = set_all(context, args, "hset")?;
    context.reply.count(added);
    Ok(())
}

fn hmset(context: &mut Context<'_>, args: Args<'_>) -> Result {
    set_all(context, args, "hmset")?;
    context.reply.ok();
    Ok(())
}

/// Returns how many of the fields are new.
#[inline]
fn set_all(context: &mut Context<'_>, args: Args<'_>, command: &str) -> Result<usize> {
    let (pairs, []) = args[2..].as_chunks() else { return Err(Error::arity(command)) };
    let packing = context.packings().hash;
    let (added, _) = context.keys.edit_hash(args[1], pairs.iter().map(|[name, _]| *name), |hash| {
        pairs.iter().filter(|[name, value]| hash.set(name, value, packing)).count()
    })?;
    collection::changed(context, args[1], Change::Hash, "hset", pairs.len());
    Ok(added)
}

fn hsetnx(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, name, packing) = (args[1], args[2], context.packings().hash);
    let (is_new, _) = context.keys.edit_hash(key, [name].into_iter(), |hash| {
        hash.view().get(name).is_none() && hash.set(name, args[3], packing)
    })?;
    collection::changed(context, key, Change::Hash, "hset", is_new.into());
    context.reply.flag(is_new);
    Ok(())
}

fn hincrby(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (increment, mut sum, mut digits) = (args[3].integer()?, 0, itoa::Buffer::new());
    update(context, args, "hincrby", false, |old| {
        let old = old.map_or(Ok(0), |old| old.integer_or("hash value is not an integer"))?;
        sum = old.checked_add(increment).ok_or(Error::OVERFLOW)?;
        Ok(digits.format(sum))
    })?;
    context.reply.integer(sum);
    Ok(())
}

fn hincrbyfloat(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let increment = LongDouble::parse(args[3]).ok_or(Error::NOT_FLOAT)?;
    if !increment.is_finite() {
        return Err(Error::new("value is NaN or Infinity"));
    }
    let sum = update(context, args, "hincrbyfloat", true, |old| {
        let old = old.map_or(Some(LongDouble::ZERO), LongDouble::parse);
        let sum = old.ok_or(Error::fixed("ERR hash value is not a float"))?.checked_add(increment);
        Ok(sum.ok_or(Error::NOT_FINITE)?.to_string())
    })?;
    context.reply.bulk(sum);
    Ok(())
}

/// Gives a field the value that `compute` makes of its old one, and keeps its expiry. The result is what is logged if
/// another machine might round differently, or might find the field expired.
fn update<T: AsRef<[u8]>>(
    context: &mut Context<'_>,
    args: Args<'_>,
    event: &'static str,
    is_rounded: bool,
    compute: impl FnOnce(Option<&[u8]>) -> Result<T>,
) -> Result<T> {
    let (key, name, packing) = (args[1], args[2], context.packings().hash);
    let (outcome, _) = context.keys.edit_hash(key, [name].into_iter(), |hash| -> Result<_> {
        let old = hash.view().field(name);
        let (value, expiry_ms) = (compute(old.map(|old| old.value))?, old.and_then(|old| old.expiry_ms));
        hash.put(Field { name, value: value.as_ref(), expiry_ms }, packing);
        Ok((value, expiry_ms))
    })?;
    let (value, expiry_ms) = outcome?;
    context.changed(key, Change::Hash, event);
    if let Some(expiry_ms) = expiry_ms {
        let expiry_ms = expiry_ms.to_string();
        context.replicate(&[b"HSETEX", key, b"PXAT", expiry_ms.as_bytes(), b"FIELDS", b"1", name, value.as_ref()]);
    } else if is_rounded {
        context.replicate(&[b"HSET", key, name, value.as_ref()]);
    }
    Ok(value)
}

fn hdel(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, fields) = (args[1], &args[2..]);
    let edited =
        edit_existing(&mut context.keys, key, fields, |hash| fields.iter().filter(|name| hash.remove(name)).count())?;
    let (count, emptied_key) = edited.unwrap_or_default();
    removed(context, key, "hdel", count, emptied_key);
    context.reply.count(count);
    Ok(())
}

fn hgetdel(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, fields) = (args[1], field_list(&args[2..], 1, FIELD_COUNT)?);
    context.reply.array(fields.len());
    let edited = edit_existing(&mut context.keys, key, fields, |hash| {
        let take = |name: &&&[u8]| {
            context.reply.bulk_or_null(hash.view().get(name));
            hash.remove(name)
        };
        fields.iter().filter(take).count()
    })?;
    match edited {
        Some((0, _)) => {}
        Some((count, emptied_key)) => {
            context.replicate(&[&[b"HDEL", key], fields].concat());
            removed(context, key, "hdel", count, emptied_key);
        }
        None => fields.iter().for_each(|_| context.reply.null()),
    }
    Ok(())
}
