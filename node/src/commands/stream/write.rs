//! Adding and deleting entries.

use slotwise_store::types::stream::{BlockLimits, Log, Stream, StreamId};

use super::id::{id_text, parse_id, parse_ids, parse_part};
use super::trim::TrimOptions;
use super::write_stream;
use crate::dispatch::{Args, Argument, Change, Context, Error, Options, Result};

/// The id that a client asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum NewId {
    Now,
    NextIn { ms: u64 },
    Exact(StreamId),
}

impl NewId {
    fn parse(text: &[u8]) -> Result<Self> {
        match text {
            b"*" => Ok(Self::Now),
            [ms @ .., b'-', b'*'] => Ok(Self::NextIn { ms: parse_part(ms)? }),
            _ => parse_id(text).map(Self::Exact),
        }
    }

    fn after(self, last_id: StreamId, now_ms: i64) -> Result<StreamId> {
        let Some(next) = last_id.successor() else {
            return Err(Error::new("The stream has exhausted the last possible ID, unable to add more items"));
        };
        match self {
            Self::Now => Ok(next.max(StreamId { ms: now_ms as u64, sequence: 0 })),
            Self::NextIn { ms } if ms >= next.ms => Ok(next.max(StreamId { ms, sequence: 0 })),
            Self::Exact(id) if id >= next => Ok(id),
            _ => Err(Error::new("The ID specified in XADD is equal or smaller than the target stream top item")),
        }
    }
}

pub fn xadd(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, mut options) = (args[1], Options::new(&args[2..]));
    let (mut trimming, mut may_create) = (TrimOptions::default(), true);
    let new_id = loop {
        let Some(option) = options.next() else { return Err(Error::arity("xadd")) };
        if option.is("nomkstream") {
            may_create = false;
        } else if !trimming.accept(option, &mut options)? {
            break NewId::parse(option)?;
        }
    };
    let (trim, fields) = (trimming.finish(context.settings)?, options.rest());
    if fields.is_empty() || !fields.len().is_multiple_of(2) {
        return Err(Error::arity("xadd"));
    }
    if new_id == NewId::Exact(StreamId::MIN) {
        return Err(Error::new("The ID specified in XADD must be greater than 0-0"));
    }
    if !may_create && !context.keys.contains(key) {
        context.reply.null();
        return Ok(());
    }

    let limits = BlockLimits::new(context.settings.stream_node_max_entries, context.settings.stream_node_max_bytes);
    let now_ms = context.keys.now_ms;
    // A new stream takes any id that has come this far, so no error leaves one behind.
    let log = &mut context.keys.write_or(key, || Stream::default().into()).as_stream_mut()?.log;
    let id = new_id.after(log.last_id, now_ms)?;
    log.append(id, fields.chunks(2).map(|pair| (pair[0], pair[1])), limits);
    let trimmed_to = trim.is_some_and(|trim| log.trim(trim) > 0).then_some(log.len());
    announce_added(context, key, id, fields, trimmed_to);
    Ok(())
}

fn announce_added(context: &mut Context<'_>, key: &[u8], id: StreamId, fields: Args<'_>, trimmed_to: Option<usize>) {
    let (id, mut digits) = (id_text(id), itoa::Buffer::new());
    let mut effect: Vec<&[u8]> = Vec::with_capacity(fields.len() + 6);
    effect.extend_from_slice(&[b"XADD".as_slice(), key]);
    context.changed(key, Change::Stream, "xadd");
    if let Some(len) = trimmed_to {
        context.notify(key, Change::Stream, "xtrim");
        effect.extend_from_slice(&[b"MAXLEN".as_slice(), b"=".as_slice(), digits.format(len).as_bytes()]);
    }
    effect.push(id.as_bytes());
    effect.extend_from_slice(fields);
    context.replicate(&effect);
    context.reply.bulk(id.as_bytes());
}

pub fn xdel(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut removed = 0;
    if let Some(stream) = write_stream(&mut context.keys, args[1])? {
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

pub fn xsetid(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (last_id, mut options) = (parse_id(args[2])?, Options::new(&args[3..]));
    let (mut entries_added, mut max_deleted_id) = (None, StreamId::MIN);
    while let Some(option) = options.next() {
        if option.is("entriesadded") {
            let count = u64::try_from(options.value()?.integer()?);
            entries_added = Some(count.map_err(|_| Error::new("entries_added must be positive"))?);
        } else if option.is("maxdeletedid") {
            max_deleted_id = parse_id(options.value()?)?;
            if last_id < max_deleted_id {
                return Err(too_small("ID", "the provided max_deleted_entry_id"));
            }
        } else {
            return Err(Error::SYNTAX);
        }
    }
    let log = &mut write_stream(&mut context.keys, args[1])?.ok_or(Error::NO_SUCH_KEY)?.log;
    check_counters(log, last_id, entries_added)?;
    log.last_id = last_id;
    log.entries_added = entries_added.unwrap_or(log.entries_added);
    if max_deleted_id != StreamId::MIN {
        log.max_deleted_id = max_deleted_id;
    }
    context.count_changes(1);
    context.notify(args[1], Change::Stream, "xsetid");
    context.reply.ok();
    Ok(())
}

fn check_counters(log: &Log, last_id: StreamId, entries_added: Option<u64>) -> Result {
    if last_id < log.max_deleted_id {
        Err(too_small("ID", "current max_deleted_entry_id"))
    } else if log.last().is_some_and(|message| last_id < message.id) {
        Err(too_small("ID", "the target stream top item"))
    } else if entries_added.is_some_and(|count| count < log.len() as u64) {
        Err(too_small("entries_added", "the target stream length"))
    } else {
        Ok(())
    }
}

fn too_small(what: &str, bound: &str) -> Error {
    Error::new(format_args!("The {what} specified in XSETID is smaller than {bound}"))
}
