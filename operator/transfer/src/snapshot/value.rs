//! The commands that rebuild one key: a `RESTORE` if it is small, and else many short ones.
//!
//! A `RESTORE` of a big value would hold up the target, and has to fit in its `proto-max-bulk-len`.

use std::borrow::Cow;

use slotwise_rdb::{Stream, StreamId, StreamRevision, Strings, Value, ValueType, Version, dump, write};
use slotwise_resp::number::DoubleText;

use super::Item;
use crate::target::{Key, NEVER, Profile, Write};

/// Well below 1 MiB, the least that `proto-max-bulk-len` can be.
const COMMAND_BYTES: usize = 256 * 1024;
/// The most that a length and a score add to an element.
const ELEMENT_BYTES: usize = 16;

/// The first command replaces whatever has that name.
pub fn rebuild(key: &Key, value: Value<'_>, expires_at_ms: Option<i64>, target: Profile, emit: &mut dyn FnMut(Item)) {
    let now_ms = target.clock.now_ms();
    let expiries_ms = if let Value::Hash { expiries_ms, .. } = value { expiries_ms } else { &[] };
    let has_passed = |time_ms: &Option<i64>| time_ms.is_some_and(|time_ms| time_ms <= now_ms);
    let is_expired = has_passed(&expires_at_ms) || (!expiries_ms.is_empty() && expiries_ms.iter().all(has_passed));
    let deadline_ms = expiries_ms.iter().flatten().copied().chain(expires_at_ms).min().unwrap_or(NEVER);
    emit(Item::Key { key: key.clone(), deadline_ms, is_expired });

    let mut builder = Builder { key, target, emit };
    if is_expired {
        return builder.send("UNLINK", &[]);
    }
    if expiries_ms.is_empty() && is_small(value) {
        return builder.restore(value, expires_at_ms);
    }
    builder.send("UNLINK", &[]);
    match value {
        Value::String(bytes) => bytes.chunks(COMMAND_BYTES).for_each(|chunk| builder.send("APPEND", &[chunk])),
        Value::List(elements) => builder.in_batches("RPUSH", elements.iter().map(|element| [element.into()])),
        Value::Set(members) => builder.in_batches("SADD", members.iter().map(|member| [member.into()])),
        Value::SortedSet { members, scores } => {
            let texts = scores.iter().map(|score| DoubleText::new(*score).as_bytes().to_vec());
            builder.in_batches("ZADD", texts.zip(members.iter()).map(|(score, member)| [score.into(), member.into()]));
        }
        Value::Hash { fields_and_values, .. } => builder.hash(fields_and_values, expiries_ms, now_ms),
        Value::Stream(stream) => builder.stream(stream),
    }
    if let Some(time_ms) = expires_at_ms {
        builder.send("PEXPIREAT", &[time_ms.to_string().as_bytes()]);
    }
}

struct Builder<'a> {
    key: &'a Key,
    target: Profile,
    emit: &'a mut dyn FnMut(Item),
}

