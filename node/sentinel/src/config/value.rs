//! The kinds of values that options take.

use std::fmt::Display;

use slotwise_resp::number::parse_unsigned;

use crate::limits::{MAX_DURATION_MS, MAX_EPOCH};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// No option has this name and this number of values.
    Unknown,
    /// What the value should have been.
    Expected(&'static str),
}

pub fn lowered(option: &[u8]) -> String {
    crate::refusal::shown(option).to_lowercase()
}

pub fn printed(value: impl Display) -> Vec<u8> {
    value.to_string().into_bytes()
}

pub fn word(text: &[u8]) -> Option<String> {
    let is_word = |text: &&str| !text.is_empty() && !text.contains(|c: char| c.is_whitespace() || c.is_control());
    str::from_utf8(text).ok().filter(is_word).map(str::to_owned)
}

pub fn count(text: &[u8]) -> Option<usize> {
    parse_unsigned(text).filter(|count| (1..=i32::MAX as u64).contains(count)).map(|count| count as usize)
}

pub fn duration_ms(text: &[u8]) -> Result<u64, Fault> {
    let duration = parse_unsigned(text).filter(|ms| (1..=MAX_DURATION_MS).contains(ms));
    duration.ok_or(Fault::Expected("a positive number of milliseconds"))
}

pub fn epoch(text: &[u8]) -> Result<u64, Fault> {
    parse_unsigned(text).filter(|epoch| *epoch <= MAX_EPOCH).ok_or(Fault::Expected("an epoch"))
}

pub fn flag(text: &[u8]) -> Result<bool, Fault> {
    match lowered(text).as_str() {
        "yes" => Ok(true),
        "no" => Ok(false),
        _ => Err(Fault::Expected("yes or no")),
    }
}
