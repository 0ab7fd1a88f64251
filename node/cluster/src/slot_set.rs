//! A set of hash slots.

use std::fmt;
use std::ops::RangeInclusive;

pub const SLOT_COUNT: u16 = 16384;
const WORDS: usize = SLOT_COUNT as usize / 64;

/// One bit per slot. Numbers from [`SLOT_COUNT`] up are never members.
#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet {
    words: Box<[u64; WORDS]>,
    len: usize,
}

impl SlotSet {
    /// The size of the bitmap on the bus.
    pub(crate) const BYTES: usize = WORDS * 8;

    pub fn new() -> Self {
        Self { words: Box::new([0; WORDS]), len: 0 }
    }

    /// Returns whether the set changed.
    pub fn insert(&mut self, slot: u16) -> bool {
        let added = slot < SLOT_COUNT && !self.contains(slot);
        if added {
            self.words[usize::from(slot / 64)] |= 1 << (slot % 64);
            self.len += 1;
        }
        added
    }

    /// Returns whether the set changed.
    pub fn remove(&mut self, slot: u16) -> bool {
        let removed = self.contains(slot);
        if removed {
            self.words[usize::from(slot / 64)] &= !(1 << (slot % 64));
            self.len -= 1;
        }
        removed
    }

    #[inline]
    pub fn contains(&self, slot: u16) -> bool {
        self.words.get(usize::from(slot / 64)).is_some_and(|word| word >> (slot % 64) & 1 == 1)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The members in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u16> + '_ {
        self.words.iter().zip((0..SLOT_COUNT).step_by(64)).flat_map(|(&word, base)| {
            let mut rest = word;
            std::iter::from_fn(move || {
                let slot = (rest != 0).then(|| base + rest.trailing_zeros() as u16)?;
                rest &= rest - 1;
                Some(slot)
            })
        })
    }

    /// The longest runs of members, in ascending order.
    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<u16>> + '_ {
        let mut from = 0;
        std::iter::from_fn(move || {
            let first = self.find_from(from, true)?;
            from = self.find_from(first, false).unwrap_or(SLOT_COUNT);
            Some(first..=from - 1)
        })
    }

    pub fn union(&self, other: &Self) -> Self {
        Self::from_words(|index| self.words[index] | other.words[index])
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self::from_words(|index| self.words[index] & other.words[index])
    }

    pub fn difference(&self, other: &Self) -> Self {
        Self::from_words(|index| self.words[index] & !other.words[index])
    }

    pub fn is_disjoint(&self, other: &Self) -> bool {
        self.words.iter().zip(other.words.iter()).all(|(ours, theirs)| ours & theirs == 0)
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.words.iter().zip(other.words.iter()).all(|(ours, theirs)| ours & !theirs == 0)
    }

    pub(crate) fn from_bitmap(bitmap: &[u8; Self::BYTES]) -> Self {
        let (words, _) = bitmap.as_chunks();
        Self::from_words(|index| u64::from_le_bytes(words[index]))
    }

    pub(crate) fn write_bitmap(&self, out: &mut Vec<u8>) {
        self.words.iter().for_each(|word| out.extend_from_slice(&word.to_le_bytes()));
    }

    fn from_words(word: impl FnMut(usize) -> u64) -> Self {
        let words: Box<[u64; WORDS]> = Box::new(std::array::from_fn(word));
        let len = words.iter().map(|word| word.count_ones() as usize).sum();
        Self { words, len }
    }

    /// The first slot at or after `from` that is, or is not, a member.
    fn find_from(&self, mut from: u16, member: bool) -> Option<u16> {
        loop {
            let word = *self.words.get(usize::from(from / 64))?;
            let rest = if member { word } else { !word } >> (from % 64);
            if rest != 0 {
                return Some(from + rest.trailing_zeros() as u16);
            }
            from += 64 - from % 64;
        }
    }
}

impl Default for SlotSet {
    fn default() -> Self {
        Self::new()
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
    fn prints_runs_and_ignores_numbers_out_of_range() {
        let set: SlotSet = (0..=64).chain([70, 16382, 16383, 16384, u16::MAX]).collect();
        assert_eq!(set.to_string(), "0-64 70 16382-16383");
    }
}
