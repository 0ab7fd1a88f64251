//! The commands of one part. A crash can only cut a part short, so that alone is not damage.

use std::io::Read;

use slotwise_resp::{Limits, Request, RequestParser};

use crate::Error;

const READ_BYTES: u64 = 256 * 1024;
const MAX_COMMENT_BYTES: usize = 64 * 1024;
const SHOWN_NAME_BYTES: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Record<'a> {
    /// Never empty, and never `MULTI` or `EXEC`.
    Command(&'a [&'a [u8]]),
    /// From its `#`, without the line's end.
    Comment(&'a [u8]),
}

/// Passes each record to `each` with its offset, counting from `start`; those of a transaction only once its `EXEC` has
/// been read. Returns the offset after the last of them. Whatever follows there is a torn tail.
///
/// `is_known` says whether a command exists. Without it, a damaged `EXEC` would pass for a torn tail.
pub fn read_commands(
    mut source: impl Read,
    start: u64,
    is_known: impl Fn(&[&[u8]]) -> bool,
    mut each: impl FnMut(u64, Record<'_>) -> Result<(), Error>,
) -> Result<u64, Error> {
    let (mut buffer, mut scanner) = (Vec::new(), Scanner { offset: start, ..Scanner::default() });
    loop {
        match source.by_ref().take(READ_BYTES).read_to_end(&mut buffer) {
            Ok(0) => break,
            Ok(_) => scanner.scan(&buffer, &is_known, &mut each)?,
            Err(cause) => return Err(Error::new(scanner.offset + buffer.len() as u64, cause)),
        }
        scanner.discard_passed(&mut buffer);
    }
    if ends_with_command(&buffer[scanner.checked..], &is_known) {
        let cause = "a length reaches past the end of the file, over whole commands";
        return Err(damage(scanner.offset + scanner.checked as u64, cause));
    }
    Ok(scanner.offset)
}

#[derive(Default)]
struct Scanner {
    parser: RequestParser,
    /// Where the buffer starts in the file.
    offset: u64,
    /// How much of the buffer has been passed on. If less than is checked, a transaction is open.
    passed: usize,
    checked: usize,
}

impl Scanner {
    fn scan(
        &mut self,
        buffer: &[u8],
        is_known: &impl Fn(&[&[u8]]) -> bool,
        each: &mut impl FnMut(u64, Record<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut args = Vec::new();
        loop {
            let (rest, offset) = (&buffer[self.checked..], self.offset + self.checked as u64);
            let Some(length) = parse(&mut self.parser, rest, offset, &mut args)? else { return Ok(()) };
            let is_open = self.passed < self.checked;
            self.checked += length;
            match (is_open, is(&args, "multi"), is(&args, "exec")) {
                (false, true, _) => continue,
                (true, true, _) => return Err(damage(offset, "MULTI inside a transaction")),
                (false, _, true) => return Err(damage(offset, "EXEC without MULTI")),
                (true, _, true) => self.pass_transaction(buffer, each)?,
                _ if !args.is_empty() && !is_known(&args) => {
                    let name = args[0][..args[0].len().min(SHOWN_NAME_BYTES)].escape_ascii();
                    return Err(damage(offset, format_args!("unknown command '{name}'")));
                }
                (true, ..) => continue,
                (false, ..) => each(offset, record(&rest[..length], &args))?,
            }
            self.passed = self.checked;
        }
    }

    fn pass_transaction(
        &self,
        buffer: &[u8],
        each: &mut impl FnMut(u64, Record<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (mut rest, mut offset) = (&buffer[self.passed..self.checked], self.offset + self.passed as u64);
        let (mut parser, mut args) = (RequestParser::default(), Vec::new());
        while let Some(length) = parse(&mut parser, rest, offset, &mut args)? {
            if !is(&args, "multi") && !is(&args, "exec") {
                each(offset, record(&rest[..length], &args))?;
            }
            (rest, offset) = (&rest[length..], offset + length as u64);
        }
        Ok(())
    }

    fn discard_passed(&mut self, buffer: &mut Vec<u8>) {
        let passed = std::mem::take(&mut self.passed);
        buffer.drain(..passed);
        self.offset += passed as u64;
        self.checked -= passed;
    }
}

/// The length of the record that `input` starts with, if it is all there. A comment has no `args`.
fn parse<'a>(
    parser: &mut RequestParser,
    input: &'a [u8],
    offset: u64,
    args: &mut Vec<&'a [u8]>,
) -> Result<Option<usize>, Error> {
    args.clear();
    match input.first() {
        None => Ok(None),
        Some(b'#') => match memchr::memchr(b'\n', input) {
            None if input.len() > MAX_COMMENT_BYTES => Err(damage(offset, "a comment has no end")),
            end => Ok(end.map(|end| end + 1)),
        },
        Some(b'*') => match parser.parse(input, Limits::TRUSTED, args) {
            Ok(Request::Incomplete) => Ok(None),
            Ok(Request::InPlace { length }) if !args.is_empty() => Ok(Some(length)),
            Ok(_) => Err(damage(offset, "a command has no name")),
            Err(cause) => Err(damage(offset, cause.to_string().replace(char::is_control, "?"))),
        },
        Some(other) => Err(damage(offset, format_args!("expected '*', got '{}'", other.escape_ascii()))),
    }
}

fn record<'a>(bytes: &'a [u8], args: &'a [&'a [u8]]) -> Record<'a> {
    if args.is_empty() { Record::Comment(bytes.trim_ascii_end()) } else { Record::Command(args) }
}

fn is(args: &[&[u8]], name: &str) -> bool {
    args.first().is_some_and(|first| first.eq_ignore_ascii_case(name.as_bytes()))
}

fn damage(offset: u64, cause: impl std::fmt::Display) -> Error {
    Error::new(offset, format_args!("Bad file format reading the append only file: {cause}"))
}

/// Tells a damaged length from a torn tail: a crash hardly ever cuts a value just after a command that it contains.
fn ends_with_command(unfinished: &[u8], is_known: &impl Fn(&[&[u8]]) -> bool) -> bool {
    const CANDIDATES: usize = 16;
    let is_comment = |line: &[u8]| line.starts_with(b"#") && line.ends_with(b"\r\n");
    memchr::memmem::rfind_iter(unfinished, b"\r\n*").take(CANDIDATES).any(|found| {
        let (rest, mut args) = (&unfinished[found + 2..], Vec::new());
        let Ok(Some(length)) = parse(&mut RequestParser::default(), rest, 0, &mut args) else { return false };
        rest[length..].split_inclusive(|byte| *byte == b'\n').all(is_comment) && (is(&args, "exec") || is_known(&args))
    })
}
