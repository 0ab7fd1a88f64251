//! A HyperLogLog as it is stored in a string.
//!
//! ```text
//! "HYLL"  encoding:1  unused:3  last count:8, little-endian, top bit set if stale  registers
//! ```

use super::registers::{self, Observation, REGISTER_COUNT, Registers};
use super::sparse::{Corrupt, Outgrown};
use super::{dense, sparse};

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const COUNT_AT: usize = 8;
const HEADER_BYTES: usize = 16;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const STALE: u8 = 0x80;

/// A string whose header and length are a HyperLogLog's. Sparse registers are checked when they are used.
#[derive(Clone, Copy)]
pub struct Sketch<'a>(&'a [u8]);

impl<'a> Sketch<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (header, body) = bytes.split_at_checked(HEADER_BYTES)?;
        let is_known = header[ENCODING_AT] == SPARSE || (header[ENCODING_AT] == DENSE && body.len() == dense::BYTES);
        (header.starts_with(MAGIC) && is_known).then_some(Self(bytes))
    }

    pub fn is_dense(self) -> bool {
        self.0[ENCODING_AT] == DENSE
    }

    pub fn body(self) -> &'a [u8] {
        &self.0[HEADER_BYTES..]
    }

    pub fn cached_count(self) -> Option<i64> {
        Some(i64::from_le_bytes(*self.0[COUNT_AT..].first_chunk::<8>()?)).filter(|count| *count >= 0)
    }

    pub fn count(self) -> Result<i64, Corrupt> {
        self.registers().map(|all| registers::estimate(&all))
    }

    pub fn registers(self) -> Result<Registers, Corrupt> {
        let mut all = [0; REGISTER_COUNT];
        self.merge_into(&mut all)?;
        Ok(all)
    }

    pub fn merge_into(self, union: &mut Registers) -> Result<(), Corrupt> {
        self.check()?;
        self.merge_checked_into(union);
        Ok(())
    }

    pub fn to_draft(self) -> Result<Draft, Corrupt> {
        self.check().map(|()| Draft(self.0.to_vec()))
    }

    fn check(self) -> Result<(), Corrupt> {
        if self.is_dense() { Ok(()) } else { sparse::check(self.body()) }
    }

    fn merge_checked_into(self, union: &mut Registers) {
        if self.is_dense() { dense::merge_into(self.body(), union) } else { sparse::merge_into(self.body(), union) }
    }
}

/// A sound sketch outside the keyspace, free to change its size and encoding.
pub struct Draft(Vec<u8>);

impl Draft {
    pub fn empty() -> Self {
        let mut bytes = MAGIC.to_vec();
        bytes.push(SPARSE);
        bytes.resize(HEADER_BYTES, 0);
        bytes.extend(sparse::EMPTY);
        mark_stale(&mut bytes);
        Self(bytes)
    }

    pub fn view(&self) -> Sketch<'_> {
        Sketch(&self.0)
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Says whether a register rose.
    pub fn raise(&mut self, seen: Observation, max_sparse_bytes: usize) -> bool {
        if !self.view().is_dense() {
            match sparse::raise(&mut self.0, HEADER_BYTES, seen, max_sparse_bytes) {
                Ok(false) => return false,
                Ok(true) => {
                    mark_stale(&mut self.0);
                    return true;
                }
                Err(Outgrown) => self.make_dense(),
            }
        }
        raise_dense(&mut self.0, seen)
    }

    /// Takes in a union that includes this sketch. The count becomes stale even if no register rises.
    pub fn absorb(&mut self, union: &Registers, max_sparse_bytes: usize) {
        if self.view().is_dense() {
            self.store_dense(union);
        } else {
            for seen in Observation::all_in(union) {
                self.raise(seen, max_sparse_bytes);
            }
        }
        mark_stale(&mut self.0);
    }

    pub fn make_dense(&mut self) {
        let mut all = [0; REGISTER_COUNT];
        self.view().merge_checked_into(&mut all);
        self.store_dense(&all);
    }

    fn store_dense(&mut self, all: &Registers) {
        self.0[ENCODING_AT] = DENSE;
        self.0.truncate(HEADER_BYTES);
        self.0.reserve_exact(dense::BYTES);
        self.0.extend(dense::encode(all));
    }
}

/// Edits the bytes of a dense sketch where they are, and says whether a register rose.
pub fn raise_dense(sketch: &mut [u8], seen: Observation) -> bool {
    let rises = dense::raise(&mut sketch[HEADER_BYTES..], seen);
    if rises {
        mark_stale(sketch);
    }
    rises
}

