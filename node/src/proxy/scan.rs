//! `SCAN` across shards.
//!
//! **Guarantee.** A key that exists throughout a scan is returned, whatever failovers and atomic slot moves happen
//! meanwhile, and whichever node's proxy is asked for each page.
//!
//! **Method.** The scan goes through the slots in order, and a cursor is a slot and a position in it. The proxy sends
//! each page to that slot's owner, which stops at the first slot that it does not serve. A position means something only
//! to the node that gave it, so it carries the end of that node's epoch, and any other node starts the slot again.
//!
//! **Limits.** In a slot that is moving key by key, the keys that have left already are missed.

use slotwise_resp::SLOT_COUNT;
use slotwise_store::{Entry, Keys, POSITION_BITS};

use crate::cluster::{Cluster, Route};
use crate::dispatch::{Error, Result};

/// From its low end, a cursor has the epoch, a mark, the position and the slot. That makes at most 13 digits.
const EPOCH_MASK: u64 = 0xff;
const MARK: u64 = 0x100;
const PREFIX_SHIFT: u32 = 9;
const PREFIX_BITS: u32 = 20;
const SLOT_SHIFT: u32 = PREFIX_SHIFT + PREFIX_BITS;

#[derive(Debug, PartialEq, Eq)]
struct Cursor {
    slot: u16,
    /// The start of a position.
    prefix: u64,
    epoch: u64,
}

impl Cursor {
    fn from_number(number: u64) -> Self {
        let slot_at = |shift: u32| (number >> shift).min(SLOT_COUNT as u64 - 1) as u16;
        if number & MARK == 0 {
            // Release 0.1.0 gives these, with a whole position after the slot, and may be a neighbour during an upgrade.
            return Self { slot: slot_at(POSITION_BITS), prefix: 0, epoch: 0 };
        }
        let prefix = (number >> PREFIX_SHIFT) % (1 << PREFIX_BITS);
        Self { slot: slot_at(SLOT_SHIFT), prefix, epoch: number & EPOCH_MASK }
    }

    fn number(&self) -> u64 {
        u64::from(self.slot) << SLOT_SHIFT | self.prefix << PREFIX_SHIFT | MARK | self.epoch
    }
}

pub fn slot_of(cursor: u64) -> u16 {
    Cursor::from_number(cursor).slot
}

/// The owner's half: visits about `count` entries, and returns the next cursor.
pub fn scan_served_slots(
    cluster: &Cluster,
    keys: &Keys<'_>,
    cursor: u64,
    mut count: usize,
    mut visit: impl FnMut(&Entry),
) -> Result<u64> {
    let is_served = |slot| matches!(cluster.route(slot), Route::Served | Route::Migrating) && !keys.is_hidden(slot);
    let cursor = Cursor::from_number(cursor);
    if !is_served(cursor.slot) {
        return Err(Error::fixed("CLUSTERDOWN Hash slot not served"));
    }
    let epoch = cluster.inspect(|engine| engine.topology().myself.config_epoch) & EPOCH_MASK;
    let mut prefix = if cursor.epoch == epoch { cursor.prefix } else { 0 };
    for slot in cursor.slot..SLOT_COUNT as u16 {
        if count == 0 || !is_served(slot) {
            return Ok(Cursor { slot, prefix: 0, epoch }.number());
        }
        let start = std::mem::take(&mut prefix);
        if let Some(prefix) = keys.scan_slot_by_prefix(slot, PREFIX_BITS, start, &mut count, &mut visit) {
            return Ok(Cursor { slot, prefix, epoch }.number());
        }
    }
    Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_greatest_cursor_is_short_and_reads_back() {
        let greatest = Cursor { slot: 16383, prefix: (1 << PREFIX_BITS) - 1, epoch: EPOCH_MASK };
        assert_eq!(greatest.number().to_string().len(), 13);
        assert_eq!(Cursor::from_number(greatest.number()), greatest);
    }

    #[test]
    fn a_cursor_of_the_first_release_starts_its_slot_again() {
        for slot in [0, 5, 5461, 16383] {
            let number = u64::from(slot) << 38 | 0xabcd << 22 | 7;
            assert_eq!(Cursor::from_number(number), Cursor { slot, prefix: 0, epoch: 0 });
        }
    }
}
