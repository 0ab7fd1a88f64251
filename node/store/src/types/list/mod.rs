//! Lists: while small, one run of elements behind a count of two bytes; then a deque of such runs.

mod big;
mod chunk;
mod run;

use std::ops::Range;

pub use big::BigList;

use self::run::Run;
use super::{Kind, Object, Value, WrongType};
use crate::entry::Entry;
use crate::limits::ListPacking;

const COUNT_BYTES: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

impl End {
    fn opposite(self) -> Self {
        if self == Self::Front { Self::Back } else { Self::Front }
    }
}

/// A list to read.
#[derive(Clone, Copy)]
pub enum List<'a> {
    Packed(&'a [u8]),
    Big(&'a BigList),
}

/// A list to change. Whoever empties it removes its key.
pub struct ListMut<'a>(&'a mut Entry);

impl Entry {
    #[inline]
    pub fn as_list(&self) -> Result<List<'_>, WrongType> {
        match (self.packed(Kind::List)?, self.object()) {
            (Some(bytes), _) => Ok(List::Packed(bytes)),
            (_, Some(Object::List(list))) => Ok(List::Big(list)),
            _ => Err(WrongType),
        }
    }

    #[inline]
    pub fn as_list_mut(&mut self) -> Result<ListMut<'_>, WrongType> {
        self.packed(Kind::List)?;
        Ok(ListMut(self))
    }
}

impl Value<'_> {
    pub fn list<'e>(elements: impl Iterator<Item = &'e [u8]>, packing: ListPacking) -> Value<'static> {
        let mut list = BigList::default();
        elements.for_each(|element| list.push(End::Back, element, packing));
        match list.only_run().filter(|run| fits(run.len, run.bytes.len(), packing)) {
            Some(run) => packed(run),
            None => Object::List(list).into(),
        }
    }
}

impl<'a> List<'a> {
    /// What a missing key reads as.
    pub const EMPTY: Self = Self::Packed(&[]);

    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Packed(bytes) => unpacked(bytes).len,
            Self::Big(list) => list.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.range(index..index.saturating_add(1)).next()
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = &'a [u8]> + Clone {
        self.range(0..usize::MAX)
    }

    /// The elements at those of these indices that exist.
    #[inline]
    pub fn range(self, indices: Range<usize>) -> impl DoubleEndedIterator<Item = &'a [u8]> + Clone {
        let indices = clamped(indices, self.len());
        let (run, runs) = match self {
            Self::Packed(bytes) => (unpacked(bytes).slice(indices), None),
            Self::Big(list) => (Run::default(), Some(list.runs(indices))),
        };
        run.chain(runs.into_iter().flatten().flatten())
    }
}

