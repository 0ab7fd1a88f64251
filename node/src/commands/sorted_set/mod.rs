//! Sorted sets.

pub mod algebra;
mod interval;
pub mod members;
pub mod pop;
pub mod range;

use slotwise_store::types::SortedSet;
use slotwise_store::{Entry, Keys};

use crate::dispatch::{Category, Command, Family, Result};

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "sorted-set", category: Category::SORTEDSET, commands }
}

/// A missing key reads as empty.
pub fn read<'k>(keys: &'k mut Keys<'_>, key: &[u8]) -> Result<SortedSet<'k>> {
    Ok(keys.read(key).map_or(Ok(SortedSet::EMPTY), Entry::as_sorted_set)?)
}
