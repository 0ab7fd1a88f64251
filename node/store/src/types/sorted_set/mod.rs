//! Sorted sets: members in the order of their scores, and of their bytes where those are equal. No score is NaN.
//!
//! Every kind of range is first turned into ranks, which count from the lowest member.

mod big;
mod member;
mod small;
mod tree;

use std::ops::{Bound, Range, RangeBounds};

pub use big::BigSortedSet;

use self::member::Member;
use super::packed::{self, Items};
use super::{Kind, Object, Value, WrongType};
use crate::entry::Entry;
use crate::limits::Packing;

/// A sorted set to read.
#[derive(Clone, Copy)]
pub enum SortedSet<'a> {
    Packed(&'a [u8]),
    Big(&'a BigSortedSet),
}

/// A sorted set to change. Whoever empties it removes its key.
pub struct SortedSetMut<'a>(&'a mut Entry);

impl Entry {
    #[inline]
    pub fn as_sorted_set(&self) -> Result<SortedSet<'_>, WrongType> {
        match (self.packed(Kind::SortedSet)?, self.object()) {
            (Some(bytes), _) => Ok(SortedSet::Packed(bytes)),
            (_, Some(Object::SortedSet(set))) => Ok(SortedSet::Big(set)),
            _ => Err(WrongType),
        }
    }

    #[inline]
    pub fn as_sorted_set_mut(&mut self) -> Result<SortedSetMut<'_>, WrongType> {
        self.packed(Kind::SortedSet)?;
        Ok(SortedSetMut(self))
    }
}

impl Value<'_> {
    /// A sorted set of these members, which may come in any order, and its size.
    pub fn sorted_set<'m>(pairs: impl Iterator<Item = (&'m [u8], f64)>, packing: Packing) -> (Value<'static>, usize) {
        let is_big = pairs.size_hint().0 > packing.max_elements;
        let empty = if is_big { Object::SortedSet(Default::default()).into() } else { Self::empty(Kind::SortedSet) };
        let mut len = 0;
        let value = Self::build(empty, |entry| {
            let mut set = entry.as_sorted_set_mut()?;
            len = pairs.filter(|(member, score)| set.insert(member, *score, packing).is_none()).count();
            Ok(())
        });
        (value, len)
    }
}

impl<'a> SortedSet<'a> {
    /// What a missing key reads as.
    pub const EMPTY: Self = Self::Packed(&[]);

    pub fn len(self) -> usize {
        match self {
            Self::Packed(bytes) => Items::new(bytes).count() / 2,
            Self::Big(set) => set.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        match self {
            Self::Packed(bytes) => bytes.is_empty(),
            Self::Big(set) => set.len() == 0,
        }
    }

    #[inline]
    pub fn score(self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Packed(bytes) => small::find(bytes, member).map(|found| found.1),
            Self::Big(set) => set.members.get(member).map(Member::score),
        }
    }

    pub fn rank_and_score(self, member: &[u8]) -> Option<(usize, f64)> {
        match self {
            Self::Packed(bytes) => small::find(bytes, member),
            Self::Big(set) => set.members.get(member).map(|member| (set.order.rank(member), member.score())),
        }
    }

    /// The ranks of the members with these scores.
    pub fn ranks_by_score(self, scores: impl RangeBounds<f64>) -> Range<usize> {
        self.ranks_within(scores, |limit, or_equal| {
            let is_before = |score: f64| score < *limit || (or_equal && score == *limit);
            match self {
                Self::Packed(bytes) => small::pairs(bytes).take_while(|pair| is_before(pair.1)).count(),
                Self::Big(set) => set.order.count_while(|score, _| is_before(score)),
            }
        })
    }

    /// The ranks of the members within these bounds. That has a meaning only if all scores are equal.
    pub fn ranks_by_member(self, min: Bound<&[u8]>, max: Bound<&[u8]>) -> Range<usize> {
        self.ranks_within::<&[u8]>((min, max), |limit, or_equal| {
            let is_before = |member: &[u8]| if or_equal { member <= *limit } else { member < *limit };
            match self {
                Self::Packed(bytes) => small::pairs(bytes).take_while(|pair| is_before(pair.0)).count(),
                Self::Big(set) => set.order.count_while(|_, member| is_before(member.name())),
            }
        })
    }

