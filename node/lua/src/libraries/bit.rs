//! `bit`: operations on signed 32-bit integers.

use mlua::{Lua, Result, Table};

use crate::arguments::{Arguments, define};

type Operation = fn(i32, i32) -> i32;

const COMBINATIONS: [(&str, Operation); 3] = [("band", |a, b| a & b), ("bor", |a, b| a | b), ("bxor", |a, b| a ^ b)];

/// Only the low five bits of a distance count.
const SHIFTS: [(&str, Operation); 5] = [
    ("lshift", |value, distance| value.wrapping_shl(distance as u32)),
    ("rshift", |value, distance| (value as u32).wrapping_shr(distance as u32) as i32),
    ("arshift", |value, distance| value.wrapping_shr(distance as u32)),
    ("rol", |value, distance| value.rotate_left(distance as u32)),
    ("ror", |value, distance| value.rotate_right(distance as u32)),
];

pub(super) fn table(lua: &Lua) -> Result<Table> {
    let table = lua.create_table()?;
    define(lua, &table, "tobit", |arguments| bits(arguments, 0))?;
    define(lua, &table, "bnot", |arguments| Ok(!bits(arguments, 0)?))?;
    define(lua, &table, "bswap", |arguments| Ok(bits(arguments, 0)?.swap_bytes()))?;
    define(lua, &table, "tohex", to_hex)?;
    for (name, combine) in COMBINATIONS {
        define(lua, &table, name, move |arguments| {
            let mut result = bits(arguments, 0)?;
            for index in 1..arguments.values.len() {
                result = combine(result, bits(arguments, index)?);
            }
            Ok(result)
        })?;
    }
    for (name, shift) in SHIFTS {
        define(lua, &table, name, move |arguments| Ok(shift(bits(arguments, 0)?, bits(arguments, 1)?)))?;
    }
    Ok(table)
}

/// Adding this leaves a number's integer part in the low bits. Beyond 2^51 other bits end up there, and scripts that hash
/// by multiplying must get the same ones as in Redis.
const INTEGER_BIAS: f64 = (3u64 << 51) as f64;

fn bits(arguments: &Arguments<'_>, index: usize) -> Result<i32> {
    Ok((arguments.number(index)? + INTEGER_BIAS).to_bits() as i32)
}

/// A negative number of digits asks for capitals.
fn to_hex(arguments: &Arguments<'_>) -> Result<String> {
    let value = bits(arguments, 0)?;
    let digits = if arguments.given(1).is_some() { bits(arguments, 1)? } else { 8 };
    let mut text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    Ok(text.split_off(8 - digits.unsigned_abs().min(8) as usize))
}
