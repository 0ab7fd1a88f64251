//! Replies, written once for both protocol versions.

mod loans;

pub use self::loans::Lent;
use self::loans::Loan;
use crate::number::DoubleText;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// The bytes that a client has yet to be sent.
#[derive(Debug)]
pub struct Reply {
    bytes: Vec<u8>,
    pub protocol: Protocol,
    limit_bytes: usize,
    overflowed: bool,
    /// In the order of their places.
    loans: Vec<Loan>,
    lent_bytes: usize,
    accepts_loans: bool,
}

/// The place of an aggregate's header, whose length is not known yet. Close the innermost one first.
#[must_use]
pub struct Pending(usize);

impl Default for Reply {
    fn default() -> Self {
        Self::new(Protocol::Resp2)
    }
}

impl Reply {
    /// Four of the largest values. One short request can ask for the same value any number of times.
    pub const DEFAULT_LIMIT_BYTES: usize = 2 << 30;

    pub fn new(protocol: Protocol) -> Self {
        Self {
            bytes: Vec::new(),
            protocol,
            limit_bytes: Self::DEFAULT_LIMIT_BYTES,
            overflowed: false,
            loans: Vec::new(),
            lent_bytes: 0,
            accepts_loans: false,
        }
    }

    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    pub fn set_limit(&mut self, limit_bytes: usize) {
        self.limit_bytes = limit_bytes;
    }

