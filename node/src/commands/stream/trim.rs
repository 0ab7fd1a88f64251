//! `XTRIM`, and the options that it shares with `XADD`.
//!
//! Any trim is replicated as the exact length that it left, since a replica's blocks may end elsewhere.

use slotwise_config::Settings;
use slotwise_store::types::stream::{Keep, Trim};

use super::id::parse_id;
use super::write_stream;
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
}

impl TrimOptions {
    /// Says whether `option` is one of these, and if so takes its values.
    pub fn accept(&mut self, option: &[u8], options: &mut Options<'_>) -> Result<bool> {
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

    pub fn finish(self, settings: &Settings) -> Result<Option<Trim>> {
        let Self { keep, is_approximate, limit } = self;
        let max_removed = match limit {
            Some(1..) if keep.is_none() => {
                return Err(syntax_error("LIMIT cannot be used without specifying a trimming strategy"));
            }
            Some(_) if !is_approximate => {
                return Err(syntax_error("LIMIT cannot be used without the special ~ option"));
            }
            Some(limit @ 1..) => limit,
            None if is_approximate => default_limit(settings),
            _ => usize::MAX,
        };
        Ok(keep.map(|keep| Trim { keep, is_approximate, max_removed }))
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
        _ => trimming.finish(context.settings)?,
    };
    let trim = trim.ok_or_else(|| syntax_error("XTRIM must be called with a trimming strategy"))?;
    let stream = write_stream(&mut context.keys, key)?;
    let (removed, left) = stream.map_or((0, 0), |stream| (stream.log.trim(trim), stream.log.len()));
    if removed > 0 {
        context.count_changes(removed - 1);
        context.changed(key, Change::Stream, "xtrim");
        context.replicate(&[b"XTRIM", key, b"MAXLEN", b"=", itoa::Buffer::new().format(left).as_bytes()]);
    }
    context.reply.count(removed);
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
