//! `XTRIM`, and the options that it shares with `XADD`.
//!
//! Any trim is replicated as the exact length that it left, since a replica's blocks may end elsewhere. What it
//! does beyond that, to groups or further on in the stream, is replicated as `XACK` and `XDEL`.

use slotwise_config::Settings;
use slotwise_store::types::stream::{Keep, Log, Stream, StreamId, Trim};

use super::delete::{References, Removals};
use super::id::{id_text, parse_id};
use super::write_stream;
use crate::client::Origin;
use crate::dispatch::{Args, Argument, Change, Context, Error, Options, Result};

/// Without `LIMIT`, an approximate trim stops after about this many blocks.
const DEFAULT_LIMIT_BLOCKS: u64 = 100;
/// The same in entries: where blocks have no limit on those, and at the most.
const FALLBACK_LIMIT: usize = 10_000;
const MAX_DEFAULT_LIMIT: u64 = 1_000_000;

#[derive(Default)]
pub struct TrimOptions {
    keep: Option<Keep>,
    is_approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Says whether `option` is one of these, and if so takes its values.
    pub fn accept(&mut self, option: &[u8], options: &mut Options<'_>) -> Result<bool> {
        if let (None, Some(references)) = (self.references, References::from_keyword(option)) {
            self.references = Some(references);
            return Ok(true);
        }
        if options.rest().is_empty() {
            return Ok(false);
        }
        if option.is("limit") {
            self.limit = Some(not_negative(options.value()?, "LIMIT")?);
            return Ok(true);
        }
        let is_by_length = option.is("maxlen");
        if !is_by_length && !option.is("minid") {
            return Ok(false);
        }
        if self.keep.is_some() {
            return Err(syntax_error("MAXLEN and MINID options at the same time are not compatible"));
        }
        let mut threshold = options.value()?;
        if matches!(threshold, b"~" | b"=") && !options.rest().is_empty() {
            self.is_approximate = threshold == b"~";
            threshold = options.value()?;
        }
        let keep = if is_by_length {
            Keep::Newest(not_negative(threshold, "MAXLEN")?)
        } else {
            Keep::From(parse_id(threshold)?)
        };
        self.keep = Some(keep);
        Ok(true)
    }

    pub fn finish(self, context: &Context<'_>) -> Result<Option<Trimming>> {
        let Self { keep, is_approximate, limit, references } = self;
        let is_client = context.session.origin == Origin::Client;
        let max_removed = match limit {
            Some(1..) if keep.is_none() => {
                return Err(syntax_error("LIMIT cannot be used without specifying a trimming strategy"));
            }
            // A primary makes a trim exact, and leaves its limit in the command.
            Some(_) if !is_approximate && !is_client => usize::MAX,
            Some(_) if !is_approximate => {
                return Err(syntax_error("LIMIT cannot be used without the special ~ option"));
            }
            Some(limit @ 1..) => limit,
            None if is_approximate => default_limit(context.settings),
            _ => usize::MAX,
        };
        let references = references.unwrap_or_default();
        Ok(keep.map(|keep| Trimming { trim: Trim { keep, is_approximate, max_removed }, references }))
    }
}

#[derive(Clone, Copy)]
pub struct Trimming {
    trim: Trim,
    references: References,
}

#[derive(Default)]
pub struct Trimmed {
    /// How many of the oldest entries went.
    oldest: usize,
    /// The length just after that.
    length: usize,
    further: Removals,
    last_id: StreamId,
    max_deleted_id: StreamId,
}

impl Trimming {
    pub fn apply(self, stream: &mut Stream) -> Trimmed {
        match self.references {
            References::Keep => Trimmed::oldest(stream, self.trim),
            References::Delete => self.trim_with_references(stream),
            References::Respect => self.trim_unneeded(stream),
        }
    }

    /// A reference to an entry that went earlier stays.
    fn trim_with_references(self, stream: &mut Stream) -> Trimmed {
        let boundary = match self.trim.keep {
            Keep::From(id) => id,
            Keep::Newest(count) => {
                let first_kept = stream.log.range(StreamId::MIN, StreamId::MAX).nth(self.excess(stream, count));
                first_kept.map_or(StreamId::MAX, |message| message.id)
            }
        };
        let mut references = Vec::new();
        for (name, group) in stream.groups() {
            let pending = group.pending().range(stream.log.first_id(), boundary);
            references
                .extend(pending.filter(|(id, _)| stream.log.get(*id).is_some()).map(|(id, _)| (name.to_vec(), id)));
        }
        let mut trimmed = Trimmed::oldest(stream, self.trim);
        for (group, id) in references {
            if stream.log.get(id).is_none() {
                trimmed.further.acknowledge(stream, &group, id);
            }
        }
        trimmed
    }

