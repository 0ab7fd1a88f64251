//! The words of a redis.conf line, and the encodings that files come in.

use std::borrow::Cow;

const UNBALANCED: &str = "unbalanced quotes";

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub(crate) struct Line<'a> {
    pub words: Vec<Vec<u8>>,
    /// From the `#` on, or empty.
    pub comment: &'a [u8],
}

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass as they are.
pub fn decoded(contents: &[u8]) -> Cow<'_, [u8]> {
    match contents {
        [0xef, 0xbb, 0xbf, rest @ ..] => Cow::Borrowed(rest),
        [0xff, 0xfe, rest @ ..] => Cow::Owned(from_utf16(rest, u16::from_le_bytes)),
        [0xfe, 0xff, rest @ ..] => Cow::Owned(from_utf16(rest, u16::from_be_bytes)),
        [1..=127, 0, ..] => Cow::Owned(from_utf16(contents, u16::from_le_bytes)),
        [0, 1..=127, ..] => Cow::Owned(from_utf16(contents, u16::from_be_bytes)),
        _ => Cow::Borrowed(contents),
    }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let units: Vec<u16> = bytes.as_chunks::<2>().0.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units).into_bytes()
}

pub(crate) fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    // Otherwise a file from an old Mac would be one long comment.
    let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines = text.split_inclusive(move |byte| *byte == line_end);
    lines.map(|line| {
        // A crash or an editor may leave zeros after the text, and DOS marks its end.
        let end = line.iter().rposition(|byte| !matches!(byte, 0 | 0x1a) && !is_space(byte)).map_or(0, |last| last + 1);
        // Files that were joined each bring their own mark.
        line[..end].strip_prefix(BYTE_ORDER_MARK).unwrap_or(&line[..end])
    })
}

/// As C has it, with the vertical tab.
fn is_space(byte: &u8) -> bool {
    byte.is_ascii_whitespace() || *byte == 0x0b
}

fn past_spaces(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|byte| is_space(byte)).count()..]
}

/// As [`split`], for a text that has no comment.
pub(crate) fn words(text: &[u8]) -> Result<Vec<Vec<u8>>, &'static str> {
    Ok(split_until(text, |_, _| false)?.words)
}

pub(crate) fn split(line: &[u8]) -> Result<Line<'_>, &'static str> {
    split_until(line, opens_comment)
}

fn split_until(line: &[u8], is_end: fn(&[Vec<u8>], &[u8]) -> bool) -> Result<Line<'_>, &'static str> {
    let mut words: Vec<Vec<u8>> = Vec::new();
    let mut rest = past_spaces(line);
    while !rest.is_empty() && !is_end(&words, rest) {
        let mut word = Vec::new();
        rest = past_spaces(take_word(rest, &mut word)?);
        words.push(word);
    }
    Ok(Line { words, comment: rest })
}

/// A `#` at the start of a word does, unless the word may be a password: a first value, a user's `#hash`,
/// a command's new name, or what a Sentinel logs in with.
fn opens_comment(words: &[Vec<u8>], rest: &[u8]) -> bool {
    let is_user = words.first().is_some_and(|name| name.eq_ignore_ascii_case(b"user"));
    let may_be_hash = is_user && rest.get(1).is_some_and(|next| !next.is_ascii_whitespace());
    let is_secret = match words {
        [name, _] if name.eq_ignore_ascii_case(b"rename-command") => true,
        [_, option] => option.eq_ignore_ascii_case(b"sentinel-pass"),
        [_, option, _] => option.eq_ignore_ascii_case(b"auth-pass"),
        _ => false,
    };
    rest.starts_with(b"#") && words.len() != 1 && !may_be_hash && !is_secret
}

fn take_word<'a>(mut rest: &'a [u8], word: &mut Vec<u8>) -> Result<&'a [u8], &'static str> {
    loop {
        match rest {
            [quote @ (b'"' | b'\''), tail @ ..] => return take_quoted(*quote, tail, word),
            [byte, tail @ ..] if !byte.is_ascii_whitespace() => {
                word.push(*byte);
                rest = tail;
            }
            _ => return Ok(rest),
        }
    }
}

fn take_quoted<'a>(quote: u8, mut rest: &'a [u8], word: &mut Vec<u8>) -> Result<&'a [u8], &'static str> {
    loop {
        let (byte, tail) = match rest {
            [] => return Err(UNBALANCED),
            [byte, tail @ ..] if *byte == quote => {
                let ends_word = tail.first().is_none_or(u8::is_ascii_whitespace);
                return if ends_word { Ok(tail) } else { Err("a closing quote must be followed by a space") };
            }
            [b'\\', tail @ ..] if quote == b'"' => unescape(tail).ok_or(UNBALANCED)?,
            [b'\\', b'\'', tail @ ..] => (b'\'', tail),
            [byte, tail @ ..] => (*byte, tail),
        };
        word.push(byte);
        rest = tail;
    }
}

fn unescape(text: &[u8]) -> Option<(u8, &[u8])> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    if let [b'x', high, low, tail @ ..] = text
        && let (Some(high), Some(low)) = (digit(high), digit(low))
    {
        return Some(((high * 16 + low) as u8, tail));
    }
    let (letter, tail) = text.split_first()?;
    let byte = match *letter {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'a' => 7,
        b'b' => 8,
        other => other,
    };
    Some((byte, tail))
}

/// One word of printable ASCII that reads back as exactly these bytes.
pub(crate) fn quoted(word: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\#".contains(byte);
    let escaped = word.escape_ascii();
    if !word.is_empty() && word.iter().all(is_plain) { escaped.to_string() } else { format!("\"{escaped}\"") }
}
