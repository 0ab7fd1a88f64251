//! Turns an RDB file, as it arrives, into the commands that rebuild it.

mod parser;
mod value;

use std::io::BufRead;

use bytes::Bytes;
pub use parser::Parser;
use slotwise_rdb::{KeyRecord, Reader, Record, StreamRevision, Value};
use slotwise_resp::key_slot;
pub use value::rebuild;

use crate::slots::{self, Slots};
use crate::target::{Clock, Key, Profile, Write};

/// Items are handed over once they take this much.
const BATCH_BYTES: usize = 256 * 1024;
/// Roughly what an item takes beside its text.
const ITEM_BYTES: usize = 128;
/// Where Slotwise notes the slots whose keys are still arriving, or are being deleted.
const HIDDEN_SLOTS_FIELD: &[u8] = b"slotwise-hidden-slots";

pub enum Item {
    /// The writes that follow build this key, or delete it if it has expired.
    Key {
        key: Key,
        deadline_ms: i64,
        is_expired: bool,
    },
    Write(Write),
    Library(Vec<u8>),
    /// What this module has stored apart from any key is left out.
    ModuleData(String),
}

#[derive(Default)]
pub struct Facts {
    pub has_expiring_fields: bool,
    pub stream_revision: StreamRevision,
    /// The database that the writes after the snapshot start in.
    pub stream_database: u64,
    /// Whether the input goes on after the snapshot, as an append-only file does.
    pub has_tail: bool,
}

/// Reads it through, and so finds any damage. Only keys of `slots` count; without them, all that are not hidden.
pub fn inspect(input: impl BufRead, slots: Option<&Slots>, clock: Clock) -> Result<Facts, slotwise_rdb::Error> {
    let mut has_expiring_fields = false;
    let mut stream_revision = StreamRevision::default();
    let facts = walk(input, slots, |record| {
        match record {
            Record::Key(KeyRecord { value: Value::Hash { expiries_ms, .. }, .. }) => {
                has_expiring_fields |= expiries_ms.iter().flatten().any(|expiry_ms| *expiry_ms > clock.now_ms());
            }
            Record::Key(KeyRecord { value: Value::Stream(stream), .. }) => {
                stream_revision = stream_revision.max(stream.revision());
            }
            _ => {}
        }
        true
    })?;
    Ok(Facts { has_expiring_fields, stream_revision, ..facts })
}

/// Fails unless a restore could read it.
pub fn check(input: impl BufRead) -> Result<(), slotwise_rdb::Error> {
    walk(input, None, |_| true).map(drop)
}

pub fn module_notice(module: &str) -> String {
    format!("what the module {module} has stored apart from keys, such as search indexes, is left out")
}

/// Hands `deliver` the items in batches, and stops early if it answers false.
pub fn unpack(
    input: impl BufRead,
    slots: Option<&Slots>,
    target: Profile,
    mut deliver: impl FnMut(Vec<Item>) -> bool,
) -> Result<Facts, slotwise_rdb::Error> {
    let (mut batch, mut batch_bytes, mut is_wanted) = (Vec::new(), 0, true);
    let facts = walk(input, slots, |record| {
        let mut add = |item: Item| {
            batch_bytes += ITEM_BYTES + if let Item::Write(write) = &item { write.request.len() } else { 0 };
            batch.push(item);
            if batch_bytes >= BATCH_BYTES {
                (is_wanted, batch_bytes) = (deliver(std::mem::take(&mut batch)), 0);
            }
        };
        match record {
            Record::Key(KeyRecord { db, key, value, expires_at_ms, .. }) => {
                let key = Key { db, name: Bytes::copy_from_slice(key) };
                rebuild(&key, value, expires_at_ms, target, &mut add);
            }
            Record::Function(code) => add(Item::Library(code.to_vec())),
            Record::Aux { name: Record::MODULE_DATA, value } => add(Item::ModuleData(value.escape_ascii().to_string())),
            Record::Aux { .. } => {}
        }
        is_wanted
    })?;
    deliver(batch);
    Ok(facts)
}

fn walk(
    input: impl BufRead,
    slots: Option<&Slots>,
    mut visit: impl FnMut(Record<'_>) -> bool,
) -> Result<Facts, slotwise_rdb::Error> {
    let (mut reader, mut facts, mut hidden) = (Reader::new(input)?, Facts::default(), Slots::default());
    while let Some(record) = reader.next_record()? {
        match record {
            Record::Aux { name: b"repl-stream-db", value } => {
                facts.stream_database = slotwise_resp::number::parse_unsigned(value).unwrap_or(0);
            }
            Record::Aux { name: HIDDEN_SLOTS_FIELD, value } => {
                let ranges: Vec<_> = String::from_utf8_lossy(value).split(' ').filter_map(slots::parse_range).collect();
                hidden = Slots::from_ranges(ranges);
            }
            Record::Key(KeyRecord { key, .. }) => {
                let slot = key_slot(key);
                if slots.map_or_else(|| hidden.contains(slot), |slots| !slots.contains(slot)) {
                    continue;
                }
            }
            _ => {}
        }
        if !visit(record) {
            return Ok(facts);
        }
    }
    facts.has_tail = reader.into_inner().fill_buf().is_ok_and(|tail| !tail.is_empty());
    Ok(facts)
}
