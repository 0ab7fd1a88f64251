//! What each type byte means.

use crate::error::Cause;
use crate::format::{VALKEY_VERSION, code, is_redis_since, opcode};

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Kind {
    #[default]
    String,
    List,
    Set,
    SortedSet,
    Hash,
    Stream,
}

#[derive(Clone, Copy)]
pub(crate) enum Packing {
    Intset,
    Listpack,
    Ziplist,
    Zipmap,
}

/// What an entry of a collection is made of.
#[derive(Clone, Copy)]
pub(crate) enum Entry {
    Item,
    MemberAndScore,
    FieldAndValue,
    FieldValueAndExpiry,
}

/// How a value is laid out after its key.
#[derive(Clone, Copy)]
pub(crate) struct Encoding(pub(crate) Kind, pub(crate) Layout);

#[derive(Clone, Copy)]
pub(crate) enum Layout {
    String,
    Items,
    Pairs,
    BinaryScores,
    TextScores,
    Packed(Packing, Entry),
    Quicklist1,
    Quicklist2,
    Stream {
        revision: u8,
    },
    ValkeyExpiries,
    AbsoluteExpiries,
    RelativeExpiries,
    PackedAfterEarliestExpiry,
    /// A hash's values alone, after the names of its fields or the id of a template that has them.
    Template {
        is_by_id: bool,
        is_packed: bool,
    },
    /// A type that we lack, by this name.
    Unsupported(&'static str),
    /// The id of a module's type, and what only that module can read.
    Module,
}

impl Encoding {
    pub(crate) fn of(type_code: u8, version: u16) -> Result<Self, Cause> {
        let packed = |kind, packing, entry| Self(kind, Layout::Packed(packing, entry));
        let template = |is_by_id, is_packed| Self(Kind::Hash, Layout::Template { is_by_id, is_packed });
        let unsupported = |name| Self(Kind::default(), Layout::Unsupported(name));
        let since = |first| is_redis_since(first, version);
        Ok(match type_code {
            code::STRING => Self(Kind::String, Layout::String),
            code::LIST => Self(Kind::List, Layout::Items),
            code::LIST_ZIPLIST => packed(Kind::List, Packing::Ziplist, Entry::Item),
            code::QUICKLIST_1 => Self(Kind::List, Layout::Quicklist1),
            code::QUICKLIST_2 => Self(Kind::List, Layout::Quicklist2),
            code::SET => Self(Kind::Set, Layout::Items),
            code::SET_INTSET => packed(Kind::Set, Packing::Intset, Entry::Item),
            code::SET_LISTPACK => packed(Kind::Set, Packing::Listpack, Entry::Item),
            code::SORTED_SET => Self(Kind::SortedSet, Layout::BinaryScores),
            code::SORTED_SET_TEXT_SCORES => Self(Kind::SortedSet, Layout::TextScores),
            code::SORTED_SET_ZIPLIST => packed(Kind::SortedSet, Packing::Ziplist, Entry::MemberAndScore),
            code::SORTED_SET_LISTPACK => packed(Kind::SortedSet, Packing::Listpack, Entry::MemberAndScore),
            code::HASH => Self(Kind::Hash, Layout::Pairs),
            code::HASH_ZIPMAP => packed(Kind::Hash, Packing::Zipmap, Entry::FieldAndValue),
            code::HASH_ZIPLIST => packed(Kind::Hash, Packing::Ziplist, Entry::FieldAndValue),
            code::HASH_LISTPACK => packed(Kind::Hash, Packing::Listpack, Entry::FieldAndValue),
            code::VALKEY_EXPIRING_HASH if version == VALKEY_VERSION => Self(Kind::Hash, Layout::ValkeyExpiries),
            code::EXPIRING_HASH_1 if since(12) => Self(Kind::Hash, Layout::AbsoluteExpiries),
            code::EXPIRING_HASH_2 if since(12) => Self(Kind::Hash, Layout::RelativeExpiries),
            code::EXPIRING_HASH_LISTPACK_1 if since(12) => {
                packed(Kind::Hash, Packing::Listpack, Entry::FieldValueAndExpiry)
            }
            code::EXPIRING_HASH_LISTPACK_2 if since(12) => Self(Kind::Hash, Layout::PackedAfterEarliestExpiry),
            code::STREAM_1 => Self(Kind::Stream, Layout::Stream { revision: 1 }),
            code::STREAM_2 => Self(Kind::Stream, Layout::Stream { revision: 2 }),
            code::STREAM_3 => Self(Kind::Stream, Layout::Stream { revision: 3 }),
            code::STREAM_4 if since(13) => Self(Kind::Stream, Layout::Stream { revision: 4 }),
            code::STREAM_5 if since(14) => Self(Kind::Stream, Layout::Stream { revision: 5 }),
            code::TEMPLATE_HASH_LISTPACK if since(15) => template(false, true),
            code::TEMPLATE_HASH_LISTPACK_BY_ID if since(15) => template(true, true),
            code::TEMPLATE_HASH if since(15) => template(false, false),
            code::TEMPLATE_HASH_BY_ID if since(15) => template(true, false),
            code::ARRAY if since(14) => unsupported("array"),
            code::RATE_LIMITER if since(15) => unsupported("gcra"),
            code::MODULE_1 | code::MODULE_2 => Self(Kind::default(), Layout::Module),
            opcode::KEY_METADATA if since(13) => return Err(Cause::Module),
            _ => return Err(Cause::UnknownType(type_code)),
        })
    }
}
