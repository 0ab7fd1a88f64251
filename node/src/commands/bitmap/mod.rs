//! Commands on the bits of a string.

mod bitfield;
mod bits;
mod field;
mod interval;

use slotwise_config::Change;
use slotwise_store::{Keys, Value};

use self::bits::Operator;
use self::interval::Interval;
use super::key_specs::READS;
use crate::client::Origin;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Result};

/// A write that another node has accepted may pass our own `proto-max-bulk-len` up to here, so that copies agree.
const MAX_REPLICATED_BYTES: u64 = 1 << 32;

pub static FAMILY: Family = Family {
    group: "bitmap",
    category: Category::BITMAP,
    commands: &[
        Command::new("setbit", 4, Flags::GROW, setbit)
            .keys(&[KeySpec::first(KeyAccess::READ_EDIT)])
            .doc("key offset value", "Changes one bit, growing the string to reach it, and returns what it was."),
        Command::new("getbit", 3, Flags::READ_FAST, getbit).keys(READS).doc("key offset", "Reads one bit."),
        Command::new("bitcount", -2, Flags::READONLY, bitcount)
            .keys(READS)
            .doc("key [start [end [BYTE | BIT]]]", "Says how many bits of a string, or of a part of it, are 1."),
        Command::new("bitpos", -3, Flags::READONLY, bitpos)
            .keys(READS)
            .doc("key bit [start [end [BYTE | BIT]]]", "Says where the first bit with this value is."),
        Command::new("bitop", -4, Flags::GROW, bitop)
            .keys(&[KeySpec::at(2, KeyAccess::OVERWRITE), KeySpec::all_from(3, KeyAccess::READ)])
            .doc(
                "<AND | OR | XOR | NOT | DIFF | DIFF1 | ANDOR | ONE> destkey key [key ...]",
                "Combines strings bit by bit into another key.",
            ),
        Command::new("bitfield", -2, Flags::GROW, bitfield::bitfield)
            .keys(&[KeySpec::first(KeyAccess::READ_EDIT.union(KeyAccess::VARIABLE_FLAGS))])
            .key_finder(bitfield::find_key)
            .doc(
                "key [GET encoding offset | OVERFLOW <WRAP | SAT | FAIL> | SET encoding offset value | \
                 INCRBY encoding offset increment ...]",
                "Reads, writes and adds to integers of any width inside a string.",
            ),
        Command::new("bitfield_ro", -2, Flags::READ_FAST, bitfield::bitfield_ro)
            .keys(READS)
            .doc("key [GET encoding offset ...]", "Reads integers of any width inside a string."),
    ],
};

fn setbit(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let offset = offset(context, args[2], 1)?;
    let value = match args[3] {
        [b'0'] => false,
        [b'1'] => true,
        _ => return Err(Error::fixed("ERR bit is not an integer or out of range")),
    };
    let (bytes, has_grown) = grow(&mut context.keys, args[1], bits::byte_of(offset) + 1)?;
    let old = bits::set(bytes, offset, value);
    if has_grown || old != value {
        context.changed(args[1], Change::String, "setbit");
    }
    context.reply.flag(old);
    Ok(())
}

fn getbit(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let offset = offset(context, args[2], 1)?;
    let bytes = read(&mut context.keys, args[1])?.unwrap_or_default();
    context.reply.flag(bits::get(bytes, offset));
    Ok(())
}

fn bitcount(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let interval = Interval::parse(&args[2..])?;
    let bytes = read(&mut context.keys, args[1])?.unwrap_or_default();
    let count = if interval.is_reversed_from_the_end() { 0 } else { bits::count(bytes, interval.bits_of(bytes)) };
    context.reply.integer(count as i64);
    Ok(())
}

