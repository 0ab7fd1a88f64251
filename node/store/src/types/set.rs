//! Sets: packed members while small, then a table.
//!
//! A packed set that has only ever held integers keeps them in ascending order. Any other starts with a marker, which
//! is an empty item.

use std::cmp::Ordering;
use std::ops::Range;

use slotwise_resp::number::parse_integer;

use super::packed::{self, Items};
use super::{Kind, Object, Value, WrongType};
use crate::entry::Entry;
use crate::limits::{Packing, SetPacking};
use crate::table::{Fetch, KeyHash, Table};

#[derive(Clone, Default)]
pub struct BigSet {
    pub(super) members: Table,
}

impl BigSet {
    pub(super) fn len(&self) -> usize {
        self.members.len()
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        self.members.memory_usage(samples)
    }

    fn insert(&mut self, member: &[u8]) -> bool {
        let place = self.members.locate(KeyHash::of(member), member);
        if !place.is_occupied {
            self.members.insert(place, Entry::new(member, Value::empty(Kind::String), None));
        }
        !place.is_occupied
    }
}

/// A set to read.
#[derive(Clone, Copy)]
pub enum Set<'a> {
    Packed(&'a [u8]),
    Big(&'a BigSet),
}

/// A set to change. Whoever empties it removes its key.
pub struct SetMut<'a>(&'a mut Entry);

impl Entry {
    #[inline]
    pub fn as_set(&self) -> Result<Set<'_>, WrongType> {
        match (self.packed(Kind::Set)?, self.object()) {
            (Some(bytes), _) => Ok(Set::Packed(bytes)),
            (_, Some(Object::Set(set))) => Ok(Set::Big(set)),
            _ => Err(WrongType),
        }
    }

    #[inline]
    pub fn as_set_mut(&mut self) -> Result<SetMut<'_>, WrongType> {
        self.packed(Kind::Set)?;
        Ok(SetMut(self))
    }
}

impl Value<'_> {
    /// A set of these members, and its size.
    pub fn set<'m>(members: impl Iterator<Item = &'m [u8]>, packing: SetPacking) -> (Value<'static>, usize) {
        let is_big = members.size_hint().0 > packing.max_integers.max(packing.strings.max_elements);
        let empty = if is_big { Object::Set(BigSet::default()).into() } else { Self::empty(Kind::Set) };
        let mut len = 0;
        let value = Self::build(empty, |entry| {
            let mut set = entry.as_set_mut()?;
            len = members.filter(|member| set.insert(member, packing)).count();
            Ok(())
        });
        (value, len)
    }
}

impl<'a> Set<'a> {
    /// What a missing key reads as.
    pub const EMPTY: Self = Self::Packed(&[]);

    pub fn len(self) -> usize {
        match self {
            Self::Packed(bytes) => members(bytes).count(),
            Self::Big(set) => set.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        match self {
            Self::Packed(bytes) => members(bytes).next().is_none(),
            Self::Big(set) => set.len() == 0,
        }
    }

    #[inline]
    pub fn contains(self, member: &[u8]) -> bool {
        match self {
            Self::Packed(bytes) => find(bytes, member).is_some(),
            Self::Big(set) => set.members.get(member).is_some(),
        }
    }

    pub fn iter(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        let (bytes, big) = match self {
            Self::Packed(bytes) => (bytes, None),
            Self::Big(set) => (&[][..], Some(set)),
        };
        members(bytes).chain(big.into_iter().flat_map(|set| set.members.iter().map(Entry::key)))
    }

    pub fn random(self) -> Option<&'a [u8]> {
        match self {
            Self::Packed(bytes) => members(bytes).nth(fastrand::usize(..self.len().max(1))),
            Self::Big(set) => set.members.random().map(Entry::key),
        }
    }

