//! Integers of any width at any bit offset, highest bit first. All arithmetic is in 128 bits, where none overflows.

use slotwise_resp::number::parse_integer;

use super::bits::byte_of;

/// What becomes of a value that does not fit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

/// Every value of it fits in an `i64`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FieldType {
    is_signed: bool,
    bits: u32,
}

impl FieldType {
    /// `i1` to `i64`, or `u1` to `u63`.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (is_signed, digits, max_bits) = match text {
            [b'i', digits @ ..] => (true, digits, 64),
            [b'u', digits @ ..] => (false, digits, 63),
            _ => return None,
        };
        let bits = u32::try_from(parse_integer(digits)?).ok()?;
        (1..=max_bits).contains(&bits).then_some(Self { is_signed, bits })
    }

    pub fn bits(self) -> u64 {
        u64::from(self.bits)
    }

    /// The number that an argument stands for. To an unsigned field, a negative one is a huge one.
    pub fn interpret(self, argument: i64) -> i128 {
        if self.is_signed { i128::from(argument) } else { i128::from(argument as u64) }
    }

    pub fn fit(self, value: i128, overflow: Overflow) -> Option<i64> {
        let min: i128 = if self.is_signed { -(1_i128 << (self.bits - 1)) } else { 0 };
        let max = min + (1_i128 << self.bits) - 1;
        match overflow {
            Overflow::Wrap => Some(self.wrap(value)),
            Overflow::Saturate => Some(value.clamp(min, max) as i64),
            Overflow::Fail => (min..=max).contains(&value).then_some(value as i64),
        }
    }

    fn wrap(self, value: i128) -> i64 {
        let unused = 64 - self.bits;
        let at_top = (value as u64) << unused;
        if self.is_signed { (at_top as i64) >> unused } else { (at_top >> unused) as i64 }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Field {
    pub kind: FieldType,
    pub offset: u64,
}

impl Field {
    /// How long a string must be to hold it.
    pub fn end_byte(self) -> usize {
        byte_of(self.offset + self.kind.bits() + 7)
    }

    /// Bits past the end are clear.
    pub fn read(self, bytes: &[u8]) -> i64 {
        self.kind.wrap((self.window(bytes) >> self.shift()) as i128)
    }

    /// The string must reach [`end_byte`](Self::end_byte).
    pub fn write(self, bytes: &mut [u8], value: i64) {
        let mask = ((1_u128 << self.kind.bits) - 1) << self.shift();
        let window = (self.window(bytes) & !mask) | (((value as u128) << self.shift()) & mask);
        let target = &mut bytes[byte_of(self.offset)..self.end_byte()];
        let length = target.len();
        target.copy_from_slice(&window.to_be_bytes()[..length]);
    }

    /// The bytes that the field touches, at the top of a number.
    fn window(self, bytes: &[u8]) -> u128 {
        let present = bytes.get(byte_of(self.offset)..self.end_byte().min(bytes.len())).unwrap_or_default();
        let mut window = [0_u8; 16];
        window[..present.len()].copy_from_slice(present);
        u128::from_be_bytes(window)
    }

    /// Where the field's lowest bit is in its window.
    fn shift(self) -> u64 {
        128 - self.offset % 8 - self.kind.bits()
    }
}

#[cfg(test)]
mod tests {
    use super::super::bits;
    use super::*;

    fn kind(text: &str) -> FieldType {
        FieldType::parse(text.as_bytes()).unwrap()
    }

    #[test]
    fn refuses_types_that_a_reply_cannot_hold() {
        for text in ["", "i", "i0", "i65", "u64", "U8", "i-1", "8"] {
            assert_eq!(FieldType::parse(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn values_that_do_not_fit_wrap_saturate_or_fail() {
        let cases: [(&str, i128, i64, i64); 5] = [
            ("u8", 357, 101, 255),
            ("u8", -1, 255, 0),
            ("i8", -129, 127, -128),
            ("i1", 1, -1, 0),
            ("i64", 1 << 63, i64::MIN, i64::MAX),
        ];
        for (text, value, wrapped, saturated) in cases {
            assert_eq!(kind(text).fit(value, Overflow::Wrap), Some(wrapped));
            assert_eq!(kind(text).fit(value, Overflow::Saturate), Some(saturated));
            assert_eq!(kind(text).fit(value, Overflow::Fail), None);
            assert_eq!(kind(text).fit(i128::from(saturated), Overflow::Fail), Some(saturated));
        }
    }

    #[test]
    fn bits_past_the_end_read_as_clear() {
        assert_eq!(Field { kind: kind("u8"), offset: 4 }.read(&[0xff]), 0xf0);
        assert_eq!(Field { kind: kind("i64"), offset: 800 }.read(&[0xff]), 0);
    }

    #[test]
    fn a_write_changes_its_own_bits_and_reads_back() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let is_signed = rng.bool();
            let kind = FieldType { is_signed, bits: rng.u32(1..=63 + u32::from(is_signed)) };
            let field = Field { kind, offset: rng.u64(..32) };
            let value = kind.wrap(rng.i128(..));
            let mut bytes: Vec<u8> = (0..12).map(|_| rng.u8(..)).collect();
            let mut expected = bytes.clone();
            for place in 0..kind.bits() {
                bits::set(&mut expected, field.offset + kind.bits() - 1 - place, (value >> place) & 1 == 1);
            }
            field.write(&mut bytes, value);
            assert_eq!(bytes, expected);
            assert_eq!(field.read(&bytes), value);
        }
    }
}
