//! Hashes.

use slotwise_rdb::{Strings, ValueType, write};

use super::{DecodeError, Output, checked};
use crate::Packing;
use crate::types::{Field, Hash, Kind, Object, Value};

pub(super) fn write(out: &mut impl Output, hash: Hash<'_>, value_type: ValueType) {
    let is_relative = value_type == ValueType::HashWithRelativeExpiries;
    let earliest_ms = is_relative.then(|| hash.fields().filter_map(|field| field.expiry_ms).min().unwrap_or(0));
    if is_relative {
        write::field_expiry_ms(out.buffer(), earliest_ms);
    }
    write::length(out.buffer(), hash.len() as u64);
    for field in hash.fields() {
        if let Some(earliest_ms) = earliest_ms {
            write::relative_field_expiry(out.buffer(), field.expiry_ms, earliest_ms);
        }
        out.string(field.name);
        out.string(field.value);
        if value_type == ValueType::HashWithExpiries {
            write::field_expiry_ms(out.buffer(), field.expiry_ms);
        }
        out.checkpoint();
    }
}

/// Fields that have expired are kept for the sweep, which tells the replicas.
pub(super) fn decode(
    fields_and_values: &Strings,
    expiries_ms: &[Option<i64>],
    packing: Packing,
) -> Result<Value<'static>, DecodeError> {
    let pairs = fields_and_values.pairs();
    let (expected, mut len) = (pairs.len(), 0);
    let is_big = expected > packing.max_elements;
    let empty = if is_big { Object::Hash(Default::default()).into() } else { Value::empty(Kind::Hash) };
    let value = Value::build(empty, |entry| {
        let mut hash = entry.as_hash_mut()?;
        let expiries_ms = expiries_ms.iter().copied().chain(std::iter::repeat(None));
        let fields = pairs.zip(expiries_ms).map(|((name, value), expiry_ms)| Field { name, value, expiry_ms });
        len = fields.filter(|field| hash.put(*field, packing)).count();
        Ok(())
    });
    checked((value, len), expected)
}
