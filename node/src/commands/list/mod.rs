//! Lists.

pub mod edit;
pub mod pop;
pub mod read;

use slotwise_store::types::End;

use crate::dispatch::{Category, Command, Family};

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "list", category: Category::LIST, commands }
}

fn push_event(end: End) -> &'static str {
    if end == End::Front { "lpush" } else { "rpush" }
}

/// The index that an argument names, where -1 is the last. It may be past the end.
fn absolute(index: i64, len: usize) -> usize {
    usize::try_from(if index < 0 { index + len as i64 } else { index }).unwrap_or(usize::MAX)
}
