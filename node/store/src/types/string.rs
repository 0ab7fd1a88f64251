//! Strings.

use std::sync::Arc;

use slotwise_resp::Lent;

use super::{Kind, Object, Value, WrongType};
use crate::entry::Entry;
use crate::limits::INLINE_STRING_BYTES;

/// Appending leaves this much room at most, so that a huge string is not doubled.
const MAX_SPARE_BYTES: usize = 1 << 20;

impl<'a> Value<'a> {
    #[inline]
    pub fn string(bytes: &'a [u8]) -> Self {
        if bytes.len() <= INLINE_STRING_BYTES {
            Self::Inline(Kind::String, bytes.into())
        } else {
            Object::String(bytes.to_vec()).into()
        }
    }

    pub fn owned_string(bytes: Vec<u8>) -> Self {
        if bytes.len() <= INLINE_STRING_BYTES {
            Self::Inline(Kind::String, bytes.into())
        } else {
            Object::String(bytes).into()
        }
    }
}

impl Lent for Object {
    fn bytes(&self) -> &[u8] {
        if let Self::String(bytes) = self { bytes } else { &[] }
    }
}

impl Entry {
    #[inline]
    pub fn as_string(&self) -> Result<&[u8], WrongType> {
        match (self.packed(Kind::String)?, self.object()) {
            (Some(bytes), _) => Ok(bytes),
            (_, Some(Object::String(bytes))) => Ok(bytes),
            _ => Err(WrongType),
        }
    }

    /// A long string, which an edit copies first for as long as this is kept.
    pub fn lend_string(&self) -> Option<Arc<dyn Lent>> {
        match self.value() {
            Value::Object(object) if object.kind() == Kind::String => Some(object),
            _ => None,
        }
    }

    /// The whole string to edit, padded with zeros to at least `length` bytes.
    pub fn grow_string(&mut self, length: usize) -> Result<&mut [u8], WrongType> {
        let old_length = self.as_string()?.len();
        let length = length.max(old_length);
        if self.inline().is_some() {
            if length <= INLINE_STRING_BYTES {
                self.splice(old_length..old_length, length - old_length).fill(0);
                return Ok(self.splice(0..length, length));
            }
            self.set_value(Object::String(self.as_string()?.to_vec()).into());
        }
        let Some(Object::String(bytes)) = self.object_mut() else { return Err(WrongType) };
        if length > bytes.capacity() {
            bytes.reserve_exact(length - old_length + old_length.min(MAX_SPARE_BYTES));
        }
        bytes.resize(length, 0);
        Ok(bytes)
    }
}
