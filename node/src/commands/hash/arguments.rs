//! The arguments of the commands that have a `FIELDS` clause.

use crate::commands::expiry::Deadline;
use crate::dispatch::{Args, Argument, Error, Result};

pub const FIELD_COUNT: Error =
    Error::fixed("ERR numfields should be greater than 0 and match the provided number of fields");

/// What follows `FIELDS numfields`, where each field takes `width` arguments.
pub fn field_list<'a>(args: Args<'a>, width: usize, miscounted: Error) -> Result<Args<'a>> {
    match args {
        [keyword, count, fields @ ..] if keyword.is("fields") => {
            let expected = usize::try_from(count.integer()?).ok().and_then(|count| count.checked_mul(width));
            if !fields.is_empty() && expected == Some(fields.len()) { Ok(fields) } else { Err(miscounted) }
        }
        _ => Err(Error::SYNTAX),
    }
}

/// Splits the options from the `FIELDS` clause.
pub fn split_at_fields(args: Args<'_>) -> Result<(Args<'_>, Args<'_>)> {
    Ok(args.split_at(args[..args.len() - 1].iter().position(|argument| argument.is("fields")).ok_or(FIELD_COUNT)?))
}

/// The Unix time that an argument names. Unlike a key's, it may not be negative.
pub fn deadline_ms(form: Deadline, argument: &[u8], now_ms: i64, command: &str) -> Result<i64> {
    let amount = Some(argument.integer()?).filter(|amount| *amount >= 0);
    amount.and_then(|amount| form.resolve(amount, now_ms)).ok_or_else(|| Deadline::invalid(command))
}
