//! A RESP2 reply.

use slotwise_resp::number::parse_integer;

use crate::limits::{MAX_ANSWER_BYTES, MAX_ANSWER_DEPTH};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer {
    /// A status or a bulk string.
    Text(String),
    Error(String),
    Integer(i64),
    List(Vec<Answer>),
    Nil,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("an answer is too long, or is not RESP")]
pub struct Malformed;

enum Stop {
    Incomplete,
    Malformed,
}

impl Answer {
    /// Takes the first answer off `input`, if all of it is there.
    pub fn take(input: &mut &[u8]) -> Result<Option<Self>, Malformed> {
        let mut rest = *input;
        match read(&mut rest, 0) {
            Ok(answer) => {
                *input = rest;
                Ok(Some(answer))
            }
            Err(Stop::Incomplete) if input.len() <= MAX_ANSWER_BYTES => Ok(None),
            Err(_) => Err(Malformed),
        }
    }
}

fn read(input: &mut &[u8], depth: usize) -> Result<Answer, Stop> {
    let end = input.iter().position(|byte| *byte == b'\n').ok_or(Stop::Incomplete)?;
    let line = input.split_off(..=end).unwrap_or_default();
    let [marker, body @ .., b'\r', b'\n'] = line else { return Err(Stop::Malformed) };
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let is_length = |length: i64| (0..=MAX_ANSWER_BYTES as i64).contains(&length);
    match (marker, parse_integer(body)) {
        (b'+', _) => Ok(Answer::Text(text(body))),
        (b'-', _) => Ok(Answer::Error(text(body))),
        (b':', Some(number)) => Ok(Answer::Integer(number)),
        (b'$' | b'*', Some(-1)) => Ok(Answer::Nil),
        (b'$', Some(length)) if is_length(length) => {
            let bulk = input.split_off(..length as usize + 2).ok_or(Stop::Incomplete)?;
            bulk.strip_suffix(b"\r\n").map(text).map(Answer::Text).ok_or(Stop::Malformed)
        }
        (b'*', Some(length)) if is_length(length) && depth < MAX_ANSWER_DEPTH => {
            (0..length).map(|_| read(input, depth + 1)).collect::<Result<_, _>>().map(Answer::List)
        }
        _ => Err(Stop::Malformed),
    }
}
