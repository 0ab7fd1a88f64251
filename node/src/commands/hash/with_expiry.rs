//! `HGETEX` and `HSETEX`, which read or write fields and their deadlines together.

use slotwise_store::Entry;
use slotwise_store::types::Field;

use super::arguments::{FIELD_COUNT, deadline_ms, field_list, split_at_fields};
use super::{edit_existing, expired_at_once, family, read};
use crate::commands::collection;
use crate::commands::expiry::Deadline;
use crate::commands::key_specs::{ADDS, READS_AND_EDITS};
use crate::dispatch::{Args, Argument, Change, Command, Context, Error, Family, Flags, Options, Result};
use crate::stats::Stat;

pub static FAMILY: Family = family(&[
    Command::new("hgetex", -5, Flags::WRITE_FAST, hgetex).keys(READS_AND_EDITS).doc("key [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | PERSIST] \
         FIELDS numfields field [field ...]", "Reads fields and changes when they expire."),
    Command::new("hsetex", -6, Flags::GROW_FAST, hsetex).keys(ADDS).doc("key [NX | XX] [FNX | FXX] [EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds | KEEPTTL] \
         FIELDS numfields field value [field value ...]", "Sets fields and when they expire: all of them, or if a condition fails none."),
]);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Lifetime {
    Keep,
    Persist,
    Until(Deadline),
}

#[derive(Default)]
struct Request<'a> {
    lifetime: Option<Lifetime>,
    time: &'a [u8],
    key_must_exist: Option<bool>,
    fields_must_exist: Option<bool>,
}

