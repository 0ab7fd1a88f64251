//! Hashes: packed pairs while small and free of deadlines, then a table with an entry for each field.

mod big;
pub(super) mod names;

pub use big::BigHash;

use super::packed::{self, Items};
use super::{Kind, Object, WrongType};
use crate::entry::Entry;
use crate::limits::Packing;

/// A hash to read.
#[derive(Clone, Copy)]
pub enum Hash<'a> {
    Packed(&'a [u8]),
    /// Fields that expire before `horizon_ms` are hidden.
    Big {
        hash: &'a BigHash,
        horizon_ms: i64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Field<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    pub expiry_ms: Option<i64>,
}

/// A hash to change. One that is a key is changed through [`Keys::edit_hash`](crate::Keys::edit_hash).
pub struct HashMut<'a>(&'a mut Entry);

impl Entry {
    /// With all its fields, expired or not.
    #[inline]
    pub fn as_hash(&self) -> Result<Hash<'_>, WrongType> {
        match (self.packed(Kind::Hash)?, self.object()) {
            (Some(bytes), _) => Ok(Hash::Packed(bytes)),
            (_, Some(Object::Hash(hash))) => Ok(Hash::Big { hash, horizon_ms: i64::MIN }),
            _ => Err(WrongType),
        }
    }

    #[inline]
    pub fn as_hash_mut(&mut self) -> Result<HashMut<'_>, WrongType> {
        self.packed(Kind::Hash)?;
        Ok(HashMut(self))
    }

    #[inline]
    pub fn has_expiring_fields(&self) -> bool {
        self.field_deadline_ms().is_some()
    }

    /// No field expires before this; `None` if none ever does.
    #[inline]
    pub(crate) fn field_deadline_ms(&self) -> Option<i64> {
        match self.as_hash() {
            Ok(Hash::Big { hash, .. }) => hash.earliest_ms(),
            _ => None,
        }
    }
}

impl<'a> Hash<'a> {
    /// What a missing key reads as.
    pub const EMPTY: Self = Self::Packed(&[]);

    #[inline]
    pub fn hiding_before(self, horizon_ms: i64) -> Self {
        match self {
            Self::Packed(_) => self,
            Self::Big { hash, .. } => Self::Big { hash, horizon_ms },
        }
    }

    /// Whether [`len`](Self::len) may be more than the fields that can be read.
    pub fn may_hide_fields(self) -> bool {
        matches!(self, Self::Big { hash, horizon_ms } if hash.earliest_ms().is_some_and(|due_ms| due_ms < horizon_ms))
    }

    /// Hidden fields count until they are removed.
    pub fn len(self) -> usize {
        match self {
            Self::Packed(bytes) => Items::new(bytes).count() / 2,
            Self::Big { hash, .. } => hash.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        match self {
            Self::Packed(bytes) => bytes.is_empty(),
            Self::Big { hash, .. } => hash.len() == 0,
        }
    }

    #[inline]
    pub fn get(self, name: &[u8]) -> Option<&'a [u8]> {
        self.field(name).map(|field| field.value)
    }

    #[inline]
    pub fn field(self, name: &[u8]) -> Option<Field<'a>> {
        match self {
            Self::Packed(bytes) => packed_fields(bytes).find(|field| field.name == name),
            Self::Big { hash, horizon_ms } => visible(hash.fields.get(name)?, horizon_ms),
        }
    }

    /// Names with their values.
    pub fn iter(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone {
        self.fields().map(|field| (field.name, field.value))
    }

    pub fn fields(self) -> impl Iterator<Item = Field<'a>> + Clone {
        let (bytes, big, horizon_ms) = match self {
            Self::Packed(bytes) => (bytes, None, i64::MIN),
            Self::Big { hash, horizon_ms } => (&[][..], Some(hash), horizon_ms),
        };
        let entries = big.into_iter().flat_map(|hash| hash.fields.iter());
        packed_fields(bytes).chain(entries.filter_map(move |entry| visible(entry, horizon_ms)))
    }

    /// Any field. It gives up on a hash in which nearly all are hidden.
    pub fn random(self) -> Option<(&'a [u8], &'a [u8])> {
        const ATTEMPTS: usize = 100;
        let Self::Big { hash, horizon_ms } = self else { return self.iter().nth(fastrand::usize(..self.len().max(1))) };
        let field = (0..ATTEMPTS).find_map(|_| visible(hash.fields.random()?, horizon_ms))?;
        Some((field.name, field.value))
    }

    /// Visits about `count` fields, and returns the next cursor: 0 at the end.
    pub fn scan(self, cursor: u64, mut count: usize, mut visit: impl FnMut(&'a [u8], &'a [u8])) -> u64 {
        let Self::Big { hash, horizon_ms } = self else {
            self.iter().for_each(|(name, value)| visit(name, value));
            return 0;
        };
        let visit = |entry| visible(entry, horizon_ms).into_iter().for_each(|field| visit(field.name, field.value));
        hash.fields.scan(cursor, &mut count, visit).unwrap_or(0)
    }
}