    pub fn iter(self) -> impl Iterator<Item = (&'a [u8], f64)> + Clone {
        self.range(0..usize::MAX)
    }

    /// The members at those of these ranks that exist, with their scores, from the lowest up.
    pub fn range(self, ranks: Range<usize>) -> impl Iterator<Item = (&'a [u8], f64)> + Clone {
        let (bytes, members) = self.slice(ranks);
        small::pairs(bytes).chain(members.into_iter().flatten().map(Member::pair))
    }

    /// The same members as [`range`](Self::range), from the highest down.
    pub fn range_reversed(self, ranks: Range<usize>) -> impl Iterator<Item = (&'a [u8], f64)> + Clone {
        let (bytes, members) = self.slice(ranks);
        let packed: Vec<_> = small::pairs(bytes).collect();
        packed.into_iter().chain(members.into_iter().flatten().map(Member::pair)).rev()
    }

    pub fn random(self) -> Option<(&'a [u8], f64)> {
        let rank = fastrand::usize(..self.len().max(1));
        self.range(rank..rank + 1).next()
    }

    /// Visits about `count` members, and returns the next cursor: 0 at the end.
    pub fn scan(self, cursor: u64, mut count: usize, mut visit: impl FnMut(&'a [u8], f64)) -> u64 {
        let Self::Big(set) = self else {
            self.iter().for_each(|(member, score)| visit(member, score));
            return 0;
        };
        set.members.scan(cursor, &mut count, |member| visit(member.name(), member.score())).unwrap_or(0)
    }

    fn slice(self, ranks: Range<usize>) -> (&'a [u8], Option<tree::Members<'a>>) {
        match self {
            Self::Packed(bytes) => (&bytes[small::span(bytes, ranks)], None),
            Self::Big(set) => (&[], Some(set.order.range(ranks.start..ranks.end.min(set.len())))),
        }
    }

    /// `count_below` counts the members below a limit, or if asked those equal to it too.
    fn ranks_within<T>(self, bounds: impl RangeBounds<T>, count_below: impl Fn(&T, bool) -> usize) -> Range<usize> {
        let start = match bounds.start_bound() {
            Bound::Included(min) => count_below(min, false),
            Bound::Excluded(min) => count_below(min, true),
            Bound::Unbounded => 0,
        };
        let end = match bounds.end_bound() {
            Bound::Included(max) => count_below(max, true),
            Bound::Excluded(max) => count_below(max, false),
            Bound::Unbounded => self.len(),
        };
        start..end.max(start)
    }
}

impl SortedSetMut<'_> {
    pub fn view(&self) -> SortedSet<'_> {
        self.0.as_sorted_set().unwrap_or(SortedSet::EMPTY)
    }

    /// Adds the member or moves it, and returns the score that it had.
    pub fn insert(&mut self, member: &[u8], score: f64, packing: Packing) -> Option<f64> {
        debug_assert!(!score.is_nan());
        small::insert(self.0, member, score, packing).unwrap_or_else(|_| self.unpack().insert(member, score))
    }

    /// Says whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        match self.0.inline() {
            Some(bytes) => packed::find_pair(bytes, member).map(|span| packed::replace(self.0, span, &[])).is_ok(),
            None => self.unpack().remove(member),
        }
    }

    /// Removes the members at those of these ranks that exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match self.view() {
            SortedSet::Packed(bytes) => packed::replace(self.0, small::span(bytes, ranks), &[]),
            // Dropped whole, it is freed in the background.
            SortedSet::Big(set) if ranks.start == 0 && ranks.end >= set.len() => {
                self.0.set_value(Value::empty(Kind::SortedSet));
            }
            SortedSet::Big(set) => {
                let end = ranks.end.min(set.len());
                self.unpack().remove_range(ranks.start..end);
            }
        }
    }

    fn unpack(&mut self) -> &mut BigSortedSet {
        if let Some(bytes) = self.0.inline() {
            let mut set = BigSortedSet::default();
            for (member, score) in small::pairs(bytes) {
                set.insert(member, score);
            }
            self.0.set_value(Object::SortedSet(set).into());
        }
        match self.0.object_mut() {
            Some(Object::SortedSet(set)) => set,
            _ => unreachable!("the kind was checked when this view was made"),
        }
    }
}
