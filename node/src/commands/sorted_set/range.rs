//! Reading, counting, copying and removing a stretch of a sorted set.

use std::ops::Range;

use slotwise_store::Value;
use slotwise_store::types::SortedSet;

use super::interval::{By, Interval};
use super::{family, read};
use crate::commands::collection::{self, Members};
use crate::commands::key_specs::{READS, TRIMS};
use crate::dispatch::{
    Args, Argument, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Options, Result,
};

pub static FAMILY: Family = family(&[
    Command::new("zrange", -4, Flags::READONLY, |context, args| range(context, args, None)).keys(READS).doc(
        "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
        "Reads the members between two ranks, scores or names.",
    ),
    Command::new("zrevrange", -4, Flags::READONLY, |context, args| range(context, args, Some((By::Rank, true))))
        .keys(READS)
        .doc("key start stop [WITHSCORES]", "As ZRANGE with REV."),
    Command::new("zrangebyscore", -4, Flags::READONLY, |context, args| range(context, args, Some((By::Score, false))))
        .keys(READS)
        .doc("key min max [WITHSCORES] [LIMIT offset count]", "As ZRANGE with BYSCORE."),
    Command::new("zrevrangebyscore", -4, Flags::READONLY, |context, args| {
        range(context, args, Some((By::Score, true)))
    })
    .keys(READS)
    .doc("key max min [WITHSCORES] [LIMIT offset count]", "As ZRANGE with BYSCORE and REV."),
    Command::new("zrangebylex", -4, Flags::READONLY, |context, args| range(context, args, Some((By::Member, false))))
        .keys(READS)
        .doc("key min max [LIMIT offset count]", "As ZRANGE with BYLEX."),
    Command::new("zrevrangebylex", -4, Flags::READONLY, |context, args| range(context, args, Some((By::Member, true))))
        .keys(READS)
        .doc("key max min [LIMIT offset count]", "As ZRANGE with BYLEX and REV."),
    Command::new("zrangestore", -5, Flags::GROW, zrangestore)
        .keys(&[KeySpec::first(KeyAccess::OVERWRITE), KeySpec::at(2, KeyAccess::READ)])
        .doc("dst src min max [BYSCORE | BYLEX] [REV] [LIMIT offset count]", "Stores the result of ZRANGE."),
    Command::new("zcount", 4, Flags::READ_FAST, |context, args| count(context, args, By::Score))
        .keys(READS)
        .doc("key min max", "Counts the members between two scores."),
    Command::new("zlexcount", 4, Flags::READ_FAST, |context, args| count(context, args, By::Member))
        .keys(READS)
        .doc("key min max", "Counts the members between two names."),
    Command::new("zremrangebyrank", 4, Flags::WRITE, |context, args| remove(context, args, By::Rank))
        .keys(TRIMS)
        .doc("key start stop", "Removes the members between two ranks."),
    Command::new("zremrangebyscore", 4, Flags::WRITE, |context, args| remove(context, args, By::Score))
        .keys(TRIMS)
        .doc("key min max", "Removes the members between two scores."),
    Command::new("zremrangebylex", 4, Flags::WRITE, |context, args| remove(context, args, By::Member))
        .keys(TRIMS)
        .doc("key min max", "Removes the members between two names."),
]);

/// What the older commands say by their name: the kind of interval, and whether it is reversed.
type Preset = Option<(By, bool)>;

struct Query<'a> {
    interval: Interval<'a>,
    is_reversed: bool,
    with_scores: bool,
    offset: i64,
    /// Negative for all.
    count: i64,
}

impl<'a> Query<'a> {
    /// From the two ends on.
    fn parse(args: Args<'a>, preset: Preset, may_have_scores: bool) -> Result<Self> {
        let (mut by, mut is_reversed) = preset.unzip();
        let (mut with_scores, mut offset, mut count, mut options) = (false, 0, -1, Options::new(&args[2..]));
        while let Some(option) = options.next() {
            match option {
                _ if option.is("withscores") && may_have_scores => with_scores = true,
                _ if option.is("limit") && options.rest().len() >= 2 => {
                    (offset, count) = (options.value()?.integer()?, options.value()?.integer()?);
                }
                _ if option.is("rev") && is_reversed.is_none() => is_reversed = Some(true),
                _ if option.is("byscore") && by.is_none() => by = Some(By::Score),
                _ if option.is("bylex") && by.is_none() => by = Some(By::Member),
                _ => return Err(Error::SYNTAX),
            }
        }
        let (by, is_reversed) = (by.unwrap_or(By::Rank), is_reversed.unwrap_or(false));
        if by == By::Rank && count != -1 {
            return Err(Error::new(
                "syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
            ));
        }
        if by == By::Member && with_scores {
            return Err(Error::new("syntax error, WITHSCORES not supported in combination with BYLEX"));
        }
        let (min, max) = if is_reversed && by != By::Rank { (args[1], args[0]) } else { (args[0], args[1]) };
        Ok(Self { interval: Interval::parse(by, min, max)?, is_reversed, with_scores, offset, count })
    }

    fn ranks(&self, set: SortedSet<'_>) -> Range<usize> {
        let ranks = self.interval.ranks(set);
        if let Interval::Ranks(..) = self.interval {
            return if self.is_reversed { set.len() - ranks.end..set.len() - ranks.start } else { ranks };
        }
        let skipped = usize::try_from(self.offset).unwrap_or(usize::MAX).min(ranks.len());
        let len = usize::try_from(self.count).unwrap_or(usize::MAX).min(ranks.len() - skipped);
        let start = if self.is_reversed { ranks.end - skipped - len } else { ranks.start + skipped };
        start..start + len
    }
}

fn range(context: &mut Context<'_>, args: Args<'_>, preset: Preset) -> Result {
    let query = Query::parse(&args[2..], preset, true)?;
    let set = read(&mut context.keys, args[1])?;
    let ranks = query.ranks(set);
    if query.is_reversed {
        SortedSet::write_all(context.reply, ranks.len(), set.range_reversed(ranks), query.with_scores);
    } else {
        SortedSet::write_all(context.reply, ranks.len(), set.range(ranks), query.with_scores);
    }
    Ok(())
}

fn zrangestore(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (query, packing) = (Query::parse(&args[3..], None, false)?, context.packings().sorted_set);
    let set = read(&mut context.keys, args[2])?;
    let (result, len) = Value::sorted_set(set.range(query.ranks(set)), packing);
    collection::store(context, args[1], result, len, Change::SortedSet, "zrangestore");
    Ok(())
}

fn count(context: &mut Context<'_>, args: Args<'_>, by: By) -> Result {
    let interval = Interval::parse(by, args[2], args[3])?;
    context.reply.count(interval.ranks(read(&mut context.keys, args[1])?).len());
    Ok(())
}

fn remove(context: &mut Context<'_>, args: Args<'_>, by: By) -> Result {
    let (key, interval) = (args[1], Interval::parse(by, args[2], args[3])?);
    let Some(entry) = context.keys.write(key) else { return Ok(context.reply.count(0)) };
    let mut set = entry.as_sorted_set_mut()?;
    let ranks = interval.ranks(set.view());
    set.remove_range(ranks.clone());
    let is_empty = set.view().is_empty();
    let event = match by {
        By::Rank => "zremrangebyrank",
        By::Score => "zremrangebyscore",
        By::Member => "zremrangebylex",
    };
    collection::changed(context, key, Change::SortedSet, event, ranks.len());
    collection::remove_if(is_empty, context, key);
    context.reply.count(ranks.len());
    Ok(())
}
