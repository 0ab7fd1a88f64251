//! The short replies that one node gets from another.

use std::io::{self, BufRead, Read};

use slotwise_resp::number::parse_integer;

use crate::io_error::invalid_data;

/// Nothing that we ask for has a longer answer.
const MAX_ANSWER_BYTES: u64 = 4096;

#[derive(Debug, PartialEq, Eq)]
pub enum Answer {
    /// A status, an integer or a bulk string.
    Text(String),
    Error(String),
}

pub fn read_answer(source: &mut impl BufRead) -> io::Result<Answer> {
    let line = read_line(source)?;
    match line.split_at_checked(1) {
        Some(("+" | ":", text)) => Ok(Answer::Text(text.into())),
        Some(("-", text)) => Ok(Answer::Error(text.into())),
        Some(("$", length)) if parse_integer(length.as_bytes()).is_some_and(|length| length > 0) => {
            read_line(source).map(Answer::Text)
        }
        _ => Err(invalid_data(format!("unexpected answer \"{line}\""))),
    }
}

/// The next line, without control characters. Blank ones only keep the link alive, and are skipped.
pub fn read_line(source: &mut impl BufRead) -> io::Result<String> {
    loop {
        let mut line = Vec::new();
        source.by_ref().take(MAX_ANSWER_BYTES).read_until(b'\n', &mut line)?;
        match line.last() {
            None => return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the connection was closed")),
            Some(b'\n') if line.trim_ascii().is_empty() => {}
            Some(b'\n') => return Ok(String::from_utf8_lossy(line.trim_ascii_end()).replace(char::is_control, " ")),
            Some(_) => return Err(invalid_data("an answer has no end")),
        }
    }
}
