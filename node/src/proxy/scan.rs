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

/// The bits of a position that hold the epoch. Clearing them moves it back, which at worst repeats a key.
const EPOCH_MASK: u64 = 0xff;
const POSITION_MASK: u64 = ((1 << POSITION_BITS) - 1) & !EPOCH_MASK;

pub fn slot_of(cursor: u64) -> u16 {
    (cursor >> POSITION_BITS).min(SLOT_COUNT as u64 - 1) as u16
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
    let first = slot_of(cursor);
    if !is_served(first) {
        return Err(Error::fixed("CLUSTERDOWN Hash slot not served"));
    }
    let epoch = cluster.inspect(|engine| engine.topology().myself.config_epoch) & EPOCH_MASK;
    let mut start = if cursor & EPOCH_MASK == epoch { cursor & POSITION_MASK } else { 0 };
    for slot in first..SLOT_COUNT as u16 {
        let slot_cursor = u64::from(slot) << POSITION_BITS;
        if count == 0 || !is_served(slot) {
            return Ok(slot_cursor);
        }
        let mut position = start;
        while let Some(next) = keys.scan_slot(slot, position, &mut count, &mut visit) {
            if next & POSITION_MASK > start {
                return Ok(slot_cursor | (next & POSITION_MASK) | epoch);
            }
            (position, count) = (next, 1);
        }
        start = 0;
    }
    Ok(0)
}
