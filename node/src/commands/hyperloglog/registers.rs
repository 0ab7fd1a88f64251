//! The mathematics of a HyperLogLog, whatever its encoding.
//!
//! An element's hash picks one of 16,384 registers, and gives it a rank: 1, plus 1 for each trailing zero of the
//! other 50 bits. A register keeps the highest rank that it has seen, so a union is the maximum of each. The count
//! comes from how many registers hold each rank, by the improved estimator of Otmar Ertl, "New cardinality estimation
//! algorithms for HyperLogLog sketches" (2017). Its standard error is 0.81% at any size. The hash, its seed and these
//! sizes are part of the stored format.

const INDEX_BITS: usize = 14;
const RANK_BITS: usize = 64 - INDEX_BITS;
pub const REGISTER_COUNT: usize = 1 << INDEX_BITS;

/// Every register, a byte each. None is above 63.
pub type Registers = [u8; REGISTER_COUNT];

/// A register, and the least that it must hold.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub index: usize,
    pub rank: u8,
}

impl Observation {
    pub fn of(element: &[u8]) -> Self {
        let hash = murmur_hash_64a(element);
        let zeros = (hash >> INDEX_BITS).trailing_zeros().min(RANK_BITS as u32);
        Self { index: hash as usize % REGISTER_COUNT, rank: zeros as u8 + 1 }
    }

    /// What an empty sketch must see to have these registers.
    pub fn all_in(registers: &Registers) -> impl Iterator<Item = Self> {
        registers.iter().enumerate().map(|(index, rank)| Self { index, rank: *rank }).filter(|seen| seen.rank > 0)
    }
}

fn murmur_hash_64a(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;
    let fold = |value: u64| value ^ (value >> 47);
    let scramble = |value: u64| value.wrapping_mul(MULTIPLIER);
    let (words, tail) = bytes.as_chunks::<8>();
    let mut hash = SEED ^ scramble(bytes.len() as u64);
    for word in words {
        hash = scramble(hash ^ scramble(fold(scramble(u64::from_le_bytes(*word)))));
    }
    if !tail.is_empty() {
        hash = scramble(hash ^ tail.iter().rfold(0_u64, |word, byte| (word << 8) | u64::from(*byte)));
    }
    fold(scramble(fold(hash)))
}

pub fn estimate(registers: &Registers) -> i64 {
    const ALPHA: f64 = 0.5 / std::f64::consts::LN_2;
    const SIZE: f64 = REGISTER_COUNT as f64;
    let mut holders = [0_u32; 64];
    for rank in registers {
        holders[usize::from(*rank % 64)] += 1;
    }
    let saturated = SIZE * tau(1.0 - f64::from(holders[RANK_BITS + 1]) / SIZE);
    let used = holders[1..=RANK_BITS].iter().rfold(saturated, |sum, count| (sum + f64::from(*count)) / 2.0);
    let unused = SIZE * sigma(f64::from(holders[0]) / SIZE);
    (ALPHA * SIZE * SIZE / (used + unused)).round() as i64
}

/// `x + Σ x^(2^k) 2^(k-1)`, which corrects for registers that have seen nothing.
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let powers = std::iter::successors(Some(x * x), |power| Some(power * power));
    sum_series(x, powers.zip(0_i32..).map(|(power, k)| power * 2_f64.powi(k)))
}

/// `(1 - x - Σ (1 - x^(2^-k))² 2^-k) / 3`, which corrects for registers that can rise no further.
fn tau(x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let roots = std::iter::successors(Some(x.sqrt()), |root| Some(root.sqrt()));
    sum_series(1.0 - x, roots.zip(1_i32..).map(|(root, k)| -(1.0 - root).powi(2) * 0.5_f64.powi(k))) / 3.0
}

/// Adds terms until one is too small to matter.
fn sum_series(mut sum: f64, terms: impl Iterator<Item = f64>) -> f64 {
    for term in terms {
        if sum + term == sum {
            break;
        }
        sum += term;
    }
    sum
}
