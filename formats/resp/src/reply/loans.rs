//! Long values that go to the socket from where they are stored.
//!
//! A lent value is not in the buffer, but counts towards the reply's length and its places as if it were. It is only
//! copied if the first attempt to write does not get past it.

use std::fmt;
use std::io::IoSlice;
use std::ops::Range;
use std::sync::Arc;

use super::{Reply, push_header};

/// A shorter value is cheaper to copy.
const LEAST_BYTES: usize = 4096;

/// A socket is unlikely to take more at once. It also keeps the pieces within the 1,024 that one write may have.
const MOST_REPLY_BYTES: usize = 1 << 20;

/// Bytes that do not change while they are shared.
pub trait Lent: Send + Sync {
    fn bytes(&self) -> &[u8];
}

pub(super) struct Loan {
    start: usize,
    value: Arc<dyn Lent>,
}

impl fmt::Debug for Loan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes at {}", self.value.bytes().len(), self.start)
    }
}

impl Reply {
    /// Until [`settle_loans`](Self::settle_loans), the contents may be read only through [`pieces`](Self::pieces).
    #[inline]
    pub fn accept_loans(&mut self) {
        self.accepts_loans = true;
    }

    #[inline]
    pub fn has_loans(&self) -> bool {
        !self.loans.is_empty()
    }

    /// As [`bulk`](Self::bulk). `lend` may offer the same bytes, to spare copying them.
    #[inline]
    pub fn bulk_or_loan(&mut self, value: &[u8], lend: impl FnOnce() -> Option<Arc<dyn Lent>>) {
        let is_worthwhile = value.len() >= LEAST_BYTES && self.len() + value.len() <= MOST_REPLY_BYTES;
        match (is_worthwhile && self.accepts_loans).then(lend).flatten() {
            Some(value) => self.take_loan(value),
            None => self.bulk(value),
        }
    }

    fn take_loan(&mut self, value: Arc<dyn Lent>) {
        let length = value.bytes().len();
        if self.admits(length) {
            push_header(&mut self.bytes, b'$', length);
            self.loans.push(Loan { start: self.len(), value });
            self.lent_bytes += length;
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    /// This part of the contents.
    pub fn pieces(&self, part: Range<usize>) -> Vec<IoSlice<'_>> {
        let (mut all, mut rest, mut place) = (Vec::with_capacity(2 * self.loans.len() + 1), &self.bytes[..], 0);
        for Loan { start, value } in &self.loans {
            let (own, later) = rest.split_at(start - place);
            all.extend([(place, own), (*start, value.bytes())]);
            (rest, place) = (later, start + value.bytes().len());
        }
        all.push((place, rest));
        let wanted = all.into_iter().map(|(start, bytes)| {
            let [from, to] = [part.start, part.end].map(|place| place.saturating_sub(start).min(bytes.len()));
            IoSlice::new(&bytes[from..to])
        });
        wanted.filter(|piece| !piece.is_empty()).collect()
    }

    /// Copies in what was lent, and accepts no more.
    #[inline]
    pub fn settle_loans(&mut self) {
        self.accepts_loans = false;
        if self.has_loans() {
            self.settle_from(0);
        }
    }

    /// Keeps the contents from `start` on, with no loans.
    pub(super) fn settle_from(&mut self, start: usize) {
        let pieces = self.pieces(start..self.len());
        let mut rest = Vec::with_capacity(self.len() - start);
        pieces.iter().for_each(|piece| rest.extend_from_slice(piece));
        (self.bytes, self.lent_bytes) = (rest, 0);
        self.loans.clear();
    }

    /// `start` must not be inside a lent value.
    #[inline]
    pub(super) fn return_loans_from(&mut self, start: usize) {
        while let Some(loan) = self.loans.pop_if(|loan| loan.start >= start) {
            self.lent_bytes -= loan.value.bytes().len();
        }
    }
}
