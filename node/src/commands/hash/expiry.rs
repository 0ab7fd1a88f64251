//! Setting, reading and removing the deadlines of a hash's fields.

use super::arguments::{FIELD_COUNT, deadline_ms, field_list, split_at_fields};
use super::{edit_existing, expired_at_once, family};
use crate::commands::collection;
use crate::commands::expiry::{Condition, Deadline};
use crate::commands::key_specs::{EDITS, READS};
use crate::dispatch::{Args, Change, Command, Context, Error, Family, Flags, Result};

const FIELDS: &str = "key FIELDS numfields field [field ...]";

pub static FAMILY: Family = family(&[
    Command::new("hexpire", -6, Flags::WRITE_FAST, |context, args| {
        expire(context, args, Deadline::InSeconds, "hexpire")
    })
    .keys(EDITS)
    .doc(
        "key seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
        "Makes fields expire after some seconds.",
    ),
    Command::new("hpexpire", -6, Flags::WRITE_FAST, |context, args| expire(context, args, Deadline::InMs, "hpexpire"))
        .keys(EDITS)
        .doc(
            "key milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
            "Makes fields expire after some milliseconds.",
        ),
    Command::new("hexpireat", -6, Flags::WRITE_FAST, |context, args| {
        expire(context, args, Deadline::AtSeconds, "hexpireat")
    })
    .keys(EDITS)
    .doc(
        "key unix-time-seconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
        "Makes fields expire at a Unix time in seconds.",
    ),
    Command::new("hpexpireat", -6, Flags::WRITE_FAST, |context, args| {
        expire(context, args, Deadline::AtMs, "hpexpireat")
    })
    .keys(EDITS)
    .doc(
        "key unix-time-milliseconds [NX | XX | GT | LT] FIELDS numfields field [field ...]",
        "Makes fields expire at a Unix time in milliseconds.",
    ),
    Command::new("httl", -5, Flags::READ_FAST, |context, args| show(context, args, Deadline::InSeconds))
        .keys(READS)
        .doc(FIELDS, "Reads the seconds that fields have left."),
    Command::new("hpttl", -5, Flags::READ_FAST, |context, args| show(context, args, Deadline::InMs))
        .keys(READS)
        .doc(FIELDS, "Reads the milliseconds that fields have left."),
    Command::new("hexpiretime", -5, Flags::READ_FAST, |context, args| show(context, args, Deadline::AtSeconds))
        .keys(READS)
        .doc(FIELDS, "Reads when fields expire, in Unix seconds."),
    Command::new("hpexpiretime", -5, Flags::READ_FAST, |context, args| show(context, args, Deadline::AtMs))
        .keys(READS)
        .doc(FIELDS, "Reads when fields expire, in Unix milliseconds."),
    Command::new("hpersist", -5, Flags::WRITE_FAST, hpersist).keys(EDITS).doc(FIELDS, "Stops fields from expiring."),
]);

// What these commands answer for each field.
const NO_FIELD: i64 = -2;
const NO_EXPIRY: i64 = -1;
const REFUSED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

fn expire(context: &mut Context<'_>, args: Args<'_>, form: Deadline, command: &str) -> Result {
    let key = args[1];
    let (options, clause) = split_at_fields(&args[3..], 1, |word| Condition::parse(&[word]).is_ok())?;
    let condition = Condition::parse(&options)?;
    let fields = field_list(clause, 1, FIELD_COUNT)?;
    let deadline_ms = deadline_ms(form, args[2], context.keys.now_ms, command)?;
    let (is_due, mut affected) = (context.keys.is_due(deadline_ms), Vec::new());
    context.reply.array(fields.len());
    let edited = edit_existing(&mut context.keys, key, fields, |hash| {
        for name in fields {
            let outcome = match hash.view().field(name) {
                None => NO_FIELD,
                Some(field) if !condition.allows(field.expiry_ms, deadline_ms) => REFUSED,
                Some(_) if is_due => {
                    hash.remove(name);
                    REMOVED
                }
                Some(_) => {
                    hash.set_expiry(name, Some(deadline_ms));
                    CHANGED
                }
            };
            affected.extend((outcome >= CHANGED).then_some(*name));
            context.reply.integer(outcome);
        }
    })?;
    match edited {
        None => fields.iter().for_each(|_| context.reply.integer(NO_FIELD)),
        Some(((), emptied_key)) if is_due => expired_at_once(context, key, &affected, emptied_key),
        Some(_) if affected.is_empty() => {}
        Some(_) => {
            collection::changed(context, key, Change::Hash, "hexpire", affected.len());
            context
                .replicate(&[&[b"HPEXPIREAT", key, deadline_ms.to_string().as_bytes()], &options[..], clause].concat());
        }
    }
    Ok(())
}

fn show(context: &mut Context<'_>, args: Args<'_>, form: Deadline) -> Result {
    let (fields, now_ms) = (field_list(&args[2..], 1, Error::SYNTAX)?, context.keys.now_ms);
    let hash = context.keys.read_hash(args[1])?;
    context.reply.array(fields.len());
    for name in fields {
        let time = |expiry_ms: Option<i64>| expiry_ms.map_or(NO_EXPIRY, |expiry_ms| form.express(expiry_ms, now_ms));
        context.reply.integer(hash.field(name).map_or(NO_FIELD, |field| time(field.expiry_ms)));
    }
    Ok(())
}

fn hpersist(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, fields, mut changed) = (args[1], field_list(&args[2..], 1, FIELD_COUNT)?, 0);
    context.reply.array(fields.len());
    let edited = edit_existing(&mut context.keys, key, fields, |hash| {
        for name in fields {
            let outcome =
                hash.view().field(name).map_or(NO_FIELD, |field| field.expiry_ms.map_or(NO_EXPIRY, |_| CHANGED));
            hash.set_expiry(name, None);
            changed += usize::from(outcome == CHANGED);
            context.reply.integer(outcome);
        }
    })?;
    if edited.is_none() {
        fields.iter().for_each(|_| context.reply.integer(NO_FIELD));
    }
    collection::changed(context, key, Change::Hash, "hpersist", changed);
    Ok(())
}
