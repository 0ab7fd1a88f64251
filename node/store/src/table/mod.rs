//! The hash table behind the keyspace and the big collections.
//!
//! A key's *position* is its hash, salted per table. The table is a sequence of segments in position order, each
//! covering the positions that share a prefix, and each ordered inside by the 16 bits that follow (extendible
//! hashing). Three things follow:
//!
//! - Growth splits one segment, so no insert moves more than [`SEGMENT_ENTRIES`] entries.
//! - A position is a cursor that stays valid through any growth and shrinking.
//! - A clone shares the segments, and a later write copies only the one that it touches.

mod item;
mod segment;
#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, LazyLock};

pub(crate) use item::Item;
pub(crate) use segment::Segment;

use crate::entry::Entry;
use crate::limits::SEGMENT_ENTRIES;
use crate::types::Value;

/// Positions are this wide, so that one is a cursor of at most 12 digits.
pub const POSITION_BITS: u32 = 38;
const END: u64 = 1 << POSITION_BITS;
const TAG_BITS: u32 = 16;
const MAX_DEPTH: u8 = (POSITION_BITS - TAG_BITS) as u8;

/// A key's hash under this process's random seed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct KeyHash(u64);

impl KeyHash {
    #[inline]
    pub fn of(key: &[u8]) -> Self {
        static STATE: LazyLock<foldhash::fast::RandomState> = LazyLock::new(Default::default);
        let mut hasher = STATE.build_hasher();
        hasher.write(key);
        Self(hasher.finish())
    }

    #[inline]
    pub fn bits(self) -> u64 {
        self.0
    }
}

#[derive(Clone)]
pub(crate) struct Table<T: Item = Entry> {
    root: Root<T>,
    /// Without it, copying one table into another would fill the copy from one end.
    salt: u64,
}

#[derive(Clone)]
enum Root<T: Item> {
    One(Segment<T>),
    Many(Box<Directory<T>>),
}

#[derive(Clone)]
struct Directory<T: Item> {
    /// For each prefix of `depth` bits, which of the segments covers it.
    index: Vec<u32>,
    depth: u8,
    segments: Vec<Arc<Segment<T>>>,
    len: usize,
}

/// The cache misses of a lookup, in their order.
#[derive(Clone, Copy)]
pub(crate) enum Fetch {
    Slot,
    Item,
}

/// Where a key is, or would go. Valid until the table next changes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Place {
    pub position: u64,
    index: usize,
    pub is_occupied: bool,
}

impl<T: Item> Default for Table<T> {
    fn default() -> Self {
        Self { root: Root::One(Segment::new(0)), salt: fastrand::u64(..) }
    }
}

