//! `cjson.decode`. Its complaints use the token names that `cjson` users know.

use mlua::{Error, Lua, Result, Value};

use super::{ARRAY_MARK, Settings};
use crate::limits;

pub(super) fn decode(lua: &Lua, text: &[u8], settings: &Settings) -> Result<Value> {
    let mut decoder = Decoder { lua, settings, text, offset: 0, token_start: 0 };
    let first = decoder.token()?;
    let value = decoder.value(first, 0)?;
    match decoder.token()? {
        Token::End => Ok(value),
        other => Err(decoder.unexpected("the end", &other)),
    }
}

enum Token {
    Scalar(Value),
    Mark(u8),
    End,
    Invalid(&'static str),
}

impl Token {
    fn name(&self) -> &'static str {
        match self {
            Self::Scalar(Value::String(_)) => "T_STRING",
            Self::Scalar(Value::Number(_)) => "T_NUMBER",
            Self::Scalar(Value::Boolean(_)) => "T_BOOLEAN",
            Self::Scalar(_) => "T_NULL",
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::End => "T_END",
            Self::Invalid(reason) => reason,
        }
    }
}

struct Decoder<'a> {
    lua: &'a Lua,
    settings: &'a Settings,
    text: &'a [u8],
    offset: usize,
    /// Where the last token starts, or where it went wrong.
    token_start: usize,
}

impl<'a> Decoder<'a> {
    fn value(&mut self, token: Token, depth: usize) -> Result<Value> {
        match token {
            Token::Scalar(value) => Ok(value),
            Token::Mark(b'[' | b'{') if depth >= self.settings.decode_depth.min(limits::DEPTH) => {
                let (depth, at) = (depth + 1, self.offset);
                Err(Error::runtime(format!("Found too many nested data structures ({depth}) at character {at}")))
            }
            Token::Mark(b'[') => self.array(depth + 1),
            Token::Mark(b'{') => self.object(depth + 1),
            other => Err(self.unexpected("value", &other)),
        }
    }

    fn array(&mut self, depth: usize) -> Result<Value> {
        let (table, mut length) = (self.lua.create_table()?, 0);
        let mut next = self.first_item(b']')?;
        while let Some(token) = next {
            length += 1;
            table.raw_seti(length, self.value(token, depth)?)?;
            next = self.next_item(b']', "comma or array end")?;
        }
        if self.settings.marks_arrays {
            table.set_metatable(Some(self.lua.create_table_from([(ARRAY_MARK, true)])?))?;
        }
        Ok(Value::Table(table))
    }

    fn object(&mut self, depth: usize) -> Result<Value> {
        let table = self.lua.create_table()?;
        let mut next = self.first_item(b'}')?;
        while let Some(token) = next {
            let key = match token {
                Token::Scalar(Value::String(key)) => key,
                other => return Err(self.unexpected("object key string", &other)),
            };
            let token = match self.token()? {
                Token::Mark(b':') => self.token()?,
                other => return Err(self.unexpected("colon", &other)),
            };
            table.raw_set(key, self.value(token, depth)?)?;
            next = self.next_item(b'}', "comma or object end")?;
        }
        Ok(Value::Table(table))
    }

    fn first_item(&mut self, closing: u8) -> Result<Option<Token>> {
        Ok(Some(self.token()?).filter(|token| !matches!(token, Token::Mark(mark) if *mark == closing)))
    }

    fn next_item(&mut self, closing: u8, expected: &str) -> Result<Option<Token>> {
        match self.token()? {
            Token::Mark(b',') => self.token().map(Some),
            Token::Mark(mark) if mark == closing => Ok(None),
            other => Err(self.unexpected(expected, &other)),
        }
    }

    fn unexpected(&self, expected: &str, found: &Token) -> Error {
        Error::runtime(format!("Expected {expected} but found {} at character {}", found.name(), self.token_start + 1))
    }

    fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let text: &'a [u8] = self.text;
        let rest = &text[self.offset..];
        let length = rest.iter().take_while(|byte| belongs(**byte)).count();
        self.offset += length;
        &rest[..length]
    }

    fn token(&mut self) -> Result<Token> {
        self.take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        self.token_start = self.offset;
        match self.text.get(self.offset).copied() {
            None | Some(0) => Ok(Token::End),
            Some(b'"') => self.string(),
            Some(mark @ (b'{' | b'}' | b'[' | b']' | b':' | b',')) => {
                self.offset += 1;
                Ok(Token::Mark(mark))
            }
            Some(_) => Ok(self.word()),
        }
    }

    fn word(&mut self) -> Token {
        let word = self.take_while(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.'));
        match word {
            b"true" => Token::Scalar(Value::Boolean(true)),
            b"false" => Token::Scalar(Value::Boolean(false)),
            b"null" => Token::Scalar(Value::NULL),
            _ => match parse_number(word, self.settings.decodes_invalid_numbers) {
                Some(number) => Token::Scalar(Value::Number(number)),
                None if matches!(word.first(), Some(b'-' | b'0'..=b'9')) => Token::Invalid("invalid number"),
                None => Token::Invalid("invalid token"),
            },
        }
    }

    fn string(&mut self) -> Result<Token> {
        let mut unescaped = Vec::<u8>::new();
        self.offset += 1;
        loop {
            let plain = self.take_while(|byte| !matches!(byte, b'"' | b'\\' | 0));
            let problem = match &self.text[self.offset..] {
                [b'"', ..] => {
                    self.offset += 1;
                    if unescaped.is_empty() {
                        return Ok(Token::Scalar(Value::String(self.lua.create_string(plain)?)));
                    }
                    unescaped.extend_from_slice(plain);
                    return Ok(Token::Scalar(Value::String(self.lua.create_string(unescaped)?)));
                }
                rest @ [b'\\', ..] => match parse_escape(rest) {
                    Some((character, length)) => {
                        unescaped.extend_from_slice(plain);
                        unescaped.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
                        self.offset += length;
                        continue;
                    }
                    None if rest.starts_with(b"\\u") => "invalid unicode escape code",
                    None => "invalid escape code",
                },
                _ => "unexpected end of string",
            };
            self.token_start = self.offset;
            return Ok(Token::Invalid(problem));
        }
    }
}

/// The character that `text` starts with an escape for, and the length of that escape.
fn parse_escape(text: &[u8]) -> Option<(char, usize)> {
    let character = match *text.get(1)? {
        same @ (b'"' | b'\\' | b'/') => char::from(same),
        b'b' => '\x08',
        b'f' => '\x0c',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            let units = [code_unit(text)?, text.get(6..).and_then(code_unit).unwrap_or(0)];
            let character = char::decode_utf16(units).next()?.ok()?;
            return Some((character, 6 * character.len_utf16()));
        }
    };
    Some((character, 2))
}

fn code_unit(text: &[u8]) -> Option<u16> {
    let digits = text.strip_prefix(b"\\u")?.get(..4)?;
    digits.iter().try_fold(0u16, |unit, digit| Some(unit * 16 + char::from(*digit).to_digit(16)? as u16))
}

/// Leniently, it also takes a plus sign, leading zeros, hexadecimal, infinity and NaN.
fn parse_number(word: &[u8], is_lenient: bool) -> Option<f64> {
    let text = std::str::from_utf8(word).ok()?;
    let magnitude = text.strip_prefix('-').unwrap_or(text);
    let is_strict = match magnitude.as_bytes() {
        [b'0', b'0'..=b'9' | b'x' | b'X', ..] => false,
        [first, ..] => first.is_ascii_digit(),
        [] => false,
    };
    if !(is_strict || is_lenient) || magnitude.starts_with('.') {
        return None;
    }
    let Some(digits) = magnitude.strip_prefix("0x").or_else(|| magnitude.strip_prefix("0X")) else {
        return text.parse().ok();
    };
    let number = u64::from_str_radix(digits, 16).ok()? as f64;
    Some(if text.starts_with('-') { -number } else { number })
}
