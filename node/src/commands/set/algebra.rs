//! Unions, intersections and differences of sets.

use slotwise_store::types::Set;
use slotwise_store::{Entry, Keys, Value};

use self::Operation::{Difference, Intersection, Union};
use super::{family, read};
use crate::commands::collection::{self, count_limit, key_count};
use crate::commands::key_specs::counted_keys;
use crate::commands::tips;
use crate::dispatch::{
    Args, Argument, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Options, Result,
};

const READS_ALL: &[KeySpec] = &[KeySpec::all_from(1, KeyAccess::READ)];
const STORES: &[KeySpec] = &[KeySpec::first(KeyAccess::OVERWRITE), KeySpec::all_from(2, KeyAccess::READ)];
const KEYS: &str = "key [key ...]";
const DESTINATION_AND_KEYS: &str = "destination key [key ...]";

pub static FAMILY: Family = family(&[
    Command::new("sunion", -2, Flags::READONLY, sunion)
        .keys(READS_ALL)
        .tips(tips::ORDER_VARIES)
        .doc(KEYS, "Reads the members that are in any of the sets."),
    Command::new("sinter", -2, Flags::READONLY, |context, args| filter(context, args, Intersection))
        .keys(READS_ALL)
        .tips(tips::ORDER_VARIES)
        .doc(KEYS, "Reads the members that are in all of the sets."),
    Command::new("sdiff", -2, Flags::READONLY, |context, args| filter(context, args, Difference))
        .keys(READS_ALL)
        .tips(tips::ORDER_VARIES)
        .doc(KEYS, "Reads the members that are in the first set alone."),
    Command::new("sunionstore", -3, Flags::GROW, |context, args| store(context, args, Union, "sunionstore"))
        .keys(STORES)
        .doc(DESTINATION_AND_KEYS, "Stores the result of SUNION."),
    Command::new("sinterstore", -3, Flags::GROW, |context, args| store(context, args, Intersection, "sinterstore"))
        .keys(STORES)
        .doc(DESTINATION_AND_KEYS, "Stores the result of SINTER."),
    Command::new("sdiffstore", -3, Flags::GROW, |context, args| store(context, args, Difference, "sdiffstore"))
        .keys(STORES)
        .doc(DESTINATION_AND_KEYS, "Stores the result of SDIFF."),
    Command::new("sintercard", -3, Flags::READONLY, sintercard)
        .keys(&[counted_keys(1, KeyAccess::READ)])
        .doc("numkeys key [key ...] [LIMIT limit]", "Counts the members that are in all of the sets."),
]);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

/// The members of the result. Those of a union may repeat.
fn members<'k>(
    keys: &'k mut Keys<'_>,
    names: Args<'_>,
    operation: Operation,
) -> Result<Box<dyn Iterator<Item = &'k [u8]> + 'k>> {
    names.iter().try_for_each(|name| read(keys, name).map(drop))?;
    let mut sets: Vec<Set<'k>> =
        names.iter().map(|name| keys.peek(name).and_then(|entry| entry.as_set().ok()).unwrap_or(Set::EMPTY)).collect();
    if operation == Intersection {
        sets.sort_by_cached_key(|set| set.len());
    }
    let first = sets[0].iter();
    Ok(match operation {
        Union => Box::new(sets.into_iter().flat_map(Set::iter)),
        Intersection => Box::new(first.filter(move |member| sets[1..].iter().all(|set| set.contains(member)))),
        Difference => Box::new(first.filter(move |member| !sets[1..].iter().any(|set| set.contains(member)))),
    })
}

fn sunion(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let packing = context.packings().set;
    let (union, len) = Value::set(members(&mut context.keys, &args[1..], Union)?, packing);
    context.reply.set(len);
    Entry::new(b"", union, None).as_set()?.iter().for_each(|member| context.reply.bulk(member));
    Ok(())
}

fn filter(context: &mut Context<'_>, args: Args<'_>, operation: Operation) -> Result {
    let members: Vec<_> = members(&mut context.keys, &args[1..], operation)?.collect();
    context.reply.set(members.len());
    members.into_iter().for_each(|member| context.reply.bulk(member));
    Ok(())
}

fn store(context: &mut Context<'_>, args: Args<'_>, operation: Operation, event: &'static str) -> Result {
    let packing = context.packings().set;
    let (result, len) = Value::set(members(&mut context.keys, &args[2..], operation)?, packing);
    collection::store(context, args[1], result, len, Change::Set, event);
    Ok(())
}

fn sintercard(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
    let (names, options) = args[2..].split_at_checked(key_count(args[1])?).ok_or(too_many)?;
    let (mut limit, mut options) = (usize::MAX, Options::new(options));
    while let Some(option) = options.next() {
        limit = if option.is("limit") { count_limit(options.value()?, "LIMIT")? } else { return Err(Error::SYNTAX) };
    }
    context.reply.count(members(&mut context.keys, names, Intersection)?.take(limit).count());
    Ok(())
}
