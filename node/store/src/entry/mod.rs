//! A key with its value, expiry and access bits, in one allocation behind one word.
//!
//! ```text
//! flags:1  access:3  key length:1  payload length:2  [long key length:4]  key  [expiry:8]  payload
//! ```
//!
//! The payload is the value's bytes, or the address of a shared [`Object`]. Nothing is aligned, so nothing is padded.
//! The top 16 bits of the word, which no user-space address uses, hold a tag for the table that the entry is in.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::Arc;

use crate::cache::{prefetch, prefetch_to_write};
use crate::reclaim;
use crate::types::{Kind, Object, Value};

const HEADER_BYTES: usize = 7;
const KIND_MASK: u8 = 0b111;
const HAS_EXPIRY: u8 = 1 << 3;
const HAS_OBJECT: u8 = 1 << 4;
const IS_MARKED: u8 = 1 << 5;
const LONG_KEY: u8 = u8::MAX;
pub(crate) const TAG_SHIFT: u32 = 48;
pub(crate) const ADDRESS_MASK: usize = (1 << TAG_SHIFT) - 1;
const POINTER_BYTES: usize = size_of::<*const Object>();

/// Invariant: the untagged pointer owns an initialised allocation of exactly the size that its header describes, and
/// with `HAS_OBJECT` its payload owns one count of an `Arc<Object>`.
pub struct Entry(NonNull<u8>);

// SAFETY: an entry owns its bytes as a `Box<[u8]>` would, and an `Arc<Object>`, which is `Send + Sync`.
unsafe impl Send for Entry where Arc<Object>: Send {}
// SAFETY: as above; nothing changes through a shared reference.
unsafe impl Sync for Entry where Arc<Object>: Sync {}

impl Entry {
    #[inline]
    pub fn new(key: &[u8], value: Value<'_>, expiry_ms: Option<i64>) -> Self {
        match value {
            Value::Inline(kind, bytes) => Self::assemble(kind as u8, key, expiry_ms, &bytes),
            Value::Object(object) => {
                let flags = object.kind() as u8 | HAS_OBJECT;
                Self::assemble(flags, key, expiry_ms, &Arc::into_raw(object).expose_provenance().to_ne_bytes())
            }
        }
    }

    #[inline]
    fn assemble(flags: u8, key: &[u8], expiry_ms: Option<i64>, payload: &[u8]) -> Self {
        let [low, high] = u16::try_from(payload.len()).expect("inline values are small").to_le_bytes();
        let key_length = u32::try_from(key.len()).expect("the protocol bounds keys").to_le_bytes();
        let is_long = key.len() >= LONG_KEY.into();
        let flags = if expiry_ms.is_some() { flags | HAS_EXPIRY } else { flags & !HAS_EXPIRY };
        let size = HEADER_BYTES + 4 * usize::from(is_long) + key.len() + expiry_ms.map_or(0, |_| 8) + payload.len();
        // SAFETY: the size is at least the header's.
        let start = checked(unsafe { alloc::alloc(layout(size)) }, size);
        let mut next = start.as_ptr();
        let mut append = |part: &[u8]| {
            // SAFETY: the parts below add up to `size`, and a new allocation overlaps none of them.
            unsafe {
                ptr::copy_nonoverlapping(part.as_ptr(), next, part.len());
                next = next.add(part.len());
            }
        };
        append(&[flags, 0, 0, 0, if is_long { LONG_KEY } else { key_length[0] }, low, high]);
        if is_long {
            append(&key_length);
        }
        append(key);
        if let Some(expiry_ms) = expiry_ms {
            append(&expiry_ms.to_le_bytes());
        }
        append(payload);
        Self(start)
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        self.bytes(self.key_span())
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind::from_code(self.flags() & KIND_MASK)
    }

    #[inline]
    pub fn expiry_ms(&self) -> Option<i64> {
        (self.flags() & HAS_EXPIRY != 0).then(|| i64::from_le_bytes(self.array(self.key_span().end)))
    }

    /// The value's bytes, unless it is an object.
    #[inline]
    pub(crate) fn inline(&self) -> Option<&[u8]> {
        (self.flags() & HAS_OBJECT == 0).then(|| self.bytes(self.payload_span()))
    }

    #[inline]
    pub fn object(&self) -> Option<&Object> {
        // SAFETY: the entry's count keeps the object alive, and it only changes while unshared, through `&mut self`.
        self.object_pointer().map(|object| unsafe { &*object })
    }

