//! Sets, sorted sets and hashes, as the commands that scan or sample them see all three.

use slotwise_resp::Reply;
use slotwise_store::types::{Hash, Set, SortedSet};

/// Distinct names, each with a value.
pub trait Members<'a>: Copy {
    type Value: Copy;

    /// At least as many as can be read.
    fn len(self) -> usize;
    fn all(self) -> impl Iterator<Item = (&'a [u8], Self::Value)>;
    fn random(self) -> Option<(&'a [u8], Self::Value)>;
    fn scan(self, cursor: u64, count: usize, visit: impl FnMut(&'a [u8], Self::Value)) -> u64;
    fn write_value(reply: &mut Reply, value: Self::Value);

    /// A name, with its value if wanted: as a pair in RESP3, and side by side in RESP2.
    #[inline]
    fn write(reply: &mut Reply, (name, value): (&[u8], Self::Value), with_value: bool) {
        if with_value && reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(name);
        if with_value {
            Self::write_value(reply, value);
        }
    }

    /// An array of `len` members.
    fn write_all<'m>(
        reply: &mut Reply,
        len: usize,
        members: impl Iterator<Item = (&'m [u8], Self::Value)>,
        with_values: bool,
    ) {
        reply.array(if with_values && !reply.is_resp3() { 2 * len } else { len });
        for member in members {
            if reply.has_overflowed() {
                break;
            }
            Self::write(reply, member, with_values);
        }
    }
}

impl<'a> Members<'a> for Set<'a> {
    type Value = ();

    fn len(self) -> usize {
        self.len()
    }

    fn all(self) -> impl Iterator<Item = (&'a [u8], ())> {
        self.iter().map(|member| (member, ()))
    }

    fn random(self) -> Option<(&'a [u8], ())> {
        self.random().map(|member| (member, ()))
    }

    fn scan(self, cursor: u64, count: usize, mut visit: impl FnMut(&'a [u8], ())) -> u64 {
        self.scan(cursor, count, |member| visit(member, ()))
    }

    fn write_value(_: &mut Reply, (): ()) {}
}

impl<'a> Members<'a> for SortedSet<'a> {
    type Value = f64;

    fn len(self) -> usize {
        self.len()
    }

    fn all(self) -> impl Iterator<Item = (&'a [u8], f64)> {
        self.iter()
    }

    fn random(self) -> Option<(&'a [u8], f64)> {
        self.random()
    }

    fn scan(self, cursor: u64, count: usize, visit: impl FnMut(&'a [u8], f64)) -> u64 {
        self.scan(cursor, count, visit)
    }

    fn write_value(reply: &mut Reply, score: f64) {
        reply.double(score);
    }
}

impl<'a> Members<'a> for Hash<'a> {
    type Value = &'a [u8];

    fn len(self) -> usize {
        self.len()
    }

    fn all(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        self.iter()
    }

    fn random(self) -> Option<(&'a [u8], &'a [u8])> {
        self.random()
    }

    fn scan(self, cursor: u64, count: usize, visit: impl FnMut(&'a [u8], &'a [u8])) -> u64 {
        self.scan(cursor, count, visit)
    }

    fn write_value(reply: &mut Reply, value: &[u8]) {
        reply.bulk(value);
    }
}
