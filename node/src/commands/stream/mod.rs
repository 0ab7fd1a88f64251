//! Streams and their consumer groups.

mod claim;
mod consumer;
mod delete;
mod group;
mod id;
mod idempotence;
mod info;
mod pending;
mod read;
mod release;
mod trim;
mod write;

use slotwise_resp::Reply;
use slotwise_store::types::stream::{Group, Message, Stream, StreamId};
use slotwise_store::{Keys, StreamMut};

use self::id::{IdText, id_text, reply_id};
use super::key_specs::{EDITS, READS, TRIMS};
use super::tips::VARIES;
use crate::dispatch::{
    Args, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, KeySteps, Result, quoted,
};

/// Keeps each replicated command small, however many entries it is about.
const IDS_PER_EFFECT: usize = 1000;

const READ_SECOND: &[KeySpec] = &[KeySpec::at(2, KeyAccess::READ)];
const ADD_SECOND: &[KeySpec] = &[KeySpec::at(2, KeyAccess::ADD)];
const TRIM_SECOND: &[KeySpec] = &[KeySpec::at(2, KeyAccess::TRIM)];
const FIRST_HALF: KeySteps = KeySteps::Range { last: -1, step: 1, limit: 2 };

pub static FAMILY: Family = Family {
    group: "stream",
    category: Category::STREAM,
    commands: &[
        Command::new("xadd", -5, Flags::GROW_FAST, write::xadd).keys(EDITS).tips(VARIES).doc(
            "key [NOMKSTREAM] [KEEPREF|DELREF|ACKED] [IDMPAUTO producer | IDMP producer message] \
             [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id field value [field value ...]",
            "Adds an entry at the end of a stream, and returns its id.",
        ),
        Command::new("xdel", -3, Flags::WRITE_FAST, delete::xdel)
            .keys(TRIMS)
            .doc("key id [id ...]", "Removes entries by id, and counts those that were there."),
        Command::new("xdelex", -5, Flags::WRITE_FAST, delete::xdelex).keys(TRIMS).doc(
            "key [KEEPREF|DELREF|ACKED] IDS numids id [id ...]",
            "Removes entries by id, with a choice of what to do where groups still need them.",
        ),
        Command::new("xackdel", -6, Flags::WRITE_FAST, delete::xackdel)
            .keys(&[KeySpec::first(KeyAccess::EDIT.union(KeyAccess::DELETE))])
            .doc("key group [KEEPREF|DELREF|ACKED] IDS numids id [id ...]", "Acknowledges entries and removes them."),
        Command::new("xnack", -7, Flags::WRITE_FAST, release::xnack).keys(EDITS).doc(
            "key group SILENT|FAIL|FATAL IDS numids id [id ...] [RETRYCOUNT count] [FORCE]",
            "Gives pending entries back, so that any consumer can claim them at once.",
        ),
        Command::new("xcfgset", -2, Flags::WRITE_FAST, idempotence::xcfgset).keys(EDITS).doc(
            "key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]",
            "Sets for how long, and how many of each producer's messages, a stream recognises.",
        ),
        Command::new("xidmprecord", 5, Flags::GROW_FAST, idempotence::xidmprecord)
            .keys(EDITS)
            .doc("key producer message id", "Records which entry a producer's message became."),
        Command::new("xtrim", -4, Flags::WRITE, trim::xtrim).keys(TRIMS).tips(VARIES).doc(
            "key MAXLEN|MINID [=|~] threshold [LIMIT count] [KEEPREF|DELREF|ACKED]",
            "Removes a stream's oldest entries.",
        ),
        Command::new("xsetid", -3, Flags::GROW_FAST, write::xsetid)
            .keys(EDITS)
            .doc("key last-id [ENTRIESADDED count] [MAXDELETEDID id]", "Sets a stream's last id and its counters."),
        Command::new("xlen", 2, Flags::READ_FAST, read::xlen)
            .keys(&[KeySpec::first(KeyAccess::RO)])
            .doc("key", "Counts a stream's entries."),
        Command::new("xrange", -4, Flags::READONLY, read::xrange)
            .keys(READS)
            .doc("key start end [COUNT count]", "Returns the entries between two ids, oldest first."),
        Command::new("xrevrange", -4, Flags::READONLY, read::xrevrange)
            .keys(READS)
            .doc("key end start [COUNT count]", "Returns the entries between two ids, newest first."),
        Command::new("xread", -4, Flags::READONLY.union(Flags::BLOCKING), read::xread)
            .keys(&[KeySpec::after("STREAMS", 1, KeyAccess::READ).steps(FIRST_HALF)])
            .key_finder(read::find_keys)
            .doc(
                "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]",
                "Returns the entries after an id in each stream, or waits for some.",
            ),
        Command::new("xreadgroup", -7, Flags::WRITE.union(Flags::BLOCKING), read::xreadgroup)
            .keys(&[KeySpec::after("STREAMS", 4, KeyAccess::READ).steps(FIRST_HALF)])
            .key_finder(read::find_keys)
            .doc(
                "GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] STREAMS key [key ...] id [id ...]",
                "Hands a consumer the entries that are new to its group, or again those that it holds.",
            ),
        Command::new("xack", -4, Flags::WRITE_FAST, pending::xack)
            .keys(EDITS)
            .doc("key group id [id ...]", "Marks pending entries as dealt with."),
        Command::new("xpending", -3, Flags::READONLY, pending::xpending).keys(READS).tips(VARIES).doc(
            "key group [[IDLE milliseconds] start end count [consumer]]",
            "Sums up or lists the entries that a group has not acknowledged.",
        ),
        Command::new("xclaim", -6, Flags::WRITE_FAST, claim::xclaim).keys(EDITS).tips(VARIES).doc(
            "key group consumer min-idle-time id [id ...] [IDLE milliseconds] [TIME unix-milliseconds] \
             [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]",
            "Gives the named pending entries to a consumer.",
        ),
        Command::new("xautoclaim", -6, Flags::WRITE_FAST, claim::xautoclaim).keys(TRIMS).tips(VARIES).doc(
            "key group consumer min-idle-time start [COUNT count] [JUSTID]",
            "Looks for pending entries that have waited too long, and gives them to a consumer.",
        ),
        Command::new("xgroup|create", -5, Flags::GROW, group::create)
            .keys(ADD_SECOND)
            .doc("key group id|$ [MKSTREAM] [ENTRIESREAD count]", "Adds a group that reads on from an id."),
        Command::new("xgroup|setid", -5, Flags::WRITE, group::set_id)
            .keys(&[KeySpec::at(2, KeyAccess::EDIT)])
            .doc("key group id|$ [ENTRIESREAD count]", "Makes a group read on from another id."),
        Command::new("xgroup|destroy", 4, Flags::WRITE, group::destroy)
            .keys(TRIM_SECOND)
            .doc("key group", "Removes a group, with its consumers and pending entries."),
        Command::new("xgroup|createconsumer", 5, Flags::GROW, group::create_consumer)
            .keys(ADD_SECOND)
            .doc("key group consumer", "Adds a consumer to a group."),
        Command::new("xgroup|delconsumer", 5, Flags::WRITE, group::delete_consumer)
            .keys(TRIM_SECOND)
            .doc("key group consumer", "Removes a consumer, and counts the pending entries that go with it."),
        Command::new("xinfo|stream", -3, Flags::READONLY, info::stream)
            .keys(READ_SECOND)
            .doc("key [FULL [COUNT count]]", "Describes a stream."),
        Command::new("xinfo|groups", 3, Flags::READONLY, info::groups)
            .keys(READ_SECOND)
            .doc("key", "Describes each group of a stream."),
        Command::new("xinfo|consumers", 4, Flags::READONLY, info::consumers)
            .keys(READ_SECOND)
            .tips(VARIES)
            .doc("key group", "Describes each consumer of a group."),
    ],
};

