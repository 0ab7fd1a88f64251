//! Reads the five revisions of the stream encoding.

use std::collections::HashSet;
use std::io::BufRead;
use std::sync::Arc;

use super::{Consumer, ConsumerGroup, PendingEntry, Stream, StreamEntry, StreamId};
use super::{FLAG_DELETED, FLAG_NODE_FIELDS, UNKNOWN_COUNT};
use crate::error::{Error, Flaw};
use crate::format::NO_TIME;
use crate::input::Input;
use crate::packed::listpack::Listpack;
use crate::packed::{Element, Elements};
use crate::{Idempotence, IdempotenceLimits, Producer, Strings};

/// Entries share their node's field names, so a crafted node could stand for gigabytes that every reader has to walk.
/// A server's nodes have 100 entries by default, or more of them with short names, and stay far below this.
const MAX_NAME_BYTES_PER_NODE_BYTE: usize = 512;

pub(crate) fn read<R: BufRead>(input: &mut Input<R>, revision: u8, buffer: &mut Vec<u8>) -> Result<Stream, Error> {
    let start = input.offset();
    let mut stream = Stream { predates_counters: revision < 2, ..Stream::default() };
    for _ in 0..input.length()? {
        let base = read_base_id(input, buffer)?;
        input.packed(buffer, |bytes| unpack_node(bytes, base, &mut stream.entries))?;
    }
    // Files exist whose stated length is too high, and servers load them. The entries themselves are the truth.
    let stated_length = input.length()?;
    stream.last_id = read_id(input)?;
    stream.entries_added = stated_length;
    if revision >= 2 {
        let _first_id = read_id(input)?;
        stream.max_deleted_id = read_id(input)?;
        stream.entries_added = input.length()?;
    }
    for _ in 0..input.length()? {
        stream.groups.push(read_group(input, revision)?);
    }
    if revision >= 4 {
        stream.idempotence = read_idempotence(input)?;
    }
    check_stream(&stream).map_err(|flaw| Error::malformed(start, flaw))?;
    Ok(stream)
}

fn read_id<R: BufRead>(input: &mut Input<R>) -> Result<StreamId, Error> {
    Ok(StreamId { ms: input.length()?, sequence: input.length()? })
}

fn read_base_id<R: BufRead>(input: &mut Input<R>, buffer: &mut Vec<u8>) -> Result<StreamId, Error> {
    let start = input.offset();
    input.string(buffer)?;
    match <[u8; 16]>::try_from(buffer.as_slice()) {
        Ok(bytes) => Ok(StreamId::from_bytes(bytes)),
        Err(_) => Err(Error::malformed(start, "a stream node's id is not 16 bytes long")),
    }
}

fn unpack_node(bytes: &[u8], base: StreamId, entries: &mut Vec<StreamEntry>) -> Result<(), Flaw> {
    let mut node = Listpack::open(bytes)?;
    let _live_count = node.integer()?;
    let _deleted_count = node.integer()?;
    let field_count = unpack_count(&mut node)?;
    let node_fields = Arc::new(unpack_strings(&mut node, field_count)?);
    if node.integer()? != 0 {
        return Err("a stream node's field names do not end where stated");
    }
    let name_bytes: usize = node_fields.iter().map(<[u8]>::len).sum();
    let mut uses_left = bytes.len().saturating_mul(MAX_NAME_BYTES_PER_NODE_BYTE) / name_bytes.max(1);
    while let Some(first) = node.next_element()? {
        let Element::Integer(flags) = first else { return Err("a stream entry's flags are not an integer") };
        let ms = base.ms.wrapping_add_signed(node.integer()?);
        let id = StreamId { ms, sequence: base.sequence.wrapping_add_signed(node.integer()?) };
        let entry = if flags & FLAG_NODE_FIELDS == 0 {
            unpack_own_fields(&mut node, id)?
        } else {
            uses_left = uses_left.checked_sub(1).ok_or("a stream node repeats very long field names too often")?;
            StreamEntry { id, fields: Arc::clone(&node_fields), values: unpack_strings(&mut node, field_count)? }
        };
        let _element_count = node.integer()?;
        if flags & FLAG_DELETED == 0 {
            entries.push(entry);
        }
    }
    Ok(())
}

fn unpack_count(node: &mut Listpack<'_>) -> Result<u64, Flaw> {
    u64::try_from(node.integer()?).map_err(|_| "a stream entry has a negative number of fields")
}

fn unpack_strings(node: &mut Listpack<'_>, count: u64) -> Result<Strings, Flaw> {
    let mut strings = Strings::default();
    for _ in 0..count {
        node.required()?.push_to(&mut strings);
    }
    Ok(strings)
}

