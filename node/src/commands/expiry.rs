//! Deadlines of keys. Each is logged as an absolute time, so that it is the same on every copy.

use slotwise_store::Entry;

use super::key_specs::{EDITS, READS};
use super::tips;
use crate::dispatch::{Args, Argument, Category, Change, Command, Context, Error, Family, Flags, Result, quoted};
use crate::stats::Stat;

pub static FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE,
    commands: &[
        Command::new("expire", -3, Flags::WRITE_FAST, |context, args| expire(context, args, Deadline::InSeconds))
            .keys(EDITS)
            .doc("key seconds [NX | XX | GT | LT]", "Has a key expire in so many seconds."),
        Command::new("pexpire", -3, Flags::WRITE_FAST, |context, args| expire(context, args, Deadline::InMs))
            .keys(EDITS)
            .doc("key ms [NX | XX | GT | LT]", "Has a key expire in so many milliseconds."),
        Command::new("expireat", -3, Flags::WRITE_FAST, |context, args| expire(context, args, Deadline::AtSeconds))
            .keys(EDITS)
            .doc("key seconds [NX | XX | GT | LT]", "Has a key expire at a Unix time in seconds."),
        Command::new("pexpireat", -3, Flags::WRITE_FAST, |context, args| expire(context, args, Deadline::AtMs))
            .keys(EDITS)
            .doc("key ms [NX | XX | GT | LT]", "Has a key expire at a Unix time in milliseconds."),
        Command::new("persist", 2, Flags::WRITE_FAST, persist).keys(EDITS).doc("key", "Keeps a key from expiring."),
        Command::new("ttl", 2, Flags::READ_FAST, |context, args| show(context, args, Deadline::InSeconds))
            .keys(READS)
            .tips(tips::VARIES)
            .doc("key", "Returns the seconds that a key has left."),
        Command::new("pttl", 2, Flags::READ_FAST, |context, args| show(context, args, Deadline::InMs))
            .keys(READS)
            .tips(tips::VARIES)
            .doc("key", "Returns the milliseconds that a key has left."),
        Command::new("expiretime", 2, Flags::READ_FAST, |context, args| show(context, args, Deadline::AtSeconds))
            .keys(READS)
            .doc("key", "Returns when a key expires, as a Unix time in seconds."),
        Command::new("pexpiretime", 2, Flags::READ_FAST, |context, args| show(context, args, Deadline::AtMs))
            .keys(READS)
            .doc("key", "Returns when a key expires, as a Unix time in milliseconds."),
    ],
};

/// The ways to write a deadline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Deadline {
    InSeconds,
    InMs,
    AtSeconds,
    AtMs,
}

impl Deadline {
    pub fn from_keyword(keyword: &[u8]) -> Option<Self> {
        let known = [("ex", Self::InSeconds), ("px", Self::InMs), ("exat", Self::AtSeconds), ("pxat", Self::AtMs)];
        known.into_iter().find(|(name, _)| keyword.is(name)).map(|(_, deadline)| deadline)
    }

    /// The Unix time in milliseconds, unless that overflows.
    pub fn resolve(self, amount: i64, now_ms: i64) -> Option<i64> {
        amount.checked_mul(self.unit_ms())?.checked_add(self.origin_ms(now_ms))
    }

    /// The reverse, to the nearest unit.
    pub fn express(self, time_ms: i64, now_ms: i64) -> i64 {
        time_ms.saturating_sub(self.origin_ms(now_ms)).max(0).saturating_add(self.unit_ms() / 2) / self.unit_ms()
    }

    pub fn invalid(command: &str) -> Error {
        Error::new(format_args!("invalid expire time in '{command}' command"))
    }

    fn unit_ms(self) -> i64 {
        if matches!(self, Self::InSeconds | Self::AtSeconds) { 1000 } else { 1 }
    }

