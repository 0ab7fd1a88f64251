//! Stream ids as text.

use arrayvec::ArrayString;
use slotwise_resp::Reply;
use slotwise_resp::number::parse_unsigned;
use slotwise_store::types::stream::StreamId;

use crate::dispatch::{Args, Argument, Error, Options, Result};

const INVALID: Error = Error::fixed("ERR Invalid stream ID specified as stream command argument");

/// Two numbers of up to 20 digits, and a dash.
pub type IdText = ArrayString<41>;

pub fn id_text(id: StreamId) -> IdText {
    let (mut text, mut digits) = (IdText::new(), itoa::Buffer::new());
    text.push_str(digits.format(id.ms));
    text.push('-');
    text.push_str(digits.format(id.sequence));
    text
}

pub fn reply_id(reply: &mut Reply, id: StreamId) {
    reply.bulk(id_text(id).as_bytes());
}

/// `ms-sequence`, or `ms` for its first id.
pub fn parse_id(text: &[u8]) -> Result<StreamId> {
    parse_with(text, 0)
}

pub fn parse_ids(texts: Args<'_>) -> Result<Vec<StreamId>> {
    texts.iter().copied().map(parse_id).collect()
}

/// What follows the keyword `IDS`: a count and so many ids. The errors are for a bad count and for too few ids.
pub fn parse_counted_ids(options: &mut Options<'_>, bad_count: &str, too_few: &str) -> Result<Vec<StreamId>> {
    let count = options.value()?.integer_in(1..=i64::MAX).map_err(|_| Error::new(bad_count))?;
    if count as u64 > options.rest().len() as u64 {
        return Err(Error::new(too_few));
    }
    options.take(count as usize).map(parse_id).collect()
}

/// An id, or `-` or `+` for the least or the greatest.
pub fn parse_position(text: &[u8]) -> Result<StreamId> {
    parse_bound(text, 0)
}

/// The first id of a range. `(` in front leaves the given one out.
pub fn parse_start(text: &[u8]) -> Result<StreamId> {
    match text.strip_prefix(b"(") {
        Some(id) => parse_with(id, 0)?.successor().ok_or(Error::fixed("ERR invalid start ID for the interval")),
        None => parse_bound(text, 0),
    }
}

/// The last id of a range. `ms` alone stands for its last id.
pub fn parse_end(text: &[u8]) -> Result<StreamId> {
    match text.strip_prefix(b"(") {
        Some(id) => parse_with(id, u64::MAX)?.predecessor().ok_or(Error::fixed("ERR invalid end ID for the interval")),
        None => parse_bound(text, u64::MAX),
    }
}

/// Either half of an id.
pub fn parse_part(text: &[u8]) -> Result<u64> {
    let text = text.trim_ascii_start();
    parse_unsigned(text.strip_prefix(b"+").unwrap_or(text)).ok_or(INVALID)
}

fn parse_bound(text: &[u8], default_sequence: u64) -> Result<StreamId> {
    match text {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        _ => parse_with(text, default_sequence),
    }
}

fn parse_with(text: &[u8], default_sequence: u64) -> Result<StreamId> {
    Ok(match text.iter().position(|byte| *byte == b'-') {
        Some(dash) => StreamId { ms: parse_part(&text[..dash])?, sequence: parse_part(&text[dash + 1..])? },
        None => StreamId { ms: parse_part(text)?, sequence: default_sequence },
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_id_reads_back() {
        assert_eq!(parse_id(id_text(StreamId::MAX).as_bytes()), Ok(StreamId::MAX));
    }

    #[test]
    fn a_bound_may_leave_out_its_sequence_or_itself() {
        assert_eq!(parse_start(b"(5"), Ok(StreamId { ms: 5, sequence: 1 }));
        assert_eq!(parse_end(b"5"), Ok(StreamId { ms: 5, sequence: u64::MAX }));
        assert_eq!(parse_end(b"(5-0"), Ok(StreamId { ms: 4, sequence: u64::MAX }));
        for text in ["", "(", "(-", "(+", "5-", "-5", "5-*", "18446744073709551616"] {
            assert_eq!(parse_start(text.as_bytes()), Err(INVALID), "{text}");
        }
    }
}