fn unpack_own_fields(node: &mut Listpack<'_>, id: StreamId) -> Result<StreamEntry, Flaw> {
    let (mut fields, mut values) = (Strings::default(), Strings::default());
    for _ in 0..unpack_count(node)? {
        node.required()?.push_to(&mut fields);
        node.required()?.push_to(&mut values);
    }
    Ok(StreamEntry { id, fields: Arc::new(fields), values })
}

fn read_group<R: BufRead>(input: &mut Input<R>, revision: u8) -> Result<ConsumerGroup, Error> {
    let start = input.offset();
    let name = input.owned_string()?;
    let last_delivered_id = read_id(input)?;
    let entries_read = if revision >= 2 { input.length()? } else { UNKNOWN_COUNT };
    let entries_read = (entries_read != UNKNOWN_COUNT).then_some(entries_read);
    let mut group = ConsumerGroup { name, last_delivered_id, entries_read, ..ConsumerGroup::default() };
    for _ in 0..input.length()? {
        let id = StreamId::from_bytes(input.array()?);
        group.pending.push(PendingEntry { id, delivered_at_ms: input.time_ms()?, delivery_count: input.length()? });
    }
    group.pending.sort_unstable_by_key(|entry| entry.id);
    for _ in 0..input.length()? {
        group.consumers.push(read_consumer(input, revision)?);
    }
    if revision >= 5 {
        group.released = read_raw_ids(input)?;
    }
    check_group(&group).map_err(|flaw| Error::malformed(start, flaw))?;
    Ok(group)
}

fn read_consumer<R: BufRead>(input: &mut Input<R>, revision: u8) -> Result<Consumer, Error> {
    let name = input.owned_string()?;
    let seen_at_ms = input.time_ms()?;
    let active_at_ms = if revision >= 3 { input.time_ms()? } else { seen_at_ms };
    let pending = read_raw_ids(input)?;
    Ok(Consumer { name, seen_at_ms, active_at_ms: (active_at_ms != NO_TIME).then_some(active_at_ms), pending })
}

fn read_raw_ids<R: BufRead>(input: &mut Input<R>) -> Result<Vec<StreamId>, Error> {
    let mut ids = Vec::new();
    for _ in 0..input.length()? {
        ids.push(StreamId::from_bytes(input.array()?));
    }
    Ok(ids)
}

fn read_idempotence<R: BufRead>(input: &mut Input<R>) -> Result<Idempotence, Error> {
    let start = input.offset();
    let limits = IdempotenceLimits { duration_seconds: input.length()?, messages: input.length()? };
    if !IdempotenceLimits::DURATION_SECONDS.contains(&limits.duration_seconds)
        || !IdempotenceLimits::MESSAGES.contains(&limits.messages)
    {
        return Err(Error::malformed(start, "a stream's limits on idempotent ids are out of range"));
    }
    let mut producers = Vec::new();
    for _ in 0..input.length()? {
        let mut producer = Producer { name: input.owned_string()?, messages: Vec::new() };
        for _ in 0..input.length()? {
            producer.messages.push((input.owned_string()?, read_id(input)?));
        }
        producers.push(producer);
    }
    Ok(Idempotence { limits, producers, added: input.length()?, duplicates: input.length()? })
}

fn check_stream(stream: &Stream) -> Result<(), Flaw> {
    if !stream.entries.is_sorted_by(|earlier, later| earlier.id < later.id) {
        return Err("a stream's entries are out of order");
    }
    if stream.entries.last().is_some_and(|entry| entry.id > stream.last_id) {
        return Err("a stream has an entry beyond its last id");
    }
    if stream.entries_added < stream.entries.len() as u64 {
        return Err("a stream has more entries than were ever added");
    }
    if !are_distinct(stream.groups.iter().map(|group| group.name.as_slice())) {
        return Err("a stream has two consumer groups of one name");
    }
    Ok(())
}

fn check_group(group: &ConsumerGroup) -> Result<(), Flaw> {
    let mut owned: Vec<StreamId> = group.consumers.iter().flat_map(|owner| owner.pending.iter().copied()).collect();
    owned.extend(&group.released);
    owned.sort_unstable();
    let owned_once = owned.is_sorted_by(|earlier, later| earlier < later);
    if !owned_once || !group.pending.iter().map(|entry| entry.id).eq(owned) {
        return Err("a consumer group's pending entries do not match those of its consumers");
    }
    if !are_distinct(group.consumers.iter().map(|consumer| consumer.name.as_slice())) {
        return Err("a consumer group has two consumers of one name");
    }
    Ok(())
}

fn are_distinct<'a>(mut names: impl Iterator<Item = &'a [u8]>) -> bool {
    let mut seen = HashSet::new();
    names.all(|name| seen.insert(name))
}
