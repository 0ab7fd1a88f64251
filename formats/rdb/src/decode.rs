//! Decodes one value of any encoding into reusable buffers.

use std::io::BufRead;

use crate::encoding::{Encoding, Entry, Kind, Layout, Packing};
use crate::error::{Cause, Error, Flaw};
use crate::format::NO_TIME;
use crate::input::Input;
use crate::packed::intset::Intset;
use crate::packed::listpack::Listpack;
use crate::packed::ziplist::Ziplist;
use crate::packed::zipmap::Zipmap;
use crate::packed::{Element, Elements};
use crate::template::Templates;
use crate::{Stream, Strings, Value, module, stream};

const QUICKLIST_PLAIN_NODE: u64 = 1;
const QUICKLIST_PACKED_NODE: u64 = 2;
const BAD_SCORE: Flaw = "a score is not a number";
const BAD_EXPIRY: Flaw = "a hash field's expiry time is out of range";

/// Holds the value that was read last.
#[derive(Default)]
pub(crate) struct ValueBuffer {
    kind: Kind,
    /// A string value, or the packed string that is being taken apart.
    bytes: Vec<u8>,
    collection: Collection,
    stream: Stream,
    pub(crate) templates: Templates,
}

impl ValueBuffer {
    pub(crate) fn value(&self) -> Value<'_> {
        let Collection { strings, scores, expiries_ms } = &self.collection;
        match self.kind {
            Kind::String => Value::String(&self.bytes),
            Kind::List => Value::List(strings),
            Kind::Set => Value::Set(strings),
            Kind::SortedSet => Value::SortedSet { members: strings, scores },
            Kind::Hash => Value::Hash { fields_and_values: strings, expiries_ms },
            Kind::Stream => Value::Stream(&self.stream),
        }
    }

    pub(crate) fn is_empty_collection(&self) -> bool {
        !matches!(self.kind, Kind::String | Kind::Stream) && self.collection.strings.is_empty()
    }

    pub(crate) fn read<R: BufRead>(&mut self, input: &mut Input<R>, encoding: Encoding) -> Result<(), Error> {
        let Encoding(kind, layout) = encoding;
        self.kind = kind;
        self.collection.strings.clear();
        self.collection.scores.clear();
        self.collection.expiries_ms.clear();
        match layout {
            Layout::String => input.string(&mut self.bytes)?,
            Layout::Items => self.each(input, Self::item)?,
            Layout::Pairs => self.each(input, Self::pair)?,
            Layout::BinaryScores => self.each(input, Self::member_with_binary_score)?,
            Layout::TextScores => self.each(input, Self::member_with_text_score)?,
            Layout::Packed(packing, entry) => self.packed(input, packing, entry)?,
            Layout::Quicklist1 => self.each(input, |this, input| this.packed(input, Packing::Ziplist, Entry::Item))?,
            Layout::Quicklist2 => self.each(input, Self::quicklist_node)?,
            Layout::Stream { revision } => self.stream = stream::read(input, revision, &mut self.bytes)?,
            Layout::ValkeyExpiries => self.each(input, Self::pair_then_expiry)?,
            Layout::AbsoluteExpiries => self.each(input, |this, input| this.expiry_then_pair(input, 1))?,
            Layout::RelativeExpiries => {
                let earliest_ms = input.time_ms()?;
                self.each(input, |this, input| this.expiry_then_pair(input, earliest_ms))?;
            }
            Layout::PackedAfterEarliestExpiry => {
                input.time_ms()?;
                self.packed(input, Packing::Listpack, Entry::FieldValueAndExpiry)?;
            }
            Layout::Template { is_by_id, is_packed } => {
                let read = if is_packed { Templates::read_packed } else { Templates::read_plain };
                read(&self.templates, input, is_by_id, &mut self.bytes, &mut self.collection.strings)?;
            }
            Layout::Unsupported(name) => return Err(Error::new(input.offset(), Cause::UnsupportedType(name))),
            Layout::Module => return Err(Error::new(input.offset(), Cause::ModuleType(module::read_name(input)?))),
        }
        if self.collection.expiries_ms.iter().all(Option::is_none) {
            self.collection.expiries_ms.clear();
        }
        Ok(())
    }

    /// Reads a count, then that many parts. Every part consumes input, so a false count ends with the input.
    fn each<R: BufRead>(
        &mut self,
        input: &mut Input<R>,
        read_part: impl Fn(&mut Self, &mut Input<R>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        for _ in 0..input.length()? {
            read_part(self, input)?;
        }
        Ok(())
    }

    fn item<R: BufRead>(&mut self, input: &mut Input<R>) -> Result<(), Error> {
        input.push_string(&mut self.collection.strings)
    }

    fn pair<R: BufRead>(&mut self, input: &mut Input<R>) -> Result<(), Error> {
        self.item(input)?;
        self.item(input)
    }

    fn member_with_binary_score<R: BufRead>(&mut self, input: &mut Input<R>) -> Result<(), Error> {
        self.item(input)?;
        let start = input.offset();
        let score = f64::from_le_bytes(input.array()?);
        self.collection.push_score(score).map_err(|flaw| Error::malformed(start, flaw))
    }

    fn member_with_text_score<R: BufRead>(&mut self, input: &mut Input<R>) -> Result<(), Error> {
        self.item(input)?;
        let start = input.offset();
        let score = match input.byte()? {
            253 => f64::NAN,
            254 => f64::INFINITY,
            255 => f64::NEG_INFINITY,
            length => {
                self.bytes.clear();
                input.append_bytes(u64::from(length), &mut self.bytes)?;
                parse_score(&self.bytes)
            }
        };
        self.collection.push_score(score).map_err(|flaw| Error::malformed(start, flaw))
    }

    fn quicklist_node<R: BufRead>(&mut self, input: &mut Input<R>) -> Result<(), Error> {
        let start = input.offset();
        match input.length()? {
            QUICKLIST_PLAIN_NODE => self.item(input),
            QUICKLIST_PACKED_NODE => self.packed(input, Packing::Listpack, Entry::Item),
            _ => Err(Error::malformed(start, "a list node has an unknown container")),
        }
    }

    fn pair_then_expiry<R: BufRead>(&mut self, input: &mut Input<R>) -> Result<(), Error> {
        self.pair(input)?;
        let start = input.offset();
        let expiry_ms = input.time_ms()?;
        self.collection.push_expiry(expiry_ms, NO_TIME).map_err(|flaw| Error::malformed(start, flaw))
    }

    /// The expiry is stored as 0 for none, and otherwise counts from 1 at `origin_ms`.
    fn expiry_then_pair<R: BufRead>(&mut self, input: &mut Input<R>, origin_ms: i64) -> Result<(), Error> {
        let start = input.offset();
        let expiry_ms = match input.length()? {
            0 => None,
            stored => {
                let time_ms = origin_ms.checked_add_unsigned(stored - 1).filter(|&time_ms| time_ms >= 0);
                Some(time_ms.ok_or_else(|| Error::malformed(start, BAD_EXPIRY))?)
            }
        };
        self.collection.expiries_ms.push(expiry_ms);
        self.pair(input)
    }

    fn packed<R: BufRead>(&mut self, input: &mut Input<R>, packing: Packing, entry: Entry) -> Result<(), Error> {
        let collection = &mut self.collection;
        input.packed(&mut self.bytes, |bytes| match packing {
            Packing::Intset => collection.unpack(Intset::open(bytes)?, entry),
            Packing::Listpack => collection.unpack(Listpack::open(bytes)?, entry),
            Packing::Ziplist => collection.unpack(Ziplist::open(bytes)?, entry),
            Packing::Zipmap => collection.unpack(Zipmap::open(bytes)?, entry),
        })
    }
}

