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

/// Splits the options from the `FIELDS` clause, where each field takes `width` arguments.
///
/// Redis 8 also takes options after the fields, and passes them on there. Those that `is_option` knows are taken.
pub fn split_at_fields<'a>(
    args: Args<'a>,
    width: usize,
    is_option: impl Fn(&[u8]) -> bool,
) -> Result<(Vec<&'a [u8]>, Args<'a>)> {
    let start = args[..args.len() - 1].iter().position(|argument| argument.is("fields")).ok_or(FIELD_COUNT)?;
    let (before, rest) = args.split_at(start);
    let count = rest[1].integer().ok().and_then(|count| usize::try_from(count).ok());
    let end = count.and_then(|count| count.checked_mul(width)?.checked_add(2));
    let end = end.filter(|end| rest.get(*end).is_some_and(|word| is_option(word)));
    let (clause, after) = rest.split_at(end.unwrap_or(rest.len()));
    Ok(([before, after].concat(), clause))
}

/// The Unix time that an argument names. Unlike a key's, it may not be negative.
pub fn deadline_ms(form: Deadline, argument: &[u8], now_ms: i64, command: &str) -> Result<i64> {
    let amount = Some(argument.integer()?).filter(|amount| *amount >= 0);
    amount.and_then(|amount| form.resolve(amount, now_ms)).ok_or_else(|| Deadline::invalid(command))
}
