//! Hashes.

mod arguments;
pub mod edit;
pub mod expiry;
pub mod read;
pub mod with_expiry;

use slotwise_store::Keys;
use slotwise_store::types::HashMut;

use crate::commands::collection;
use crate::dispatch::{Args, Category, Change, Command, Context, Family, Result};
use crate::stats::Stat;

const fn family(commands: &'static [Command]) -> Family {
    Family { group: "hash", category: Category::HASH, commands }
}

/// Lets `edit` change these fields of an existing hash. `None` if there is no such key; otherwise also whether the edit
/// emptied it, which removes the key.
fn edit_existing<T>(
    keys: &mut Keys<'_>,
    key: &[u8],
    fields: Args<'_>,
    edit: impl FnOnce(&mut HashMut<'_>) -> T,
) -> Result<Option<(T, bool)>> {
    Ok(keys.contains(key).then(|| keys.edit_hash(key, fields.iter().copied(), edit)).transpose()?)
}

/// Reports fields that were given a deadline in the past, and so removed.
fn expired_at_once(context: &mut Context<'_>, key: &[u8], fields: Args<'_>, emptied_key: bool) {
    if !fields.is_empty() {
        context.stats()[Stat::ExpiredFields].add(fields.len() as u64);
        context.replicate(&[&[b"HDEL", key], fields].concat());
        removed(context, key, "hexpired", fields.len(), emptied_key);
    }
}

fn removed(context: &mut Context<'_>, key: &[u8], event: &'static str, fields: usize, emptied_key: bool) {
    collection::changed(context, key, Change::Hash, event, fields);
    if emptied_key && fields > 0 {
        context.notify(key, Change::Generic, "del");
    }
}
