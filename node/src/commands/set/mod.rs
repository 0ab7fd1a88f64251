//! Sets.

pub mod algebra;
pub mod members;

use slotwise_store::types::Set;
use slotwise_store::{Entry, Keys};

use crate::dispatch::{Category, Command, Family, Result};

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "set", category: Category::SET, commands }
}

fn read<'k>(keys: &'k mut Keys<'_>, key: &[u8]) -> Result<Set<'k>> {
    Ok(keys.read(key).map_or(Ok(Set::EMPTY), Entry::as_set)?)
}
