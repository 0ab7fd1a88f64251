//! Sets.

use slotwise_rdb::Strings;

use super::{DecodeError, Output, checked, write_strings};
use crate::SetPacking;
use crate::types::{Set, Value};

pub(super) fn write(out: &mut impl Output, set: Set<'_>) {
    write_strings(out, set.len(), set.iter());
}

pub(super) fn decode(members: &Strings, packing: SetPacking) -> Result<Value<'static>, DecodeError> {
    checked(Value::set(members.iter(), packing), members.len())
}
