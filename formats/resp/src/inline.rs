//! Inline commands: words on a line, as typed into telnet.

/// Splits a line that uses quotes. Quoted and plain parts that touch make one word. `None` if a quote is left open.
pub(crate) fn split_quoted(line: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    let mut rest = line.trim_ascii_start();
    while !rest.is_empty() {
        let mut word = Vec::new();
        while let Some((byte, after)) = rest.split_first().filter(|(byte, _)| !byte.is_ascii_whitespace()) {
            rest = after;
            if is_quote(byte) {
                rest = unquote(*byte, after, &mut word)?;
            } else {
                word.push(*byte);
            }
        }
        words.push(word);
        rest = rest.trim_ascii_start();
    }
    Some(words)
}

pub(crate) fn is_quote(byte: &u8) -> bool {
    matches!(byte, b'"' | b'\'')
}

/// Appends the text up to the closing quote to `word`, and returns what follows it.
fn unquote<'a>(quote: u8, mut text: &'a [u8], word: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let (byte, width) = match (quote, text) {
            (_, []) => return None,
            (_, [first, rest @ ..]) if *first == quote => return Some(rest),
            (b'"', [b'\\', b'x', high, low, ..]) if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                ((char::from(*high).to_digit(16)? * 16 + char::from(*low).to_digit(16)?) as u8, 4)
            }
            (b'"', [b'\\', escaped, ..]) => (unescape(*escaped), 2),
            (b'\'', [b'\\', b'\'', ..]) => (b'\'', 2),
            (_, [first, ..]) => (*first, 1),
        };
        word.push(byte);
        text = &text[width..];
    }
}

fn unescape(letter: u8) -> u8 {
    match letter {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 8,
        b'a' => 7,
        other => other,
    }
}
