//! Reading a list.

use slotwise_store::types::List;
use slotwise_store::{Entry, Keys};

use super::{absolute, family};
use crate::commands::collection::{count_limit, index_range, signed_count};
use crate::commands::key_specs::{MEASURES, READS};
use crate::dispatch::{Args, Argument, Command, Context, Error, Family, Flags, Options, Result};

pub static FAMILY: Family = family(&[
    Command::new("llen", 2, Flags::READ_FAST, llen).keys(MEASURES).doc("key", "Counts a list's elements."),
    Command::new("lindex", 3, Flags::READONLY, lindex).keys(READS).doc("key index", "Reads the element at an index."),
    Command::new("lrange", 4, Flags::READONLY, lrange)
        .keys(READS)
        .doc("key start stop", "Reads the elements from one index to another."),
    Command::new("lpos", -3, Flags::READONLY, lpos)
        .keys(READS)
        .doc("key element [RANK rank] [COUNT num-matches] [MAXLEN len]", "Finds where an element stands in a list."),
]);

fn read<'k>(keys: &'k mut Keys<'_>, key: &[u8]) -> Result<List<'k>> {
    Ok(keys.read(key).map_or(Ok(List::EMPTY), Entry::as_list)?)
}

fn llen(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(read(&mut context.keys, args[1])?.len());
    Ok(())
}

fn lindex(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let list = read(&mut context.keys, args[1])?;
    let element = if list.is_empty() { None } else { list.get(absolute(args[2].integer()?, list.len())) };
    context.reply.bulk_or_null(element);
    Ok(())
}

fn lrange(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (first, last) = (args[2].integer()?, args[3].integer()?);
    let list = read(&mut context.keys, args[1])?;
    let indices = index_range(first, last, list.len());
    context.reply.array(indices.len());
    list.range(indices).for_each(|element| context.reply.bulk(element));
    Ok(())
}

fn lpos(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (mut rank, mut count, mut max_len, mut options) = (1, None, usize::MAX, Options::new(&args[3..]));
    while let Some(option) = options.next() {
        match options.value()? {
            value if option.is("rank") => rank = parse_rank(value)?,
            value if option.is("count") => count = Some(count_limit(value, "COUNT")?),
            value if option.is("maxlen") => max_len = count_limit(value, "MAXLEN")?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let list = read(&mut context.keys, args[1])?;
    let (mut forwards, mut backwards) = ((0..).zip(list.iter()), (0..list.len()).rev().zip(list.iter().rev()));
    let elements: &mut dyn Iterator<Item = (usize, &[u8])> = if rank > 0 { &mut forwards } else { &mut backwards };
    let matches = elements.take(max_len).filter(|(_, element)| *element == args[2]).map(|(index, _)| index);
    let found: Vec<usize> = matches.skip(rank.unsigned_abs() as usize - 1).take(count.unwrap_or(1)).collect();
    match count {
        Some(_) => context.reply.array(found.len()),
        None if found.is_empty() => context.reply.null(),
        None => {}
    }
    found.into_iter().for_each(|index| context.reply.count(index));
    Ok(())
}

fn parse_rank(argument: &[u8]) -> Result<i64> {
    Some(signed_count(argument)?).filter(|rank| *rank != 0).ok_or(Error::fixed(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start \
         from the end of the list",
    ))
}
