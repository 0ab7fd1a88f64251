//! Unions, intersections and differences of sorted sets. A plain set counts as one whose scores are all 1.

use std::cmp::Ordering;

use foldhash::HashMap;
use slotwise_resp::number::DoubleText;
use slotwise_store::types::{Set, SortedSet};
use slotwise_store::{Entry, Keys, Value};

use self::Operation::{Difference, Intersection, Union};
use super::family;
use crate::commands::collection::{self, Members, count_limit};
use crate::commands::key_specs::counted_keys;
use crate::dispatch::{
    Args, Argument, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Options, Result,
};

const READS_ALL: &[KeySpec] = &[counted_keys(1, KeyAccess::READ)];
const STORES: &[KeySpec] = &[KeySpec::first(KeyAccess::OVERWRITE), counted_keys(2, KeyAccess::READ)];
const WEIGHTED: &str =
    "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX | COUNT>] [WITHSCORES]";
const WEIGHTED_STORE: &str =
    "destination numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX | COUNT>]";

/// Keeps each replicated command small.
const MEMBERS_PER_EFFECT: usize = 512;

pub static FAMILY: Family = family(&[
    Command::new("zunion", -3, Flags::READONLY, |context, args| show(context, args, Union, "zunion"))
        .keys(READS_ALL)
        .doc(WEIGHTED, "Reads the members that are in any of the sorted sets."),
    Command::new("zinter", -3, Flags::READONLY, |context, args| show(context, args, Intersection, "zinter"))
        .keys(READS_ALL)
        .doc(WEIGHTED, "Reads the members that are in all of the sorted sets."),
    Command::new("zdiff", -3, Flags::READONLY, |context, args| show(context, args, Difference, "zdiff"))
        .keys(READS_ALL)
        .doc("numkeys key [key ...] [WITHSCORES]", "Reads the members that are in the first sorted set alone."),
    Command::new("zunionstore", -4, Flags::GROW, |context, args| store(context, args, Union, "zunionstore"))
        .keys(STORES)
        .doc(WEIGHTED_STORE, "Stores the result of ZUNION."),
    Command::new("zinterstore", -4, Flags::GROW, |context, args| store(context, args, Intersection, "zinterstore"))
        .keys(STORES)
        .doc(WEIGHTED_STORE, "Stores the result of ZINTER."),
    Command::new("zdiffstore", -4, Flags::GROW, |context, args| store(context, args, Difference, "zdiffstore"))
        .keys(STORES)
        .doc("destination numkeys key [key ...]", "Stores the result of ZDIFF."),
    Command::new("zintercard", -3, Flags::READONLY, zintercard)
        .keys(READS_ALL)
        .doc("numkeys key [key ...] [LIMIT limit]", "Counts the members that are in all of the sorted sets."),
]);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    Reply,
    Key,
    Count,
}

/// One of the two is empty.
#[derive(Clone, Copy)]
struct Source<'k> {
    sorted: SortedSet<'k>,
    plain: Set<'k>,
    weight: f64,
    /// Every score counts as 1.
    is_counted: bool,
}

impl<'k> Source<'k> {
    fn new(entry: Option<&'k Entry>) -> Result<Self> {
        let empty = Self { sorted: SortedSet::EMPTY, plain: Set::EMPTY, weight: 1.0, is_counted: false };
        let Some(entry) = entry else { return Ok(empty) };
        let sorted = entry.as_sorted_set().map(|sorted| Self { sorted, ..empty });
        Ok(sorted.or_else(|_| entry.as_set().map(|plain| Self { plain, ..empty }))?)
    }

    fn members(self) -> impl Iterator<Item = (&'k [u8], f64)> {
        let members = self.sorted.iter().chain(self.plain.iter().map(|member| (member, 1.0)));
        members.map(move |(member, score)| (member, zero_if_nan(self.weighted(score))))
    }

    fn score(self, member: &[u8]) -> Option<f64> {
        self.sorted
            .score(member)
            .or_else(|| self.plain.contains(member).then_some(1.0))
            .map(|score| self.weighted(score))
    }

    fn weighted(self, score: f64) -> f64 {
        if self.is_counted { self.weight } else { score * self.weight }
    }
}

struct Request<'k> {
    operation: Operation,
    sources: Vec<Source<'k>>,
    aggregate: fn(f64, f64) -> f64,
    with_scores: bool,
    limit: usize,
}

impl<'k> Request<'k> {
    /// From `numkeys` on.
    fn parse(
        keys: &'k mut Keys<'_>,
        args: Args<'_>,
        operation: Operation,
        output: Output,
        command: &str,
    ) -> Result<Self> {
        let no_keys = || Error::new(format_args!("at least 1 input key is needed for '{command}' command"));
        let count = usize::try_from(args[0].integer()?).ok().filter(|count| *count > 0).ok_or_else(no_keys)?;
        let (names, options) = args[1..].split_at_checked(count).ok_or(Error::SYNTAX)?;
        names.iter().try_for_each(|name| Source::new(keys.read(name)).map(drop))?;
        let sources = names.iter().map(|name| Source::new(keys.peek(name))).collect::<Result<_>>()?;
        let mut request = Self { operation, sources, aggregate: sum, with_scores: false, limit: usize::MAX };
        request.parse_options(Options::new(options), output)?;
        if operation != Difference {
            request.sources.sort_by_cached_key(|source| source.sorted.len() + source.plain.len());
        }
        Ok(request)
    }

