//! `SET` and its relatives.

use slotwise_store::{Entry, Value};

use super::comparison::Comparison;
use super::string_of;
use crate::commands::expiry::{self, Deadline};
use crate::dispatch::{Args, Argument, Change, Context, Error, KeyAccess, Options, Result};

#[derive(Clone, Copy, PartialEq, Eq, Default)]
enum Requirement<'a> {
    #[default]
    None,
    Absent,
    Present,
    Compared(Comparison, &'a [u8]),
}

#[derive(Clone, Copy, PartialEq, Eq, Default)]
enum Lifetime<'a> {
    #[default]
    Unstated,
    Keep,
    Persist,
    Until(Deadline, &'a [u8]),
}

#[derive(Default)]
struct SetOptions<'a> {
    requirement: Requirement<'a>,
    lifetime: Lifetime<'a>,
    returns_old: bool,
}

impl<'a> SetOptions<'a> {
    /// Deadlines are always allowed, and the keywords in `allowed`, where `ifeq` stands for every comparison.
    /// An option may be repeated, but not contradicted.
    fn parse(arguments: Args<'a>, allowed: &[&str]) -> Result<Self> {
        let (mut parsed, mut options) = (Self::default(), Options::new(arguments));
        while let Some(option) = options.next() {
            let is = |keyword| option.is(keyword) && allowed.contains(&keyword);
            match Deadline::from_keyword(option) {
                Some(deadline) => parsed.set_lifetime(Lifetime::Until(deadline, options.value()?))?,
                None if is("keepttl") => parsed.set_lifetime(Lifetime::Keep)?,
                None if is("persist") => parsed.set_lifetime(Lifetime::Persist)?,
                None if is("nx") => parsed.require(Requirement::Absent)?,
                None if is("xx") => parsed.require(Requirement::Present)?,
                None if let Some(comparison) =
                    Comparison::from_keyword(option).filter(|_| allowed.contains(&"ifeq")) =>
                {
                    parsed.require(Requirement::Compared(comparison, options.value()?))?
                }
                None if is("get") => parsed.returns_old = true,
                None => return Err(Error::SYNTAX),
            }
        }
        Ok(parsed)
    }

    fn require(&mut self, requirement: Requirement<'a>) -> Result {
        match (std::mem::replace(&mut self.requirement, requirement), requirement) {
            (Requirement::Compared(old, _), Requirement::Compared(new, _)) if old == new => Ok(()),
            (old, new) if old == Requirement::None || old == new => Ok(()),
            _ => Err(Error::SYNTAX),
        }
    }

    fn set_lifetime(&mut self, lifetime: Lifetime<'a>) -> Result {
        match (std::mem::replace(&mut self.lifetime, lifetime), lifetime) {
            (Lifetime::Until(old, _), Lifetime::Until(new, _)) if old == new => Ok(()),
            (old, new) if old == Lifetime::Unstated || old == new => Ok(()),
            _ => Err(Error::SYNTAX),
        }
    }

    fn expiry_ms(&self, context: &Context<'_>, command: &str) -> Result<Option<i64>> {
        let Lifetime::Until(deadline, amount) = self.lifetime else { return Ok(None) };
        let amount = Some(amount.integer()?).filter(|amount| *amount > 0);
        let time_ms = amount.and_then(|amount| deadline.resolve(amount, context.keys.now_ms));
        time_ms.map(Some).ok_or_else(|| Deadline::invalid(command))
    }

    fn is_met(&self, context: &mut Context<'_>, key: &[u8]) -> Result<bool> {
        Ok(match self.requirement {
            Requirement::None => true,
            Requirement::Absent => !context.keys.contains(key),
            Requirement::Present => context.keys.contains(key),
            Requirement::Compared(comparison, operand) => {
                comparison.holds(string_of(context.keys.peek(key))?, operand)?
            }
        })
    }

    /// Stores one string, and logs that with an absolute deadline and no condition.
    fn store(&self, context: &mut Context<'_>, key: &[u8], value: &[u8], expiry_ms: Option<i64>) {
        if expiry_ms.is_some_and(|expiry_ms| context.keys.is_due(expiry_ms)) {
            return expiry::expire_now(context, key);
        }
        let kept_ms = (self.lifetime == Lifetime::Keep).then(|| context.keys.peek(key).and_then(Entry::expiry_ms));
        context.keys.put(key, Value::string(value), kept_ms.unwrap_or(expiry_ms));
        match expiry_ms {
            Some(expiry_ms) => {
                context.replicate(&[b"SET", key, value, b"PXAT", itoa::Buffer::new().format(expiry_ms).as_bytes()])
            }
            None if kept_ms.is_some() => context.replicate(&[b"SET", key, value, b"KEEPTTL"]),
            None => context.replicate(&[b"SET", key, value]),
        }
        context.changed(key, Change::String, "set");
        if expiry_ms.is_some() {
            context.notify(key, Change::Generic, "expire");
        }
    }
}

