//! `OBJECT`: how a value is stored, and how much it is used.

use slotwise_store::{AccessClock, Entry};

use crate::commands::tips;
use crate::dispatch::{Args, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Result};

const SECOND_SEEN: &[KeySpec] = &[KeySpec::at(2, KeyAccess::RO)];
const POLICY_NOTE: &str =
    "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.";

pub static FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE,
    commands: &[
        Command::new("object|encoding", 3, Flags::READONLY, encoding)
            .keys(SECOND_SEEN)
            .tips(tips::VARIES)
            .doc("key", "Names the Redis encoding nearest to how a value is stored."),
        Command::new("object|refcount", 3, Flags::READONLY, reference_count)
            .keys(SECOND_SEEN)
            .tips(tips::VARIES)
            .doc("key", "Returns 1 for a key that exists: no value is shared."),
        Command::new("object|idletime", 3, Flags::READONLY, idle_time)
            .keys(SECOND_SEEN)
            .tips(tips::VARIES)
            .doc("key", "Returns the seconds since a key was used."),
        Command::new("object|freq", 3, Flags::READONLY, frequency)
            .keys(SECOND_SEEN)
            .tips(tips::VARIES)
            .doc("key", "Returns a key's use counter under an LFU policy."),
    ],
};

fn encoding(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.bulk_or_null(context.keys.inspect(args[2]).map(Entry::encoding));
    Ok(())
}

fn reference_count(context: &mut Context<'_>, args: Args<'_>) -> Result {
    describe(context, args[2], |_, _, _| Ok(1))
}

fn idle_time(context: &mut Context<'_>, args: Args<'_>) -> Result {
    describe(context, args[2], |clock, access, now_ms| match clock {
        AccessClock::Recency => Ok(AccessClock::idle_seconds(access, now_ms)),
        _ => Err("An LFU maxmemory policy is selected, idle time not tracked."),
    })
}

fn frequency(context: &mut Context<'_>, args: Args<'_>) -> Result {
    describe(context, args[2], |clock, access, now_ms| match clock {
        AccessClock::Recency => Err("An LFU maxmemory policy is not selected, access frequency not tracked."),
        _ => Ok(clock.frequency(access, now_ms).into()),
    })
}

type Reading = fn(AccessClock, u32, i64) -> std::result::Result<u32, &'static str>;

fn describe(context: &mut Context<'_>, key: &[u8], read: Reading) -> Result {
    let (clock, now_ms) = (context.access_clock(), context.keys.now_ms);
    match context.keys.inspect(key).map(|entry| read(clock, entry.access(), now_ms)) {
        Some(Ok(number)) => context.reply.integer(number.into()),
        Some(Err(cause)) => return Err(Error::new(format_args!("{cause} {POLICY_NOTE}"))),
        None => context.reply.null(),
    }
    Ok(())
}
