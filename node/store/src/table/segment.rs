//! A small open-addressing table whose entries stand in the order of their tags.
//!
//! An entry's home is its tag scaled to the capacity, and it stands there or as little to the right as the order
//! allows. Since the tags are in the slots themselves, searching, resizing and deleting read no entry but the one
//! sought, and the capacity need not be a power of two.

use super::Item;
use crate::cache::prefetch;
use crate::entry::Entry;

#[derive(Clone)]
pub(crate) struct Segment<T: Item = Entry> {
    slots: Box<[Option<T>]>,
    len: u32,
    /// How many leading bits of their position all its entries share.
    pub depth: u8,
    /// No snapshot older than this one needs the segment.
    pub version: u64,
    /// That snapshot itself still needs the entries that are not marked. Otherwise it needs none, and none is marked.
    pub has_marks: bool,
    /// Nothing in it expires before this. It may be too early, until the next sweep.
    pub earliest_ms: i64,
}

impl<T: Item> Segment<T> {
    pub fn new(depth: u8) -> Self {
        Self { slots: Box::default(), len: 0, depth, version: 0, has_marks: false, earliest_ms: i64::MAX }
    }

    /// Takes entries that are tagged already, in any order.
    pub fn with_entries(depth: u8, mut entries: Vec<T>) -> Self {
        entries.sort_unstable_by_key(T::tag);
        let mut segment = Self::new(depth);
        segment.len = entries.len() as u32;
        segment.slots = entries.into_iter().map(Some).collect();
        segment.resize(segment.len());
        segment.renew_earliest();
        segment
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn capacity(&self) -> usize {
        self.slots.len()
    }

    /// Where the key stands, or else where it belongs.
    #[inline]
    pub fn find(&self, tag: u16, key: &[u8]) -> Result<usize, usize> {
        let mut index = home(tag, self.slots.len());
        while let Some(Some(entry)) = self.slots.get(index)
            && entry.tag() <= tag
        {
            if entry.tag() == tag && entry.key() == key {
                return Ok(index);
            }
            index += 1;
        }
        Err(index)
    }

    #[inline]
    pub fn at(&self, index: usize) -> Option<&T> {
        self.slots.get(index)?.as_ref()
    }

    #[inline]
    pub fn at_mut(&mut self, index: usize) -> &mut T {
        self.slots[index].as_mut().expect("the index was just found")
    }

    /// Adds an entry whose key is absent, at the index that `find` gave, and returns where it ended up.
    #[inline]
    pub fn insert(&mut self, mut index: usize, entry: T) -> usize {
        loop {
            if self.len() < fill_limit(self.slots.len())
                && let Some(distance) = self.slots[index..].iter().position(Option::is_none)
            {
                let mut carried = Some(entry);
                self.slots[index..=index + distance].iter_mut().for_each(|slot| std::mem::swap(slot, &mut carried));
                self.len += 1;
                return index;
            }
            self.resize(fill_limit(self.slots.len()).max(self.len()) + 1);
            index = self.find(entry.tag(), entry.key()).unwrap_or_else(|vacancy| vacancy);
        }
    }

    pub fn remove(&mut self, mut index: usize) -> T {
        let entry = self.slots[index].take().expect("the index was just found");
        while self.at(index + 1).is_some_and(|next| home(next.tag(), self.slots.len()) <= index) {
            self.slots.swap(index, index + 1);
            index += 1;
        }
        self.len -= 1;
        // Removing in the order of a scan leaves the rest bunched, so that most attempts to shrink would gain nothing.
        if self.len() * 4 < self.slots.len() && (self.len.is_multiple_of(8) || self.len.is_power_of_two()) {
            self.resize(self.len() + self.len() / 2);
        }
        entry
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.slots.iter().flatten()
    }

    /// As [`iter`](Self::iter), for a caller that reads each entry: those a little further on are fetched meanwhile.
    pub fn read_all(&self) -> impl Iterator<Item = &T> + Clone {
        const AHEAD_SLOTS: usize = 16;
        self.slots.iter().enumerate().filter_map(move |(index, slot)| {
            self.at(index + AHEAD_SLOTS).into_iter().for_each(T::prefetch);
            slot.as_ref()
        })
    }

    /// The entries whose tag is at least `tag`, in order.
    pub fn iter_from(&self, tag: u16) -> impl Iterator<Item = &T> {
        self.slots[home(tag, self.slots.len())..].iter().flatten().skip_while(move |entry| entry.tag() < tag)
    }

    pub fn take_entries(&mut self) -> impl Iterator<Item = T> + use<T> {
        self.len = 0;
        std::mem::take(&mut self.slots).into_iter().flatten()
    }

    pub fn renew_earliest(&mut self) {
        self.earliest_ms = self.iter().filter_map(T::next_deadline_ms).min().unwrap_or(i64::MAX);
    }

    #[inline]
    pub fn prefetch_slot(&self, tag: u16) {
        let slot = self.slots.as_ptr().wrapping_add(home(tag, self.slots.len()));
        prefetch(slot);
        prefetch(slot.wrapping_add(4));
    }

    #[inline]
    pub fn first_with(&self, tag: u16) -> Option<&T> {
        let mut run = self.slots[home(tag, self.slots.len())..].iter().map_while(Option::as_ref);
        run.find(|entry| entry.tag() >= tag).filter(|entry| entry.tag() == tag)
    }

    /// Moves to the smallest capacity that holds `entries`.
    fn resize(&mut self, entries: usize) {
        let mut capacity = 0;
        while fill_limit(capacity) < entries || !self.fits(capacity) {
            capacity = next_capacity(capacity);
        }
        let old = std::mem::replace(&mut self.slots, std::iter::repeat_with(|| None).take(capacity).collect());
        let mut free = 0;
        for entry in old.into_iter().flatten() {
            let index = home(entry.tag(), capacity).max(free);
            self.slots[index] = Some(entry);
            free = index + 1;
        }
    }

    fn fits(&self, capacity: usize) -> bool {
        self.iter().fold(0, |free, entry| home(entry.tag(), capacity).max(free) + 1) <= capacity
    }
}

impl<T: Item> Drop for Segment<T> {
    /// Freeing an entry reads it.
    fn drop(&mut self) {
        self.iter().for_each(T::prefetch);
    }
}

impl Segment {
    pub fn clear_marks(&mut self) {
        if std::mem::take(&mut self.has_marks) {
            self.slots.iter_mut().flatten().filter(|entry| entry.is_marked()).for_each(|entry| entry.set_marked(false));
        }
    }

    /// Moves whatever `is_sparse` picks to a new allocation.
    pub fn compact(&mut self, is_sparse: impl Fn(*const u8) -> bool) {
        if !self.slots.is_empty() && is_sparse(self.slots.as_ptr().cast()) {
            self.slots = self.slots.iter_mut().map(Option::take).collect();
        }
        self.slots.iter_mut().flatten().for_each(|entry| entry.relocate_if(&is_sparse));
    }
}

/// The last slots are nobody's home. They take what is pushed past the end, so that the order never wraps around.
#[inline]
fn home(tag: u16, capacity: usize) -> usize {
    (usize::from(tag) * capacity.saturating_sub(2 + capacity / 16)) >> 16
}

#[inline]
fn fill_limit(capacity: usize) -> usize {
    capacity - capacity * 3 / 16
}

/// Four steps to each doubling, as the allocator's size classes have.
fn next_capacity(capacity: usize) -> usize {
    if capacity < 8 { capacity + 2 } else { capacity + (1 << capacity.ilog2()) / 4 }
}
