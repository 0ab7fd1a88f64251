//! What a file holds, with the differences between encodings removed.

use crate::{Stream, Strings};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Record<'a> {
    /// A fact about the file or its writer, such as `repl-offset`.
    Aux {
        name: &'a [u8],
        value: &'a [u8],
    },
    /// The source of a function library.
    Function(&'a [u8]),
    Key(KeyRecord<'a>),
}

impl Record<'_> {
    /// The name of a [`Record::Aux`] that stands for what a module has stored apart from any key, such as the
    /// definitions of search indexes. Its value is the name of the module's type; the data is passed over.
    pub const MODULE_DATA: &'static [u8] = b"module-data";
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct KeyRecord<'a> {
    pub db: u64,
    pub key: &'a [u8],
    pub expires_at_ms: Option<i64>,
    pub idle_seconds: Option<u64>,
    pub frequency: Option<u8>,
    pub value: Value<'a>,
}

/// A key's value. Only a string or a stream can be empty.
///
/// Members and fields are not checked for duplicates: whoever indexes them finds those at no cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    String(&'a [u8]),
    List(&'a Strings),
    Set(&'a Strings),
    /// One score for each member, never NaN, in no particular order.
    SortedSet {
        members: &'a Strings,
        scores: &'a [f64],
    },
    /// One expiry for each field, or none at all if no field expires.
    Hash {
        fields_and_values: &'a Strings,
        expiries_ms: &'a [Option<i64>],
    },
    Stream(&'a Stream),
}
