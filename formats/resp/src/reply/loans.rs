//! Long values that go to the socket from where they are stored.
//!
//! A lent value has its room in the buffer like any other, so lengths and limits need not know of it. The room is only
//! filled if the first attempt to write does not get past it.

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
    pub start: usize,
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
        let is_worthwhile = value.len() >= LEAST_BYTES && self.bytes.len() + value.len() <= MOST_REPLY_BYTES;
        match (is_worthwhile && self.accepts_loans).then(lend).flatten() {
            Some(value) => self.take_loan(value),
            None => self.bulk(value),
        }
    }

    fn take_loan(&mut self, value: Arc<dyn Lent>) {
        let length = value.bytes().len();
        if self.admits(length) {
            push_header(&mut self.bytes, b'$', length);
            let start = self.bytes.len();
            self.bytes.resize(start + length, 0);
            self.bytes.extend_from_slice(b"\r\n");
            self.loans.push(Loan { start, value });
        }
    }

    /// This part of the contents.
    pub fn pieces(&self, part: Range<usize>) -> Vec<IoSlice<'_>> {
        let (mut pieces, mut next) = (Vec::with_capacity(2 * self.loans.len() + 1), part.start);
        for Loan { start, value } in &self.loans {
            let (from, to) = (next.max(*start), part.end.min(start + value.bytes().len()));
            if from < to {
                pieces.extend([&self.bytes[next..from], &value.bytes()[from - start..to - start]].map(IoSlice::new));
                next = to;
            }
        }
        pieces.push(IoSlice::new(&self.bytes[next..part.end]));
        pieces
    }

    /// Copies in what was lent, but for the first `sent_bytes` of the contents, which nobody will read again.
    #[inline]
    pub fn settle_loans(&mut self, sent_bytes: usize) {
        self.accepts_loans = false;
        while let Some(Loan { start, value }) = self.loans.pop() {
            let end = start + value.bytes().len();
            if end > sent_bytes {
                self.bytes[start..end].copy_from_slice(value.bytes());
            }
        }
    }
}
