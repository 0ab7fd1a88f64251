//! The part of a pattern that stands for one byte.

use mlua::{Error, Result};

#[derive(Clone, Copy)]
pub(super) enum Class<'a> {
    Any,
    Byte(u8),
    /// The letter after a `%`.
    Escape(u8),
    Set {
        members: &'a [u8],
        is_negated: bool,
    },
}

impl<'a> Class<'a> {
    /// Reads one from the start of a pattern, and returns what follows it.
    pub fn split_off(pattern: &'a [u8]) -> Result<(Self, &'a [u8])> {
        match pattern {
            [] | [b'%'] => Err(Error::runtime("malformed pattern (ends with '%')")),
            [b'%', letter, rest @ ..] => Ok((Self::Escape(*letter), rest)),
            [b'.', rest @ ..] => Ok((Self::Any, rest)),
            [b'[', b'^', rest @ ..] => Self::set(rest, true),
            [b'[', rest @ ..] => Self::set(rest, false),
            [byte, rest @ ..] => Ok((Self::Byte(*byte), rest)),
        }
    }

    /// The first member may be a `]`.
    fn set(text: &'a [u8], is_negated: bool) -> Result<(Self, &'a [u8])> {
        let mut length = 0;
        while let Some(&byte) = text.get(length) {
            if byte == b']' && length > 0 {
                return Ok((Self::Set { members: &text[..length], is_negated }, &text[length + 1..]));
            }
            length += if byte == b'%' { 2 } else { 1 };
        }
        Err(Error::runtime("malformed pattern (missing ']')"))
    }

    #[inline]
    pub fn includes(self, byte: u8) -> bool {
        match self {
            Self::Any => true,
            Self::Byte(wanted) => byte == wanted,
            Self::Escape(letter) => escape_includes(letter, byte),
            Self::Set { members, is_negated } => set_includes(members, byte) != is_negated,
        }
    }

    /// About how much work one byte is.
    pub fn cost(self) -> usize {
        if let Self::Set { members, .. } = self { members.len() } else { 1 }
    }
}

/// A capital stands for the opposite, and anything that names no class for itself.
fn escape_includes(letter: u8, byte: u8) -> bool {
    let is_member = match letter.to_ascii_lowercase() {
        b'a' => byte.is_ascii_alphabetic(),
        b'c' => byte.is_ascii_control(),
        b'd' => byte.is_ascii_digit(),
        b'l' => byte.is_ascii_lowercase(),
        b'p' => byte.is_ascii_punctuation(),
        b's' => matches!(byte, b' ' | b'\t'..=b'\r'),
        b'u' => byte.is_ascii_uppercase(),
        b'w' => byte.is_ascii_alphanumeric(),
        b'x' => byte.is_ascii_hexdigit(),
        b'z' => byte == 0,
        _ => return byte == letter,
    };
    is_member != letter.is_ascii_uppercase()
}

fn set_includes(mut members: &[u8], byte: u8) -> bool {
    loop {
        let (is_member, rest) = match members {
            [] => return false,
            [b'%', letter, rest @ ..] => (escape_includes(*letter, byte), rest),
            // A range has ended at a `%`, and so the closing bracket is what the next one escapes.
            [b'%'] => (byte == b']', &[][..]),
            [first, b'-', last, rest @ ..] => ((*first..=*last).contains(&byte), rest),
            [only, rest @ ..] => (*only == byte, rest),
        };
        if is_member {
            return true;
        }
        members = rest;
    }
}
