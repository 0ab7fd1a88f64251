//! The sizes that bound how long one step can hold a lock.

/// A segment splits beyond this many entries. It is the most that one write can rehash, or copy for a snapshot.
pub(crate) const SEGMENT_ENTRIES: usize = 512;

/// Longer strings get an allocation of their own, which a snapshot shares instead of copying.
pub(crate) const INLINE_STRING_BYTES: usize = 1024;

/// A packed collection is searched and moved whole, so it is unpacked beyond this size whatever the settings say.
pub(crate) const PACKED_BYTES: usize = 8 * 1024;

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
