//! The keys in a slot.

use std::cmp::Reverse;

use slotwise_cluster::SLOT_COUNT;
use slotwise_resp::key_slot;

use super::{slot, to_slot};
use crate::cluster::Route;
use crate::commands::tips::VARIES;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Options, Result};

const LOOK: Flags = Flags::STALE.union(Flags::ALL_SLOTS);

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::empty(),
    commands: &[
        Command::new("cluster|keyslot", 3, Flags::STALE, keyslot).doc("key", "Returns the slot of a key."),
        Command::new("cluster|countkeysinslot", 3, LOOK.union(Flags::SHOWS_DATA), count_keys)
            .doc("slot", "Counts this node's keys in a slot."),
        Command::new("cluster|getkeysinslot", 4, LOOK.union(Flags::SHOWS_DATA), get_keys)
            .tips(VARIES)
            .doc("slot count", "Returns some of this node's keys in a slot."),
        Command::new("cluster|flushslot", -3, Flags::WRITE.union(Flags::ADMIN).union(Flags::ALL_SLOTS), flush_slot)
            .category(Category::KEYSPACE)
            .doc("slot [ASYNC | SYNC]", "Deletes this node's keys in a slot, in every database."),
        Command::new("cluster|slot-stats", -4, LOOK.union(Flags::LOADING), slot_stats)
            .tips(&["nondeterministic_output", "request_policy:all_shards"])
            .doc(
                "(SLOTSRANGE first last | ORDERBY key-count [LIMIT count] [ASC | DESC])",
                "Counts the keys in each of this shard's slots.",
            ),
    ],
};

fn keyslot(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.cluster()?;
    context.reply.integer(key_slot(args[2]).into());
    Ok(())
}

/// A slot that is being emptied has none any more. Those of one that is arriving count, to show how far that has got.
fn visible_keys(context: &Context<'_>, slot: u16) -> usize {
    let node = context.node;
    let is_leaving = || !node.replication.is_replica() && !node.migrations.is_importing(slot);
    if context.keys.is_hidden(slot) && is_leaving() { 0 } else { context.keys.slot_len(slot) }
}

fn count_keys(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.cluster()?;
    let slot = to_slot(args[2].integer()?).ok_or(Error::fixed("ERR Invalid slot"))?;
    context.reply.count(visible_keys(context, slot));
    Ok(())
}

fn get_keys(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.cluster()?;
    let asked = to_slot(args[2].integer()?).zip(usize::try_from(args[3].integer()?).ok());
    let (slot, limit) = asked.ok_or(Error::fixed("ERR Invalid slot or number of keys"))?;
    let count = visible_keys(context, slot).min(limit);
    context.reply.array(count);
    context.keys.slot_entries(slot).take(count).for_each(|entry| context.reply.bulk(entry.key()));
    Ok(())
}

fn flush_slot(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.cluster()?;
    let slot = slot(args[2])?;
    if !matches!(args[3..], []) && !matches!(args[3..], [mode] if mode.is("async") || mode.is("sync")) {
        return Err(Error::SYNTAX);
    }
    if context.node.migrations.is_moving(slot) {
        return Err(Error::new(format_args!("Slot {slot} is being migrated")));
    }
    while context.remove_some_in_slot(slot) {}
    context.reply.ok();
    Ok(())
}

fn slot_stats(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let cluster = context.cluster()?;
    let is_ours = |slot: &u16| matches!(cluster.route(*slot), Route::Served | Route::Migrating | Route::Replicated);
    let count = |slot| if context.keys.is_hidden(slot) { 0 } else { context.keys.slot_total(slot) };
    let mut counts: Vec<_> = (0..SLOT_COUNT).filter(is_ours).map(|slot| (slot, count(slot))).collect();
    match args[2..] {
        [form, first, last] if form.is("slotsrange") => {
            let (first, last) = (slot(first)?, slot(last)?);
            if first > last {
                return Err(Error::new(format_args!(
                    "Start slot number {first} is greater than end slot number {last}"
                )));
            }
            counts.retain(|(slot, _)| (first..=last).contains(slot));
        }
        [form, metric, ..] if form.is("orderby") && metric.is("key-count") => {
            rank(&mut counts, Options::new(&args[4..]))?
        }
        [form, ..] if form.is("orderby") => return Err(Error::fixed("ERR Unrecognized sort metric for ORDERBY.")),
        _ => return Err(Error::subcommand(args)),
    }
    context.reply.array(counts.len());
    for (slot, count) in counts {
        context.reply.array(2);
        context.reply.integer(slot.into());
        context.reply.map(1);
        context.reply.bulk("key-count");
        context.reply.count(count);
    }
    Ok(())
}

fn rank(counts: &mut Vec<(u16, usize)>, mut options: Options<'_>) -> Result {
    const BAD_LIMIT: &str = "Limit has to lie in between 1 and 16384 (maximum number of slots).";
    let (mut limit, mut is_ascending) = (None, None);
    while let Some(option) = options.next() {
        let is_repeated = if option.is("limit") {
            let count =
                Some(options.value()?.integer_or(BAD_LIMIT)?).filter(|count| (1..=SLOT_COUNT.into()).contains(count));
            limit.replace(count.ok_or_else(|| Error::new(BAD_LIMIT))? as usize).is_some()
        } else if option.is("asc") || option.is("desc") {
            is_ascending.replace(option.is("asc")).is_some()
        } else {
            return Err(Error::SYNTAX);
        };
        if is_repeated {
            return Err(Error::fixed("ERR Multiple filters of the same type are disallowed."));
        }
    }
    match is_ascending {
        Some(true) => counts.sort_by_key(|(_, count)| *count),
        _ => counts.sort_by_key(|(_, count)| Reverse(*count)),
    }
    counts.truncate(limit.unwrap_or(SLOT_COUNT.into()));
    Ok(())
}