    /// Steps over the entries that a group still needs.
    fn trim_unneeded(self, stream: &mut Stream) -> Trimmed {
        let (most, before) = match self.trim.keep {
            Keep::Newest(count) => (self.excess(stream, count), None),
            Keep::From(id) => (self.trim.max_removed, Some(id)),
        };
        let read_by_all = stream.groups().map(|(_, group)| group.last_delivered_id).min().unwrap_or(StreamId::MAX);
        let candidates = || {
            let ids = stream.log.range(StreamId::MIN, read_by_all).map(|message| message.id);
            ids.take_while(|id| before.is_none_or(|before| *id < before))
        };
        let mut ids: Vec<StreamId> = candidates().filter(|id| !stream.is_needed(*id)).take(most).collect();
        let oldest = candidates().zip(&ids).take_while(|(first, id)| first == *id).count();

        let keep = Keep::Newest(stream.log.len() - oldest);
        let mut trimmed = Trimmed::oldest(stream, Trim { keep, is_approximate: false, max_removed: oldest });
        trimmed.further.deleted = ids.split_off(oldest);
        for &id in &trimmed.further.deleted {
            stream.log.trim_one(id);
        }
        trimmed
    }

    fn excess(self, stream: &Stream, kept: usize) -> usize {
        stream.log.len().saturating_sub(kept).min(self.trim.max_removed)
    }
}

impl Trimmed {
    fn oldest(stream: &mut Stream, trim: Trim) -> Self {
        let oldest = stream.log.trim(trim);
        let Log { last_id, max_deleted_id, .. } = stream.log;
        Self { oldest, length: stream.log.len(), further: Removals::default(), last_id, max_deleted_id }
    }

    pub fn count(&self) -> usize {
        self.oldest + self.further.deleted.len()
    }

    /// The length to which the oldest entries were trimmed, if any were.
    pub fn length(&self) -> Option<usize> {
        (self.oldest > 0).then_some(self.length)
    }

    pub fn replicate_length(&self, context: &mut Context<'_>, key: &[u8]) {
        if let Some(length) = self.length() {
            context.replicate(&[b"XTRIM", key, b"MAXLEN", b"=", itoa::Buffer::new().format(length).as_bytes()]);
        }
    }

    /// Call once the length has been replicated.
    pub fn announce(&self, context: &mut Context<'_>, key: &[u8]) {
        self.further.replicate(context, key);
        // A trim is no deletion, so this undoes the mark that `XDEL` has left. No command can take it back to 0-0.
        if !self.further.deleted.is_empty() && self.max_deleted_id != StreamId::MIN {
            let [last, deleted] = [self.last_id, self.max_deleted_id].map(id_text);
            context.replicate(&[b"XSETID", key, last.as_bytes(), b"MAXDELETEDID", deleted.as_bytes()]);
        }
        if self.count() > 0 {
            context.notify(key, Change::Stream, "xtrim");
        }
    }
}

pub fn xtrim(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, mut options, mut trimming) = (args[1], Options::new(&args[2..]), TrimOptions::default());
    while let Some(option) = options.next() {
        if !trimming.accept(option, &mut options)? {
            return Err(Error::SYNTAX);
        }
    }
    let trim = match (trimming.keep, trimming.limit) {
        (None, Some(0)) => None,
        _ => trimming.finish(context)?,
    };
    let trim = trim.ok_or_else(|| syntax_error("XTRIM must be called with a trimming strategy"))?;
    let trimmed = write_stream(&mut context.keys, key)?.map(|mut stream| trim.apply(&mut stream)).unwrap_or_default();
    if trimmed.count() > 0 {
        context.count_changes(trimmed.oldest);
        context.touched(key);
        trimmed.replicate_length(context, key);
        trimmed.announce(context, key);
    }
    context.reply.count(trimmed.count());
    Ok(())
}

fn default_limit(settings: &Settings) -> usize {
    match settings.stream_node_max_entries {
        0 => FALLBACK_LIMIT,
        entries => entries.saturating_mul(DEFAULT_LIMIT_BLOCKS).min(MAX_DEFAULT_LIMIT) as usize,
    }
}

fn not_negative(argument: &[u8], name: &str) -> Result<usize> {
    usize::try_from(argument.integer()?).map_err(|_| Error::new(format_args!("The {name} argument must be >= 0.")))
}

fn syntax_error(reason: &str) -> Error {
    Error::new(format_args!("syntax error, {reason}"))
}