pub fn find_key(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    let reads = args[3..].iter().any(|option| option.is("get"));
    found(1, if reads { KeyAccess::READ_EDIT } else { KeyAccess::OVERWRITE });
}

#[inline]
fn store(context: &mut Context<'_>, key: &[u8], value: &[u8]) {
    context.keys.put(key, Value::string(value), None);
    context.changed(key, Change::String, "set");
}

pub fn set(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, value) = (args[1], args[2]);
    if args.len() == 3 {
        store(context, key, value);
        context.reply.ok();
        return Ok(());
    }
    let options = SetOptions::parse(&args[3..], &["nx", "xx", "ifeq", "get", "keepttl"])?;
    let expiry_ms = options.expiry_ms(context, "set")?;
    if options.returns_old {
        super::get(context, args)?;
    }
    let is_met = options.is_met(context, key)?;
    if is_met {
        options.store(context, key, value, expiry_ms);
    }
    match (options.returns_old, is_met) {
        (true, _) => {}
        (false, true) => context.reply.ok(),
        (false, false) => context.reply.null(),
    }
    Ok(())
}

pub fn set_if_absent(context: &mut Context<'_>, args: Args<'_>) -> Result {
    set_many_if_absent(context, args)
}

pub fn set_for_seconds(context: &mut Context<'_>, args: Args<'_>) -> Result {
    set_until(context, args, Deadline::InSeconds, "setex")
}

pub fn set_for_ms(context: &mut Context<'_>, args: Args<'_>) -> Result {
    set_until(context, args, Deadline::InMs, "psetex")
}

fn set_until(context: &mut Context<'_>, args: Args<'_>, deadline: Deadline, command: &str) -> Result {
    let options = SetOptions { lifetime: Lifetime::Until(deadline, args[2]), ..SetOptions::default() };
    options.store(context, args[1], args[3], options.expiry_ms(context, command)?);
    context.reply.ok();
    Ok(())
}

pub fn get_and_set(context: &mut Context<'_>, args: Args<'_>) -> Result {
    super::get(context, args)?;
    SetOptions::default().store(context, args[1], args[2], None);
    Ok(())
}

pub fn get_and_expire(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let options = SetOptions::parse(&args[2..], &["persist"])?;
    let expiry_ms = options.expiry_ms(context, "getex")?;
    super::get(context, args)?;
    match expiry_ms {
        Some(expiry_ms) => expiry::expire_at(context, args[1], expiry_ms),
        None if options.lifetime == Lifetime::Persist => drop(expiry::remove_expiry(context, args[1])),
        None => {}
    }
    Ok(())
}

fn pairs<'a>(arguments: Args<'a>, command: &str) -> Result<&'a [[&'a [u8]; 2]]> {
    match arguments.as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(Error::arity(command)),
    }
}

pub fn set_many(context: &mut Context<'_>, args: Args<'_>) -> Result {
    pairs(&args[1..], "mset")?.iter().for_each(|[key, value]| store(context, key, value));
    context.reply.ok();
    Ok(())
}

pub fn set_many_if_absent(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let pairs = pairs(&args[1..], "msetnx")?;
    let are_absent = pairs.iter().all(|[key, _]| !context.keys.contains(key));
    pairs.iter().filter(|_| are_absent).for_each(|[key, value]| store(context, key, value));
    context.reply.flag(are_absent);
    Ok(())
}

pub fn set_many_with_options(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let count =
        args[1].integer_in(1..=i32::MAX.into()).map_err(|_| Error::new("invalid numkeys value or out of range"))?;
    let (strings, options) = args[2..].split_at_checked(count as usize * 2).ok_or(Error::SYNTAX)?;
    let (pairs, options) = (pairs(strings, "msetex")?, SetOptions::parse(options, &["nx", "xx", "keepttl"])?);
    let expiry_ms = options.expiry_ms(context, "msetex")?;
    let is_met = pairs.iter().all(|[key, _]| options.is_met(context, key) == Ok(true));
    pairs.iter().filter(|_| is_met).for_each(|[key, value]| options.store(context, key, value, expiry_ms));
    context.reply.flag(is_met);
    Ok(())
}