#[derive(Default)]
struct Collection {
    strings: Strings,
    scores: Vec<f64>,
    expiries_ms: Vec<Option<i64>>,
}

impl Collection {
    fn unpack<'a>(&mut self, mut elements: impl Elements<'a>, entry: Entry) -> Result<(), Flaw> {
        while let Some(first) = elements.next_element()? {
            first.push_to(&mut self.strings);
            match entry {
                Entry::Item => {}
                Entry::MemberAndScore => match elements.required()? {
                    Element::Integer(score) => self.push_score(score as f64)?,
                    Element::Bytes(text) => self.push_score(parse_score(text))?,
                },
                Entry::FieldAndValue => elements.required()?.push_to(&mut self.strings),
                Entry::FieldValueAndExpiry => {
                    elements.required()?.push_to(&mut self.strings);
                    self.push_expiry(elements.integer()?, 0)?;
                }
            }
        }
        Ok(())
    }

    fn push_score(&mut self, score: f64) -> Result<(), Flaw> {
        if score.is_nan() {
            return Err(BAD_SCORE);
        }
        self.scores.push(score);
        Ok(())
    }

    /// `never` is the number that the encoding uses for a field that does not expire.
    fn push_expiry(&mut self, time_ms: i64, never: i64) -> Result<(), Flaw> {
        if time_ms < 0 && time_ms != never {
            return Err(BAD_EXPIRY);
        }
        self.expiries_ms.push((time_ms != never).then_some(time_ms));
        Ok(())
    }
}

/// NaN unless the text is a number.
fn parse_score(text: &[u8]) -> f64 {
    std::str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(f64::NAN)
}