fn bitpos(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let value = match args[2].integer()? {
        0 => false,
        1 => true,
        _ => return Err(Error::fixed("ERR The bit argument must be 1 or 0.")),
    };
    let interval = Interval::parse(&args[3..])?;
    let position = match read(&mut context.keys, args[1])? {
        None => (!value).then_some(0),
        Some(bytes) => {
            let span = interval.bits_of(bytes);
            // A search with no end runs on into the clear bits that follow every string.
            let past_the_end = (!value && !interval.has_end() && !span.is_empty()).then_some(span.end);
            bits::find(bytes, span, value).or(past_the_end)
        }
    };
    context.reply.integer(position.map_or(-1, |position| position as i64));
    Ok(())
}

fn bitop(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (target, names) = (args[2], &args[3..]);
    let operator = parse_operator(args[1], names.len())?;
    for name in names {
        read(&mut context.keys, name)?;
    }
    let mut sources: Vec<&[u8]> = Vec::with_capacity(names.len());
    for name in names {
        sources.push(context.keys.peek(name).and_then(|entry| entry.as_string().ok()).unwrap_or_default());
    }
    let result = bits::combine(operator, &sources);
    context.reply.count(result.len());
    // Replicas may lack the newer operators, so they get the result.
    let is_classic = matches!(operator, Operator::And | Operator::Or | Operator::Xor | Operator::Not);
    if !result.is_empty() {
        if !is_classic {
            context.replicate(&[b"SET", target, &result]);
        }
        context.keys.put(target, Value::owned_string(result), None);
        context.changed(target, Change::String, "set");
    } else if context.keys.remove(target).is_some() {
        if !is_classic {
            context.replicate(&[b"DEL", target]);
        }
        context.changed(target, Change::Generic, "del");
    }
    Ok(())
}

fn parse_operator(word: &[u8], sources: usize) -> Result<Operator> {
    const OPERATORS: [(&str, Operator); 8] = [
        ("AND", Operator::And),
        ("OR", Operator::Or),
        ("XOR", Operator::Xor),
        ("NOT", Operator::Not),
        ("DIFF", Operator::OnlyFirst),
        ("DIFF1", Operator::OnlyOthers),
        ("ANDOR", Operator::FirstAndAny),
        ("ONE", Operator::ExactlyOne),
    ];
    let (name, operator) = OPERATORS.into_iter().find(|(name, _)| word.is(name)).ok_or(Error::SYNTAX)?;
    let needed = match operator {
        Operator::Not if sources > 1 => "a single source key",
        Operator::OnlyFirst | Operator::OnlyOthers | Operator::FirstAndAny if sources < 2 => "at least two source keys",
        _ => return Ok(operator),
    };
    Err(Error::new(format_args!("BITOP {name} must be called with {needed}.")))
}

fn read<'k>(keys: &'k mut Keys<'_>, key: &[u8]) -> Result<Option<&'k [u8]>> {
    Ok(keys.read(key).map(|entry| entry.as_string()).transpose()?)
}

/// The string to edit, made or padded to at least `length` bytes, and whether that was needed.
fn grow<'k>(keys: &'k mut Keys<'_>, key: &[u8], length: usize) -> Result<(&'k mut [u8], bool)> {
    let entry = keys.write_or(key, || Value::string(b""));
    let has_grown = entry.as_string()?.len() < length;
    Ok((entry.grow_string(length)?, has_grown))
}

/// Reads a number of units as an offset in bits, which must be within the longest string allowed.
fn offset(context: &Context<'_>, argument: &[u8], unit_bits: u64) -> Result<u64> {
    let max_bytes = match context.session.origin {
        Origin::Client => context.settings.proto_max_bulk_len,
        Origin::Primary | Origin::Import => context.settings.proto_max_bulk_len.max(MAX_REPLICATED_BYTES),
    };
    let bits = argument.integer().ok().and_then(|units| units.checked_mul(unit_bits as i64));
    bits.and_then(|bits| u64::try_from(bits).ok())
        .filter(|bits| bits / 8 < max_bytes)
        .ok_or(Error::fixed("ERR bit offset is not an integer or out of range"))
}
