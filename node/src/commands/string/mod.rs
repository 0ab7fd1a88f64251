//! Strings.

mod bounded_counter;
mod comparison;
mod counter;
mod lcs;
mod set;

use slotwise_store::{Entry, Value};

use super::key_specs::{READS, READS_AND_EDITS};
use super::tips;
use crate::dispatch::{
    Args, Argument, Category, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, KeySteps, Result,
};

const OVERWRITE: &[KeySpec] = &[KeySpec::first(KeyAccess::OVERWRITE)];
const CREATE: KeyAccess = KeyAccess::OW.union(KeyAccess::INSERT);

pub static FAMILY: Family = Family {
    group: "string",
    category: Category::STRING,
    commands: &[
        Command::new("get", 2, Flags::READ_FAST, get).keys(READS).doc("key", "Returns a string."),
        Command::new("mget", -2, Flags::READ_FAST, get_many)
            .keys(&[KeySpec::all_from(1, KeyAccess::READ)])
            .tips(&["request_policy:multi_shard"])
            .doc("key [key ...]", "Returns several strings, with a null for each key that holds none."),
        Command::new("getrange", 4, Flags::READONLY, get_range)
            .keys(READS)
            .doc("key start end", "Returns part of a string."),
        Command::new("substr", 4, Flags::READONLY, get_range)
            .keys(READS)
            .doc("key start end", "The old name of GETRANGE."),
        Command::new("strlen", 2, Flags::READ_FAST, length)
            .keys(&[KeySpec::first(KeyAccess::RO)])
            .doc("key", "Counts a string's bytes."),
        Command::new("getdel", 2, Flags::WRITE_FAST, get_and_delete)
            .keys(&[KeySpec::first(KeyAccess::TAKE)])
            .doc("key", "Returns a string and deletes it."),
        Command::new("delifeq", 3, Flags::WRITE_FAST, delete_if_equal)
            .keys(&[KeySpec::first(KeyAccess::REMOVE)])
            .doc("key value", "Deletes a string if it has this value."),
        Command::new("delex", -2, Flags::WRITE_FAST, comparison::delete_if)
            .keys(&[KeySpec::first(KeyAccess::TRIM.union(KeyAccess::VARIABLE_FLAGS))])
            .key_finder(comparison::find_key)
            .doc("key [IFEQ value | IFNE value | IFDEQ digest | IFDNE digest]", "Deletes a key if a condition holds."),
        Command::new("digest", 2, Flags::READ_FAST, comparison::digest)
            .keys(READS)
            .doc("key", "Returns a string's XXH3 hash, for IFDEQ and IFDNE."),
        Command::new("append", 3, Flags::GROW_FAST, append)
            .keys(&[KeySpec::first(KeyAccess::ADD)])
            .doc("key value", "Adds to the end of a string."),
        Command::new("setrange", 4, Flags::GROW, set_range)
            .keys(&[KeySpec::first(KeyAccess::EDIT)])
            .doc("key offset value", "Overwrites part of a string, padding it with zero bytes."),
        Command::new("set", -3, Flags::GROW, set::set)
            .keys(&[KeySpec::first(KeyAccess::READ_EDIT.union(KeyAccess::VARIABLE_FLAGS))])
            .key_finder(set::find_key)
            .doc(
                "key value [NX | XX | IFEQ value | IFNE value | IFDEQ digest | IFDNE digest] [GET] \
                 [EX seconds | PX ms | EXAT seconds | PXAT ms | KEEPTTL]",
                "Stores a string, whatever the key held.",
            ),
        Command::new("setnx", 3, Flags::GROW_FAST, set::set_if_absent)
            .keys(&[KeySpec::first(CREATE)])
            .doc("key value", "Stores a string unless the key exists."),
        Command::new("setex", 4, Flags::GROW, set::set_for_seconds)
            .keys(OVERWRITE)
            .doc("key seconds value", "Stores a string for so many seconds."),
        Command::new("psetex", 4, Flags::GROW, set::set_for_ms)
            .keys(OVERWRITE)
            .doc("key ms value", "Stores a string for so many milliseconds."),
        Command::new("getset", 3, Flags::GROW_FAST, set::get_and_set)
            .keys(READS_AND_EDITS)
            .doc("key value", "Stores a string and returns the one before."),
        Command::new("getex", -2, Flags::WRITE_FAST, set::get_and_expire).keys(READS_AND_EDITS).doc(
            "key [EX seconds | PX ms | EXAT seconds | PXAT ms | PERSIST]",
            "Returns a string and changes its expiry.",
        ),
        Command::new("mset", -3, Flags::GROW, set::set_many)
            .keys(&[KeySpec::first(KeyAccess::OVERWRITE).range(-1, 2)])
            .tips(tips::SPLIT)
            .doc("key value [key value ...]", "Stores several strings at once."),
        Command::new("msetnx", -3, Flags::GROW, set::set_many_if_absent)
            .keys(&[KeySpec::first(CREATE).range(-1, 2)])
            .doc("key value [key value ...]", "Stores several strings, or none if any key exists."),
        Command::new("msetex", -4, Flags::GROW, set::set_many_with_options)
            .keys(&[KeySpec::first(KeyAccess::OVERWRITE).steps(KeySteps::Counted { step: 2 })])
            .tips(tips::SPLIT)
            .doc(
                "numkeys key value [key value ...] [NX | XX] [EX seconds | PX ms | EXAT seconds | PXAT ms | KEEPTTL]",
                "Stores several strings with one expiry.",
            ),
        Command::new("incr", 2, Flags::GROW_FAST, counter::increment)
            .keys(READS_AND_EDITS)
            .doc("key", "Adds one to an integer."),
        Command::new("decr", 2, Flags::GROW_FAST, counter::decrement)
            .keys(READS_AND_EDITS)
            .doc("key", "Takes one from an integer."),
        Command::new("incrby", 3, Flags::GROW_FAST, counter::increment_by)
            .keys(READS_AND_EDITS)
            .doc("key amount", "Adds to an integer."),
        Command::new("decrby", 3, Flags::GROW_FAST, counter::decrement_by)
            .keys(READS_AND_EDITS)
            .doc("key amount", "Takes from an integer."),
        Command::new("incrbyfloat", 3, Flags::GROW_FAST, counter::increment_by_float)
            .keys(READS_AND_EDITS)
            .doc("key amount", "Adds to a decimal number."),
        Command::new("increx", -2, Flags::GROW_FAST, bounded_counter::increment).keys(READS_AND_EDITS).doc(
            "key [BYINT integer | BYFLOAT float] [SATURATE] [LBOUND least] [UBOUND greatest] \
             [EX seconds | PX ms | EXAT seconds | PXAT ms | PERSIST] [ENX]",
            "Adds to a number within bounds, and changes its expiry.",
        ),
        Command::new("lcs", -3, Flags::READONLY, lcs::longest_common_subsequence)
            .keys(&[KeySpec::first(KeyAccess::READ).range(1, 1)])
            .doc(
                "key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]",
                "Finds the longest subsequence of two strings.",
            ),
    ],
};

