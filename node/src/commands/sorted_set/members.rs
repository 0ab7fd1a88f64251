//! Single members of a sorted set.

use slotwise_resp::Reply;
use slotwise_store::types::SortedSetMut;
use slotwise_store::{Kind, Packing, Value};

use super::{family, read};
use crate::commands::collection::random::Draw;
use crate::commands::collection::{self, scan};
use crate::commands::key_specs::{EDITS, MEASURES, READS, READS_AND_EDITS, TRIMS};
use crate::commands::tips;
use crate::dispatch::{Args, Argument, Change, Command, Context, Error, Family, Flags, Result};

const MEMBERS: &str = "key member [member ...]";

pub static FAMILY: Family = family(&[
    Command::new("zadd", -4, Flags::GROW_FAST, zadd).keys(EDITS).member(3).doc(
        "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
        "Adds members to a sorted set, or changes their scores.",
    ),
    Command::new("zincrby", 4, Flags::GROW_FAST, zincrby)
        .keys(READS_AND_EDITS)
        .member(3)
        .doc("key increment member", "Adds to a member's score."),
    Command::new("zrem", -3, Flags::WRITE_FAST, zrem)
        .keys(TRIMS)
        .member(2)
        .doc(MEMBERS, "Removes members from a sorted set."),
    Command::new("zcard", 2, Flags::READ_FAST, zcard).keys(MEASURES).doc("key", "Counts a sorted set's members."),
    Command::new("zscore", 3, Flags::READ_FAST, zscore)
        .keys(READS)
        .member(2)
        .doc("key member", "Reads a member's score."),
    Command::new("zmscore", -3, Flags::READ_FAST, zmscore).keys(READS).doc(MEMBERS, "Reads several members' scores."),
    Command::new("zrank", -3, Flags::READ_FAST, |context, args| rank(context, args, false))
        .keys(READS)
        .member(2)
        .doc("key member [WITHSCORE]", "Counts the members below this one."),
    Command::new("zrevrank", -3, Flags::READ_FAST, |context, args| rank(context, args, true))
        .keys(READS)
        .member(2)
        .doc("key member [WITHSCORE]", "Counts the members above this one."),
    Command::new("zrandmember", -2, Flags::READONLY, zrandmember)
        .keys(READS)
        .tips(tips::VARIES)
        .doc("key [count [WITHSCORES]]", "Reads members at random; a negative count allows repeats."),
    Command::new("zscan", -3, Flags::READONLY, zscan)
        .keys(READS)
        .tips(tips::VARIES)
        .doc("key cursor [MATCH pattern] [COUNT count] [NOSCORES]", "Reads a sorted set a page at a time."),
]);

#[derive(Default, Clone, Copy)]
struct Rules {
    only_new: bool,
    only_existing: bool,
    only_higher: bool,
    only_lower: bool,
    counts_moves: bool,
    increments: bool,
}

impl Rules {
    /// Reads the options, and returns the scores and members after them.
    #[inline]
    fn parse<'a>(&mut self, mut args: Args<'a>) -> Result<Args<'a>> {
        while let [option, rest @ ..] = args {
            *match option {
                [b'0'..=b'9', ..] => break,
                _ if option.is("nx") => &mut self.only_new,
                _ if option.is("xx") => &mut self.only_existing,
                _ if option.is("gt") => &mut self.only_higher,
                _ if option.is("lt") => &mut self.only_lower,
                _ if option.is("ch") => &mut self.counts_moves,
                _ if option.is("incr") => &mut self.increments,
                _ => break,
            } = true;
            args = rest;
        }
        if args.is_empty() || !args.len().is_multiple_of(2) {
            Err(Error::SYNTAX)
        } else if self.only_new && self.only_existing {
            Err(Error::new("XX and NX options at the same time are not compatible"))
        } else if u8::from(self.only_new) + u8::from(self.only_higher) + u8::from(self.only_lower) > 1 {
            Err(Error::new("GT, LT, and/or NX options at the same time are not compatible"))
        } else if self.increments && args.len() > 2 {
            Err(Error::new("INCR option supports a single increment-element pair"))
        } else {
            Ok(args)
        }
    }

    /// Returns the old score and the new, unless the rules leave the member alone.
    #[inline]
    fn apply(
        self,
        set: &mut SortedSetMut<'_>,
        member: &[u8],
        mut score: f64,
        packing: Packing,
    ) -> Result<Option<(Option<f64>, f64)>> {
        if self.only_new || self.only_existing || self.only_higher || self.only_lower || self.increments {
            match set.view().score(member) {
                None if self.only_existing => return Ok(None),
                None => {}
                Some(_) if self.only_new => return Ok(None),
                Some(old) => {
                    score = if self.increments { old + score } else { score };
                    if score.is_nan() {
                        return Err(Error::new("resulting score is not a number (NaN)"));
                    }
                    if (self.only_higher && score <= old) || (self.only_lower && score >= old) {
                        return Ok(None);
                    }
                }
            }
        }
        Ok(Some((set.insert(member, score, packing), score)))
    }
}

