//! Hashes.

use slotwise_rdb::{self as rdb, write};

use super::{DecodeError, Output};
use crate::types::{Hash, Kind, Object, Value};
use crate::{Entry, Packing};

pub(super) fn write(out: &mut impl Output, hash: Hash<'_>) {
    write::length(out.buffer(), hash.len() as u64);
    for (field, value) in hash.iter() {
        write::string(out.buffer(), field);
        write::string(out.buffer(), value);
        out.checkpoint();
    }
}

pub(super) fn decode(fields_and_values: &rdb::Strings, packing: Packing) -> Result<Value<'static>, DecodeError> {
    let is_big = fields_and_values.len() / 2 > packing.max_elements;
    let empty = if is_big { Object::Hash(Default::default()).into() } else { Value::empty(Kind::Hash) };
    let mut entry = Entry::new(b"", empty, None);
    let mut hash = entry.as_hash_mut().expect("it was made a hash");
    if !fields_and_values.pairs().all(|(field, value)| hash.set(field, value, packing)) {
        return Err(DecodeError::DuplicateElement);
    }
    if hash.view().is_empty() {
        return Err(DecodeError::Empty);
    }
    Ok(entry.value().into_owned())
}
