//! Stock Lua 5.1 refuses `[[` inside a string or comment that began with `[[`. Redis and Valkey take it as text.

/// The same program, with such strings and comments in brackets of a higher level, as in `[=[ [[ ]=]`.
pub(crate) fn raise_levels(source: &[u8]) -> Vec<u8> {
    let mut raised = Vec::with_capacity(source.len());
    let mut rest = source;
    while !rest.is_empty() {
        let length = match rest {
            [b'-', b'-', after @ ..] if level(after).is_some() => 2,
            [b'-', b'-', ..] => rest.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(rest.len()),
            [b'"' | b'\'', ..] => quoted_length(rest),
            _ if let Some(level) = level(rest) => {
                rest = copy_long_text(rest, level, &mut raised);
                continue;
            }
            _ => 1,
        };
        raised.extend_from_slice(&rest[..length]);
        rest = &rest[length..];
    }
    raised
}

/// The number of `=` in the opening bracket that the text starts with.
fn level(text: &[u8]) -> Option<usize> {
    let signs = text.strip_prefix(b"[")?.iter().take_while(|byte| **byte == b'=').count();
    (text.get(1 + signs) == Some(&b'[')).then_some(signs)
}

fn quoted_length(text: &[u8]) -> usize {
    let mut index = 1;
    while index < text.len() && text[index] != text[0] {
        index += if text[index] == b'\\' { 2 } else { 1 };
    }
    text.len().min(index + 1)
}

/// Returns what follows the closing bracket.
fn copy_long_text<'a>(text: &'a [u8], level: usize, out: &mut Vec<u8>) -> &'a [u8] {
    let inside = &text[level + 2..];
    let Some(length) = memchr::memmem::find(inside, &bracket(b']', level)) else {
        out.extend_from_slice(text);
        return &[];
    };
    let contents = &inside[..length];
    let longest_run = || contents.split(|byte| *byte != b'=').map(<[u8]>::len).max().unwrap_or(0);
    let new_level = if level == 0 { longest_run() + 1 } else { level };
    out.extend(bracket(b'[', new_level));
    out.extend_from_slice(contents);
    out.extend(bracket(b']', new_level));
    &inside[length + level + 2..]
}

fn bracket(side: u8, level: usize) -> Vec<u8> {
    [&[side][..], &b"=".repeat(level), &[side]].concat()
}
