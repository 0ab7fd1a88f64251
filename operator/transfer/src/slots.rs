//! Sets of hash slots.

use std::fmt;
use std::str::FromStr;

pub use slotwise_resp::SLOT_COUNT;

const LAST_SLOT: u16 = SLOT_COUNT as u16 - 1;

/// Inclusive ranges, sorted, neither overlapping nor touching.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Slots(Vec<(u16, u16)>);

impl Slots {
    pub fn all() -> Self {
        Self(vec![(0, LAST_SLOT)])
    }

    /// Each must be a [valid range](is_range).
    pub(crate) fn from_ranges(mut ranges: Vec<(u16, u16)>) -> Self {
        ranges.sort_unstable();
        let mut joined: Vec<(u16, u16)> = Vec::new();
        for (start, end) in ranges {
            match joined.last_mut() {
                Some((_, last)) if start <= *last + 1 => *last = end.max(*last),
                _ => joined.push((start, end)),
            }
        }
        Self(joined)
    }

    pub fn ranges(&self) -> &[(u16, u16)] {
        &self.0
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|(start, end)| usize::from(end - start) + 1).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = u16> {
        self.0.iter().flat_map(|&(start, end)| start..=end)
    }

    pub fn contains(&self, slot: u16) -> bool {
        self.0.get(self.0.partition_point(|&(_, end)| end < slot)).is_some_and(|&(start, _)| start <= slot)
    }

    pub fn union(&self, other: &Self) -> Self {
        [self, other].into_iter().collect()
    }

    pub fn complement(&self) -> Self {
        let mut gaps = Vec::new();
        let mut next = 0;
        for &(start, end) in &self.0 {
            if start > next {
                gaps.push((next, start - 1));
            }
            next = end + 1;
        }
        if next <= LAST_SLOT {
            gaps.push((next, LAST_SLOT));
        }
        Self(gaps)
    }

    pub fn minus(&self, other: &Self) -> Self {
        self.complement().union(other).complement()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.minus(&other.complement())
    }

    pub fn is_within(&self, other: &Self) -> bool {
        self.minus(other).is_empty()
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        !self.intersection(other).is_empty()
    }

    /// Removes and returns the lowest `count` slots, or all if there are fewer.
    pub fn take(&mut self, mut count: usize) -> Self {
        let mut taken = Self::default();
        for &(start, end) in &self.0 {
            let length = count.min(usize::from(end - start) + 1);
            if length > 0 {
                taken.0.push((start, start + length as u16 - 1));
            }
            count -= length;
        }
        *self = self.minus(&taken);
        taken
    }

    /// For a message, so only the first few ranges.
    pub fn abridged(&self) -> String {
        const SHOWN_RANGES: usize = 8;
        let shown: Vec<String> = self.0.iter().take(SHOWN_RANGES).map(range_text).collect();
        shown.join(", ") + if self.0.len() > SHOWN_RANGES { " and more" } else { "" }
    }
}

pub(crate) fn is_range(&(start, end): &(u16, u16)) -> bool {
    start <= end && end <= LAST_SLOT
}

/// `5` or `0-99`.
pub(crate) fn parse_range(word: &str) -> Option<(u16, u16)> {
    let (start, end) = word.split_once('-').unwrap_or((word, word));
    Some((start.parse().ok()?, end.parse().ok()?)).filter(is_range)
}

fn range_text(&(start, end): &(u16, u16)) -> String {
    if start == end { start.to_string() } else { format!("{start}-{end}") }
}

impl<'a> FromIterator<&'a Slots> for Slots {
    fn from_iter<I: IntoIterator<Item = &'a Slots>>(sets: I) -> Self {
        Self::from_ranges(sets.into_iter().flat_map(|set| set.0.iter().copied()).collect())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a range of slots")]
pub struct InvalidRange(String);

/// Reads `0-10 15 20-30`.
impl FromStr for Slots {
    type Err = InvalidRange;

    fn from_str(text: &str) -> Result<Self, InvalidRange> {
        let range = |word: &str| parse_range(word).ok_or_else(|| InvalidRange(word.to_owned()));
        text.split_whitespace().map(range).collect::<Result<_, _>>().map(Self::from_ranges)
    }
}

impl fmt::Display for Slots {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0.iter().map(range_text).collect::<Vec<_>>().join(" "))
    }
}

impl serde::Serialize for Slots {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn listed(slots: &Slots) -> BTreeSet<u16> {
        slots.iter().collect()
    }

    #[test]
    fn behaves_like_a_plain_set() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let [left, right] = [(); 2].map(|()| {
                let starts: Vec<u16> = (0..5).map(|_| random.u16(0..20) + u16::from(random.bool()) * 16364).collect();
                Slots::from_ranges(starts.iter().map(|&at| (at, LAST_SLOT.min(at + random.u16(0..4)))).collect())
            });
            assert_eq!(listed(&left.union(&right)), &listed(&left) | &listed(&right));
            assert_eq!(listed(&left.minus(&right)), &listed(&left) - &listed(&right));
            assert_eq!(listed(&left.intersection(&right)), &listed(&left) & &listed(&right));
            assert_eq!(left.overlaps(&right), !listed(&left).is_disjoint(&listed(&right)));
            let contained = (0..30).chain(16360..=LAST_SLOT).filter(|slot| left.contains(*slot));
            assert_eq!(contained.collect::<BTreeSet<_>>(), listed(&left));
            assert_eq!(left.to_string().parse::<Slots>().unwrap(), left);
            let (mut rest, count) = (left.clone(), random.usize(0..25));
            let taken = rest.take(count);
            assert_eq!(listed(&taken), listed(&left).into_iter().take(count).collect());
            assert_eq!(rest.len() + taken.len(), left.len());
        }
    }

    #[test]
    fn refuses_what_is_no_range() {
        for text in ["5-4", "16384", "-1", "1-", "x", "0-99999"] {
            assert!(text.parse::<Slots>().is_err(), "{text}");
        }
    }
}