impl<T: Item> Table<T> {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.root {
            Root::One(segment) => segment.len(),
            Root::Many(directory) => directory.len,
        }
    }

    #[inline(always)]
    pub fn locate(&self, hash: KeyHash, key: &[u8]) -> Place {
        let position = position(self.salt, hash);
        let segment = self.segment(position);
        let found = segment.find(tag(position, segment.depth), key);
        Place { position, index: found.unwrap_or_else(|vacancy| vacancy), is_occupied: found.is_ok() }
    }

    #[inline]
    pub fn at(&self, place: Place) -> Option<&T> {
        place.is_occupied.then(|| self.segment(place.position).at(place.index))?
    }

    /// The entry at an occupied place.
    #[inline]
    pub fn at_mut(&mut self, place: Place) -> &mut T {
        self.segment_mut(place.position).at_mut(place.index)
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.at(self.locate(KeyHash::of(key), key))
    }

    /// Makes sure that a sweep at `deadline_ms` looks at this place.
    pub fn expect_deadline(&mut self, place: Place, deadline_ms: i64) {
        let segment = self.segment_mut(place.position);
        segment.earliest_ms = segment.earliest_ms.min(deadline_ms);
    }

    pub fn remove_at(&mut self, place: Place) -> T {
        if let Root::Many(directory) = &mut self.root {
            directory.len -= 1;
        }
        self.segment_mut(place.position).remove(place.index)
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        let place = self.locate(KeyHash::of(key), key);
        let entry = place.is_occupied.then(|| self.remove_at(place));
        self.collapse_if_small();
        entry
    }

    /// Goes back to one segment when few entries are left. That forgets the segments' versions.
    pub fn collapse_if_small(&mut self) {
        if let Root::Many(directory) = &mut self.root
            && directory.len <= SEGMENT_ENTRIES / 4
        {
            let has_marks = directory.segments.iter().any(|segment| segment.has_marks);
            let entries = directory.segments.drain(..).flat_map(|segment| Arc::unwrap_or_clone(segment).take_entries());
            let entries = entries.map(|entry| retag(entry, self.salt, 0).1).collect();
            let mut segment = Segment::with_entries(0, entries);
            segment.has_marks = has_marks;
            self.root = Root::One(segment);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.segments().flat_map(Segment::read_all)
    }

    pub fn segments(&self) -> impl Iterator<Item = &Segment<T>> + Clone {
        let (one, many) = match &self.root {
            Root::One(segment) => (Some(segment), &[][..]),
            Root::Many(directory) => (None, &directory.segments[..]),
        };
        one.into_iter().chain(many.iter().map(Arc::as_ref))
    }

    /// Visits about `budget` entries from `position` on, takes them off the budget, and returns where to go on. Every
    /// entry that stays in the table is visited by a series of calls that starts at 0.
    pub fn scan<'a>(&'a self, position: u64, budget: &mut usize, visit: impl FnMut(&'a T)) -> Option<u64> {
        self.scan_by_prefix(POSITION_BITS, position, budget, visit)
    }

    /// As [`scan`](Self::scan), with only the first `bits` of a position as the cursor.
    pub fn scan_by_prefix<'a>(
        &'a self,
        bits: u32,
        prefix: u64,
        budget: &mut usize,
        mut visit: impl FnMut(&'a T),
    ) -> Option<u64> {
        let dropped_bits = POSITION_BITS - bits;
        let mut position = (prefix << dropped_bits) % END;
        loop {
            let segment = self.segment(position);
            let start = position & !(span(segment.depth) - 1);
            let mut last_prefix = None;
            for entry in segment.iter_from(tag(position, segment.depth)) {
                let prefix = (start | u64::from(entry.tag()) << (MAX_DEPTH - segment.depth)) >> dropped_bits;
                // A cursor cannot point between entries that it does not tell apart.
                if *budget == 0 && last_prefix.is_some_and(|last| last != prefix) {
                    return Some(prefix);
                }
                visit(entry);
                *budget = budget.saturating_sub(1);
                last_prefix = Some(prefix);
            }
            position = self.next_segment(position)?;
            if *budget == 0 && position.trailing_zeros() >= dropped_bits {
                return Some(position >> dropped_bits);
            }
        }
    }

    /// The start of the segment after the one that covers `position`.
    pub fn next_segment(&self, position: u64) -> Option<u64> {
        Some((position | (span(self.segment(position).depth) - 1)) + 1).filter(|next| *next < END)
    }

    /// Any entry, each as likely as the next.
    pub fn random(&self) -> Option<&T> {
        let guess = || match &self.root {
            Root::One(segment) => segment.at(fastrand::usize(..segment.capacity().max(1))),
            Root::Many(directory) => directory.segments[fastrand::usize(..directory.segments.len())]
                .at(fastrand::usize(..SEGMENT_ENTRIES * 2)),
        };
        (0..64).find_map(|_| guess()).or_else(|| self.nth(fastrand::usize(..self.len().max(1))))
    }

    #[inline]
    pub fn prefetch(&self, step: Fetch, hash: KeyHash) {
        let position = position(self.salt, hash);
        let segment = self.segment(position);
        match step {
            Fetch::Slot => segment.prefetch_slot(tag(position, segment.depth)),
            Fetch::Item => segment.first_with(tag(position, segment.depth)).into_iter().for_each(T::prefetch),
        }
    }

    /// The item that a key with this hash most likely has, found without reading any.
    #[inline]
    pub fn guess(&self, hash: KeyHash) -> Option<&T> {
        let position = position(self.salt, hash);
        let segment = self.segment(position);
        segment.first_with(tag(position, segment.depth))
    }

    #[inline]
    pub fn segment(&self, position: u64) -> &Segment<T> {
        match &self.root {
            Root::One(segment) => segment,
            Root::Many(directory) => &directory.segments[directory.number(position)],
        }
    }

    #[inline]
    pub fn segment_mut(&mut self, position: u64) -> &mut Segment<T> {
        match &mut self.root {
            Root::One(segment) => segment,
            Root::Many(directory) => {
                let number = directory.number(position);
                Arc::make_mut(&mut directory.segments[number])
            }
        }
    }

    fn nth(&self, mut rank: usize) -> Option<&T> {
        for segment in self.segments() {
            match rank.checked_sub(segment.len()) {
                Some(rest) => rank = rest,
                None => return segment.iter().nth(rank),
            }
        }
        None
    }

    /// Adds an item at the vacant place of its key.
    #[inline]
    pub fn insert(&mut self, mut place: Place, mut entry: T) -> Place {
        if self.segment(place.position).len() >= SEGMENT_ENTRIES {
            self.split(place.position);
            place = self.locate(KeyHash::of(entry.key()), entry.key());
        }
        if let Root::Many(directory) = &mut self.root {
            directory.len += 1;
        }
        let segment = self.segment_mut(place.position);
        entry.set_tag(tag(place.position, segment.depth));
        Place { index: segment.insert(place.index, entry), is_occupied: true, ..place }
    }

    #[cold]
    fn split(&mut self, position: u64) {
        if let Root::One(segment) = &mut self.root {
            let segment = std::mem::replace(segment, Segment::new(0));
            let len = segment.len();
            self.root =
                Root::Many(Box::new(Directory { index: vec![0], depth: 0, segments: vec![segment.into()], len }));
        }
        if let Root::Many(directory) = &mut self.root {
            directory.split(position, self.salt);
        }
    }
}

