//! `XNACK`: giving pending entries back to their group.

use slotwise_store::types::stream::StreamId;

use super::id::parse_counted_ids;
use super::{no_key_or_group, read_group, write_stream};
use crate::dispatch::{Args, Argument, Context, Error, Options, Result, quoted};

/// The delivery count that marks an entry as one that no consumer could ever deal with.
const FATAL_COUNT: u64 = i64::MAX as u64;

/// What becomes of an entry's delivery count.
#[derive(Clone, Copy)]
enum Count {
    TakenBack,
    Kept,
    Set(u64),
}

struct Release {
    ids: Vec<StreamId>,
    count: Count,
    /// An entry that is not pending becomes so.
    is_forced: bool,
}

impl Release {
    fn parse(mode: &[u8], mut options: Options<'_>) -> Result<Self> {
        let count = match mode {
            _ if mode.is("silent") => Count::TakenBack,
            _ if mode.is("fail") => Count::Kept,
            _ if mode.is("fatal") => Count::Set(FATAL_COUNT),
            _ => return Err(Error::new("mode must be SILENT, FAIL, or FATAL")),
        };
        let mut release = Self { ids: Vec::new(), count, is_forced: false };
        while let Some(option) = options.next() {
            let has_value = !options.rest().is_empty();
            if option.is("ids") && has_value {
                let too_few = "number of IDs doesn't match numids";
                release.ids = parse_counted_ids(&mut options, "numids must be a positive integer", too_few)?;
            } else if option.is("retrycount") && has_value {
                let count = u64::try_from(options.value()?.integer()?);
                release.count = Count::Set(count.map_err(|_| Error::new("Invalid RETRYCOUNT value, must be >= 0"))?);
            } else if option.is("force") {
                release.is_forced = true;
            } else {
                return Err(Error::new(format_args!("Unrecognized XNACK option '{}'", quoted(option))));
            }
        }
        if release.ids.is_empty() { Err(Error::new("syntax error, expected IDS keyword")) } else { Ok(release) }
    }
}

pub fn xnack(context: &mut Context<'_>, args: Args<'_>) -> Result {
    read_group(&mut context.keys, args[1], args[2])?;
    let release = Release::parse(args[3], Options::new(&args[4..]))?;
    let mut stream = write_stream(&mut context.keys, args[1])?;
    let found = stream.as_mut().and_then(|stream| stream.group_mut(args[2]));
    let (log, group) = found.ok_or_else(|| no_key_or_group(args[1], args[2], ""))?;
    let mut released = 0;
    for id in release.ids {
        let deliveries = match group.pending().get(id) {
            Some(pending) => pending.delivery.count,
            None if release.is_forced && log.get(id).is_some() => 0,
            None => continue,
        };
        let count = match release.count {
            Count::TakenBack => deliveries.min(FATAL_COUNT).saturating_sub(1),
            Count::Kept => deliveries,
            Count::Set(count) => count,
        };
        group.release(id, count);
        released += 1;
    }
    drop(stream);
    context.count_changes(released);
    context.reply.count(released);
    Ok(())
}