    /// Visits about `count` members, and returns the next cursor: 0 at the end.
    pub fn scan(self, cursor: u64, mut count: usize, mut visit: impl FnMut(&'a [u8])) -> u64 {
        let Self::Big(set) = self else {
            self.iter().for_each(visit);
            return 0;
        };
        set.members.scan(cursor, &mut count, |entry| visit(entry.key())).unwrap_or(0)
    }
}

impl SetMut<'_> {
    pub fn view(&self) -> Set<'_> {
        self.0.as_set().unwrap_or(Set::EMPTY)
    }

    /// Says whether the member is new.
    pub fn insert(&mut self, member: &[u8], packing: SetPacking) -> bool {
        let Some(bytes) = self.0.inline() else { return self.unpack().insert(member) };
        if find(bytes, member).is_some() {
            return false;
        }
        let (len, end, was_integers) = (members(bytes).count() + 1, bytes.len(), holds_integers(bytes));
        let integers = Packing { max_elements: packing.max_integers, max_element_bytes: usize::MAX };
        if was_integers && parse_integer(member).is_some() && (end > 0 || packing.max_integers > 0) {
            if packed::fits(bytes, &[member], len, integers) {
                let next = members(bytes).spans().find(|(_, other)| compare_integers(other, member).is_gt());
                let offset = next.map_or(end, |(span, _)| span.start);
                packed::replace(self.0, offset..offset, &[member]);
                return true;
            }
        } else if packed::fits(bytes, &[member], len, packing.strings)
            && (!was_integers || members(bytes).all(|other| other.len() <= packing.strings.max_element_bytes))
        {
            packed::replace(self.0, end..end, &[member]);
            if was_integers {
                packed::replace(self.0, 0..0, &[b""]);
            }
            return true;
        }
        self.unpack().insert(member)
    }

    /// Returns how many are new. The places of several are fetched together, so that their cache misses overlap.
    pub fn insert_all(&mut self, members: &[&[u8]], packing: SetPacking) -> usize {
        const TOGETHER: usize = 16;
        let mut added = 0;
        for members in members.chunks(TOGETHER) {
            if let ([_, _, ..], Set::Big(set)) = (members, self.view()) {
                members.iter().for_each(|member| set.members.prefetch(Fetch::Slot, KeyHash::of(member)));
            }
            added += members.iter().filter(|member| self.insert(member, packing)).count();
        }
        added
    }

    /// Says whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match self.0.inline() {
            Some(bytes) => find(bytes, member).map(|span| packed::replace(self.0, span, &[])).is_some(),
            None => self.unpack().members.remove(member).is_some(),
        }
    }

    fn unpack(&mut self) -> &mut BigSet {
        if self.0.inline().is_some() {
            let mut set = BigSet::default();
            for member in self.view().iter() {
                set.insert(member);
            }
            self.0.set_value(Object::Set(set).into());
        }
        match self.0.object_mut() {
            Some(Object::Set(set)) => set,
            _ => unreachable!("the kind was checked when this view was made"),
        }
    }
}

#[inline]
pub(super) fn holds_integers(bytes: &[u8]) -> bool {
    Items::new(bytes).next().is_none_or(|first| !first.is_empty())
}

#[inline]
fn members(bytes: &[u8]) -> Items<'_> {
    let mut items = Items::new(bytes);
    if !holds_integers(bytes) {
        items.next();
    }
    items
}

#[inline]
fn find(bytes: &[u8], member: &[u8]) -> Option<Range<usize>> {
    // Members tend to share their length and their start, so the last byte spares most full comparisons.
    members(bytes).spans().find(|(_, other)| other.last() == member.last() && *other == member).map(|found| found.0)
}

/// Orders integers in their canonical spelling without reading them.
fn compare_integers(left: &[u8], right: &[u8]) -> Ordering {
    let by_magnitude = || (left.len(), left).cmp(&(right.len(), right));
    match (left.starts_with(b"-"), right.starts_with(b"-")) {
        (false, false) => by_magnitude(),
        (true, true) => by_magnitude().reverse(),
        (left_is_negative, right_is_negative) => right_is_negative.cmp(&left_is_negative),
    }
}