    fn origin_ms(self, now_ms: i64) -> i64 {
        if matches!(self, Self::InSeconds | Self::InMs) { now_ms } else { 0 }
    }
}

/// When a new deadline replaces the current one.
#[derive(Debug, Clone, Copy, Default)]
pub struct Condition {
    if_none: bool,
    if_any: bool,
    if_later: bool,
    if_sooner: bool,
}

impl Condition {
    pub fn parse(options: Args<'_>) -> Result<Self> {
        let mut condition = Self::default();
        for option in options {
            match () {
                () if option.is("nx") => condition.if_none = true,
                () if option.is("xx") => condition.if_any = true,
                () if option.is("gt") => condition.if_later = true,
                () if option.is("lt") => condition.if_sooner = true,
                () => return Err(Error::new(format_args!("Unsupported option {}", quoted(option)))),
            }
        }
        if condition.if_none && (condition.if_any || condition.if_later || condition.if_sooner) {
            return Err(Error::new("NX and XX, GT or LT options at the same time are not compatible"));
        }
        if condition.if_later && condition.if_sooner {
            return Err(Error::new("GT and LT options at the same time are not compatible"));
        }
        Ok(condition)
    }

    pub fn allows(self, current_ms: Option<i64>, new_ms: i64) -> bool {
        match current_ms {
            None => !self.if_any && !self.if_later,
            Some(_) if self.if_none => false,
            Some(current_ms) => (!self.if_later || new_ms > current_ms) && (!self.if_sooner || new_ms < current_ms),
        }
    }
}

fn expire(context: &mut Context<'_>, args: Args<'_>, deadline: Deadline) -> Result {
    let condition = Condition::parse(&args[3..])?;
    let invalid = || Deadline::invalid(&quoted(args[0]).to_lowercase());
    let time_ms = deadline.resolve(args[2].integer()?, context.keys.now_ms).ok_or_else(invalid)?;
    let is_allowed = context.keys.contains(args[1])
        && condition.allows(context.keys.peek(args[1]).and_then(Entry::expiry_ms), time_ms);
    if is_allowed {
        expire_at(context, args[1], time_ms);
    }
    context.reply.flag(is_allowed);
    Ok(())
}

pub fn expire_at(context: &mut Context<'_>, key: &[u8], time_ms: i64) {
    if context.keys.is_due(time_ms) {
        expire_now(context, key);
    } else if context.keys.set_expiry(key, Some(time_ms.max(0))) {
        context.replicate(&[b"PEXPIREAT", key, itoa::Buffer::new().format(time_ms).as_bytes()]);
        context.changed(key, Change::Generic, "expire");
    }
}

/// For a key that is given a deadline in the past.
pub fn expire_now(context: &mut Context<'_>, key: &[u8]) {
    if context.keys.remove(key).is_some() {
        context.stats()[Stat::ExpiredKeys].add(1);
        context.replicate(&[b"UNLINK", key]);
        context.changed(key, Change::Expired, "expired");
    }
}

/// Says whether there was one.
pub fn remove_expiry(context: &mut Context<'_>, key: &[u8]) -> bool {
    let had_expiry = context.keys.contains(key) && context.keys.peek(key).and_then(Entry::expiry_ms).is_some();
    if had_expiry {
        context.keys.set_expiry(key, None);
        context.replicate(&[b"PERSIST", key]);
        context.changed(key, Change::Generic, "persist");
    }
    had_expiry
}

fn persist(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let had_expiry = remove_expiry(context, args[1]);
    context.reply.flag(had_expiry);
    Ok(())
}

fn show(context: &mut Context<'_>, args: Args<'_>, form: Deadline) -> Result {
    let now_ms = context.keys.now_ms;
    context.reply.integer(match context.keys.inspect(args[1]).map(Entry::expiry_ms) {
        None => -2,
        Some(None) => -1,
        Some(Some(time_ms)) => form.express(time_ms, now_ms),
    });
    Ok(())
}
