//! Just enough arbitrary precision to convert between decimal and binary exactly.

/// The highest power of five that fits a limb.
const FIVES_PER_LIMB: u32 = 27;
const DIGITS_PER_LIMB: usize = 19;

#[derive(Default)]
pub(super) struct Natural {
    /// Lowest first. The last is never zero.
    limbs: Vec<u64>,
}

impl Natural {
    pub(super) fn is_zero(&self) -> bool {
        self.limbs.is_empty()
    }

    pub(super) fn multiply_add(&mut self, factor: u64, addend: u64) {
        let mut carry = addend;
        for limb in &mut self.limbs {
            let wide = u128::from(*limb) * u128::from(factor) + u128::from(carry);
            *limb = wide as u64;
            carry = (wide >> 64) as u64;
        }
        if carry != 0 {
            self.limbs.push(carry);
        }
    }

    pub(super) fn shift_left(&mut self, bits: u32) {
        if !self.is_zero() {
            self.multiply_add(1u64 << (bits % 64), 0);
            let added = (bits / 64) as usize;
            self.limbs.resize(self.limbs.len() + added, 0);
            self.limbs.rotate_right(added);
        }
    }

    pub(super) fn multiply_by_power_of_five(&mut self, power: u32) {
        for factor in factors_of_five(power) {
            self.multiply_add(factor, 0);
        }
    }

    /// Rounds down, and tells whether there was a remainder.
    pub(super) fn divide_by_power_of_five(&mut self, power: u32) -> bool {
        let mut inexact = false;
        for divisor in factors_of_five(power) {
            inexact |= self.divide(divisor) != 0;
        }
        inexact
    }

    /// Up to 128 leading bits, the lowest of them set if a later bit is, and the power of two that scales them.
    pub(super) fn into_leading_bits(mut self) -> (u128, i32) {
        let padding = self.limbs.last().map_or(0, |limb| limb.leading_zeros());
        self.shift_left(padding);
        let (rest, leading) = self.limbs.split_at(self.limbs.len().saturating_sub(2));
        let bits = leading.iter().rev().fold(0u128, |bits, &limb| (bits << 64) | u128::from(limb));
        let inexact = rest.iter().any(|&limb| limb != 0);
        (bits | u128::from(inexact), 64 * rest.len() as i32 - padding as i32)
    }

    pub(super) fn into_decimal(mut self) -> String {
        let mut groups = Vec::new();
        while !self.is_zero() {
            groups.push(self.divide(10u64.pow(DIGITS_PER_LIMB as u32)));
        }
        let mut text = groups.pop().unwrap_or(0).to_string();
        for group in groups.iter().rev() {
            text.push_str(&format!("{group:0DIGITS_PER_LIMB$}"));
        }
        text
    }

    /// Gives the remainder.
    fn divide(&mut self, divisor: u64) -> u64 {
        let divisor = u128::from(divisor);
        let mut remainder = 0u128;
        for limb in self.limbs.iter_mut().rev() {
            let wide = (remainder << 64) | u128::from(*limb);
            *limb = (wide / divisor) as u64;
            remainder = wide % divisor;
        }
        if self.limbs.last() == Some(&0) {
            self.limbs.pop();
        }
        remainder as u64
    }
}

/// Limbs whose product is five to the `power`.
fn factors_of_five(power: u32) -> impl Iterator<Item = u64> {
    (0..power).step_by(FIVES_PER_LIMB as usize).map(move |done| 5u64.pow((power - done).min(FIVES_PER_LIMB)))
}
