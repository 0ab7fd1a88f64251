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
use crate::dispatch::{Args, Change, Context};
use crate::interest::blocking::Wait;

/// The most elements in one command that is logged in place of another.
pub const EFFECT_ELEMENTS: usize = 1024;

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