pub fn cache_count(sketch: &mut [u8], count: i64) {
    sketch[COUNT_AT..HEADER_BYTES].copy_from_slice(&count.to_le_bytes());
}

fn mark_stale(sketch: &mut [u8]) {
    sketch[HEADER_BYTES - 1] |= STALE;
}

#[cfg(test)]
mod tests {
    use super::*;

    const ABC: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80\x60\xf3\x80\x50\xb1\x84\x4b\xfb\x80\x42\x5a";

    fn filled(elements: usize, max_sparse_bytes: usize) -> Draft {
        let mut draft = Draft::empty();
        for number in 0..elements {
            draft.raise(Observation::of(format!("element:{number}").as_bytes()), max_sparse_bytes);
        }
        draft
    }

    #[test]
    fn a_small_sketch_has_the_bytes_that_valkey_stores() {
        let mut draft = Draft::empty();
        assert_eq!(draft.view().count(), Ok(0));
        for element in ["a", "b", "c"] {
            assert!(draft.raise(Observation::of(element.as_bytes()), 3000));
            assert!(!draft.raise(Observation::of(element.as_bytes()), 3000));
        }
        assert_eq!(draft.into_bytes(), ABC.to_vec());
    }

    #[test]
    fn bigger_sketches_have_the_length_checksum_and_count_that_valkey_gives() {
        let cases: [(usize, usize, usize, u32, i64); 5] = [
            (3000, 100, 285, 1_248_040_615, 99),
            (3000, 1500, 2722, 270_221_755, 1500),
            (3000, 2000, 12_304, 739_598_736, 2004),
            (20_000, 20_000, 13_093, 814_807_977, 19_986),
            (3000, 100_000, 12_304, 2_596_012_488, 100_039),
        ];
        for (max_sparse_bytes, elements, length, checksum, count) in cases {
            let draft = filled(elements, max_sparse_bytes);
            let sum = draft.0.iter().fold(0_u32, |sum, byte| sum.wrapping_mul(31).wrapping_add(u32::from(*byte)));
            assert_eq!((draft.0.len(), sum, draft.view().count()), (length, checksum, Ok(count)), "{elements}");
        }
    }

    #[test]
    fn only_a_rise_makes_the_cached_count_stale() {
        for max_sparse_bytes in [0, 3000] {
            let mut draft = filled(3, max_sparse_bytes);
            assert_eq!(draft.view().cached_count(), None);
            cache_count(&mut draft.0, 3);
            draft.raise(Observation::of(b"element:0"), max_sparse_bytes);
            assert_eq!(draft.view().cached_count(), Some(3));
            draft.raise(Observation::of(b"another"), max_sparse_bytes);
            assert_eq!(draft.view().cached_count(), None);
        }
    }

    #[test]
    fn a_rank_too_high_for_a_run_makes_it_dense() {
        let mut draft = Draft::empty();
        assert!(draft.raise(Observation { index: REGISTER_COUNT - 1, rank: 33 }, 3000));
        assert!(draft.view().is_dense());
        assert_eq!(draft.view().registers().unwrap()[REGISTER_COUNT - 1], 33);
    }

    #[test]
    fn runs_must_cover_the_registers_exactly() {
        let tails: [&[u8]; 3] = [b"hello", b"\x80", b"\x40"];
        for tail in tails {
            assert_eq!(Sketch::parse(&[ABC, tail].concat()).unwrap().count(), Err(Corrupt));
        }
        for length in 0..ABC.len() {
            let expected = (length >= HEADER_BYTES).then_some(Err(Corrupt));
            assert_eq!(Sketch::parse(&ABC[..length]).map(|sketch| sketch.count()), expected);
        }
    }

    #[test]
    fn a_damaged_sketch_is_refused_or_stays_usable() {
        let mut rng = fastrand::Rng::with_seed(4);
        for sound in [filled(300, 3000), filled(300, 0)] {
            for _ in 0..200 {
                let mut bytes = sound.0.clone();
                bytes[rng.usize(..sound.0.len())] = rng.u8(..);
                if let Some(Ok(mut draft)) = Sketch::parse(&bytes).map(|sketch| sketch.to_draft()) {
                    draft.raise(Observation { index: rng.usize(..REGISTER_COUNT), rank: rng.u8(1..=51) }, 3000);
                    assert!(draft.view().count().unwrap() > 0);
                }
            }
        }
    }
}
