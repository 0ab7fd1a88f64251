//! Where most commands have their keys, named for what is done to them.

use crate::dispatch::{KeyAccess, KeySpec, KeySteps};

pub const READS: &[KeySpec] = &[KeySpec::first(KeyAccess::READ)];
/// Tells something about the value, but none of it.
pub const MEASURES: &[KeySpec] = &[KeySpec::first(KeyAccess::RO)];
pub const ADDS: &[KeySpec] = &[KeySpec::first(KeyAccess::ADD)];
pub const EDITS: &[KeySpec] = &[KeySpec::first(KeyAccess::EDIT)];
pub const READS_AND_EDITS: &[KeySpec] = &[KeySpec::first(KeyAccess::READ_EDIT)];
pub const TRIMS: &[KeySpec] = &[KeySpec::first(KeyAccess::TRIM)];
pub const TAKES: &[KeySpec] = &[KeySpec::first(KeyAccess::TAKE)];
pub const MOVES: &[KeySpec] = &[KeySpec::first(KeyAccess::TAKE), KeySpec::at(2, KeyAccess::ADD)];
/// Every argument before a final timeout.
pub const TAKES_FROM_ANY: &[KeySpec] = &[KeySpec::first(KeyAccess::TAKE).range(-2, 1)];

/// Keys that follow their number, which stands at `index`.
pub const fn counted_keys(index: usize, access: KeyAccess) -> KeySpec {
    KeySpec::at(index, access).steps(KeySteps::Counted { step: 1 })
}
