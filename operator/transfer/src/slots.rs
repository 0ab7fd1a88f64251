//! Sets of slots, and their ranges.

use std::collections::BTreeSet;

use slotwise_resp::SLOT_COUNT;

pub type Slots = BTreeSet<u16>;

pub fn all() -> Slots {
    (0..SLOT_COUNT as u16).collect()
}

pub fn from_ranges(ranges: &[(u16, u16)]) -> Slots {
    ranges.iter().flat_map(|&(first, last)| first..=last).collect()
}

pub fn ranges(slots: &Slots) -> Vec<(u16, u16)> {
    let mut ranges: Vec<(u16, u16)> = Vec::new();
    for &slot in slots {
        match ranges.last_mut() {
            Some((_, last)) if *last + 1 == slot => *last = slot,
            _ => ranges.push((slot, slot)),
        }
    }
    ranges
}

/// `5` or `0-99`.
pub fn parse_range(text: &str) -> Option<(u16, u16)> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Some((first.parse().ok()?, last.parse().ok()?)).filter(is_valid)
}

pub fn is_valid(&(first, last): &(u16, u16)) -> bool {
    first <= last && usize::from(last) < SLOT_COUNT
}

/// For a message, so only the first few ranges.
pub fn describe(slots: &Slots) -> String {
    const SHOWN_RANGES: usize = 8;
    let ranges = ranges(slots);
    let text = |&(first, last): &(u16, u16)| if first == last { first.to_string() } else { format!("{first}-{last}") };
    let shown: Vec<String> = ranges.iter().take(SHOWN_RANGES).map(text).collect();
    shown.join(", ") + if ranges.len() > SHOWN_RANGES { " and more" } else { "" }
}
