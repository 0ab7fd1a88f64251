//! The data types. Each is inline bytes in its entry while small, and an [`Object`] when big.
//!
//! A snapshot keeps an object by cloning it, under a lock. A big collection must therefore clone by sharing its
//! segments, and copy one only when it is written to.

mod hash;
mod packed;
mod string;

use std::borrow::Cow;
use std::sync::Arc;

pub use hash::{BigHash, Hash, HashMut};

use crate::entry::Entry;
use crate::limits::FREE_INLINE_ELEMENTS;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
}

impl Kind {
    pub const ALL: [Self; 6] = [Self::String, Self::List, Self::Set, Self::SortedSet, Self::Hash, Self::Stream];

    #[inline]
    pub(crate) fn from_code(code: u8) -> Self {
        Self::ALL[usize::from(code)]
    }

    /// As `TYPE` prints it.
    pub fn name(self) -> &'static str {
        ["string", "list", "set", "zset", "hash", "stream"][self as usize]
    }
}

/// The key holds another type than the command works on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WrongType;

/// A value on its way into an entry.
#[derive(Clone)]
pub enum Value<'a> {
    Inline(Kind, Cow<'a, [u8]>),
    Object(Arc<Object>),
}

impl Value<'_> {
    /// An empty collection in its packed form.
    pub fn empty(kind: Kind) -> Self {
        Self::Inline(kind, Cow::Borrowed(&[]))
    }

    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Inline(kind, bytes) => Value::Inline(kind, bytes.into_owned().into()),
            Self::Object(object) => Value::Object(object),
        }
    }
}

impl From<Object> for Value<'_> {
    fn from(object: Object) -> Self {
        Self::Object(Arc::new(object))
    }
}

#[derive(Clone)]
pub enum Object {
    String(Vec<u8>),
    Hash(BigHash),
}

impl Object {
    pub fn kind(&self) -> Kind {
        match self {
            Self::String(_) => Kind::String,
            Self::Hash(_) => Kind::Hash,
        }
    }

    fn elements(&self) -> usize {
        match self {
            Self::String(_) => 1,
            Self::Hash(hash) => hash.len(),
        }
    }

    fn memory_usage(&self, samples: usize) -> usize {
        match self {
            Self::String(bytes) => bytes.capacity(),
            Self::Hash(hash) => hash.memory_usage(samples),
        }
    }

    pub(crate) fn is_slow_to_free(&self) -> bool {
        self.elements() > FREE_INLINE_ELEMENTS
    }
}

impl Entry {
    /// Roughly the bytes that key and value take, judged from `samples` elements of a big collection.
    pub fn memory_usage(&self, samples: usize) -> usize {
        const TABLE_BYTES_PER_ENTRY: usize = 11;
        let object = self.object().map_or(0, |object| size_of::<Object>() + object.memory_usage(samples));
        TABLE_BYTES_PER_ENTRY + self.inline_size().next_multiple_of(8) + object
    }

    /// When the expiry sweep next has work here.
    #[inline]
    pub(crate) fn next_deadline_ms(&self) -> Option<i64> {
        self.expiry_ms()
    }

    /// The packed bytes of a small value of this kind; `None` if it is an object of this kind.
    #[inline]
    fn packed(&self, kind: Kind) -> Result<Option<&[u8]>, WrongType> {
        if self.kind() == kind { Ok(self.inline()) } else { Err(WrongType) }
    }
}
