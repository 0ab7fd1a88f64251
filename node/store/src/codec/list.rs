//! Lists.

use slotwise_rdb::Strings;

use super::{DecodeError, Output, checked, write_strings};
use crate::ListPacking;
use crate::types::{List, Value};

pub(super) fn write(out: &mut impl Output, list: List<'_>) {
    write_strings(out, list.len(), list.iter());
}

pub(super) fn decode(elements: &Strings, packing: ListPacking) -> Result<Value<'static>, DecodeError> {
    checked((Value::list(elements.iter(), packing), elements.len()), elements.len())
}
