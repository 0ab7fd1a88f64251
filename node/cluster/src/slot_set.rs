//! A set of hash slots.

use std::fmt;
use std::ops::RangeInclusive;

pub const SLOT_COUNT: u16 = 16384;

/// Kept as runs, since a node's slots are mostly a few ranges. Numbers from [`SLOT_COUNT`] up are never members.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct SlotSet {
    /// In ascending order: the first slot of a run, the first after it, and so on.
    edges: Vec<u16>,
}

impl SlotSet {
    /// The size of the bitmap on the bus.
    pub(crate) const BYTES: usize = SLOT_COUNT as usize / 8;

    pub fn new() -> Self {
        Self::default()
    }

    /// Returns whether the set changed.
    pub fn insert(&mut self, slot: u16) -> bool {
        match self.edges.last_mut() {
            Some(end) if *end == slot && slot < SLOT_COUNT => *end += 1,
            _ => return self.insert_run(slot..=slot),
        }
        true
    }

    /// Adds all of these slots, or none if one is a member already or is no slot.
    pub(crate) fn insert_run(&mut self, run: RangeInclusive<u16>) -> bool {
        let (first, last) = run.into_inner();
        let is_free = first <= last && last < SLOT_COUNT && self.is_uniform(first, last + 1, false);
        if is_free {
            [first, last + 1].into_iter().for_each(|edge| self.toggle(edge));
        }
        is_free
    }

    /// Returns whether the set changed.
    pub fn remove(&mut self, slot: u16) -> bool {
        let removed = self.contains(slot);
        if removed {
            [slot, slot + 1].into_iter().for_each(|edge| self.toggle(edge));
        }
        removed
    }

    #[inline]
    pub fn contains(&self, slot: u16) -> bool {
        self.edges.partition_point(|edge| *edge <= slot) % 2 == 1
    }

    pub fn len(&self) -> usize {
        self.runs().map(|[first, end]| usize::from(end - first)).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.edges.is_empty()
    }

    /// The members in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u16> + '_ {
        self.runs().flat_map(|[first, end]| first..end)
    }

    /// The longest runs of members, in ascending order.
    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<u16>> + '_ {
        self.runs().map(|[first, end]| first..=end - 1)
    }

    pub fn union(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours || theirs)
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours && theirs)
    }

    pub fn difference(&self, other: &Self) -> Self {
        self.combine(other, |ours, theirs| ours && !theirs)
    }

    pub fn is_disjoint(&self, other: &Self) -> bool {
        let (few, many) = if self.edges.len() <= other.edges.len() { (self, other) } else { (other, self) };
        few.runs().all(|[first, end]| many.is_uniform(first, end, false))
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.runs().all(|[first, end]| other.is_uniform(first, end, true))
    }

    pub(crate) fn from_bitmap(bitmap: &[u8; Self::BYTES]) -> Self {
        const BLOCK_BYTES: usize = 64;
        let mut edges = Vec::new();
        for (block, base) in bitmap.as_chunks::<BLOCK_BYTES>().0.iter().zip((0..).step_by(BLOCK_BYTES * 8)) {
            let words = block.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
            let unchanged = if edges.len() % 2 == 1 { u64::MAX } else { 0 };
            if words.clone().fold(0, |changes, word| changes | (word ^ unchanged)) == 0 {
                continue;
            }
            for (word, base) in words.zip((base..).step_by(64)) {
                let mut changes = word ^ ((word << 1) | (edges.len() as u64 % 2));
                while changes != 0 {
                    edges.push(base + changes.trailing_zeros() as u16);
                    changes &= changes - 1;
                }
            }
        }
        if edges.len() % 2 == 1 {
            edges.push(SLOT_COUNT);
        }
        Self { edges }
    }

    pub(crate) fn write_bitmap(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + Self::BYTES, 0);
        let bitmap = &mut out[start..];
        for (first, last) in self.ranges().map(|run| (usize::from(*run.start()), usize::from(*run.end()))) {
            let (head, tail) = (u8::MAX << (first % 8), u8::MAX >> (7 - last % 8));
            match &mut bitmap[first / 8..=last / 8] {
                [front, middle @ .., back] => {
                    (*front, *back) = (*front | head, *back | tail);
                    middle.fill(u8::MAX);
                }
                only => only[0] |= head & tail,
            }
        }
    }

    fn runs(&self) -> impl Iterator<Item = [u16; 2]> + '_ {
        self.edges.as_chunks().0.iter().copied()
    }

    /// Whether the slots from `first` to before `end` are all members, or all not.
    fn is_uniform(&self, first: u16, end: u16, are_members: bool) -> bool {
        let next = self.edges.partition_point(|edge| *edge <= first);
        (next % 2 == 1) == are_members && self.edges.get(next).is_none_or(|edge| *edge >= end)
    }

    fn toggle(&mut self, edge: u16) {
        match self.edges.binary_search(&edge) {
            Ok(index) => _ = self.edges.remove(index),
            Err(index) => self.edges.insert(index, edge),
        }
    }

    fn combine(&self, other: &Self, is_member: impl Fn(bool, bool) -> bool) -> Self {
        let (mut edges, mut ours, mut theirs) = (Vec::new(), 0, 0);
        while let Some(edge) = self.edges.get(ours).into_iter().chain(other.edges.get(theirs)).min() {
            ours += usize::from(self.edges.get(ours) == Some(edge));
            theirs += usize::from(other.edges.get(theirs) == Some(edge));
            if is_member(ours % 2 == 1, theirs % 2 == 1) != (edges.len() % 2 == 1) {
                edges.push(*edge);
            }
        }
        Self { edges }
    }
}