    /// The object, cloned first if a snapshot or a copy still shares it.
    pub(crate) fn object_mut(&mut self) -> Option<&mut Object> {
        let mut shared = self.borrow_arc()?;
        Arc::make_mut(&mut shared);
        let object = Arc::as_ptr(&shared);
        self.bytes_mut(self.payload_span()).copy_from_slice(&object.expose_provenance().to_ne_bytes());
        // SAFETY: `make_mut` left this entry the only owner, and the result borrows the entry exclusively.
        Some(unsafe { &mut *object.cast_mut() })
    }

    /// The value, to store under another key. An object is shared until either side changes it.
    pub fn value(&self) -> Value<'_> {
        match self.borrow_arc() {
            Some(shared) => Value::Object(Arc::clone(&shared)),
            None => Value::Inline(self.kind(), self.bytes(self.payload_span()).into()),
        }
    }

    /// Replaces value and expiry, in place if they take the same room as before.
    #[inline]
    pub(crate) fn overwrite(&mut self, value: Value<'_>, expiry_ms: Option<i64>) {
        match value {
            Value::Inline(kind, bytes)
                if self.flags() & !IS_MARKED == kind as u8 | expiry_ms.map_or(0, |_| HAS_EXPIRY)
                    && self.payload_span().len() == bytes.len() =>
            {
                self.bytes_mut(self.payload_span()).copy_from_slice(&bytes);
                if expiry_ms.is_some() {
                    self.set_expiry(expiry_ms);
                }
            }
            value => self.adopt(Self::new(self.key(), value, expiry_ms)),
        }
    }

    /// Replaces the value and keeps the expiry.
    #[inline]
    pub fn set_value(&mut self, value: Value<'_>) {
        self.overwrite(value, self.expiry_ms());
    }

    /// For tables alone, which count the entries that expire.
    pub(crate) fn set_expiry(&mut self, expiry_ms: Option<i64>) {
        match (self.expiry_ms(), expiry_ms) {
            (None, None) => {}
            (Some(_), Some(expiry_ms)) => {
                let start = self.key_span().end;
                self.bytes_mut(start..start + 8).copy_from_slice(&expiry_ms.to_le_bytes());
            }
            _ => self.adopt(Self::new(self.key(), self.value(), expiry_ms)),
        }
    }

    /// Replaces `span` of an inline value with `length` bytes, and returns those for the caller to fill.
    pub(crate) fn splice(&mut self, span: Range<usize>, length: usize) -> &mut [u8] {
        let payload = self.payload_span();
        assert!(self.flags() & HAS_OBJECT == 0 && span.start <= span.end && span.end <= payload.len());
        let (start, end, old_size) = (payload.start + span.start, payload.start + span.end, payload.end);
        let payload_length = u16::try_from(payload.len() - span.len() + length).expect("inline values are small");
        let new_size = payload.start + usize::from(payload_length);
        if new_size > old_size {
            self.resize(old_size, new_size);
        }
        self.bytes_mut(0..old_size.max(new_size)).copy_within(end..old_size, start + length);
        if new_size < old_size {
            self.resize(old_size, new_size);
        }
        self.bytes_mut(5..7).copy_from_slice(&payload_length.to_le_bytes());
        self.bytes_mut(start..start + length)
    }

    /// Moves to a new allocation if `is_sparse` says so of the present one.
    pub(crate) fn relocate_if(&mut self, is_sparse: impl Fn(*const u8) -> bool) {
        if is_sparse(self.start()) {
            let (size, tag) = (self.inline_size(), self.tag());
            // SAFETY: both allocations have this size. The copy takes over the object's count, if there is one.
            unsafe {
                let moved = checked(alloc::alloc(layout(size)), size);
                ptr::copy_nonoverlapping(self.start(), moved.as_ptr(), size);
                alloc::dealloc(self.start(), layout(size));
                self.0 = moved;
            }
            self.set_tag(tag);
        }
    }

    /// 24 bits for the eviction policy.
    #[inline]
    pub fn access(&self) -> u32 {
        u32::from_le_bytes(self.array(0)) >> 8
    }

    #[inline]
    pub fn set_access(&mut self, access: u32) {
        self.bytes_mut(1..4).copy_from_slice(&access.to_le_bytes()[..3]);
    }

    /// Whether the snapshot that its segment names has no need of it.
    #[inline]
    pub(crate) fn is_marked(&self) -> bool {
        self.flags() & IS_MARKED != 0
    }

    #[inline]
    pub(crate) fn set_marked(&mut self, is_marked: bool) {
        let flags = if is_marked { self.flags() | IS_MARKED } else { self.flags() & !IS_MARKED };
        self.bytes_mut(0..1)[0] = flags;
    }

    /// The size of the allocation, without any object.
    #[inline]
    pub fn inline_size(&self) -> usize {
        self.payload_span().end
    }

    #[inline]
    pub(crate) fn tag(&self) -> u16 {
        (self.0.addr().get() >> TAG_SHIFT) as u16
    }

    #[inline]
    pub(crate) fn set_tag(&mut self, tag: u16) {
        let tagged = self.start().map_addr(|address| address | usize::from(tag) << TAG_SHIFT);
        // SAFETY: the address part is not null.
        self.0 = unsafe { NonNull::new_unchecked(tagged) };
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(self.start());
        prefetch(self.start().wrapping_add(64));
    }

    /// For a lookup that will stamp the access bits.
    #[inline]
    pub(crate) fn prefetch_to_use(&self) {
        prefetch_to_write(self.start());
        prefetch(self.start().wrapping_add(64));
    }

    #[inline]
    fn start(&self) -> *mut u8 {
        self.0.as_ptr().map_addr(|address| address & ADDRESS_MASK)
    }

    #[inline]
    fn flags(&self) -> u8 {
        self.array::<1>(0)[0]
    }

    #[inline]
    fn key_span(&self) -> Range<usize> {
        match self.array(4) {
            [LONG_KEY] => HEADER_BYTES + 4..HEADER_BYTES + 4 + u32::from_le_bytes(self.array(HEADER_BYTES)) as usize,
            [length] => HEADER_BYTES..HEADER_BYTES + usize::from(length),
        }
    }

    #[inline]
    fn payload_span(&self) -> Range<usize> {
        let start = self.key_span().end + if self.flags() & HAS_EXPIRY == 0 { 0 } else { 8 };
        start..start + usize::from(u16::from_le_bytes(self.array(5)))
    }

    #[inline]
    fn object_pointer(&self) -> Option<*const Object> {
        let address = || usize::from_ne_bytes(self.array::<POINTER_BYTES>(self.payload_span().start));
        (self.flags() & HAS_OBJECT != 0).then(|| ptr::with_exposed_provenance(address()))
    }

    #[inline]
    fn borrow_arc(&self) -> Option<ManuallyDrop<Arc<Object>>> {
        // SAFETY: the pointer came from `Arc::into_raw`, and `ManuallyDrop` leaves its count with the entry.
        self.object_pointer().map(|object| ManuallyDrop::new(unsafe { Arc::from_raw(object) }))
    }

    #[inline]
    fn array<const N: usize>(&self, offset: usize) -> [u8; N] {
        // SAFETY: this file only passes offsets of fields that the header says are there.
        unsafe { self.start().add(offset).cast::<[u8; N]>().read() }
    }

    #[inline]
    fn bytes(&self, span: Range<usize>) -> &[u8] {
        // SAFETY: this file only passes spans within the allocation.
        unsafe { slice::from_raw_parts(self.start().add(span.start), span.len()) }
    }

    #[inline]
    fn bytes_mut(&mut self, span: Range<usize>) -> &mut [u8] {
        // SAFETY: as for `bytes`, and the entry is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.start().add(span.start), span.len()) }
    }

    /// The caller must make the header agree with `new_size` before anything can panic.
    fn resize(&mut self, old_size: usize, new_size: usize) {
        let tag = self.tag();
        // SAFETY: the allocation was made with `layout(old_size)`, and both sizes include the header.
        self.0 = checked(unsafe { alloc::realloc(self.start(), layout(old_size), new_size) }, new_size);
        // SAFETY: the bytes being initialised, if any, are the ones just added.
        unsafe { self.start().add(old_size.min(new_size)).write_bytes(0, new_size.saturating_sub(old_size)) };
        self.set_tag(tag);
    }

    /// Becomes `other`, keeping the tag, the mark and the access bits.
    #[inline]
    fn adopt(&mut self, other: Self) {
        *self = other.labelled_like(self);
    }

    #[inline]
    fn labelled_like(mut self, model: &Self) -> Self {
        self.set_tag(model.tag());
        self.set_access(model.access());
        self.set_marked(model.is_marked());
        self
    }
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        Self::new(self.key(), self.value(), self.expiry_ms()).labelled_like(self)
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        if let Some(object) = self.borrow_arc().map(ManuallyDrop::into_inner)
            && object.is_slow_to_free()
        {
            reclaim::free_later(object);
        }
        // SAFETY: the header describes the size that the allocation has.
        unsafe { alloc::dealloc(self.start(), layout(self.inline_size())) }
    }
}

#[inline]
fn layout(size: usize) -> Layout {
    Layout::array::<u8>(size).expect("entries are far smaller than the address space")
}

#[inline]
fn checked(allocation: *mut u8, size: usize) -> NonNull<u8> {
    let start = NonNull::new(allocation).unwrap_or_else(|| alloc::handle_alloc_error(layout(size)));
    assert!(start.addr().get() <= ADDRESS_MASK, "addresses must fit in 48 bits");
    start
}

#[cfg(test)]
mod tests;
