//! Where one reply ends and the next begins, found without decoding either.

use slotwise_resp::number::parse_integer;

#[derive(Debug, PartialEq, Eq)]
pub struct Garbled;

/// Remembers how far an incomplete reply has been checked, so that a long one costs linear time however it is cut.
#[derive(Default)]
pub struct Framer {
    offset: usize,
    values_left: usize,
}

impl Framer {
    /// The length of the reply at the start of `input`. After `None`, the next call must pass the same reply again.
    #[inline]
    pub fn measure(&mut self, input: &[u8]) -> Result<Option<usize>, Garbled> {
        if self.values_left == 0 {
            (self.offset, self.values_left) = (0, 1);
        }
        while self.values_left > 0 {
            let rest = &input[self.offset..];
            let Some(end) = memchr::memchr(b'\n', rest) else { return Ok(None) };
            let (body_bytes, children) = match rest[0] {
                b'+' | b'-' | b':' | b'_' | b',' | b'#' | b'(' => (0, 0),
                b'$' | b'=' | b'!' => (size(&rest[..=end])?.map_or(0, |bytes| bytes + 2), 0),
                b'*' | b'~' | b'>' => (0, size(&rest[..=end])?.unwrap_or(0)),
                b'%' => (0, size(&rest[..=end])?.unwrap_or(0) * 2),
                b'|' => (0, size(&rest[..=end])?.unwrap_or(0) * 2 + 1),
                _ => return Err(Garbled),
            };
            if rest.len() <= end + body_bytes {
                return Ok(None);
            }
            self.offset += end + 1 + body_bytes;
            self.values_left = (self.values_left - 1).saturating_add(children);
        }
        Ok(Some(self.offset))
    }
}

/// The size that a header line gives, or `None` for a null.
#[inline]
fn size(line: &[u8]) -> Result<Option<usize>, Garbled> {
    match number(line).ok_or(Garbled)? {
        -1 => Ok(None),
        size => u32::try_from(size).map(|size| Some(size as usize)).map_err(|_| Garbled),
    }
}

/// The number in an integer reply, or in a header line.
#[inline]
pub fn number(line: &[u8]) -> Option<i64> {
    parse_integer(line.get(1..)?.strip_suffix(b"\r\n")?)
}

/// The elements of a whole reply that is an array, each still encoded. Any other reply has none.
pub fn elements(reply: &[u8]) -> impl Iterator<Item = &[u8]> {
    let header_end = memchr::memchr(b'\n', reply).filter(|_| reply[0] == b'*');
    let mut rest = header_end.map_or(&[][..], |end| &reply[end + 1..]);
    std::iter::from_fn(move || {
        let length = Framer::default().measure(rest).ok()??;
        rest.split_off(..length)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_measured_however_it_is_cut() {
        let nested = "*3\r\n%1\r\n+a\r\n$4\r\n\r\n\r\n\r\n*-1\r\n|1\r\n+b\r\n#t\r\n~1\r\n_\r\n";
        for reply in ["+OK\r\n", "$-1\r\n", "$0\r\n\r\n", "*0\r\n", nested] {
            let (input, mut framer) = (format!("{reply}:1\r\n").into_bytes(), Framer::default());
            (0..reply.len()).for_each(|length| assert_eq!(framer.measure(&input[..length]), Ok(None)));
            assert_eq!(framer.measure(&input), Ok(Some(reply.len())));
        }
        assert_eq!(elements(nested.as_bytes()).count(), 3);
    }

    #[test]
    fn what_is_no_reply_is_refused() {
        for garbage in ["\n", "HTTP/1.1 400\r\n", "$-2\r\n", "*99999999999\r\n", "$1\n"] {
            assert_eq!(Framer::default().measure(garbage.as_bytes()), Err(Garbled), "{garbage}");
        }
    }
}