impl Extend<u16> for SlotSet {
    fn extend<I: IntoIterator<Item = u16>>(&mut self, slots: I) {
        for slot in slots {
            self.insert(slot);
        }
    }
}

impl FromIterator<u16> for SlotSet {
    fn from_iter<I: IntoIterator<Item = u16>>(slots: I) -> Self {
        let mut set = Self::new();
        set.extend(slots);
        set
    }
}

/// As in `CLUSTER NODES`: `0-99 105`.
impl fmt::Display for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, range) in self.ranges().enumerate() {
            let space = if index == 0 { "" } else { " " };
            match range.into_inner() {
                (first, last) if first == last => write!(f, "{space}{first}")?,
                (first, last) => write!(f, "{space}{first}-{last}")?,
            }
        }
        Ok(())
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{self}]")
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn behaves_like_an_ordered_set() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut set, mut model) = (SlotSet::new(), BTreeSet::new());
        for _ in 0..300 {
            let (first, add) = (rng.u16(..SLOT_COUNT), rng.bool());
            for slot in (first..SLOT_COUNT).take(rng.usize(1..400)) {
                let changed = if add { set.insert(slot) } else { set.remove(slot) };
                assert_eq!(changed, if add { model.insert(slot) } else { model.remove(&slot) });
            }
            assert_eq!(set.len(), model.len());
        }
        assert!(set.iter().eq(model.iter().copied()));
        assert!(set.ranges().flatten().eq(model.iter().copied()));
    }

    #[test]
    fn combines_and_travels_like_an_ordered_set() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut draw = || -> BTreeSet<u16> {
            let (from, longest) = ([0, 500, SLOT_COUNT - 40][rng.usize(..3)], [2, 10, 1500][rng.usize(..3)]);
            let runs = (0..rng.usize(..5)).map(|_| (from + rng.u16(..40)..SLOT_COUNT).take(rng.usize(1..longest)));
            runs.flatten().collect()
        };
        for _ in 0..1000 {
            let (one, other) = (draw(), draw());
            let [ours, theirs] = [&one, &other].map(|model| model.iter().copied().collect::<SlotSet>());
            assert_eq!(ours.union(&theirs), one.union(&other).copied().collect());
            assert_eq!(ours.intersection(&theirs), one.intersection(&other).copied().collect());
            assert_eq!(ours.difference(&theirs), one.difference(&other).copied().collect());
            assert_eq!(ours.is_disjoint(&theirs), one.is_disjoint(&other));
            assert_eq!(ours.is_subset(&theirs), one.is_subset(&other));

            let (mut written, mut expected) = (Vec::new(), [0; SlotSet::BYTES]);
            one.iter().for_each(|slot| expected[usize::from(slot / 8)] |= 1 << (slot % 8));
            ours.write_bitmap(&mut written);
            assert_eq!(written, expected);
            assert_eq!(SlotSet::from_bitmap(&expected), ours);
        }
    }

    #[test]
    fn prints_runs_and_ignores_numbers_out_of_range() {
        let set: SlotSet = (0..=64).chain([70, 16382, 16383, 16384, u16::MAX]).collect();
        assert_eq!(set.to_string(), "0-64 70 16382-16383");
    }
}