impl ListMut<'_> {
    #[inline]
    pub fn view(&self) -> List<'_> {
        self.0.as_list().unwrap_or(List::EMPTY)
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8], packing: ListPacking) {
        let index = if end == End::Front { 0 } else { self.view().len() };
        if !self.put_packed(index..index, element, packing) {
            self.unpack().push(end, element, packing);
        }
    }

    /// Puts an element before the one at `index`, or last if there is none.
    pub fn insert(&mut self, index: usize, element: &[u8], packing: ListPacking) {
        if index >= self.view().len() {
            self.push(End::Back, element, packing);
        } else if !self.put_packed(index..index, element, packing) {
            self.unpack().put(index, element, false, packing);
        }
    }

    /// Replaces an element, and says whether there was one.
    pub fn set(&mut self, index: usize, element: &[u8], packing: ListPacking) -> bool {
        let exists = index < self.view().len();
        if exists && !self.put_packed(index..index + 1, element, packing) {
            self.unpack().put(index, element, true, packing);
            self.repack(packing);
        }
        exists
    }

    /// Removes every element but those at these indices.
    #[inline]
    pub fn keep(&mut self, indices: Range<usize>, packing: ListPacking) {
        let indices = clamped(indices, self.view().len());
        match self.0.inline().map(unpacked) {
            _ if indices.is_empty() => self.0.set_value(Value::empty(Kind::List)),
            Some(run) => {
                let (span, total_bytes) = (run.span(indices.clone()), run.bytes.len());
                self.0.splice(COUNT_BYTES + span.end..COUNT_BYTES + total_bytes, 0);
                self.0.splice(0..COUNT_BYTES + span.start, COUNT_BYTES).copy_from_slice(&count(indices.len()));
            }
            None => {
                self.unpack().keep(indices);
                self.repack(packing);
            }
        }
    }

    /// Removes up to `limit` elements equal to `unwanted`, starting at `from`, and says how many.
    pub fn remove(&mut self, unwanted: &[u8], from: End, limit: usize, packing: ListPacking) -> usize {
        let Some(run) = self.0.inline().map(unpacked) else {
            let removed = self.unpack().remove(unwanted, from, limit, packing);
            self.repack(packing);
            return removed;
        };
        let Some((bytes, len)) = without(run, unwanted, from, limit) else { return 0 };
        let removed = run.len - len;
        self.0.set_value(packed(Run { bytes: &bytes, len }));
        removed
    }

    /// Replaces the elements at `indices` with one, if the list is packed and can stay so.
    #[inline]
    fn put_packed(&mut self, indices: Range<usize>, element: &[u8], packing: ListPacking) -> bool {
        let Some(bytes) = self.0.inline() else { return false };
        let (run, count_bytes, added) = (unpacked(bytes), bytes.len().min(COUNT_BYTES), run::encoded_bytes(element));
        let (len, span) = (run.len + 1 - indices.len(), run.span(indices));
        if !fits(len, run.bytes.len() - span.len() + added, packing) {
            return false;
        }
        self.0.splice(0..count_bytes, COUNT_BYTES).copy_from_slice(&count(len));
        run::encode(self.0.splice(COUNT_BYTES + span.start..COUNT_BYTES + span.end, added), element);
        true
    }

    /// Packs a list again at half the limit, so that one which hovers at the limit does not change form each time.
    #[inline]
    fn repack(&mut self, packing: ListPacking) {
        if let List::Big(list) = self.view()
            && let Some(run) = list.only_run().filter(|run| fits(2 * run.len, 2 * run.bytes.len(), packing))
        {
            self.0.set_value(packed(run));
        }
    }

    #[inline]
    fn unpack(&mut self) -> &mut BigList {
        if let Some(bytes) = self.0.inline() {
            self.0.set_value(Object::List(BigList::new(unpacked(bytes))).into());
        }
        match self.0.object_mut() {
            Some(Object::List(list)) => list,
            _ => unreachable!("the kind was checked when this view was made"),
        }
    }
}

#[inline]
fn fits(len: usize, bytes: usize, packing: ListPacking) -> bool {
    len <= packing.max_elements && bytes <= packing.max_bytes
}

#[inline]
fn clamped(indices: Range<usize>, len: usize) -> Range<usize> {
    let end = indices.end.min(len);
    indices.start.min(end)..end
}

#[inline]
fn count(len: usize) -> [u8; COUNT_BYTES] {
    (len as u16).to_le_bytes()
}

#[inline]
fn unpacked(bytes: &[u8]) -> Run<'_> {
    bytes.split_first_chunk().map_or(Run::default(), |(len, bytes)| Run { bytes, len: u16::from_le_bytes(*len).into() })
}

fn packed(run: Run<'_>) -> Value<'static> {
    Value::Inline(Kind::List, [&count(run.len), run.bytes].concat().into())
}

/// The bytes and number of the elements left once up to `limit` are removed; `None` if none would be.
fn without(run: Run<'_>, unwanted: &[u8], from: End, limit: usize) -> Option<(Vec<u8>, usize)> {
    let matches = run.filter(|element| *element == unwanted).count();
    let removed = Some(matches.min(limit)).filter(|removed| *removed > 0)?;
    let doomed = if from == End::Front { 0..removed } else { matches - removed..matches };
    let (mut bytes, mut offset, mut seen) = (Vec::with_capacity(run.bytes.len()), 0, 0);
    for element in run {
        let (is_match, size) = (element == unwanted, run::encoded_bytes(element));
        if !(is_match && doomed.contains(&seen)) {
            bytes.extend_from_slice(&run.bytes[offset..offset + size]);
        }
        (offset, seen) = (offset + size, seen + usize::from(is_match));
    }
    Some((bytes, run.len - removed))
}