impl Builder<'_> {
    fn send(&mut self, command: &str, rest: &[&[u8]]) {
        let arguments = [&[command.as_bytes(), &self.key.name], rest].concat();
        (self.emit)(Item::Write(Write::new(self.key.clone(), &arguments)));
    }

    fn restore(&mut self, value: Value<'_>, expires_at_ms: Option<i64>) {
        let time_ms = expires_at_ms.unwrap_or(0).to_string();
        self.send("RESTORE", &[time_ms.as_bytes(), &payload(value, self.target), b"REPLACE", b"ABSTTL"]);
    }

    fn in_batches<'v, const N: usize>(&mut self, command: &str, elements: impl Iterator<Item = [Cow<'v, [u8]>; N]>) {
        let (mut elements, mut batch, mut bytes) = (elements.peekable(), Vec::new(), 0);
        while let Some(element) = elements.next() {
            bytes += element.iter().map(|argument| argument.len() + ELEMENT_BYTES).sum::<usize>();
            batch.extend(element);
            if bytes >= COMMAND_BYTES || elements.peek().is_none() {
                self.send(command, &batch.iter().map(Cow::as_ref).collect::<Vec<_>>());
                batch.clear();
                bytes = 0;
            }
        }
    }

    /// Redis and Valkey store fields' expiry differently, but have this command in common.
    fn hash(&mut self, pairs: &Strings, expiries_ms: &[Option<i64>], now_ms: i64) {
        let expiries_ms = expiries_ms.iter().copied().chain(std::iter::repeat(None));
        let live = pairs.pairs().zip(expiries_ms).filter(|(_, time_ms)| time_ms.is_none_or(|time_ms| time_ms > now_ms));
        self.in_batches("HSET", live.clone().map(|((field, value), _)| [field.into(), value.into()]));
        for ((field, _), time_ms) in live {
            if let Some(time_ms) = time_ms {
                self.send("HPEXPIREAT", &[time_ms.to_string().as_bytes(), b"FIELDS", b"1", field]);
            }
        }
    }

    /// The groups go first, in a stream without entries: no command could make an entry pending that has been deleted.
    fn stream(&mut self, stream: &Stream) {
        let entries_added = stream.entries_added;
        let (groups, idempotence) = (stream.groups.clone(), stream.idempotence.clone());
        self.restore(Value::Stream(&Stream { groups, idempotence, entries_added, ..Stream::default() }), None);
        for entry in &stream.entries {
            let id = entry.id.to_string();
            let pairs = entry.pairs().flat_map(<[&[u8]; 2]>::from);
            self.send("XADD", &[id.as_bytes()].into_iter().chain(pairs).collect::<Vec<_>>());
        }
        if stream.last_id != StreamId::MIN {
            let texts = [stream.last_id.to_string(), entries_added.to_string(), stream.max_deleted_id.to_string()];
            let [last, added, deleted] = texts.each_ref().map(String::as_bytes);
            self.send("XSETID", &[last, b"ENTRIESADDED", added, b"MAXDELETEDID", deleted]);
        }
    }
}

fn is_small(value: Value<'_>) -> bool {
    let size = |strings: &Strings| strings.iter().map(|string| string.len() + ELEMENT_BYTES).sum::<usize>();
    COMMAND_BYTES
        >= match value {
            Value::String(bytes) => bytes.len(),
            Value::List(strings)
            | Value::Set(strings)
            | Value::SortedSet { members: strings, .. }
            | Value::Hash { fields_and_values: strings, .. } => size(strings),
            Value::Stream(stream) => stream.entries.iter().map(|entry| size(&entry.fields) + size(&entry.values)).sum(),
        }
}

/// In the oldest version that holds it, which the most servers take.
fn payload(value: Value<'_>, target: Profile) -> Vec<u8> {
    let mut revision = StreamRevision::default();
    let mut out = Vec::new();
    let mut collection = |kind: ValueType, count: usize, strings: &Strings, scores: &[f64]| {
        out.push(kind as u8);
        write::length(&mut out, count as u64);
        for (index, string) in strings.iter().enumerate() {
            write::string(&mut out, string);
            scores.get(index).into_iter().for_each(|score| write::score(&mut out, *score));
        }
    };
    match value {
        Value::List(elements) => collection(ValueType::List, elements.len(), elements, &[]),
        Value::Set(members) => collection(ValueType::Set, members.len(), members, &[]),
        Value::SortedSet { members, scores } => collection(ValueType::SortedSet, members.len(), members, scores),
        Value::Hash { fields_and_values: pairs, .. } => collection(ValueType::Hash, pairs.len() / 2, pairs, &[]),
        Value::String(bytes) => {
            out.push(ValueType::String as u8);
            write::string(&mut out, bytes);
        }
        Value::Stream(stream) => {
            revision = match stream.revision() {
                StreamRevision::ActiveTimes if !target.keeps_active_times => StreamRevision::Counters,
                needed => needed,
            };
            out.push(revision.value_type() as u8);
            write::stream_as(&mut out, stream, revision);
        }
    }
    dump::seal(&mut out, Version::oldest_for(revision, false));
    out
}
