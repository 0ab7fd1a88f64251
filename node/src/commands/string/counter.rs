//! Strings as numbers.

use slotwise_resp::LongDouble;
use slotwise_store::Value;

use super::string_of;
use crate::dispatch::{Args, Argument, Change, Context, Error, Result};

pub fn increment(context: &mut Context<'_>, args: Args<'_>) -> Result {
    add(context, args[1], 1)
}

pub fn decrement(context: &mut Context<'_>, args: Args<'_>) -> Result {
    add(context, args[1], -1)
}

pub fn increment_by(context: &mut Context<'_>, args: Args<'_>) -> Result {
    add(context, args[1], args[2].integer()?)
}

pub fn decrement_by(context: &mut Context<'_>, args: Args<'_>) -> Result {
    add(context, args[1], args[2].integer()?.checked_neg().ok_or(Error::fixed("ERR decrement would overflow"))?)
}

#[inline]
fn add(context: &mut Context<'_>, key: &[u8], amount: i64) -> Result {
    // Adding to 0 cannot fail, so no key is left behind by an error.
    let entry = context.keys.write_or(key, || Value::string(b"0"));
    let sum = entry.as_string()?.integer()?.checked_add(amount).ok_or(Error::OVERFLOW)?;
    entry.set_value(Value::string(itoa::Buffer::new().format(sum).as_bytes()));
    context.changed(key, Change::String, "incrby");
    context.reply.integer(sum);
    Ok(())
}

pub fn increment_by_float(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let parse = |text| LongDouble::parse(text).ok_or(Error::NOT_FLOAT);
    let current = string_of(context.keys.peek(args[1]))?.map_or(Ok(LongDouble::ZERO), parse)?;
    let sum = current.checked_add(parse(args[2])?).filter(|sum| sum.is_finite()).ok_or(Error::NOT_FINITE)?.to_string();
    context.keys.write_or(args[1], || Value::string(b"")).set_value(Value::string(sum.as_bytes()));
    // Another machine might round the sum differently.
    context.replicate(&[b"SET", args[1], sum.as_bytes(), b"KEEPTTL"]);
    context.changed(args[1], Change::String, "incrbyfloat");
    context.reply.bulk(sum);
    Ok(())
}
