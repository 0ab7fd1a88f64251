//! Replies in RESP2.

use std::io;

use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

use super::{closed, nonsense};

const MAX_LINE_BYTES: u64 = 64 * 1024;
const MAX_DEPTH: usize = 16;
/// The codes with which a server turns a command away, unrun, for a reason that passes.
const PASSING_CODES: [&str; 10] = [
    "ASK",
    "BUSY",
    "CLUSTERDOWN",
    "LOADING",
    "MASTERDOWN",
    "MOVED",
    "NOMASTERLINK",
    "NOREPLICAS",
    "READONLY",
    "TRYAGAIN",
];

#[derive(Debug)]
pub enum Reply {
    Text(Vec<u8>),
    Error(String),
    Integer(i64),
    Nil,
    List(Vec<Reply>),
}

pub fn is_passing_refusal(reply: &str) -> bool {
    reply.split(' ').next().is_some_and(|code| PASSING_CODES.contains(&code))
}

impl Reply {
    /// Memory follows the bytes that arrive, never a length that is claimed.
    pub async fn read(input: &mut (impl AsyncBufRead + Unpin)) -> io::Result<Self> {
        let mut open_lists: Vec<(Vec<Self>, i64)> = Vec::new();
        'elements: loop {
            let line = read_line(input).await?;
            let (kind, rest) = line.split_first().unwrap_or((&0, &[]));
            let mut reply = match (kind, slotwise_resp::number::parse_integer(rest)) {
                (b'+', _) => Self::Text(rest.to_vec()),
                (b'-', _) => Self::Error(without_arguments(&String::from_utf8_lossy(rest))),
                (b':', Some(number)) => Self::Integer(number),
                (b'$' | b'*', Some(..0)) => Self::Nil,
                (b'$', Some(length)) => Self::Text(read_bulk(input, length as u64).await?),
                (b'*', Some(0)) => Self::List(Vec::new()),
                (b'*', Some(length)) if open_lists.len() < MAX_DEPTH => {
                    open_lists.push((Vec::new(), length));
                    continue;
                }
                _ => return Err(nonsense("it does not speak the Redis protocol, or expects TLS")),
            };
            while let Some((mut elements, missing)) = open_lists.pop() {
                elements.push(reply);
                if missing > 1 {
                    open_lists.push((elements, missing - 1));
                    continue 'elements;
                }
                reply = Self::List(elements);
            }
            return Ok(reply);
        }
    }

    /// Empty unless it is a string.
    pub fn text(&self) -> String {
        if let Self::Text(bytes) = self { String::from_utf8_lossy(bytes).into() } else { String::new() }
    }

    /// Empty unless it is a list.
    pub fn elements(&self) -> &[Self] {
        if let Self::List(elements) = self { elements } else { &[] }
    }
}

/// The answer to an unknown command quotes its arguments, which may be a password or a user's data.
fn without_arguments(error: &str) -> String {
    error.split(", with args beginning").next().unwrap_or(error).replace(char::is_control, " ")
}

pub async fn read_line(input: &mut (impl AsyncBufRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    let length = input.take(MAX_LINE_BYTES).read_until(b'\n', &mut line).await?;
    if line.pop() != Some(b'\n') {
        return Err(if length as u64 == MAX_LINE_BYTES { nonsense("it sent a line without end") } else { closed() });
    }
    line.pop_if(|last| *last == b'\r');
    Ok(line)
}

async fn read_bulk(input: &mut (impl AsyncBufRead + Unpin), length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(length).read_to_end(&mut bytes).await?;
    // This also fails if the string was cut short.
    read_line(input).await?;
    Ok(bytes)
}