    /// Whether the limit was passed. The contents are then incomplete, and the connection must be closed.
    #[inline]
    pub fn has_overflowed(&self) -> bool {
        self.overflowed || self.len() > self.limit_bytes
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        debug_assert!(!self.has_loans());
        &self.bytes
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() + self.lent_bytes
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// Takes back everything after the first `length` bytes.
    #[inline]
    pub fn truncate(&mut self, length: usize) {
        self.return_loans_from(length);
        self.bytes.truncate(length - self.lent_bytes);
    }

    /// Forgets the first `length` bytes, which have been sent.
    pub fn consume(&mut self, length: usize) {
        if self.has_loans() { self.settle_from(length) } else { drop(self.bytes.drain(..length)) }
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        self.bytes.shrink_to(capacity);
    }

    /// Trades contents and capacity. Each keeps its protocol and its limit.
    pub fn swap_buffers(&mut self, other: &mut Self) {
        std::mem::swap(&mut self.bytes, &mut other.bytes);
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Appends what is already encoded.
    #[inline]
    pub fn raw(&mut self, encoded: &[u8]) {
        if self.admits(encoded.len()) {
            self.bytes.extend_from_slice(encoded);
        }
    }

    /// Moves another buffer's contents to the end of this one, and its overflow too.
    pub fn take_from(&mut self, other: &mut Self) {
        const KEPT_BYTES: usize = 4096;
        self.overflowed |= other.has_overflowed();
        self.raw(&other.bytes);
        other.bytes.clear();
        other.bytes.shrink_to(KEPT_BYTES);
    }

    #[inline]
    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    pub fn simple(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// `text` starts with its code, such as `ERR`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    #[inline]
    pub fn integer(&mut self, value: i64) {
        self.bytes.push(b':');
        self.bytes.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        self.bytes.extend_from_slice(b"\r\n");
    }

    #[inline]
    pub fn count(&mut self, value: usize) {
        push_header(&mut self.bytes, b':', value);
    }

    /// 1 or 0, as integers in both protocols.
    #[inline]
    pub fn flag(&mut self, value: bool) {
        self.count(value.into());
    }

    pub fn boolean(&mut self, value: bool) {
        if self.is_resp3() { self.raw(if value { b"#t\r\n" } else { b"#f\r\n" }) } else { self.flag(value) }
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        if self.admits(value.len()) {
            self.bytes.reserve(value.len() + 16);
            push_header(&mut self.bytes, b'$', value.len());
            self.bytes.extend_from_slice(value);
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    #[inline]
    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    pub fn bulk_integer(&mut self, value: impl itoa::Integer) {
        self.bulk(itoa::Buffer::new().format(value));
    }

    /// An array of bulk strings.
    pub fn bulks<I: IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>>(&mut self, values: I) {
        let values = values.into_iter();
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    pub fn double(&mut self, value: f64) {
        let text = DoubleText::new(value);
        if self.is_resp3() { self.line(b',', text.as_bytes()) } else { self.bulk(text.as_bytes()) }
    }

    /// Text for people, which RESP3 clients print as it is.
    pub fn text(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        push_header(&mut self.bytes, b'=', text.len() + 4);
        for part in [b"txt:", text, b"\r\n"] {
            self.raw(part);
        }
    }

    #[inline]
    pub fn null(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    pub fn null_array(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    #[inline]
    pub fn array(&mut self, length: usize) {
        push_header(&mut self.bytes, b'*', length);
    }

    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3() { push_header(&mut self.bytes, b'%', pairs) } else { self.array(pairs.saturating_mul(2)) }
    }

    pub fn set(&mut self, length: usize) {
        push_header(&mut self.bytes, if self.protocol == Protocol::Resp3 { b'~' } else { b'*' }, length);
    }

    /// A message that no request asked for.
    pub fn push(&mut self, length: usize) {
        push_header(&mut self.bytes, if self.protocol == Protocol::Resp3 { b'>' } else { b'*' }, length);
    }

    /// Starts an aggregate whose length is given afterwards, to [`close`](Self::close).
    pub fn open(&mut self) -> Pending {
        Pending(self.len())
    }

    /// Puts what `header` writes in front of the elements: `reply.close(pending, |reply| reply.array(count))`.
    pub fn close(&mut self, pending: Pending, header: impl FnOnce(&mut Self)) {
        self.settle_loans();
        let end = self.bytes.len();
        header(self);
        let header_bytes = self.bytes.len() - end;
        self.bytes[pending.0..].rotate_right(header_bytes);
    }

    #[inline]
    fn admits(&mut self, length: usize) -> bool {
        self.overflowed |= self.len() + length > self.limit_bytes;
        !self.overflowed
    }

    /// Line breaks become spaces, so that a user's text cannot end the line and forge a reply.
    fn line(&mut self, marker: u8, text: &[u8]) {
        self.bytes.push(marker);
        self.bytes.extend(text.iter().map(|byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { *byte }));
        self.bytes.extend_from_slice(b"\r\n");
    }
}

#[inline]
pub(crate) fn push_header(out: &mut Vec<u8>, marker: u8, length: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match length {
        0..10 => out.extend_from_slice(&[marker, digit(length), b'\r', b'\n']),
        10..100 => out.extend_from_slice(&[marker, digit(length / 10), digit(length % 10), b'\r', b'\n']),
        _ => {
            out.push(marker);
            out.extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
            out.extend_from_slice(b"\r\n");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(protocol: Protocol, write: impl Fn(&mut Reply)) -> String {
        let mut reply = Reply::new(protocol);
        write(&mut reply);
        String::from_utf8(reply.into_bytes()).unwrap()
    }

    #[test]
    fn each_protocol_gets_its_own_types() {
        let write = |reply: &mut Reply| {
            let pending = reply.open();
            reply.double(1.5);
            reply.null();
            reply.close(pending, |reply| reply.map(1));
            reply.text("hi");
        };
        assert_eq!(encoded(Protocol::Resp2, write), "*2\r\n$3\r\n1.5\r\n$-1\r\n$2\r\nhi\r\n");
        assert_eq!(encoded(Protocol::Resp3, write), "%1\r\n,1.5\r\n_\r\n=6\r\ntxt:hi\r\n");
    }

    #[test]
    fn an_error_cannot_forge_a_second_reply() {
        assert_eq!(encoded(Protocol::Resp2, |reply| reply.error("ERR a\r\n+OK")), "-ERR a  +OK\r\n");
    }

    #[test]
    fn growth_stops_at_the_limit() {
        let mut reply = Reply::default();
        reply.set_limit(100);
        (0..1000).for_each(|_| reply.bulk([0; 30]));
        assert!(reply.has_overflowed());
        assert!(reply.len() < 150);
    }
}
