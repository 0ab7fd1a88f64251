//! The list of files that make up the append-only file, in Redis 7's format.

use slotwise_resp::number::parse_unsigned;
use slotwise_resp::{Limits, Request, RequestParser};

use crate::Error;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part {
    pub name: String,
    pub sequence: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Manifest {
    pub base: Option<Part>,
    pub increments: Vec<Part>,
    /// Files that have been replaced, and may not be deleted yet.
    pub history: Vec<Part>,
}

impl Manifest {
    /// The files to load, in order.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    /// Whether a file of this name is to be loaded.
    pub fn lists(&self, name: &str) -> bool {
        self.parts().any(|part| part.name == name)
    }

    pub fn parse(text: &[u8]) -> Result<Self, Error> {
        let (mut manifest, mut offset) = (Self::default(), 0);
        for line in text.split_inclusive(|byte| *byte == b'\n') {
            if !line.starts_with(b"#") {
                manifest.add(line).map_err(|cause| Error::new(offset, cause))?;
            }
            offset += line.len() as u64;
        }
        if manifest.parts().next().is_none() {
            return Err(Error::new(0, "Found an empty AOF manifest"));
        }
        Ok(manifest)
    }

    fn add(&mut self, line: &[u8]) -> Result<(), &'static str> {
        let (part, kind) = parse_line(line).ok_or("Invalid AOF manifest file format")?;
        match kind.as_slice() {
            b"b" if self.base.is_some() => return Err("Found duplicate base file information"),
            b"b" => self.base = Some(part),
            b"i" if self.increments.last().is_some_and(|last| last.sequence >= part.sequence) => {
                return Err("Found a non-monotonic sequence number");
            }
            b"i" => self.increments.push(part),
            b"h" => self.history.push(part),
            _ => return Err("Unknown AOF file type"),
        }
        Ok(())
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        for (kind, parts) in [('b', self.base.as_slice()), ('h', &self.history[..]), ('i', &self.increments[..])] {
            for Part { name, sequence } in parts {
                text.push_str(&format!("file {} seq {sequence} type {kind}\n", word(name)));
            }
        }
        text
    }
}

/// A line is pairs of words, quoted as in an inline command. Pairs that newer servers have added are skipped.
fn parse_line(line: &[u8]) -> Option<(Part, Vec<u8>)> {
    let line = [line, b"\n".as_slice()].concat();
    let mut plain = Vec::new();
    let words: Vec<Vec<u8>> = match RequestParser::default().parse(&line, Limits::TRUSTED, &mut plain).ok()? {
        Request::InPlace { .. } => plain.iter().map(|word| word.to_vec()).collect(),
        Request::Unquoted { arguments, .. } => arguments,
        Request::Incomplete => return None,
    };
    let (pairs, []) = words.as_chunks::<2>() else { return None };
    let value =
        |name: &str| pairs.iter().find(|pair| pair[0].eq_ignore_ascii_case(name.as_bytes())).map(|pair| &pair[1]);
    let name = String::from_utf8(value("file")?.clone()).ok()?;
    let sequence = parse_unsigned(value("seq")?).filter(|sequence| *sequence < i64::MAX as u64)?;
    let kind = value("type")?.clone();
    (!name.is_empty() && !name.contains(['/', '\\'])).then_some((Part { name, sequence }, kind))
}

fn word(name: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte);
    if name.bytes().all(is_plain) {
        return name.to_owned();
    }
    let escape = |byte: u8| if is_plain(byte) { char::from(byte).to_string() } else { format!("\\x{byte:02x}") };
    format!("\"{}\"", name.bytes().map(escape).collect::<String>())
}
