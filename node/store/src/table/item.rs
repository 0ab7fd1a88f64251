//! What a table can hold.

use crate::entry::Entry;

/// One word that leads to a key, and has 16 bits to spare for the table.
pub(crate) trait Item: Clone {
    fn key(&self) -> &[u8];
    fn tag(&self) -> u16;
    fn set_tag(&mut self, tag: u16);
    fn prefetch(&self);

    fn next_deadline_ms(&self) -> Option<i64> {
        None
    }
}

impl Item for Entry {
    #[inline]
    fn key(&self) -> &[u8] {
        Entry::key(self)
    }

    #[inline]
    fn tag(&self) -> u16 {
        Entry::tag(self)
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        Entry::set_tag(self, tag);
    }

    #[inline]
    fn prefetch(&self) {
        Entry::prefetch(self);
    }

    #[inline]
    fn next_deadline_ms(&self) -> Option<i64> {
        Entry::next_deadline_ms(self)
    }
}