impl<'a> Request<'a> {
    fn parse(options: Args<'a>, sets_values: bool) -> Result<Self> {
        let (mut request, mut options) = (Self::default(), Options::new(options));
        while let Some(option) = options.next() {
            match (Deadline::from_keyword(option), sets_values) {
                (Some(form), _) => {
                    choose(&mut request.lifetime, Lifetime::Until(form))?;
                    request.time = options.value()?;
                }
                (_, false) if option.is("persist") => choose(&mut request.lifetime, Lifetime::Persist)?,
                (_, true) if option.is("keepttl") => choose(&mut request.lifetime, Lifetime::Keep)?,
                (_, true) if option.is("nx") || option.is("xx") => {
                    choose(&mut request.key_must_exist, option.is("xx"))?
                }
                (_, true) if option.is("fnx") || option.is("fxx") => {
                    choose(&mut request.fields_must_exist, option.is("fxx"))?
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(request)
    }

    fn deadline_ms(&self, now_ms: i64, command: &str) -> Result<Option<i64>> {
        let Some(Lifetime::Until(form)) = self.lifetime else { return Ok(None) };
        deadline_ms(form, self.time, now_ms, command).map(Some)
    }
}

fn is_option(word: &[u8]) -> bool {
    Deadline::from_keyword(word).is_some() || ["persist", "keepttl", "fnx", "fxx"].iter().any(|option| word.is(option))
}

/// An option may be repeated, but not contradicted.
fn choose<T: Copy + PartialEq>(choice: &mut Option<T>, value: T) -> Result {
    if *choice.get_or_insert(value) == value { Ok(()) } else { Err(Error::SYNTAX) }
}

fn hgetex(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let key = args[1];
    let (options, clause) = split_at_fields(&args[2..], 1, is_option)?;
    let request = Request::parse(&options, false)?;
    let fields = field_list(clause, 1, FIELD_COUNT)?;
    if request.lifetime.is_none() {
        return read::get_all(context, key, fields);
    }
    context.keys.read_hash(key)?;
    let deadline_ms = request.deadline_ms(context.keys.now_ms, "hgetex")?;
    let (is_due, mut affected) = (deadline_ms.is_some_and(|deadline_ms| context.keys.is_due(deadline_ms)), Vec::new());
    context.reply.array(fields.len());
    let edited = edit_existing(&mut context.keys, key, fields, |hash| {
        for name in fields {
            let field = hash.view().field(name);
            context.reply.bulk_or_null(field.map(|field| field.value));
            affected.extend(field.and_then(|field| deadline_ms.or(field.expiry_ms)).map(|_| *name));
            if is_due {
                hash.remove(name);
            } else {
                hash.set_expiry(name, deadline_ms);
            }
        }
    })?;
    match edited {
        None => fields.iter().for_each(|_| context.reply.null()),
        Some(((), emptied_key)) if is_due => expired_at_once(context, key, &affected, emptied_key),
        Some(_) if affected.is_empty() => {}
        Some(_) => deadlines_changed(context, key, &affected, deadline_ms),
    }
    Ok(())
}

fn deadlines_changed(context: &mut Context<'_>, key: &[u8], fields: Args<'_>, deadline_ms: Option<i64>) {
    let (count, deadline) = (fields.len().to_string(), deadline_ms.map(|deadline_ms| deadline_ms.to_string()));
    let (event, command): (_, Args<'_>) = match &deadline {
        Some(deadline) => ("hexpire", &[b"HPEXPIREAT", key, deadline.as_bytes()]),
        None => ("hpersist", &[b"HPERSIST", key]),
    };
    collection::changed(context, key, Change::Hash, event, fields.len());
    context.replicate(&[command, &[b"FIELDS", count.as_bytes()], fields].concat());
}

fn hsetex(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let key = args[1];
    let (options, clause) = split_at_fields(&args[2..], 2, is_option)?;
    let request = Request::parse(&options, true)?;
    let (pairs, _) = field_list(clause, 2, FIELD_COUNT)?.as_chunks();
    let key_exists = context.keys.peek(key).map(Entry::as_hash).transpose()?.is_some();
    if request.key_must_exist == Some(!key_exists) {
        return Ok(context.reply.flag(false));
    }
    let (deadline_ms, packing) = (request.deadline_ms(context.keys.now_ms, "hsetex")?, context.packings().hash);
    if !key_exists && request.fields_must_exist == Some(true) {
        return Ok(context.reply.flag(false));
    }
    let (is_due, mut removed) = (deadline_ms.is_some_and(|deadline_ms| context.keys.is_due(deadline_ms)), Vec::new());
    let (names, keeps) = (pairs.iter().map(|[name, _]| *name), request.lifetime == Some(Lifetime::Keep));
    let (is_set, emptied_key) = context.keys.edit_hash(key, names.clone(), |hash| {
        let is_allowed = |wanted| names.clone().all(|name| hash.view().get(name).is_some() == wanted);
        if !request.fields_must_exist.is_none_or(is_allowed) {
            return false;
        }
        for [name, value] in pairs {
            if is_due {
                removed.extend(hash.remove(name).then_some(*name));
            } else {
                let expiry_ms = if keeps { hash.view().field(name).and_then(|old| old.expiry_ms) } else { deadline_ms };
                hash.put(Field { name, value, expiry_ms }, packing);
            }
        }
        true
    })?;
    context.reply.flag(is_set);
    if is_set && is_due {
        context.stats()[Stat::ExpiredFields].add((pairs.len() - removed.len()) as u64);
        set_in_the_past(context, key, &removed, emptied_key);
    } else if is_set {
        collection::changed(context, key, Change::Hash, "hset", pairs.len());
        let deadline = deadline_ms.map(|deadline_ms| deadline_ms.to_string());
        let lifetime: Args<'_> = match &deadline {
            Some(deadline) => &[b"PXAT", deadline.as_bytes()],
            None if keeps => &[b"KEEPTTL"],
            None => &[],
        };
        if deadline.is_some() {
            context.notify(key, Change::Hash, "hexpire");
        }
        context.replicate(&[&args[..2], lifetime, clause].concat());
    }
    Ok(())
}

/// Subscribers hear the whole life of the fields, even of those that never existed.
fn set_in_the_past(context: &mut Context<'_>, key: &[u8], removed: Args<'_>, emptied_key: bool) {
    context.notify(key, Change::Hash, "hset");
    context.notify(key, Change::Hash, "hexpire");
    if !removed.is_empty() {
        return expired_at_once(context, key, removed, emptied_key);
    }
    context.notify(key, Change::Hash, "hexpired");
    if emptied_key {
        context.notify(key, Change::Generic, "del");
    }
}