    fn parse_options(&mut self, mut options: Options<'_>, output: Output) -> Result {
        let combines_scores = self.operation != Difference && output != Output::Count;
        while let Some(option) = options.next() {
            match output {
                _ if combines_scores && option.is("weights") && options.rest().len() >= self.sources.len() => {
                    for (source, weight) in self.sources.iter_mut().zip(&mut options) {
                        source.weight = weight.double().map_err(|_| Error::new("weight value is not a float"))?;
                    }
                }
                _ if combines_scores && option.is("aggregate") => {
                    let name = options.value()?;
                    self.aggregate = parse_aggregate(name)?;
                    for source in &mut self.sources {
                        source.is_counted = name.is("count");
                    }
                }
                Output::Reply if option.is("withscores") => self.with_scores = true,
                Output::Count if option.is("limit") => self.limit = count_limit(options.value()?, "LIMIT")?,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(())
    }

    /// The result, in order.
    fn run(&self) -> Vec<(&'k [u8], f64)> {
        let (first, others) = (self.sources[0].members(), &self.sources[1..]);
        let mut result: Vec<_> = match self.operation {
            Union => self.union().into_iter().collect(),
            Intersection => self.intersection().collect(),
            Difference => {
                first.filter(|(member, _)| others.iter().all(|other| other.score(member).is_none())).collect()
            }
        };
        result.sort_unstable_by(|a, b| (a.1, a.0).partial_cmp(&(b.1, b.0)).unwrap_or(Ordering::Equal));
        result
    }

    fn union(&self) -> HashMap<&'k [u8], f64> {
        let mut scores = HashMap::default();
        for (member, score) in self.sources.iter().flat_map(|source| source.members()) {
            scores.entry(member).and_modify(|total| *total = (self.aggregate)(*total, score)).or_insert(score);
        }
        scores
    }

    fn intersection(&self) -> impl Iterator<Item = (&'k [u8], f64)> {
        self.sources[0].members().filter_map(|(member, score)| {
            let combine = |total, other: &Source<'_>| Some((self.aggregate)(total, other.score(member)?));
            Some((member, self.sources[1..].iter().try_fold(score, combine)?))
        })
    }
}

fn show(context: &mut Context<'_>, args: Args<'_>, operation: Operation, command: &str) -> Result {
    let request = Request::parse(&mut context.keys, &args[1..], operation, Output::Reply, command)?;
    let result = request.run();
    SortedSet::write_all(context.reply, result.len(), result.into_iter(), request.with_scores);
    Ok(())
}

fn store(context: &mut Context<'_>, args: Args<'_>, operation: Operation, command: &'static str) -> Result {
    let packing = context.packings().sorted_set;
    let request = Request::parse(&mut context.keys, &args[2..], operation, Output::Key, command)?;
    let result = request.run();
    let own = |&(member, score): &(&[u8], f64)| (DoubleText::new(score), member.to_vec());
    let counted: Option<Vec<_>> = request.sources[0].is_counted.then(|| result.iter().map(own).collect());
    let (result, len) = Value::sorted_set(result.into_iter(), packing);
    if let Some(members) = counted {
        replicate_result(context, args[1], &members);
    }
    collection::store(context, args[1], result, len, Change::SortedSet, command);
    Ok(())
}

/// For replicas that lack `AGGREGATE COUNT`.
fn replicate_result(context: &mut Context<'_>, key: &[u8], members: &[(DoubleText, Vec<u8>)]) {
    context.replicate(&[b"DEL", key]);
    for some in members.chunks(MEMBERS_PER_EFFECT) {
        let pairs = some.iter().flat_map(|(score, member)| [score.as_bytes(), member]);
        context.replicate(&[b"ZADD", key].into_iter().chain(pairs).collect::<Vec<_>>());
    }
}

fn zintercard(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let request = Request::parse(&mut context.keys, &args[1..], Intersection, Output::Count, "zintercard")?;
    context.reply.count(request.intersection().take(request.limit).count());
    Ok(())
}

fn parse_aggregate(name: &[u8]) -> Result<fn(f64, f64) -> f64> {
    match name {
        _ if name.is("sum") || name.is("count") => Ok(sum),
        _ if name.is("min") => Ok(|total, score| if score < total { score } else { total }),
        _ if name.is("max") => Ok(|total, score| if score > total { score } else { total }),
        _ => Err(Error::SYNTAX),
    }
}

fn sum(total: f64, score: f64) -> f64 {
    zero_if_nan(total + score)
}

/// Opposite infinities add up to 0, as does infinity times 0.
fn zero_if_nan(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}
