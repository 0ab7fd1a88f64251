//! Hidden slots: keys that are arriving or being deleted, and are nobody's data meanwhile.
//!
//! Replicas and RDB files are told which slots these are, so that whoever is primary next can finish deleting them.
//! Nothing else is ever deleted merely for being in another shard's slot. The notice is the argument of a `PING`,
//! which a real Redis replica runs without effect.

use slotwise_cluster::SlotSet;
use slotwise_resp::SLOT_COUNT;
use slotwise_store::Keys;

use super::Migrations;
use crate::dispatch::{Args, Argument};
use crate::node::Node;

const HIDE: &str = "slotwise hide ";
const SHOW: &str = "slotwise show ";

pub struct Visibility {
    slots: SlotSet,
    is_hidden: bool,
}

impl Visibility {
    pub fn hiding(ranges: &[u8]) -> Option<Self> {
        Some(Self { slots: parse_slot_ranges(ranges)?, is_hidden: true })
    }

    #[inline]
    pub fn from_request(args: Args<'_>) -> Option<Self> {
        let [command, notice] = args else { return None };
        let (verb, ranges) = notice.split_at_checked(HIDE.len()).filter(|_| command.is("ping"))?;
        let is_hidden = [(HIDE, true), (SHOW, false)].into_iter().find(|(known, _)| verb.is(known))?.1;
        Some(Self { slots: parse_slot_ranges(ranges)?, is_hidden })
    }
}

impl Migrations {
    /// `keys` holds the slots' locks.
    pub fn apply_visibility(&self, keys: &mut Keys<'_>, visibility: &Visibility) {
        let (mut hidden, mut lost) = (self.hidden.lock(), self.lost.lock());
        for slot in visibility.slots.iter() {
            lost.remove(slot);
            keys.set_hidden(slot, visibility.is_hidden);
            if visibility.is_hidden {
                hidden.insert(slot);
            } else {
                hidden.remove(slot);
            }
        }
    }

    pub fn show_all(&self, keys: &mut Keys<'_>) {
        *self.lost.lock() = SlotSet::new();
        let slots = self.hidden.lock().clone();
        self.apply_visibility(keys, &Visibility { slots, is_hidden: false });
    }

    pub fn hidden_slots_text(&self) -> Option<String> {
        Some(slot_ranges_text(&self.hidden.lock())).filter(|text| !text.is_empty())
    }
}

impl Node {
    /// Hides or shows slots here and on our replicas. `keys` holds all locks, and this node is a primary.
    pub(super) fn announce_visibility(&self, keys: &mut Keys<'_>, slots: &SlotSet, is_hidden: bool) {
        if !slots.is_empty() {
            self.migrations.apply_visibility(keys, &Visibility { slots: slots.clone(), is_hidden });
            let notice = format!("{}{}", if is_hidden { HIDE } else { SHOW }, slot_ranges_text(slots));
            self.log.announce(&[b"PING", notice.as_bytes()]);
            self.clients.wake_waiting();
        }
    }
}

/// `0-10 20-20`
pub fn slot_ranges_text(slots: &SlotSet) -> String {
    slots.ranges().map(|range| format!("{}-{}", range.start(), range.end())).collect::<Vec<_>>().join(" ")
}

pub fn parse_slot_ranges(text: &[u8]) -> Option<SlotSet> {
    let (mut slots, mut next) = (SlotSet::new(), 0);
    for range in std::str::from_utf8(text).ok()?.split(' ') {
        let (first, last) = range.split_once('-')?;
        let (first, last): (u16, u16) = (first.parse().ok()?, last.parse().ok()?);
        if first < next || last < first || usize::from(last) >= SLOT_COUNT {
            return None;
        }
        for slot in first..=last {
            slots.insert(slot);
        }
        next = last + 1;
    }
    Some(slots)
}
