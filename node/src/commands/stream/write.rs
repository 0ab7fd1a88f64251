//! Adding entries.

use slotwise_store::types::stream::{BlockLimits, Log, StreamId};

use super::id::{id_text, parse_id, parse_part, reply_id};
use super::idempotence::{Identity, Sender};
use super::trim::{TrimOptions, Trimming};
use super::{write_or_create, write_stream};
use crate::client::Origin;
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

struct Addition<'a> {
    id: NewId,
    fields: Args<'a>,
    may_create: bool,
    trimming: Option<Trimming>,
    identity: Option<Identity<'a>>,
}

impl<'a> Addition<'a> {
    fn parse(context: &Context<'_>, mut options: Options<'a>) -> Result<Self> {
        let mut trimming = TrimOptions::default();
        let mut may_create = true;
        let mut sender = None;
        let id = loop {
            let Some(option) = options.next() else { return Err(Error::arity("xadd")) };
            if option.is("nomkstream") {
                may_create = false;
            } else if let Some(named) = Sender::parse(option, &mut options)? {
                if sender.replace(named).is_some() {
                    return Err(Error::new("syntax error, IDMP/IDMPAUTO specified multiple times"));
                }
            } else if !trimming.accept(option, &mut options)? {
                break NewId::parse(option)?;
            }
        };
        if sender.is_some() && id != NewId::Now && context.session.origin == Origin::Client {
            return Err(Error::new("syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs"));
        }
        let trimming = trimming.finish(context)?;
        let fields = options.rest();
        if fields.is_empty() || !fields.len().is_multiple_of(2) {
            return Err(Error::arity("xadd"));
        }
        if id == NewId::Exact(StreamId::MIN) {
            return Err(Error::new("The ID specified in XADD must be greater than 0-0"));
        }
        Ok(Self { id, fields, may_create, trimming, identity: sender.map(|sender| sender.identify(fields)) })
    }
}

pub fn xadd(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let key = args[1];
    let addition = Addition::parse(context, Options::new(&args[2..]))?;
    if !addition.may_create && !context.keys.contains(key) {
        return Ok(context.reply.null());
    }
    let limits = BlockLimits::new(context.settings.stream_node_max_entries, context.settings.stream_node_max_bytes);
    let now_ms = context.keys.now_ms;
    // A new stream takes any id that has come this far, so no error leaves one behind.
    let mut stream = write_or_create(&mut context.keys, key)?;
    if let (Some(identity), NewId::Now) = (&addition.identity, addition.id) {
        // Redis passes on a message that it has recognised, with no id. It is a duplicate whatever our clock says.
        let known_id = identity.find_in(&stream, now_ms);
        if known_id.is_some() || context.session.origin != Origin::Client {
            let producers = stream.producers_mut();
            producers.duplicates = producers.duplicates.saturating_add(1);
            return Ok(reply_id(context.reply, known_id.unwrap_or_default()));
        }
    }
    let id = addition.id.after(stream.log.last_id, now_ms)?;
    stream.log.append(id, addition.fields.chunks(2).map(|pair| (pair[0], pair[1])), limits);
    let trimmed = addition.trimming.map(|trimming| trimming.apply(&mut stream)).unwrap_or_default();
    drop(stream);

    context.changed(key, Change::Stream, "xadd");
    match addition.identity {
        None => replicate_entry(context, key, id, addition.fields, trimmed.length()),
        Some(identity) => {
            replicate_entry(context, key, id, addition.fields, None);
            identity.record(context, key, id)?;
            trimmed.replicate_length(context, key);
        }
    }
    trimmed.announce(context, key);
    reply_id(context.reply, id);
    Ok(())
}

fn replicate_entry(context: &mut Context<'_>, key: &[u8], id: StreamId, fields: Args<'_>, trimmed_to: Option<usize>) {
    let id = id_text(id);
    let mut digits = itoa::Buffer::new();
    let mut effect: Vec<&[u8]> = Vec::with_capacity(fields.len() + 6);
    effect.extend_from_slice(&[b"XADD".as_slice(), key]);
    if let Some(len) = trimmed_to {
        effect.extend_from_slice(&[b"MAXLEN".as_slice(), b"=".as_slice(), digits.format(len).as_bytes()]);
    }
    effect.push(id.as_bytes());
    effect.extend_from_slice(fields);
    context.replicate(&effect);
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
    let mut stream = write_stream(&mut context.keys, args[1])?.ok_or(Error::NO_SUCH_KEY)?;
    let log = &mut stream.log;
    check_counters(log, last_id, entries_added)?;
    log.last_id = last_id;
    log.entries_added = entries_added.unwrap_or(log.entries_added);
    if max_deleted_id != StreamId::MIN {
        log.max_deleted_id = max_deleted_id;
    }
    drop(stream);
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
