//! Deleting entries, and what becomes of the groups' references to them.
//!
//! It is replicated as `XACK` and `XDEL`, which every replica has.

use std::collections::BTreeMap;

use slotwise_store::types::stream::{Stream, StreamId};

use super::id::{parse_counted_ids, parse_ids};
use super::{replicate_ids, write_stream};
use crate::dispatch::{Args, Argument, Change, Context, Error, Options, Result};

/// What to do about an entry that some group still needs.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum References {
    /// It is deleted, and stays pending.
    #[default]
    Keep,
    /// It is deleted, and no longer pending.
    Delete,
    /// It stays.
    Respect,
}

impl References {
    pub fn from_keyword(word: &[u8]) -> Option<Self> {
        let keywords = [("keepref", Self::Keep), ("delref", Self::Delete), ("acked", Self::Respect)];
        keywords.into_iter().find(|(keyword, _)| word.is(keyword)).map(|(_, references)| references)
    }
}

/// What the commands answer for each id.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    NotFound = -1,
    Deleted = 1,
    StillNeeded = 2,
}

/// The changes that a command has made, to be logged.
#[derive(Default)]
pub struct Removals {
    /// By group.
    acknowledged: BTreeMap<Vec<u8>, Vec<StreamId>>,
    pub deleted: Vec<StreamId>,
}

impl Removals {
    /// Says whether the entry was pending.
    pub fn acknowledge(&mut self, stream: &mut Stream, group: &[u8], id: StreamId) -> bool {
        let was_pending = stream.group_mut(group).is_some_and(|(_, group)| group.acknowledge(id));
        if was_pending {
            self.acknowledged.entry(group.to_vec()).or_default().push(id);
        }
        was_pending
    }

    fn delete(&mut self, stream: &mut Stream, id: StreamId, references: References) -> Outcome {
        if references == References::Respect && stream.is_needed(id) {
            return Outcome::StillNeeded;
        }
        if references == References::Delete {
            let holders = stream.groups().filter(|(_, group)| group.pending().get(id).is_some());
            for group in holders.map(|(name, _)| name.to_vec()).collect::<Vec<_>>() {
                self.acknowledge(stream, &group, id);
            }
        }
        if !stream.log.remove(id) {
            return Outcome::NotFound;
        }
        self.deleted.push(id);
        Outcome::Deleted
    }

    pub fn replicate(&self, context: &mut Context<'_>, key: &[u8]) {
        for (group, ids) in &self.acknowledged {
            replicate_ids(context, &[b"XACK", key, group], ids, &[]);
        }
        replicate_ids(context, &[b"XDEL", key], &self.deleted, &[]);
    }
}

pub fn xdel(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut removed = 0;
    if let Some(mut stream) = write_stream(&mut context.keys, args[1])? {
        for id in parse_ids(&args[2..])? {
            removed += usize::from(stream.log.remove(id));
        }
    }
    if removed > 0 {
        context.count_changes(removed - 1);
        context.changed(args[1], Change::Stream, "xdel");
    }
    context.reply.count(removed);
    Ok(())
}

pub fn xdelex(context: &mut Context<'_>, args: Args<'_>) -> Result {
    delete_each(context, args[1], &args[2..], Removals::delete)
}

pub fn xackdel(context: &mut Context<'_>, args: Args<'_>) -> Result {
    delete_each(context, args[1], &args[3..], |removals, stream, id, references| {
        if !removals.acknowledge(stream, args[2], id) {
            return Outcome::NotFound;
        }
        match removals.delete(stream, id, references) {
            Outcome::NotFound => Outcome::Deleted,
            outcome => outcome,
        }
    })
}

fn delete_each(
    context: &mut Context<'_>,
    key: &[u8],
    options: Args<'_>,
    delete: impl Fn(&mut Removals, &mut Stream, StreamId, References) -> Outcome,
) -> Result {
    let (references, ids) = parse(Options::new(options))?;
    let mut stream = write_stream(&mut context.keys, key)?;
    let mut removals = Removals::default();
    context.reply.array(ids.len());
    for id in ids {
        let outcome = stream.as_mut().map_or(Outcome::NotFound, |stream| delete(&mut removals, stream, id, references));
        context.reply.integer(outcome as i64);
    }
    drop(stream);
    removals.replicate(context, key);
    if !removals.deleted.is_empty() {
        context.touched(key);
        context.notify(key, Change::Stream, "xdel");
    }
    Ok(())
}

fn parse(mut options: Options<'_>) -> Result<(References, Vec<StreamId>)> {
    let mut references = None;
    let mut ids = None;
    while let Some(option) = options.next() {
        if let (None, Some(chosen)) = (references, References::from_keyword(option)) {
            references = Some(chosen);
        } else if option.is("ids") {
            let too_few = "The `numids` parameter must match the number of arguments";
            ids = Some(parse_counted_ids(&mut options, "Number of IDs must be a positive integer", too_few)?);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    Ok((references.unwrap_or_default(), ids.ok_or(Error::fixed("ERR IDS option is required"))?))
}
