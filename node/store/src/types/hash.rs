//! Hashes: packed pairs while small, then a table with an entry for each field.

use std::ops::Range;

use super::packed::{self, Items};
use super::{Kind, Object, Value, WrongType};
use crate::entry::Entry;
use crate::limits::Packing;
use crate::table::Table;

#[derive(Clone, Default)]
pub struct BigHash {
    fields: Table,
}

impl BigHash {
    pub(super) fn len(&self) -> usize {
        self.fields.len()
    }

    pub(super) fn memory_usage(&self, samples: usize) -> usize {
        self.fields.memory_usage(samples)
    }
}

/// A hash to read.
#[derive(Clone, Copy)]
pub enum Hash<'a> {
    Packed(&'a [u8]),
    Big(&'a BigHash),
}

/// A hash to change. Whoever empties it removes its key.
pub struct HashMut<'a>(&'a mut Entry);

impl Entry {
    #[inline]
    pub fn as_hash(&self) -> Result<Hash<'_>, WrongType> {
        match (self.packed(Kind::Hash)?, self.object()) {
            (Some(bytes), _) => Ok(Hash::Packed(bytes)),
            (_, Some(Object::Hash(hash))) => Ok(Hash::Big(hash)),
            _ => Err(WrongType),
        }
    }

    #[inline]
    pub fn as_hash_mut(&mut self) -> Result<HashMut<'_>, WrongType> {
        self.packed(Kind::Hash)?;
        Ok(HashMut(self))
    }
}

impl<'a> Hash<'a> {
    /// What a missing key reads as.
    pub const EMPTY: Self = Self::Packed(&[]);

    pub fn len(self) -> usize {
        match self {
            Self::Packed(bytes) => Items::new(bytes).count() / 2,
            Self::Big(hash) => hash.len(),
        }
    }

    pub fn is_empty(self) -> bool {
        match self {
            Self::Packed(bytes) => bytes.is_empty(),
            Self::Big(hash) => hash.len() == 0,
        }
    }

    #[inline]
    pub fn get(self, field: &[u8]) -> Option<&'a [u8]> {
        match self {
            Self::Packed(bytes) => Items::new(bytes).pairs().find(|pair| pair.0 == field).map(|pair| pair.1),
            Self::Big(hash) => hash.fields.get(field).map(|entry| pair(entry).1),
        }
    }

    pub fn iter(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let (bytes, big) = match self {
            Self::Packed(bytes) => (bytes, None),
            Self::Big(hash) => (&[][..], Some(hash)),
        };
        Items::new(bytes).pairs().chain(big.into_iter().flat_map(|hash| hash.fields.iter().map(pair)))
    }

    pub fn random(self) -> Option<(&'a [u8], &'a [u8])> {
        match self {
            Self::Packed(_) => self.iter().nth(fastrand::usize(..self.len().max(1))),
            Self::Big(hash) => hash.fields.random().map(pair),
        }
    }

    /// Visits about `count` fields, and returns the next cursor: 0 at the end.
    pub fn scan(self, cursor: u64, mut count: usize, mut visit: impl FnMut(&'a [u8], &'a [u8])) -> u64 {
        let Self::Big(hash) = self else {
            self.iter().for_each(|(field, value)| visit(field, value));
            return 0;
        };
        hash.fields.scan(cursor, &mut count, |entry| visit(entry.key(), pair(entry).1)).unwrap_or(0)
    }
}

impl HashMut<'_> {
    pub fn view(&self) -> Hash<'_> {
        self.0.as_hash().unwrap_or(Hash::EMPTY)
    }

    /// Says whether the field is new.
    pub fn set(&mut self, field: &[u8], value: &[u8], packing: Packing) -> bool {
        if let Some(bytes) = self.0.inline() {
            let found = find(bytes, field);
            let (span, fields) =
                found.clone().map_or_else(|fields| (bytes.len()..bytes.len(), fields + 1), |span| (span, 0));
            if packed::fits(bytes, &[field, value], fields, packing) {
                packed::replace(self.0, span, &[field, value]);
                return found.is_err();
            }
        }
        self.unpack().fields.put(field, Value::string(value), None)
    }

    /// Says whether the field was there.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        match self.0.inline() {
            Some(bytes) => find(bytes, field).map(|span| packed::replace(self.0, span, &[])).is_ok(),
            None => self.unpack().fields.remove(field).is_some(),
        }
    }

    fn unpack(&mut self) -> &mut BigHash {
        if self.0.inline().is_some() {
            let mut hash = BigHash::default();
            for (field, value) in self.view().iter() {
                hash.fields.put(field, Value::string(value), None);
            }
            self.0.set_value(Object::Hash(hash).into());
        }
        match self.0.object_mut() {
            Some(Object::Hash(hash)) => hash,
            _ => unreachable!("the kind was checked when this view was made"),
        }
    }
}

/// The bytes that a field and its value take, or else how many fields there are.
#[inline]
fn find(bytes: &[u8], field: &[u8]) -> Result<Range<usize>, usize> {
    let (mut items, mut fields) = (Items::new(bytes), 0);
    loop {
        let start = items.offset();
        match (items.next(), items.next()) {
            (None, _) => return Err(fields),
            (Some(name), _) if name == field => return Ok(start..items.offset()),
            _ => fields += 1,
        }
    }
}

fn pair(entry: &Entry) -> (&[u8], &[u8]) {
    (entry.key(), entry.as_string().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_hash_behaves_like_a_map_in_either_form() {
        let packing = Packing { max_elements: 40, max_element_bytes: 200 };
        for (seed, fields, longest, stays_packed) in [(1, 30, 200, true), (2, 30, 2000, false), (3, 900, 9, false)] {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut entry, mut model) = (Entry::new(b"h", Value::empty(Kind::Hash), None), BTreeMap::new());
            for _ in 0..3000 {
                let mut hash = entry.as_hash_mut().unwrap();
                let field = random.u32(..fields).to_string().into_bytes();
                if random.u8(..3) == 0 {
                    assert_eq!(hash.remove(&field), model.remove(&field).is_some());
                } else {
                    let value = vec![random.u8(..); random.usize(..longest)];
                    assert_eq!(hash.set(&field, &value, packing), model.insert(field.clone(), value).is_none());
                }
                assert_eq!(hash.view().get(&field), model.get(&field).map(Vec::as_slice));
                assert_eq!(hash.view().len(), model.len());
            }
            let pairs = entry.as_hash().unwrap().iter().map(|(field, value)| (field.to_vec(), value.to_vec()));
            assert_eq!(pairs.collect::<BTreeMap<_, _>>(), model);
            assert_eq!(entry.object().is_none(), stays_packed);
        }
    }
}
