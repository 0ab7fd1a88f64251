//! `TRIMSLOTS`, by which Redis 8 tells its replicas and its append-only file to drop the slots that it has given away.

use super::slot;
use crate::client::Origin;
use crate::cluster::Route;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result};

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::KEYSPACE.union(Category::DANGEROUS),
    commands: &[Command::new("trimslots", -5, Flags::WRITE.union(Flags::ALL_SLOTS), trim_slots)
        .doc("RANGES count first last [first last ...]", "Deletes this node's keys in slots that it does not serve.")],
};

fn trim_slots(context: &mut Context<'_>, args: Args<'_>) -> Result {
    // A cluster's files may be loaded by a node that is in none.
    let cluster = (context.session.origin == Origin::Client).then(|| context.cluster()).transpose()?;
    let (bounds, []) = args[3..].as_chunks() else { return Err(Error::SYNTAX) };
    if !args[1].is("ranges") || usize::try_from(args[2].integer()?) != Ok(bounds.len()) {
        return Err(Error::SYNTAX);
    }
    let mut ranges = Vec::new();
    for [first, last] in bounds {
        ranges.push(slot(first)?..=slot(last)?);
    }
    ranges.sort_unstable_by_key(|range| *range.start());
    if ranges.iter().any(|range| range.is_empty()) || !ranges.is_sorted_by(|one, next| one.end() < next.start()) {
        return Err(Error::new("the slot ranges are reversed or overlap"));
    }
    let slots = ranges.into_iter().flatten();
    if let Some(cluster) = cluster {
        let is_ours = |slot: &u16| {
            matches!(cluster.route(*slot), Route::Served | Route::Migrating | Route::Importing)
                || context.node.migrations.is_moving(*slot)
        };
        if let Some(slot) = slots.clone().find(is_ours) {
            return Err(Error::new(format_args!("the slot {slot} is served by this node")));
        }
    }
    for slot in slots {
        while context.remove_some_in_slot(slot) {}
    }
    context.reply.ok();
    Ok(())
}