fn zadd(context: &mut Context<'_>, args: Args<'_>) -> Result {
    add_by(Rules::default(), context, args)
}

fn zincrby(context: &mut Context<'_>, args: Args<'_>) -> Result {
    add_by(Rules { increments: true, ..Rules::default() }, context, args)
}

fn add_by(mut rules: Rules, context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, pairs, packing) = (args[1], rules.parse(&args[2..])?, context.packings().sorted_set);
    // Every score is read before anything changes. A single one needs no allocation.
    let first_score = pairs[0].double()?;
    let other_scores = pairs[2..].iter().step_by(2).map(|score| score.double()).collect::<Result<Vec<_>>>()?;
    let (mut added, mut moved, mut last_score) = (0, 0, None);
    if !rules.only_existing || context.keys.contains(key) {
        let mut set = context.keys.write_or(key, || Value::empty(Kind::SortedSet)).as_sorted_set_mut()?;
        for (pair, score) in pairs.chunks_exact(2).zip(std::iter::once(first_score).chain(other_scores)) {
            if let Some((old, new)) = rules.apply(&mut set, pair[1], score, packing)? {
                added += usize::from(old.is_none());
                moved += usize::from(old.is_some_and(|old| old != new));
                last_score = Some(new);
            }
        }
    }
    if rules.increments {
        write_score(context.reply, last_score);
    } else {
        context.reply.count(if rules.counts_moves { added + moved } else { added });
    }
    collection::changed(
        context,
        key,
        Change::SortedSet,
        if rules.increments { "zincr" } else { "zadd" },
        added + moved,
    );
    Ok(())
}

fn zrem(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let Some(entry) = context.keys.write(args[1]) else { return Ok(context.reply.count(0)) };
    let mut set = entry.as_sorted_set_mut()?;
    let removed = args[2..].iter().filter(|member| set.remove(member)).count();
    let is_empty = set.view().is_empty();
    collection::changed(context, args[1], Change::SortedSet, "zrem", removed);
    collection::remove_if(is_empty, context, args[1]);
    context.reply.count(removed);
    Ok(())
}

fn zcard(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(read(&mut context.keys, args[1])?.len());
    Ok(())
}

fn zscore(context: &mut Context<'_>, args: Args<'_>) -> Result {
    write_score(context.reply, read(&mut context.keys, args[1])?.score(args[2]));
    Ok(())
}

fn zmscore(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let set = read(&mut context.keys, args[1])?;
    context.reply.array(args.len() - 2);
    args[2..].iter().for_each(|member| write_score(context.reply, set.score(member)));
    Ok(())
}

fn rank(context: &mut Context<'_>, args: Args<'_>, from_highest: bool) -> Result {
    let with_score = match args[3..] {
        [] => false,
        [option] if option.is("withscore") => true,
        [_] => return Err(Error::SYNTAX),
        _ => return Err(Error::arity(if from_highest { "zrevrank" } else { "zrank" })),
    };
    let set = read(&mut context.keys, args[1])?;
    let found = set.rank_and_score(args[2]);
    match found.map(|(rank, score)| (if from_highest { set.len() - 1 - rank } else { rank }, score)) {
        Some((rank, score)) if with_score => {
            context.reply.array(2);
            context.reply.count(rank);
            context.reply.double(score);
        }
        Some((rank, _)) => context.reply.count(rank),
        None if with_score => context.reply.null_array(),
        None => context.reply.null(),
    }
    Ok(())
}

fn zrandmember(context: &mut Context<'_>, args: Args<'_>) -> Result {
    Draw::parse(&args[2..], Some("withscores"))?.reply(context.reply, read(&mut context.keys, args[1])?);
    Ok(())
}

fn zscan(context: &mut Context<'_>, args: Args<'_>) -> Result {
    scan(context.reply, read(&mut context.keys, args[1]), Kind::SortedSet, &args[2..])
}

fn write_score(reply: &mut Reply, score: Option<f64>) {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}
