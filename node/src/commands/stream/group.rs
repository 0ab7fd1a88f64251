//! `XGROUP`. A change to a group alone does not count as a change to the key for `WATCH` or for caches.

use slotwise_store::Keys;
use slotwise_store::types::stream::{Group, Log, StreamId};

use super::id::{parse_id, parse_position};
use super::{no_group, write_or_create, write_stream};
use crate::dispatch::{Args, Argument, Change, Context, Error, Options, Result};

const NO_STREAM: Error = Error::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option \
     to create an empty stream automatically.",
);

#[derive(Default)]
struct GroupOptions {
    makes_stream: bool,
    entries_read: Option<u64>,
}

impl GroupOptions {
    fn parse(args: Args<'_>, is_creating: bool) -> Result<Self> {
        let (mut parsed, mut options) = (Self::default(), Options::new(&args[5..]));
        while let Some(option) = options.next() {
            if option.is("mkstream") && is_creating {
                parsed.makes_stream = true;
            } else if option.is("entriesread") && !options.rest().is_empty() {
                parsed.entries_read = match options.value()?.integer()? {
                    count @ -1.. => u64::try_from(count).ok(),
                    _ => return Err(Error::new("value for ENTRIESREAD must be positive or -1")),
                };
            } else {
                return Err(Error::subcommand(args));
            }
        }
        let most_arguments = if is_creating { 8 } else { 7 };
        if args.len() > most_arguments { Err(Error::subcommand(args)) } else { Ok(parsed) }
    }
}

pub fn create(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, options) = (args[2], GroupOptions::parse(args, true)?);
    let last_id = write_stream(&mut context.keys, key)?.map(|stream| stream.log.last_id);
    if last_id.is_none() && !options.makes_stream {
        return Err(NO_STREAM);
    }
    let id = if args[4] == b"$" { last_id.unwrap_or(StreamId::MIN) } else { parse_id(args[4])? };
    if !write_or_create(&mut context.keys, key)?.add_group(args[3], Group::new(id, options.entries_read)) {
        return Err(Error::fixed("BUSYGROUP Consumer Group name already exists"));
    }
    if last_id.is_none() {
        context.touched(key);
    }
    announce(context, key, "xgroup-create");
    context.reply.ok();
    Ok(())
}

pub fn set_id(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let options = GroupOptions::parse(args, false)?;
    edit_group(&mut context.keys, args, |log, group| {
        group.last_delivered_id = if args[4] == b"$" { log.last_id } else { parse_position(args[4])? };
        group.entries_read = options.entries_read;
        Ok(())
    })?;
    announce(context, args[2], "xgroup-setid");
    context.reply.ok();
    Ok(())
}

pub fn destroy(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let was_there = write_stream(&mut context.keys, args[2])?.ok_or(NO_STREAM)?.remove_group(args[3]);
    if was_there {
        // The exception, because the group's blocked consumers must be woken to get their error.
        context.changed(args[2], Change::Stream, "xgroup-destroy");
    }
    context.reply.flag(was_there);
    Ok(())
}

pub fn create_consumer(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let now_ms = context.keys.now_ms;
    let is_new = edit_group(&mut context.keys, args, |_, group| Ok(group.add_consumer(args[4], now_ms)))?;
    if is_new {
        announce(context, args[2], "xgroup-createconsumer");
    }
    context.reply.flag(is_new);
    Ok(())
}

pub fn delete_consumer(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let pending = edit_group(&mut context.keys, args, |_, group| Ok(group.remove_consumer(args[4])))?;
    if pending.is_some() {
        announce(context, args[2], "xgroup-delconsumer");
    }
    context.reply.count(pending.unwrap_or(0));
    Ok(())
}

fn edit_group<T>(keys: &mut Keys<'_>, args: Args<'_>, edit: impl FnOnce(&Log, &mut Group) -> Result<T>) -> Result<T> {
    let mut stream = write_stream(keys, args[2])?.ok_or(NO_STREAM)?;
    let (log, group) = stream.group_mut(args[3]).ok_or_else(|| no_group(args[2], args[3]))?;
    edit(log, group)
}

fn announce(context: &mut Context<'_>, key: &[u8], event: &'static str) {
    context.count_changes(1);
    context.notify(key, Change::Stream, event);
}
