//! The glob patterns of `KEYS`, `SCAN`, `PSUBSCRIBE` and their kin: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape.
//!
//! Every token but a star matches exactly one byte. So on a mismatch it is enough to let the latest star take one more
//! byte, as whatever an earlier star could take, it can too. The work is at most the product of the two lengths.

/// How much of a client's pattern may follow its first star. That part may be tried at every byte of a text.
pub const MAX_RETRIED_BYTES: usize = 1024;

pub fn is_affordable(pattern: &[u8]) -> bool {
    memchr::memchr(b'*', pattern).is_none_or(|star| pattern.len() - star - 1 <= MAX_RETRIED_BYTES)
}

pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte)
}

/// Ignores the case of ASCII letters.
pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte.to_ascii_lowercase())
}

fn matches_folded<'a>(mut pattern: &'a [u8], mut text: &'a [u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    if text.is_empty() {
        // `KEYS *` lists the empty key, but `KEYS **` does not.
        return matches!(pattern, [] | [b'*']);
    }
    // The pattern after the latest star, and the text to try it on next.
    let mut retry: Option<(&'a [u8], &'a [u8])> = None;
    while let Some((&byte, later_text)) = text.split_first() {
        if let [b'*', after_star @ ..] = pattern {
            if after_star.is_empty() {
                return true;
            }
            pattern = after_star;
            retry = Some((after_star, later_text));
        } else if let Some(later_pattern) = match_token(pattern, byte, fold) {
            pattern = later_pattern;
            text = later_text;
        } else if let Some((after_star, next_text)) = retry {
            pattern = after_star;
            text = next_text;
            retry = next_text.get(1..).map(|rest| (after_star, rest));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&token| token == b'*')
}

/// The pattern after its first token, if that token matches `byte`.
fn match_token(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    let (matched, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = search_class(class, byte, fold);
            (!found, rest)
        }
        [b'[', class @ ..] => search_class(class, byte, fold),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (fold(*literal) == fold(byte), rest),
    };
    matched.then_some(rest)
}

/// Whether a class holds `byte`, and the pattern after it. An unclosed class runs to the end of the pattern.
fn search_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (matched, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            // As in Redis, an escaped member keeps its case.
            [b'\\', literal, rest @ ..] => (*literal == byte, rest),
            [from, b'-', to, rest @ ..] => (in_range(*from, *to, byte, &fold), rest),
            [literal, rest @ ..] => (fold(*literal) == fold(byte), rest),
        };
        found |= matched;
        class = rest;
    }
}

/// The ends may come in either order. Bytes compare as signed, as they do in Redis on x86-64.
fn in_range(from: u8, to: u8, byte: u8, fold: impl Fn(u8) -> u8) -> bool {
    let (low, high) = if from.cast_signed() <= to.cast_signed() { (from, to) } else { (to, from) };
    (fold(low).cast_signed()..=fold(high).cast_signed()).contains(&fold(byte).cast_signed())
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEYS: [&str; 10] = ["", "-", "[", "\\", "]", "^", "a", "a\\", "ab", "b"];

    #[test]
    fn selects_the_keys_that_redis_selects() {
        let cases: &[(&str, &[&str])] = &[
            ("", &[""]),
            ("*", &["", "-", "[", "\\", "]", "^", "a", "a\\", "ab", "b"]),
            ("**", &["-", "[", "\\", "]", "^", "a", "a\\", "ab", "b"]),
            ("a**", &["a", "a\\", "ab"]),
            ("*b", &["ab", "b"]),
            ("[", &[]),
            ("[^", &["-", "[", "\\", "]", "^", "a", "b"]),
            ("[]", &[]),
            ("[^]", &["-", "[", "\\", "]", "^", "a", "b"]),
            ("[]a]", &[]),
            ("[a", &["a"]),
            ("[a-", &["-", "a"]),
            ("[a-]", &["]", "^", "a"]),
            ("[b-a]", &["a", "b"]),
            ("[\\]]", &["]"]),
            ("[\\", &["\\"]),
            ("a\\", &["a\\"]),
            ("\\", &["\\"]),
            ("\\[", &["["]),
            ("a[", &[]),
            ("[a-é]", &["-", "[", "\\", "]", "^", "a"]),
            ("[^a]", &["-", "[", "\\", "]", "^", "b"]),
            ("[-a]", &["-", "a"]),
        ];
        for &(pattern, expected) in cases {
            let found: Vec<&str> = KEYS.into_iter().filter(|key| matches(pattern.as_bytes(), key.as_bytes())).collect();
            assert_eq!(found.as_slice(), expected, "{pattern}");
        }
    }

    #[test]
    fn a_star_takes_as_much_as_it_must() {
        assert!(matches(b"a*b?d*", b"abbxbcd"));
        assert!(!matches(b"a*b?d", b"abcdx"));
    }

    #[test]
    fn case_matters_only_when_asked() {
        assert!(!matches(b"MAX[L-N]*", b"maxmemory"));
        assert!(matches_ignoring_case(b"MAX[L-N]*", b"maxmemory"));
    }

    #[test]
    fn many_stars_do_not_explode() {
        let pattern = "a*".repeat(200) + "b";
        assert!(!matches(pattern.as_bytes(), &[b'a'; 2000]));
    }
}
