//! The first line of a script or library: `#!lua flags=...` or `#!lua name=...`.

use slotwise_lua::{ScriptFlags, Signature};

use crate::dispatch::{Argument, Error, Result, quoted};

struct Shebang<'a> {
    engine: &'a [u8],
    options: &'a [u8],
    /// Starts with the line break, so that errors have the right line numbers.
    body: &'a [u8],
}

impl<'a> Shebang<'a> {
    /// `text` is what follows `#!`.
    fn split(text: &'a [u8]) -> Option<Self> {
        let (line, body) = text.split_at(memchr::memchr(b'\n', text)?);
        let (engine, options) = line.split_at(line.iter().position(u8::is_ascii_whitespace).unwrap_or(line.len()));
        Some(Self { engine, options, body })
    }

    /// Each option as it was written, with its value if it is `name=value`.
    fn options(&self, name: &'static str) -> impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> {
        let options: &'a [u8] = self.options;
        options.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).map(move |word| {
            let parts = word.split_at_checked(name.len()).filter(|(start, _)| start.is(name));
            (word, parts.and_then(|(_, rest)| rest.strip_prefix(b"=")).map(unquoted))
        })
    }
}

fn unquoted(value: &[u8]) -> &[u8] {
    match value {
        [b'"', inside @ .., b'"'] | [b'\'', inside @ .., b'\''] => inside,
        _ => value,
    }
}

/// A script's flags, which it has only with a shebang, and its Lua code.
pub fn parse_script(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8])> {
    let Some(text) = source.strip_prefix(b"#!") else { return Ok((None, source)) };
    let shebang = Shebang::split(text).ok_or(Error::fixed("ERR Invalid script shebang"))?;
    if !shebang.engine.is("lua") {
        return Err(Error::new(format_args!("Could not find scripting engine '{}'", quoted(shebang.engine))));
    }
    let mut flags = ScriptFlags::empty();
    for (option, value) in shebang.options("flags") {
        let list = value.ok_or_else(|| Error::new(format_args!("Unknown lua shebang option: {}", quoted(option))))?;
        for word in list.split(|byte| *byte == b',').filter(|word| !word.is_empty()) {
            let unexpected = || Error::new(format_args!("Unexpected flag in script shebang: {}", quoted(word)));
            flags |= ScriptFlags::from_word(word).ok_or_else(unexpected)?;
        }
    }
    Ok((Some(flags), shebang.body))
}

/// A library's name and its Lua code.
pub(super) fn parse_library(source: &[u8]) -> Result<(String, &[u8])> {
    let text = source.strip_prefix(b"#!").ok_or(Error::fixed("ERR Missing library metadata"))?;
    let shebang = Shebang::split(text).ok_or(Error::fixed("ERR Invalid library metadata"))?;
    let mut name: Option<&[u8]> = None;
    for (option, value) in shebang.options("name") {
        let value =
            value.ok_or_else(|| Error::new(format_args!("Invalid metadata value given: {}", quoted(option))))?;
        if name.replace(value).is_some() {
            return Err(Error::new("Invalid metadata value, name argument was given multiple times"));
        }
    }
    let name = name.ok_or(Error::fixed("ERR Library name was not given"))?;
    if !Signature::is_valid_name(name) {
        return Err(Error::new(
            "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long",
        ));
    }
    if !shebang.engine.is("lua") {
        return Err(Error::new(format_args!("Engine '{}' not found", quoted(shebang.engine))));
    }
    Ok((String::from_utf8_lossy(name).into_owned(), shebang.body))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_shebang_gives_flags() {
        let flags = |source: &str| parse_script(source.as_bytes()).map(|(flags, _)| flags);
        assert_eq!(flags("return 1"), Ok(None));
        assert_eq!(flags("#!lua flags=\nreturn 1"), Ok(Some(ScriptFlags::empty())));
        assert_eq!(
            flags("#!lua flags=no-writes,allow-oom\r\n"),
            Ok(Some(ScriptFlags::NO_WRITES | ScriptFlags::ALLOW_OOM))
        );
        assert_eq!(flags("#!lua a=b\n"), Err(Error::new("Unknown lua shebang option: a=b")));
    }

    #[test]
    fn a_library_has_one_name() {
        assert_eq!(parse_library(b"#!LUA name=\"a\"\nx"), Ok(("a".to_owned(), "\nx".as_bytes())));
        assert_eq!(parse_library(b"#! name=a\n"), Err(Error::new("Engine '' not found")));
        assert!(parse_library(b"#!lua name=a name=b\n").is_err());
    }
}
