//! What the commands on lists, sets, sorted sets and hashes have in common.

mod arguments;
mod members;
pub mod random;
mod scan;

use std::time::Duration;

use slotwise_store::{Kind, Value};

pub use self::arguments::{MultiPop, count_limit, index_range, key_count, pop_count, signed_count};
pub use self::members::Members;
pub use self::scan::scan;
use crate::dispatch::{Args, Change, Context, KeyAccess, KeySpec, KeySteps};
use crate::interest::blocking::Wait;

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

/// The most elements in one command that is logged in place of another.
pub const EFFECT_ELEMENTS: usize = 1024;

/// Keys that follow their number, which stands at `index`.
pub const fn counted_keys(index: usize, access: KeyAccess) -> KeySpec {
    KeySpec::at(index, access).steps(KeySteps::Counted { step: 1 })
}

/// Reports that `elements` of a collection have changed, if any have.
#[inline]
pub fn changed(context: &mut Context<'_>, key: &[u8], class: Change, event: &'static str, elements: usize) {
    if elements > 0 {
        context.changed(key, class, event);
        context.count_changes(elements - 1);
    }
}

/// A collection that has lost its last element is no longer a key.
#[inline]
pub fn remove_if(is_empty: bool, context: &mut Context<'_>, key: &[u8]) {
    if is_empty {
        context.keys.remove(key);
        context.notify(key, Change::Generic, "del");
    }
}

/// Makes a result of `len` elements the value of `key`, or deletes the key if there are none, and replies with `len`.
pub fn store(context: &mut Context<'_>, key: &[u8], value: Value<'_>, len: usize, class: Change, event: &'static str) {
    if len > 0 {
        context.keys.put(key, value, None);
        context.changed(key, class, event);
    } else if context.keys.remove(key).is_some() {
        context.changed(key, Change::Generic, "del");
    }
    context.reply.count(len);
}

/// Runs the command again once one of the keys holds a `kind`.
pub fn wait(context: &mut Context<'_>, args: Args<'_>, keys: Args<'_>, kind: Kind, timeout: Option<Duration>) {
    context.block(Wait { keys, kind, ends_with_key: false, timeout, retry: args });
}
