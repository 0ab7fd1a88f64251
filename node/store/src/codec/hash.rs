//! Hashes.

use slotwise_rdb::{Strings, write};

use super::{DecodeError, Output, checked};
use crate::Packing;
use crate::types::{Field, Hash, Kind, Object, Value};

pub(super) fn write(out: &mut impl Output, hash: Hash<'_>, with_expiries: bool) {
    write::length(out.buffer(), hash.len() as u64);
    for field in hash.fields() {
        write::string(out.buffer(), field.name);
        write::string(out.buffer(), field.value);
        if with_expiries {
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
