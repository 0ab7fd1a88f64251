//! Messages that are added once, however often their producer sends them.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use slotwise_config::Settings;
use slotwise_rdb::content_id;
use slotwise_store::types::stream::{IdempotenceLimits, Stream, StreamId};

use super::id::{id_text, parse_id};
use super::write_stream;
use crate::client::Origin;
use crate::dispatch::{Args, Argument, Context, Error, Options, Result};

/// The option `IDMP` or `IDMPAUTO` of `XADD`.
#[derive(Clone, Copy)]
pub struct Sender<'a> {
    producer: &'a [u8],
    /// `None` if the contents identify it.
    message: Option<&'a [u8]>,
}

impl<'a> Sender<'a> {
    /// If `option` is one of the two, takes its values.
    pub fn parse(option: &[u8], options: &mut Options<'a>) -> Result<Option<Self>> {
        let (name, has_message) = match options.rest().len() {
            2.. if option.is("idmp") => ("IDMP", true),
            1.. if option.is("idmpauto") => ("IDMPAUTO", false),
            _ => return Ok(None),
        };
        let mut value = |what: &str| {
            let empty = || Error::new(format_args!("syntax error, {name} requires a non-empty {what} ID"));
            options.next().filter(|value| !value.is_empty()).ok_or_else(empty)
        };
        let producer = value("producer")?;
        Ok(Some(Self { producer, message: has_message.then(|| value("idempotent")).transpose()? }))
    }

    pub fn identify(self, fields: Args<'_>) -> Identity<'a> {
        let of_contents = || content_id(fields.chunks(2).map(|pair| (pair[0], pair[1]))).to_vec().into();
        Identity { producer: self.producer, message: self.message.map_or_else(of_contents, Cow::from) }
    }
}

/// What tells one message from all others.
pub struct Identity<'a> {
    producer: &'a [u8],
    message: Cow<'a, [u8]>,
}

impl Identity<'_> {
    pub fn find_in(&self, stream: &Stream, now_ms: i64) -> Option<StreamId> {
        stream.producers()?.find(self.producer, &self.message, now_ms)
    }

    /// Remembers which entry the message became, and logs that. The entry must be in the log already.
    pub fn record(&self, context: &mut Context<'_>, key: &[u8], id: StreamId) -> Result {
        let now_ms = context.keys.now_ms;
        let defaults = default_limits(context);
        let mut stream = write_stream(&mut context.keys, key)?.ok_or(Error::NO_SUCH_KEY)?;
        let has_new_limits = stream.producers().is_none() && stream.producers_mut().set_limits(defaults);
        stream.producers_mut().record(self.producer, &self.message, id, now_ms);
        drop(stream);
        if has_new_limits {
            replicate_limits(context, key, defaults);
        }
        context.count_changes(1);
        context.replicate(&[b"XIDMPRECORD", key, self.producer, &self.message, id_text(id).as_bytes()]);
        Ok(())
    }
}

pub fn xidmprecord(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let id = parse_id(args[4])?;
    if let Some((what, _)) = [("producer", args[2]), ("idempotent", args[3])].iter().find(|(_, id)| id.is_empty()) {
        return Err(Error::new(format_args!("{what} ID must be non-empty")));
    }
    let identity = Identity { producer: args[2], message: args[3].into() };
    let now_ms = context.keys.now_ms;
    let stream = write_stream(&mut context.keys, args[1])?.ok_or(Error::NO_SUCH_KEY)?;
    // Another node has made these checks by its own clock, and may have trimmed the entry since.
    let is_client = context.session.origin == Origin::Client;
    if is_client && stream.log.get(id).is_none() {
        return Err(Error::new("No such message in stream"));
    }
    let known_id = identity.find_in(&stream, now_ms);
    drop(stream);
    match known_id {
        Some(known_id) if known_id == id => {}
        Some(_) if is_client => {
            return Err(Error::new("IID already exists for this producer with a different stream ID"));
        }
        _ => identity.record(context, args[1], id)?,
    }
    context.reply.ok();
    Ok(())
}

pub fn xcfgset(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let defaults = default_limits(context);
    let mut stream = write_stream(&mut context.keys, args[1])?.ok_or(Error::NO_SUCH_KEY)?;
    let limits = parse_limits(Options::new(&args[2..]), stream.producers().map_or(defaults, |known| known.limits()))?;
    let is_change = stream.producers_mut().set_limits(limits);
    drop(stream);
    if is_change {
        context.count_changes(1);
        replicate_limits(context, args[1], limits);
    }
    context.reply.ok();
    Ok(())
}

fn parse_limits(mut options: Options<'_>, present: IdempotenceLimits) -> Result<IdempotenceLimits> {
    let mut duration_seconds = None;
    let mut messages = None;
    while let Some(option) = options.next() {
        let (limit, name, range, unit) = match option {
            _ if option.is("idmp-duration") => {
                (&mut duration_seconds, "IDMP-DURATION", IdempotenceLimits::DURATION_SECONDS, "seconds")
            }
            _ if option.is("idmp-maxsize") => (&mut messages, "IDMP-MAXSIZE", IdempotenceLimits::MESSAGES, "entries"),
            _ => return Err(Error::SYNTAX),
        };
        let value = options.value()?;
        if limit.is_some() {
            return Err(Error::new(format_args!("{name} specified multiple times")));
        }
        *limit = Some(parse_limit(value, name, &range, unit)?);
    }
    if duration_seconds.or(messages).is_none() {
        return Err(Error::new("At least one parameter must be specified"));
    }
    Ok(IdempotenceLimits {
        duration_seconds: duration_seconds.unwrap_or(present.duration_seconds),
        messages: messages.unwrap_or(present.messages),
    })
}

fn parse_limit(value: &[u8], name: &str, range: &RangeInclusive<u64>, unit: &str) -> Result<u64> {
    let limit = u64::try_from(value.integer()?).ok().filter(|limit| range.contains(limit));
    limit.ok_or_else(|| Error::new(format_args!("{name} must be between {} and {} {unit}", range.start(), range.end())))
}

/// Those of a stream that has none of its own yet. A primary's settings reach us as an `XCFGSET`.
fn default_limits(context: &Context<'_>) -> IdempotenceLimits {
    let Settings { stream_idmp_duration, stream_idmp_maxsize, .. } = *context.settings;
    match context.session.origin {
        Origin::Client => IdempotenceLimits { duration_seconds: stream_idmp_duration, messages: stream_idmp_maxsize },
        Origin::Primary | Origin::Import => IdempotenceLimits::default(),
    }
}

fn replicate_limits(context: &mut Context<'_>, key: &[u8], limits: IdempotenceLimits) {
    let [seconds, messages] = [limits.duration_seconds, limits.messages].map(|limit| limit.to_string());
    context.replicate(&[b"XCFGSET", key, b"IDMP-DURATION", seconds.as_bytes(), b"IDMP-MAXSIZE", messages.as_bytes()]);
}
