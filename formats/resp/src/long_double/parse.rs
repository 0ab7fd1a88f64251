//! Text to the nearest long double.

use std::ops::RangeInclusive;

use super::LongDouble;
use super::natural::Natural;

/// The longest text that Redis reads as a long double.
const MAX_TEXT_BYTES: usize = 5119;
/// Exponents saturate here, which is out of range whatever digits precede them.
const EXPONENT_LIMIT: i32 = 1_000_000;
/// Beyond these powers of ten, no digits bring a number into range. Refusing them early bounds the work.
const DECIMAL_POWERS: RangeInclusive<i32> = -(4951 + MAX_TEXT_BYTES as i32)..=4932;

pub(super) fn parse(text: &[u8]) -> Option<LongDouble> {
    if text.len() > MAX_TEXT_BYTES {
        return None;
    }
    let (negative, text) = split_sign(text);
    let magnitude = if text.eq_ignore_ascii_case(b"inf") || text.eq_ignore_ascii_case(b"infinity") {
        LongDouble::INFINITY
    } else {
        parse_finite(text)?
    };
    Some(LongDouble { negative, ..magnitude })
}

fn parse_finite(text: &[u8]) -> Option<LongDouble> {
    let (radix, marker, text): (u32, u8, &[u8]) = match text {
        [b'0', b'x' | b'X', rest @ ..] => (16, b'p', rest),
        _ => (10, b'e', text),
    };
    let (mantissa, exponent) = match text.iter().position(|byte| byte.eq_ignore_ascii_case(&marker)) {
        Some(index) => (&text[..index], parse_exponent(&text[index + 1..])?),
        None => (text, 0),
    };
    let (digits, fraction_digits) = parse_mantissa(mantissa, radix)?;
    if digits.is_zero() {
        return Some(LongDouble::ZERO);
    }
    let value = if radix == 16 {
        let (bits, scale) = digits.into_leading_bits();
        LongDouble::nearest(bits, scale + exponent - 4 * fraction_digits)
    } else {
        scale_by_ten(digits, exponent - fraction_digits)?
    };
    (value.is_finite() && value.significand != 0).then_some(value)
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

fn parse_exponent(text: &[u8]) -> Option<i32> {
    let (negative, digits) = split_sign(text);
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let value = digits.iter().fold(0i32, |value, &digit| (value * 10 + i32::from(digit - b'0')).min(EXPONENT_LIMIT));
    Some(if negative { -value } else { value })
}

/// All digits as one integer, and how many of them follow the point.
fn parse_mantissa(text: &[u8], radix: u32) -> Option<(Natural, i32)> {
    let mut parts = text.splitn(2, |&byte| byte == b'.');
    let whole = parts.next().unwrap_or_default();
    let fraction = parts.next().unwrap_or_default();
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let mut digits = Natural::default();
    for &byte in whole.iter().chain(fraction) {
        digits.multiply_add(u64::from(radix), u64::from(char::from(byte).to_digit(radix)?));
    }
    Some((digits, fraction.len() as i32))
}

/// Only the fives in a power of ten need arithmetic: its twos go into the exponent.
fn scale_by_ten(mut digits: Natural, power: i32) -> Option<LongDouble> {
    if !DECIMAL_POWERS.contains(&power) {
        return None;
    }
    let fives = power.unsigned_abs();
    let (headroom, inexact) = if power >= 0 {
        digits.multiply_by_power_of_five(fives);
        (0, false)
    } else {
        // Each five costs under 7/3 bits, so the quotient keeps the 66 that rounding needs.
        let headroom = 67 + fives * 7 / 3;
        digits.shift_left(headroom);
        (headroom as i32, digits.divide_by_power_of_five(fives))
    };
    let (bits, scale) = digits.into_leading_bits();
    Some(LongDouble::nearest(bits | u128::from(inexact), scale + power - headroom))
}