#[inline]
fn string_of(entry: Option<&Entry>) -> Result<Option<&[u8]>> {
    Ok(entry.map(Entry::as_string).transpose()?)
}

fn get(context: &mut Context<'_>, args: Args<'_>) -> Result {
    match context.keys.read(args[1]) {
        Some(entry) => context.reply.bulk_or_loan(entry.as_string()?, || entry.lend_string()),
        None => context.reply.null(),
    }
    Ok(())
}

fn get_many(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.array(args.len() - 1);
    for key in &args[1..] {
        context.reply.bulk_or_null(context.keys.read(key).and_then(|entry| entry.as_string().ok()));
    }
    Ok(())
}

fn get_range(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (start, end) = (args[2].integer()?, args[3].integer()?);
    let string = string_of(context.keys.read(args[1]))?.unwrap_or_default();
    let position =
        |index: i64| if index < 0 { index.saturating_add(string.len() as i64).max(0) } else { index } as usize;
    let is_backwards = start < 0 && end < 0 && start > end;
    let part = string.get(position(start)..position(end).saturating_add(1).min(string.len()));
    context.reply.bulk(part.filter(|_| !is_backwards).unwrap_or_default());
    Ok(())
}

fn length(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(string_of(context.keys.read(args[1]))?.map_or(0, <[u8]>::len));
    Ok(())
}

fn get_and_delete(context: &mut Context<'_>, args: Args<'_>) -> Result {
    get(context, args)?;
    delete(context, args[1]);
    Ok(())
}

fn delete_if_equal(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let is_equal = context.keys.contains(args[1]) && string_of(context.keys.peek(args[1]))? == Some(args[2]);
    if is_equal {
        delete(context, args[1]);
    }
    context.reply.flag(is_equal);
    Ok(())
}

fn delete(context: &mut Context<'_>, key: &[u8]) {
    if context.keys.remove(key).is_some() {
        context.replicate(&[b"DEL", key]);
        context.changed(key, Change::Generic, "del");
    }
}

fn append(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let length = string_of(context.keys.peek(args[1]))?.map_or(0, <[u8]>::len);
    overwrite(context, args[1], length, args[2], "append")
}

fn set_range(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let offset = usize::try_from(args[2].integer()?).map_err(|_| Error::new("offset is out of range"))?;
    let length = string_of(context.keys.peek(args[1]))?.map_or(0, <[u8]>::len);
    if args[3].is_empty() {
        context.reply.count(length);
        return Ok(());
    }
    overwrite(context, args[1], offset, args[3], "setrange")
}

fn overwrite(context: &mut Context<'_>, key: &[u8], offset: usize, bytes: &[u8], event: &'static str) -> Result {
    let end = offset.saturating_add(bytes.len());
    context.check_string_length(end)?;
    let string = context.keys.write_or(key, || Value::string(b"")).grow_string(end)?;
    string[offset..end].copy_from_slice(bytes);
    context.reply.count(string.len());
    context.changed(key, Change::String, event);
    Ok(())
}

impl Context<'_> {
    /// Whether a string may grow to this many bytes. What a primary has allowed is not questioned.
    pub fn check_string_length(&self, length: usize) -> Result {
        let is_client = self.session.origin == crate::client::Origin::Client;
        let limit = if is_client { self.settings.proto_max_bulk_len } else { u64::MAX }.min(u32::MAX.into());
        if length as u64 > limit {
            return Err(Error::new("string exceeds maximum allowed size (proto-max-bulk-len)"));
        }
        Ok(())
    }
}
