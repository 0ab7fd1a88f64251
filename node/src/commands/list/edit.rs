//! Adding to a list, and changing it in place.

use slotwise_store::types::End::{self, Back, Front};
use slotwise_store::{Kind, Value};

use super::{absolute, family, push_event};
use crate::commands::collection::{self, index_range, signed_count};
use crate::commands::key_specs::{ADDS, EDITS, TRIMS};
use crate::dispatch::{Args, Argument, Change, Command, Context, Error, Family, Flags, Result};

const ELEMENTS: &str = "key element [element ...]";

pub static FAMILY: Family = family(&[
    Command::new("lpush", -3, Flags::GROW_FAST, |context, args| push(context, args, Front))
        .keys(ADDS)
        .doc(ELEMENTS, "Adds elements at the head of a list."),
    Command::new("rpush", -3, Flags::GROW_FAST, |context, args| push(context, args, Back))
        .keys(ADDS)
        .doc(ELEMENTS, "Adds elements at the tail of a list."),
    Command::new("lpushx", -3, Flags::GROW_FAST, |context, args| push_if_present(context, args, Front))
        .keys(ADDS)
        .doc(ELEMENTS, "As LPUSH, but never makes the list."),
    Command::new("rpushx", -3, Flags::GROW_FAST, |context, args| push_if_present(context, args, Back))
        .keys(ADDS)
        .doc(ELEMENTS, "As RPUSH, but never makes the list."),
    Command::new("linsert", 5, Flags::GROW, linsert)
        .keys(ADDS)
        .doc("key <BEFORE | AFTER> pivot element", "Adds an element next to the first that equals the pivot."),
    Command::new("lset", 4, Flags::GROW, lset)
        .keys(EDITS)
        .doc("key index element", "Replaces the element at an index."),
    Command::new("lrem", 4, Flags::WRITE, lrem).keys(TRIMS).doc(
        "key count element",
        "Removes copies of an element: from the tail if the count is negative, and all if it is 0.",
    ),
    Command::new("ltrim", 4, Flags::WRITE, ltrim)
        .keys(TRIMS)
        .doc("key start stop", "Keeps only the elements from one index to another."),
]);

fn push(context: &mut Context<'_>, args: Args<'_>, end: End) -> Result {
    let (key, elements, packing) = (args[1], &args[2..], context.packings().list);
    let mut list = context.keys.write_or(key, || Value::empty(Kind::List)).as_list_mut()?;
    elements.iter().for_each(|element| list.push(end, element, packing));
    context.reply.count(list.view().len());
    collection::changed(context, key, Change::List, push_event(end), elements.len());
    Ok(())
}

fn push_if_present(context: &mut Context<'_>, args: Args<'_>, end: End) -> Result {
    if context.keys.contains(args[1]) {
        return push(context, args, end);
    }
    context.reply.count(0);
    Ok(())
}

fn linsert(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, is_after, packing) = (args[1], args[2].is("after"), context.packings().list);
    if !is_after && !args[2].is("before") {
        return Err(Error::SYNTAX);
    }
    let Some(entry) = context.keys.write(key) else { return Ok(context.reply.count(0)) };
    let mut list = entry.as_list_mut()?;
    let Some(pivot) = list.view().iter().position(|element| element == args[3]) else {
        return Ok(context.reply.integer(-1));
    };
    list.insert(pivot + usize::from(is_after), args[4], packing);
    context.reply.count(list.view().len());
    context.changed(key, Change::List, "linsert");
    Ok(())
}

fn lset(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let packing = context.packings().list;
    let mut list = context.keys.write(args[1]).ok_or(Error::NO_SUCH_KEY)?.as_list_mut()?;
    if !list.set(absolute(args[2].integer()?, list.view().len()), args[3], packing) {
        return Err(Error::fixed("ERR index out of range"));
    }
    context.changed(args[1], Change::List, "lset");
    context.reply.ok();
    Ok(())
}

fn lrem(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, count, packing) = (args[1], signed_count(args[2])?, context.packings().list);
    let Some(entry) = context.keys.write(key) else { return Ok(context.reply.count(0)) };
    let mut list = entry.as_list_mut()?;
    let limit = if count == 0 { usize::MAX } else { count.unsigned_abs() as usize };
    let removed = list.remove(args[3], if count < 0 { Back } else { Front }, limit, packing);
    let is_empty = list.view().is_empty();
    collection::changed(context, key, Change::List, "lrem", removed);
    collection::remove_if(is_empty, context, key);
    context.reply.count(removed);
    Ok(())
}

fn ltrim(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, first, last, packing) = (args[1], args[2].integer()?, args[3].integer()?, context.packings().list);
    if let Some(entry) = context.keys.write(key) {
        let mut list = entry.as_list_mut()?;
        let len = list.view().len();
        let kept = index_range(first, last, len);
        list.keep(kept.clone(), packing);
        // Subscribers hear even of a trim that removes nothing, but watchers and replicas do not.
        if kept.len() < len {
            context.touched(key);
        }
        context.notify(key, Change::List, "ltrim");
        context.count_changes(len - kept.len());
        collection::remove_if(kept.is_empty(), context, key);
    }
    context.reply.ok();
    Ok(())
}
