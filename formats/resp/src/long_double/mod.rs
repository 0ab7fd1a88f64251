//! The x87 80-bit float in software, so that `INCRBYFLOAT` prints on every machine what Redis prints on x86-64.
//!
//! A value is a 64-bit significand times a power of two. Each operation finds its exact result, or at least 66 leading
//! bits of it with the lowest one set if anything nonzero was dropped. Rounding that once, to nearest with ties to
//! even, gives the same answer as rounding the exact result.

mod natural;
mod parse;
#[cfg(test)]
mod tests;

use std::fmt;

use natural::Natural;

/// The exponent of zero and of the subnormal numbers.
const MIN_EXPONENT: i32 = -16_445;
/// Anything above is infinity.
const MAX_EXPONENT: i32 = 16_320;
const DECIMALS: usize = 17;
const DECIMAL_SCALE: u128 = 10u128.pow(DECIMALS as u32);

/// A number or an infinity, never NaN.
#[derive(Clone, Copy, Debug)]
pub struct LongDouble {
    negative: bool,
    /// The top bit is set, unless the exponent is the lowest.
    significand: u64,
    exponent: i32,
}

impl LongDouble {
    pub const ZERO: Self = Self { negative: false, significand: 0, exponent: MIN_EXPONENT };
    pub const MAX: Self = Self { negative: false, significand: u64::MAX, exponent: MAX_EXPONENT };
    const INFINITY: Self = Self { negative: false, significand: 1 << 63, exponent: MAX_EXPONENT + 1 };

    /// Reads a decimal or hexadecimal number, or an infinity. Refuses NaN, spaces, very long text, and numbers that
    /// overflow or that underflow to zero.
    pub fn parse(text: &[u8]) -> Option<Self> {
        parse::parse(text)
    }

    pub fn is_finite(self) -> bool {
        self.exponent <= MAX_EXPONENT
    }

    pub const fn negated(self) -> Self {
        Self { negative: !self.negative, ..self }
    }

    /// Rises with the value, and is the same for both zeros.
    fn rank(self) -> i128 {
        let magnitude = (i128::from(self.exponent - MIN_EXPONENT) << 64) | i128::from(self.significand);
        if self.negative { -magnitude } else { magnitude }
    }

    /// The sum, unless it is infinite or NaN.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        if !self.is_finite() || !other.is_finite() {
            return None;
        }
        let is_larger = (self.exponent, self.significand) >= (other.exponent, other.significand);
        let (large, small) = if is_larger { (self, other) } else { (other, self) };
        let large_bits = u128::from(large.significand) << 63;
        let (kept, dropped) = split_bits(u128::from(small.significand) << 63, large.exponent.abs_diff(small.exponent));
        let small_bits = kept | u128::from(dropped != 0);
        let bits = if large.negative == small.negative { large_bits + small_bits } else { large_bits - small_bits };
        let sum = Self { negative: large.negative, ..Self::nearest(bits, large.exponent - 63) };
        sum.is_finite().then_some(sum)
    }

    /// The value nearest to `bits` times two to the `scale`.
    fn nearest(bits: u128, scale: i32) -> Self {
        if bits == 0 {
            return Self::ZERO;
        }
        let mut exponent = (scale + 64 - bits.leading_zeros() as i32).max(MIN_EXPONENT);
        let shift = exponent.abs_diff(scale);
        let mut significand = if exponent > scale { shift_right_rounding(bits, shift) } else { bits << shift };
        if significand > u128::from(u64::MAX) {
            significand >>= 1;
            exponent += 1;
        }
        Self { negative: false, significand: significand as u64, exponent }
    }
}

impl PartialEq for LongDouble {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl PartialOrd for LongDouble {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        self.rank().partial_cmp(&other.rank())
    }
}

/// The bits that a right shift keeps, and those that it drops.
fn split_bits(bits: u128, shift: u32) -> (u128, u128) {
    if shift >= u128::BITS { (0, bits) } else { (bits >> shift, bits & ((1u128 << shift) - 1)) }
}

/// Rounds to nearest, ties to even. `shift` is at least one.
fn shift_right_rounding(bits: u128, shift: u32) -> u128 {
    let Some(half) = 1u128.checked_shl(shift - 1) else { return 0 };
    let (kept, dropped) = split_bits(bits, shift);
    kept + u128::from(dropped > half || (dropped == half && kept & 1 == 1))
}

/// Seventeen decimals without trailing zeros, with no exponent and no negative zero.
impl fmt::Display for LongDouble {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.negative { "-" } else { "" };
        if !self.is_finite() {
            return write!(formatter, "{sign}inf");
        }
        if self.exponent >= 0 {
            let mut whole = Natural::default();
            whole.multiply_add(1, self.significand);
            whole.shift_left(self.exponent.unsigned_abs());
            return write!(formatter, "{sign}{}", whole.into_decimal());
        }
        let scaled = shift_right_rounding(u128::from(self.significand) * DECIMAL_SCALE, self.exponent.unsigned_abs());
        let (whole, mut fraction) = (scaled / DECIMAL_SCALE, (scaled % DECIMAL_SCALE) as u64);
        if fraction == 0 {
            return write!(formatter, "{}{whole}", if whole == 0 { "" } else { sign });
        }
        let mut width = DECIMALS;
        while fraction.is_multiple_of(10) {
            fraction /= 10;
            width -= 1;
        }
        write!(formatter, "{sign}{whole}.{fraction:0width$}")
    }
}
