//! Requests, parsed in place: arguments are slices of the input.

use crate::inline;
use crate::number::parse_integer;
use crate::reply::push_header;

/// How far to look for the end of an inline command or of a length.
const MAX_LINE_BYTES: usize = 64 * 1024;

/// The largest request that a connection may announce.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub max_bulk_bytes: usize,
    pub authenticated: bool,
}

impl Limits {
    /// For a stream whose sender has already accepted the requests in it.
    pub const TRUSTED: Self = Self { max_bulk_bytes: u32::MAX as usize, authenticated: true };

    // Enough for AUTH and HELLO, and too little for a stranger to fill the memory with.
    const STRANGER_ARGUMENTS: i64 = 10;
    const STRANGER_BULK_BYTES: usize = 16 * 1024;
}

/// Why the rest of a connection's input cannot be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("invalid multibulk length")]
    ArgumentCount,
    #[error("too big mbulk count string")]
    ArgumentCountTooLong,
    #[error("invalid bulk length")]
    BulkLength,
    #[error("too big bulk count string")]
    BulkLengthTooLong,
    #[error("expected '$', got '{}'", char::from(*.0))]
    NotBulk(u8),
    #[error("invalid CRLF in request")]
    MissingLineEnd,
    #[error("too big inline request")]
    InlineTooLong,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("unauthenticated multibulk length")]
    StrangerArgumentCount,
    #[error("unauthenticated bulk length")]
    StrangerBulkLength,
}

/// What the start of the input holds. `length` is how many bytes of it the request takes.
#[derive(Debug, PartialEq, Eq)]
pub enum Request {
    /// The arguments were appended to the caller's list. A blank line has none.
    InPlace {
        length: usize,
    },
    /// An inline command with quotes, whose arguments differ from its bytes.
    Unquoted {
        length: usize,
        arguments: Vec<Vec<u8>>,
    },
    Incomplete,
}

/// Remembers how far an incomplete request has been checked, so that a long one costs linear time however it is cut.
#[derive(Debug, Default)]
pub struct RequestParser {
    checked: Option<Progress>,
}

#[derive(Debug, Clone, Copy)]
struct Progress {
    offset: usize,
    arguments_left: usize,
}

impl RequestParser {
    /// Parses the request at the start of `input`. After `Incomplete`, the next call must pass the same request
    /// again, or follow a [`reset`](Self::reset).
    #[inline(always)]
    pub fn parse<'a>(
        &mut self,
        input: &'a [u8],
        limits: Limits,
        arguments: &mut Vec<&'a [u8]>,
    ) -> Result<Request, ProtocolError> {
        match input.first() {
            None => return Ok(Request::Incomplete),
            Some(b'*') => {}
            Some(_) => return parse_inline(input, arguments),
        }
        if let Some(mut progress) = self.checked.take()
            && !read_bulks(input, limits, &mut progress, |_| {})?
        {
            self.checked = Some(progress);
            return Ok(Request::Incomplete);
        }
        let Some(mut progress) = read_count(input, limits)? else { return Ok(Request::Incomplete) };
        let before = arguments.len();
        let complete = read_bulks(input, limits, &mut progress, |argument| arguments.push(argument));
        if complete == Ok(true) {
            return Ok(Request::InPlace { length: progress.offset });
        }
        arguments.truncate(before);
        complete?;
        self.checked = Some(progress);
        Ok(Request::Incomplete)
    }

    pub fn reset(&mut self) {
        self.checked = None;
    }
}

#[inline]
fn read_count(input: &[u8], limits: Limits) -> Result<Option<Progress>, ProtocolError> {
    let (count, offset) = match read_length(input, 1) {
        Length::Value(count, offset) if count <= i32::MAX.into() => (count, offset),
        Length::Incomplete => return Ok(None),
        Length::Endless => return Err(ProtocolError::ArgumentCountTooLong),
        Length::MissingLineEnd => return Err(ProtocolError::MissingLineEnd),
        _ => return Err(ProtocolError::ArgumentCount),
    };
    if !limits.authenticated && count > Limits::STRANGER_ARGUMENTS {
        return Err(ProtocolError::StrangerArgumentCount);
    }
    Ok(Some(Progress { offset, arguments_left: count.max(0) as usize }))
}

