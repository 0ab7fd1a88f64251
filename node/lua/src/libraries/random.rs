//! `math.random` and `math.randomseed`. The generator is POSIX's `lrand48`, so a seed gives the same numbers as in
//! Redis. A seed lasts for one run.

use mlua::{Error, Lua, Result, Table};

use crate::arguments::{Arguments, define};
use crate::run::with_run;

const MULTIPLIER: u64 = 0x5_DEEC_E66D;
const INCREMENT: u64 = 0xB;
const SEED_LOW_BITS: u64 = 0x330E;
const STATE_MASK: u64 = (1 << 48) - 1;
const RANGE: u64 = i32::MAX as u64;

pub(super) fn table(lua: &Lua) -> Result<Table> {
    let table = lua.create_table()?;
    define(lua, &table, "random", random)?;
    define(lua, &table, "randomseed", seed)?;
    Ok(table)
}

fn seed(arguments: &Arguments<'_>) -> Result<()> {
    let seed = arguments.integer(0)? as u32;
    with_run(|run| {
        run.random_state = Some((u64::from(seed) << 16) | SEED_LOW_BITS);
        Ok(())
    })
}

fn random(arguments: &Arguments<'_>) -> Result<f64> {
    let fraction = with_run(|run| {
        let state = run.random_state.get_or_insert_with(|| fastrand::u64(..));
        *state = state.wrapping_mul(MULTIPLIER).wrapping_add(INCREMENT) & STATE_MASK;
        Ok(((*state >> 17) % RANGE) as f64 / RANGE as f64)
    })?;
    let (low, high) = match arguments.values.len() {
        0 => return Ok(fraction),
        1 => (1.0, arguments.number(0)?.trunc()),
        2 => (arguments.number(0)?.trunc(), arguments.number(1)?.trunc()),
        _ => return Err(Error::runtime("wrong number of arguments")),
    };
    if low > high {
        return Err(arguments.bad(arguments.values.len() - 1, "interval is empty"));
    }
    Ok((fraction * (high - low + 1.0)).floor() + low)
}
