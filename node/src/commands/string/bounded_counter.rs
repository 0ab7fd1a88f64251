//! `INCREX`: a counter with bounds and a deadline, as a rate limiter needs.

use std::fmt::Display;

use slotwise_resp::{LongDouble, Reply};
use slotwise_store::{Entry, Value};

use super::string_of;
use crate::commands::expiry::{self, Deadline};
use crate::dispatch::{Args, Argument, Change, Context, Error, Options, Result};

/// An integer or a float.
trait Number: Copy + PartialOrd + Display {
    const ZERO: Self;
    const LEAST: Self;
    const GREATEST: Self;
    const EVENT: &'static str;
    const UNREADABLE: Error;
    /// Completes "Increment is not".
    const DESCRIPTION: &'static str;

    fn parse(text: &[u8]) -> Option<Self>;
    fn plus(self, other: Self) -> Option<Self>;
    fn minus(self, other: Self) -> Option<Self>;
    fn reply(self, reply: &mut Reply);
}

impl Number for i64 {
    const ZERO: Self = 0;
    const LEAST: Self = Self::MIN;
    const GREATEST: Self = Self::MAX;
    const EVENT: &'static str = "incrby";
    const UNREADABLE: Error = Error::NOT_INTEGER;
    const DESCRIPTION: &'static str = "an integer or out of range";

    fn parse(text: &[u8]) -> Option<Self> {
        text.integer().ok()
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_sub(other)
    }

    fn reply(self, reply: &mut Reply) {
        reply.integer(self);
    }
}

impl Number for LongDouble {
    const ZERO: Self = Self::ZERO;
    const LEAST: Self = Self::MAX.negated();
    const GREATEST: Self = Self::MAX;
    const EVENT: &'static str = "incrbyfloat";
    const UNREADABLE: Error = Error::NOT_FLOAT;
    const DESCRIPTION: &'static str = "a valid float";

    fn parse(text: &[u8]) -> Option<Self> {
        text.long_double()
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_add(other.negated())
    }

    fn reply(self, reply: &mut Reply) {
        let text = self.to_string();
        match text.parse() {
            Ok(number) if reply.is_resp3() => reply.double(number),
            _ => reply.bulk(text),
        }
    }
}

#[derive(Default)]
struct Request<'a> {
    amount: Option<&'a [u8]>,
    is_float: bool,
    lower_bound: Option<&'a [u8]>,
    upper_bound: Option<&'a [u8]>,
    /// A result beyond a bound stops at it, instead of being refused.
    saturates: bool,
    deadline: Option<(Deadline, &'a [u8])>,
    persists: bool,
    /// The deadline is only for a key that has none.
    keeps_deadline: bool,
}

impl<'a> Request<'a> {
    fn parse(mut options: Options<'a>) -> Result<Self> {
        let mut request = Self::default();
        while let Some(option) = options.next() {
            let is_repeated = match Deadline::from_keyword(option) {
                Some(form) => request.deadline.replace((form, options.value()?)).is_some(),
                None if option.is("byint") || option.is("byfloat") => {
                    request.is_float = option.is("byfloat");
                    request.amount.replace(options.value()?).is_some()
                }
                None if option.is("lbound") => request.lower_bound.replace(options.value()?).is_some(),
                None if option.is("ubound") => request.upper_bound.replace(options.value()?).is_some(),
                None if option.is("saturate") => std::mem::replace(&mut request.saturates, true),
                None if option.is("persist") => std::mem::replace(&mut request.persists, true),
                None if option.is("enx") => std::mem::replace(&mut request.keeps_deadline, true),
                None => return Err(Error::SYNTAX),
            };
            if is_repeated || (request.persists && (request.deadline.is_some() || request.keeps_deadline)) {
                return Err(Error::SYNTAX);
            }
        }
        Ok(request)
    }

    fn deadline_ms(&self, now_ms: i64) -> Result<Option<i64>> {
        let Some((form, amount)) = self.deadline else {
            return if self.keeps_deadline { Err(Error::new("ENX flag requires an expiration")) } else { Ok(None) };
        };
        let amount = Some(amount.integer()?).filter(|amount| *amount > 0);
        amount.and_then(|amount| form.resolve(amount, now_ms)).map(Some).ok_or_else(|| Deadline::invalid("increx"))
    }

    fn run<N: Number>(&self, context: &mut Context<'_>, key: &[u8]) -> Result {
        let parse =
            |text, name| N::parse(text).ok_or_else(|| Error::new(format_args!("{name} is not {}", N::DESCRIPTION)));
        let is_finite = |number: N| (N::LEAST..=N::GREATEST).contains(&number);
        let amount = parse(self.amount.unwrap_or(b"1"), "Increment")?;
        if !is_finite(amount) {
            return Err(Error::new("BYFLOAT increment cannot be Infinity"));
        }
        let least = self.lower_bound.map_or(Ok(N::LEAST), |text| parse(text, "LBOUND"))?;
        let greatest = self.upper_bound.map_or(Ok(N::GREATEST), |text| parse(text, "UBOUND"))?;
        if least > greatest {
            return Err(Error::new("LBOUND can't be greater than UBOUND"));
        }
        let deadline_ms = self.deadline_ms(context.keys.now_ms)?;
        let old = string_of(context.keys.peek(key))?.map_or(Some(N::ZERO), N::parse).ok_or(N::UNREADABLE)?;
        if !is_finite(old) {
            return Err(Error::new("value cannot be Infinity"));
        }

        let new = match old.plus(amount) {
            Some(sum) if (least..=greatest).contains(&sum) => Some(sum),
            _ if !self.saturates => None,
            Some(sum) => Some(if sum < least { least } else { greatest }),
            None => Some(if amount < N::ZERO { least } else { greatest }),
        };
        let applied = new.map_or(Some(N::ZERO), |new| new.minus(old));
        let applied = applied.ok_or(Error::fixed("ERR applied increment would overflow"))?;
        context.reply.array(2);
        new.unwrap_or(old).reply(context.reply);
        applied.reply(context.reply);
        if let Some(new) = new {
            self.store(context, key, new.to_string().as_bytes(), deadline_ms, N::EVENT);
        }
        Ok(())
    }

    fn store(&self, context: &mut Context<'_>, key: &[u8], text: &[u8], deadline_ms: Option<i64>, event: &'static str) {
        let old_deadline_ms = context.keys.peek(key).and_then(Entry::expiry_ms);
        let deadline_ms = deadline_ms.filter(|_| !self.keeps_deadline || old_deadline_ms.is_none());
        if deadline_ms.is_some_and(|deadline_ms| context.keys.is_due(deadline_ms)) {
            return expiry::expire_now(context, key);
        }
        context.keys.put(key, Value::string(text), deadline_ms.or(old_deadline_ms).filter(|_| !self.persists));
        match deadline_ms {
            Some(time_ms) => context.replicate(&[b"SET", key, text, b"PXAT", time_ms.to_string().as_bytes()]),
            None if self.persists => context.replicate(&[b"SET", key, text]),
            None => context.replicate(&[b"SET", key, text, b"KEEPTTL"]),
        }
        context.changed(key, Change::String, event);
        if deadline_ms.is_some() {
            context.notify(key, Change::Generic, "expire");
        } else if self.persists && old_deadline_ms.is_some() {
            context.notify(key, Change::Generic, "persist");
        }
    }
}

pub fn increment(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let request = Request::parse(Options::new(&args[2..]))?;
    if request.is_float { request.run::<LongDouble>(context, args[1]) } else { request.run::<i64>(context, args[1]) }
}