impl HashMut<'_> {
    #[inline]
    pub fn view(&self) -> Hash<'_> {
        self.0.as_hash().unwrap_or(Hash::EMPTY)
    }

    /// Stores a field that does not expire, and says whether it is new.
    pub fn set(&mut self, field: &[u8], value: &[u8], packing: Packing) -> bool {
        if let Some(bytes) = self.0.inline() {
            let (found, end) = (packed::find_pair(bytes, field), bytes.len());
            let is_new = found.is_err();
            if packed::fits(bytes, &[field, value], found.clone().err().map_or(0, |fields| fields + 1), packing) {
                match found.map_err(|_| names::number_for_new_field(field)) {
                    Ok(span) => packed::replace_second(self.0, span, value),
                    Err(Some(number)) => packed::replace_with_named(self.0, end..end, number, value),
                    Err(None) => packed::replace(self.0, end..end, &[field, value]),
                }
                return is_new;
            }
        }
        self.unpack().put(field, value, None)
    }

    /// Says whether the field is new.
    pub fn put(&mut self, field: Field<'_>, packing: Packing) -> bool {
        match field.expiry_ms {
            None => self.set(field.name, field.value, packing),
            Some(_) => self.unpack().put(field.name, field.value, field.expiry_ms),
        }
    }

    /// Does nothing to a field that is not there.
    pub fn set_expiry(&mut self, field: &[u8], expiry_ms: Option<i64>) {
        if self.view().field(field).is_some_and(|field| field.expiry_ms != expiry_ms) {
            self.unpack().set_expiry(field, expiry_ms);
        }
    }

    /// Says whether the field was there.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        match self.0.inline() {
            Some(bytes) => packed::find_pair(bytes, field).map(|span| packed::replace(self.0, span, &[])).is_ok(),
            None => self.unpack().remove(field),
        }
    }

    pub(crate) fn remove_if_before(&mut self, field: &[u8], horizon_ms: i64) -> bool {
        let expiry_ms = self.view().field(field).and_then(|field| field.expiry_ms);
        expiry_ms.is_some_and(|expiry_ms| expiry_ms < horizon_ms) && self.remove(field)
    }

    /// Removes expired fields until `budget` is spent, and says whether there may be more.
    pub(crate) fn sweep(&mut self, now_ms: i64, budget: &mut usize, removed: &mut Vec<Vec<u8>>) -> bool {
        self.0.has_expiring_fields() && self.unpack().sweep(now_ms, budget, removed)
    }

    fn unpack(&mut self) -> &mut BigHash {
        if self.0.inline().is_some() {
            let mut hash = BigHash::default();
            for (field, value) in self.view().iter() {
                hash.put(field, value, None);
            }
            self.0.set_value(Object::Hash(hash).into());
        }
        match self.0.object_mut() {
            Some(Object::Hash(hash)) => hash,
            _ => unreachable!("the kind was checked when this view was made"),
        }
    }
}

#[inline]
fn packed_fields(bytes: &[u8]) -> impl Iterator<Item = Field<'_>> + Clone {
    Items::new(bytes).pairs().map(|(name, value)| Field { name, value, expiry_ms: None })
}

#[inline]
fn visible(entry: &Entry, horizon_ms: i64) -> Option<Field<'_>> {
    let field = Field { name: entry.key(), value: entry.as_string().unwrap_or_default(), expiry_ms: entry.expiry_ms() };
    field.expiry_ms.is_none_or(|expiry_ms| expiry_ms >= horizon_ms).then_some(field)
}
