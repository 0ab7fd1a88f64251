//! The data types. Each is inline bytes in its entry while small, and an [`Object`] when big.
//!
//! A snapshot keeps an object by cloning it, under a lock. A big collection must therefore clone by sharing its
//! segments, and copy one only when it is written to.

mod hash;
mod list;
mod packed;
mod set;
mod sorted_set;
pub mod stream;
mod string;

use std::borrow::Cow;
use std::sync::Arc;

use slotwise_resp::number::parse_integer;

pub use hash::{BigHash, Field, Hash, HashMut};
pub use list::{BigList, End, List, ListMut};
pub use set::{BigSet, Set, SetMut};
pub use sorted_set::{BigSortedSet, SortedSet, SortedSetMut};

use crate::entry::Entry;
use crate::limits::FREE_INLINE_ELEMENTS;
use crate::table::{Fetch, KeyHash};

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

    /// What `fill` makes of `empty`.
    pub(crate) fn build(empty: Self, fill: impl FnOnce(&mut Entry) -> Result<(), WrongType>) -> Value<'static> {
        let mut entry = Entry::new(b"", empty, None);
        fill(&mut entry).expect("a value is filled as the kind that it was made");
        entry.value().into_owned()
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
    List(BigList),
    Set(BigSet),
    SortedSet(BigSortedSet),
    Hash(BigHash),
    Stream(Box<stream::Stream>),
}

impl Object {
    pub fn kind(&self) -> Kind {
        match self {
            Self::String(_) => Kind::String,
            Self::List(_) => Kind::List,
            Self::Set(_) => Kind::Set,
            Self::SortedSet(_) => Kind::SortedSet,
            Self::Hash(_) => Kind::Hash,
            Self::Stream(_) => Kind::Stream,
        }
    }

    fn elements(&self) -> usize {
        match self {
            Self::String(_) => 1,
            Self::List(list) => list.len(),
            Self::Set(set) => set.len(),
            Self::SortedSet(set) => set.len(),
            Self::Hash(hash) => hash.len(),
            Self::Stream(stream) => stream.elements(),
        }
    }

    fn memory_usage(&self, samples: usize) -> usize {
        match self {
            Self::String(bytes) => bytes.capacity(),
            Self::List(list) => list.memory_usage(samples),
            Self::Set(set) => set.memory_usage(samples),
            Self::SortedSet(set) => set.memory_usage(samples),
            Self::Hash(hash) => hash.memory_usage(samples),
            Self::Stream(stream) => stream.memory_usage(samples),
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self, step: Fetch, member: KeyHash) {
        match self {
            Self::Set(set) => set.members.prefetch(step, member),
            Self::SortedSet(set) => set.prefetch(step, member),
            Self::Hash(hash) => hash.fields.prefetch(step, member),
            Self::String(_) | Self::List(_) | Self::Stream(_) => {}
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
        self.expiry_ms().into_iter().chain(self.field_deadline_ms()).min()
    }

    /// The name that `OBJECT ENCODING` gives to the nearest form in Valkey.
    pub fn encoding(&self) -> &'static str {
        const LONGEST_EMBEDDED_STRING: usize = 44;
        match (self.kind(), self.inline()) {
            (Kind::String, Some(bytes)) if parse_integer(bytes).is_some() => "int",
            (Kind::String, Some(bytes)) if bytes.len() <= LONGEST_EMBEDDED_STRING => "embstr",
            (Kind::String, _) => "raw",
            (Kind::Stream, _) => "stream",
            (Kind::Set, Some(bytes)) if set::holds_integers(bytes) => "intset",
            (_, Some(_)) => "listpack",
            (Kind::List, None) => "quicklist",
            (Kind::Set | Kind::Hash, None) => "hashtable",
            (Kind::SortedSet, None) => "skiplist",
        }
    }

    /// The packed bytes of a small value of this kind; `None` if it is an object of this kind.
    #[inline]
    fn packed(&self, kind: Kind) -> Result<Option<&[u8]>, WrongType> {
        if self.kind() == kind { Ok(self.inline()) } else { Err(WrongType) }
    }
}
