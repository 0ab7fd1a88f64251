//! The sizes that bound how long one step can hold a lock, and how much is kept besides the data.

/// A segment splits beyond this many entries. It is the most that one write can rehash, or copy for one snapshot.
pub(crate) const SEGMENT_ENTRIES: usize = 512;

/// Longer strings get an allocation of their own, which a snapshot shares instead of copying.
pub(crate) const INLINE_STRING_BYTES: usize = 1024;

/// A packed collection is searched and moved whole, so it is unpacked beyond this size whatever the settings say.
pub(crate) const PACKED_BYTES: usize = 8 * 1024;

/// How many field names are kept once for all hashes, and of which lengths: a shorter one takes no more than its
/// number. Together they are under half a megabyte.
pub(crate) const SHARED_NAMES: usize = 4096;
pub(crate) const SHARED_NAME_BYTES: std::ops::RangeInclusive<usize> = 2..=64;

/// How many new fields must have a name before it is kept for good.
pub(crate) const SHARED_NAME_VOTES: u32 = 100;

/// A sorted set's tree splits a leaf beyond this many members, and a branch beyond this many children. Wide leaves keep
/// the tree near one word a member; narrow branches keep the sums behind a rank short.
pub(crate) const LEAF_MEMBERS: usize = 128;
pub(crate) const BRANCH_CHILDREN: usize = 32;

/// Collections with more elements are freed in the background.
pub(crate) const FREE_INLINE_ELEMENTS: usize = 1024;

/// How much old state may wait for one snapshot's writer before clients are slowed.
pub(crate) const SNAPSHOT_BACKLOG_BYTES: usize = 16 << 20;

/// When a collection stops being packed bytes.
#[derive(Debug, Clone, Copy)]
pub struct Packing {
    pub max_elements: usize,
    pub max_element_bytes: usize,
}

impl Default for Packing {
    fn default() -> Self {
        Self { max_elements: 128, max_element_bytes: 64 }
    }
}

/// When a list stops being packed bytes, and how much each of its chunks holds from then on.
#[derive(Debug, Clone, Copy)]
pub struct ListPacking {
    pub(crate) max_elements: usize,
    pub(crate) max_bytes: usize,
}

impl ListPacking {
    /// From `list-max-listpack-size`: a number of elements, or if negative a size, from 4 KB at -1.
    pub fn new(size: i64) -> Self {
        match size {
            0.. => Self { max_elements: size.max(1) as usize, max_bytes: PACKED_BYTES },
            -1 => Self { max_elements: usize::MAX, max_bytes: PACKED_BYTES / 2 },
            _ => Self { max_elements: usize::MAX, max_bytes: PACKED_BYTES },
        }
    }
}

impl Default for ListPacking {
    fn default() -> Self {
        Self::new(-2)
    }
}

/// When a set stops being packed bytes.
#[derive(Debug, Clone, Copy)]
pub struct SetPacking {
    /// The limit while every member is an integer.
    pub max_integers: usize,
    pub strings: Packing,
}

impl Default for SetPacking {
    fn default() -> Self {
        Self { max_integers: 512, strings: Packing::default() }
    }
}

/// The limits for a value of any type.
#[derive(Debug, Clone, Copy, Default)]
pub struct Packings {
    pub list: ListPacking,
    pub set: SetPacking,
    pub sorted_set: Packing,
    pub hash: Packing,
}