impl Table {
    /// Stores a value at the place of its key, whether or not that is occupied.
    #[inline]
    pub fn put_at(&mut self, place: Place, key: &[u8], value: Value<'_>, expiry_ms: Option<i64>) -> &mut Entry {
        let place = if place.is_occupied {
            self.at_mut(place).overwrite(value, expiry_ms);
            place
        } else {
            let mut entry = Entry::new(key, value, expiry_ms);
            entry.set_marked(self.segment(place.position).has_marks);
            self.insert(place, entry)
        };
        let segment = self.segment_mut(place.position);
        if let Some(deadline_ms) = segment.at_mut(place.index).next_deadline_ms() {
            segment.earliest_ms = segment.earliest_ms.min(deadline_ms);
        }
        segment.at_mut(place.index)
    }

    /// Stores a value, and says whether its key is new.
    #[cfg(test)]
    pub fn put(&mut self, key: &[u8], value: Value<'_>, expiry_ms: Option<i64>) -> bool {
        let place = self.locate(KeyHash::of(key), key);
        self.put_at(place, key, value, expiry_ms);
        !place.is_occupied
    }

    pub fn set_expiry_at(&mut self, place: Place, expiry_ms: Option<i64>) {
        self.at_mut(place).set_expiry(expiry_ms);
        self.expect_deadline(place, expiry_ms.unwrap_or(i64::MAX));
    }

    /// Roughly the bytes that the table and its entries take, from the first `samples` of them.
    pub fn memory_usage(&self, samples: usize) -> usize {
        let (count, bytes) =
            self.iter().take(samples).fold((0, 0), |(count, bytes), entry| (count + 1, bytes + entry.memory_usage(1)));
        size_of::<Self>() + bytes * self.len() / count.max(1)
    }
}

impl<T: Item> Directory<T> {
    #[inline]
    fn number(&self, position: u64) -> usize {
        self.index[(position >> (POSITION_BITS - u32::from(self.depth))) as usize] as usize
    }

    fn split(&mut self, position: u64, salt: u64) {
        let number = self.number(position);
        let Segment { depth, version, has_marks, .. } = *self.segments[number];
        if depth == self.depth {
            // Keys that collide would double the index for nothing. Their segment grows instead.
            if depth == MAX_DEPTH || self.index.len() > self.segments.len() * 64 {
                return;
            }
            self.index = self.index.iter().flat_map(|number| [*number; 2]).collect();
            self.depth += 1;
        }
        let depth = depth + 1;
        let old = Arc::make_mut(&mut self.segments[number]);
        old.iter().for_each(T::prefetch);
        let mut halves = [Vec::new(), Vec::new()];
        for (position, entry) in old.take_entries().map(|entry| retag(entry, salt, depth)) {
            halves[usize::from(position & span(depth) != 0)].push(entry);
        }
        let [lower, upper] = halves.map(|entries| {
            let mut half = Segment::with_entries(depth, entries);
            (half.version, half.has_marks) = (version, has_marks);
            half
        });
        *old = lower;
        let upper_start = (position | span(depth)) & !(span(depth) - 1);
        let first = (upper_start >> (POSITION_BITS - u32::from(self.depth))) as usize;
        self.index[first..][..1 << (self.depth - depth)].fill(self.segments.len() as u32);
        self.segments.push(upper.into());
    }
}

#[inline]
fn position(salt: u64, hash: KeyHash) -> u64 {
    const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
    (hash.0 ^ salt).wrapping_mul(ODD_MIXER) >> (u64::BITS - POSITION_BITS)
}

#[inline]
fn tag(position: u64, depth: u8) -> u16 {
    (position >> (MAX_DEPTH - depth)) as u16
}

/// How many positions a segment of this depth covers.
#[inline]
fn span(depth: u8) -> u64 {
    END >> depth
}

fn retag<T: Item>(mut entry: T, salt: u64, depth: u8) -> (u64, T) {
    let position = position(salt, KeyHash::of(entry.key()));
    entry.set_tag(tag(position, depth));
    (position, entry)
}