fn read_stream<'k>(keys: &'k mut Keys<'_>, key: &[u8]) -> Result<Option<&'k Stream>> {
    Ok(keys.read(key).map(|entry| entry.as_stream()).transpose()?)
}

fn write_stream<'k>(keys: &'k mut Keys<'_>, key: &[u8]) -> Result<Option<StreamMut<'k>>> {
    Ok(keys.write_stream(key)?)
}

/// Makes the stream if there is no such key.
fn write_or_create<'k>(keys: &'k mut Keys<'_>, key: &[u8]) -> Result<StreamMut<'k>> {
    if !keys.contains(key) {
        keys.put(key, Stream::default().into(), None);
    }
    write_stream(keys, key)?.ok_or(Error::NO_SUCH_KEY)
}

/// Counts each id as a change, and logs commands that have them between `head` and `tail`.
fn replicate_ids(context: &mut Context<'_>, head: Args<'_>, ids: &[StreamId], tail: Args<'_>) {
    context.count_changes(ids.len());
    for some in ids.chunks(IDS_PER_EFFECT) {
        let texts: Vec<IdText> = some.iter().copied().map(id_text).collect();
        let mut effect: Vec<&[u8]> = Vec::with_capacity(head.len() + texts.len() + tail.len());
        effect.extend_from_slice(head);
        effect.extend(texts.iter().map(|text| text.as_bytes()));
        effect.extend_from_slice(tail);
        context.replicate(&effect);
    }
}

fn read_group<'k>(keys: &'k mut Keys<'_>, key: &[u8], name: &[u8]) -> Result<&'k Group> {
    read_stream(keys, key)?.and_then(|stream| stream.group(name)).ok_or_else(|| no_key_or_group(key, name, ""))
}

fn no_key_or_group(key: &[u8], group: &[u8], ending: &str) -> Error {
    let (key, group) = (quoted(key), quoted(group));
    Error::with_code("NOGROUP", format_args!("No such key '{key}' or consumer group '{group}'{ending}"))
}

fn no_group(key: &[u8], group: &[u8]) -> Error {
    let (key, group) = (quoted(key), quoted(group));
    Error::with_code("NOGROUP", format_args!("No such consumer group '{group}' for key name '{key}'"))
}

/// A count from a client, where below zero is zero.
fn clamped_count(count: i64) -> usize {
    usize::try_from(count).unwrap_or(0)
}

/// A stored counter as the protocol's integer.
fn signed(counter: u64) -> i64 {
    i64::try_from(counter).unwrap_or(i64::MAX)
}

/// Zero for a time in the future, which another node's clock can give.
fn elapsed_ms(since_ms: i64, now_ms: i64) -> i64 {
    now_ms.saturating_sub(since_ms).max(0)
}

fn reply_message(reply: &mut Reply, message: Message<'_>) {
    reply.array(2);
    reply_id(reply, message.id);
    reply.array(2 * message.fields.len());
    for (name, value) in message.fields {
        reply.bulk(name);
        reply.bulk(value);
    }
}

/// An array whose length is not known beforehand.
fn reply_each<T>(reply: &mut Reply, items: impl Iterator<Item = T>, mut reply_item: impl FnMut(&mut Reply, T)) {
    let (header, mut count) = (reply.open(), 0);
    for item in items {
        reply_item(reply, item);
        count += 1;
    }
    reply.close(header, |reply| reply.array(count));
}