/// Advances over whole arguments, and says whether that was the last of them.
#[inline]
fn read_bulks<'a>(
    input: &'a [u8],
    limits: Limits,
    progress: &mut Progress,
    mut found: impl FnMut(&'a [u8]),
) -> Result<bool, ProtocolError> {
    while progress.arguments_left > 0 {
        match input.get(progress.offset) {
            None => return Ok(false),
            Some(b'$') => {}
            Some(other) => return Err(ProtocolError::NotBulk(*other)),
        }
        let (length, start) = match read_length(input, progress.offset + 1) {
            Length::Value(length @ 0.., start) if length as usize <= limits.max_bulk_bytes => (length as usize, start),
            Length::Incomplete => return Ok(false),
            Length::Endless => return Err(ProtocolError::BulkLengthTooLong),
            Length::MissingLineEnd => return Err(ProtocolError::MissingLineEnd),
            _ => return Err(ProtocolError::BulkLength),
        };
        if !limits.authenticated && length > Limits::STRANGER_BULK_BYTES {
            return Err(ProtocolError::StrangerBulkLength);
        }
        let Some(line) = input[start..].get(..length + 2) else { return Ok(false) };
        found(line.strip_suffix(b"\r\n").ok_or(ProtocolError::MissingLineEnd)?);
        *progress = Progress { offset: start + line.len(), arguments_left: progress.arguments_left - 1 };
    }
    Ok(true)
}

enum Length {
    /// The number, and the offset just past its line.
    Value(i64, usize),
    Incomplete,
    Invalid,
    MissingLineEnd,
    Endless,
}

#[inline]
fn read_length(input: &[u8], start: usize) -> Length {
    let digit = |byte: u8| i64::from(byte - b'0');
    match input[start..] {
        [ones @ b'0'..=b'9', b'\r', b'\n', ..] => Length::Value(digit(ones), start + 3),
        [tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', b'\n', ..] => {
            Length::Value(digit(tens) * 10 + digit(ones), start + 4)
        }
        _ => read_long_length(input, start),
    }
}

fn read_long_length(input: &[u8], start: usize) -> Length {
    let rest = &input[start..];
    let Some(end) = memchr::memchr(b'\r', rest) else {
        return if rest.len() > MAX_LINE_BYTES { Length::Endless } else { Length::Incomplete };
    };
    match (rest.get(end + 1), parse_integer(&rest[..end])) {
        (None, _) => Length::Incomplete,
        (Some(b'\n'), Some(value)) => Length::Value(value, start + end + 2),
        (Some(b'\n'), None) => Length::Invalid,
        _ => Length::MissingLineEnd,
    }
}

fn parse_inline<'a>(input: &'a [u8], arguments: &mut Vec<&'a [u8]>) -> Result<Request, ProtocolError> {
    let Some(end) = memchr::memchr(b'\n', input) else {
        return if input.len() > MAX_LINE_BYTES { Err(ProtocolError::InlineTooLong) } else { Ok(Request::Incomplete) };
    };
    let (line, length) = (&input[..end], end + 1);
    if line.iter().any(inline::is_quote) {
        let arguments = inline::split_quoted(line).ok_or(ProtocolError::UnbalancedQuotes)?;
        return Ok(Request::Unquoted { length, arguments });
    }
    arguments.extend(line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()));
    Ok(Request::InPlace { length })
}

/// Appends a request as a client would send it.
pub fn encode_request(out: &mut Vec<u8>, arguments: &[impl AsRef<[u8]>]) {
    push_header(out, b'*', arguments.len());
    for argument in arguments {
        let argument = argument.as_ref();
        push_header(out, b'$', argument.len());
        out.extend_from_slice(argument);
        out.extend_from_slice(b"\r\n");
    }
}
