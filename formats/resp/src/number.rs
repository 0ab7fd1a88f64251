//! Numbers as Redis reads and prints them.

use std::io::Write;

/// Reads an integer in its one canonical spelling: no `+`, spaces, leading zeros or `-0`.
#[inline]
pub fn parse_integer(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if !matches!(digits.first(), Some(b'1'..=b'9')) {
        return None;
    }
    let magnitude = parse_unsigned(digits)?;
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}

/// Reads decimal digits, and nothing else.
#[inline]
pub fn parse_unsigned(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    text.iter().try_fold(0u64, |value, byte| {
        let digit = byte.checked_sub(b'0').filter(|digit| *digit <= 9)?;
        value.checked_mul(10)?.checked_add(digit.into())
    })
}

/// Reads a double. Infinity must be spelled out: NaN, and digits that overflow or vanish, are refused.
pub fn parse_double(text: &[u8]) -> Option<f64> {
    let value: f64 = std::str::from_utf8(text).ok()?.parse().ok()?;
    let mut mantissa = text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let out_of_range = (value.is_infinite() || value == 0.0) && mantissa.any(|byte| matches!(byte, b'1'..=b'9'));
    (!value.is_nan() && !out_of_range).then_some(value)
}

/// The shortest digits that read back as the same double, in the notation that Redis picks for them.
pub struct DoubleText {
    bytes: [u8; 32],
    length: usize,
}

impl DoubleText {
    pub fn new(value: f64) -> Self {
        let mut bytes = [0; 32];
        let mut rest = &mut bytes[..];
        write_double(&mut rest, value).expect("no double needs more than 32 characters");
        let length = 32 - rest.len();
        Self { bytes, length }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

fn write_double(out: &mut &mut [u8], value: f64) -> std::io::Result<()> {
    const EXACT_INTEGERS: f64 = (1u64 << 62) as f64;
    if value.is_nan() {
        return out.write_all(b"nan");
    }
    if value.is_infinite() || value == 0.0 {
        return write!(out, "{value}");
    }
    if value.abs() <= EXACT_INTEGERS && value.fract() == 0.0 {
        return out.write_all(itoa::Buffer::new().format(value as i64).as_bytes());
    }
    let scientific = format!("{value:e}");
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let digits = mantissa.bytes().filter(u8::is_ascii_digit).count() as i32;
    let last_digit_power = exponent - (digits - 1);
    let is_plain =
        if last_digit_power >= 0 { exponent < digits + 7 } else { last_digit_power > -7 || exponent.abs() < 4 };
    if is_plain { write!(out, "{value}") } else { write!(out, "{mantissa}e{exponent:+}") }
}

/// Two lower-case digits for each byte, as in ids, hashes and proofs.
pub fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_have_one_spelling() {
        assert_eq!(parse_integer(b"-9223372036854775808"), Some(i64::MIN));
        assert_eq!(parse_integer(b"9223372036854775807"), Some(i64::MAX));
        for bad in ["", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "9223372036854775808", "99999999999999999999"] {
            assert_eq!(parse_integer(bad.as_bytes()), None, "{bad}");
        }
    }

    #[test]
    fn doubles_stay_in_range() {
        assert_eq!(parse_double(b"-inf"), Some(f64::NEG_INFINITY));
        assert_eq!(parse_double(b"0e5"), Some(0.0));
        for bad in ["", "nan", " 1", "1e999", "1e-999", "1x"] {
            assert_eq!(parse_double(bad.as_bytes()), None, "{bad}");
        }
    }

    #[test]
    fn doubles_print_as_in_redis() {
        let cases = [(3.0, "3"), (-0.0, "-0"), (0.1, "0.1"), (1e30, "1e+30"), (1.5e-10, "1.5e-10"), (1e-5, "0.00001")];
        for (value, text) in cases {
            assert_eq!(DoubleText::new(value).as_bytes(), text.as_bytes());
        }
    }

    #[test]
    fn printed_doubles_read_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for value in (0..20_000).map(|_| f64::from_bits(random.u64(..))).filter(|value| !value.is_nan()) {
            assert_eq!(parse_double(DoubleText::new(value).as_bytes()), Some(value));
        }
    }
}
