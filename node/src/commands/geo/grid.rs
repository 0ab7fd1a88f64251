//! From places to scores and back.
//!
//! The map is cut into 2^26 columns and as many rows, about 60 cm apart. A score interleaves the bits of a column and
//! a row, so each aligned square of cells is one range of scores. The east and north edges themselves fall in one
//! more column and row.

use std::ops::Range;

use super::point::{MAX_LATITUDE, MAX_LONGITUDE, Point};

pub const GRID_BITS: u32 = 26;
pub const GRID_SIDE: i64 = 1 << GRID_BITS;

/// Columns go on past the date line, in both directions.
pub fn column_of(longitude: f64) -> i64 {
    line_of(longitude, MAX_LONGITUDE)
}

pub fn row_of(latitude: f64) -> i64 {
    line_of(latitude, MAX_LATITUDE)
}

/// The scores in a square that is `2^scale` cells wide, whose column and row count such squares.
pub fn scores_in(column: i64, row: i64, scale: u32) -> Range<f64> {
    let square = interleave(column, row);
    (square << (2 * scale)) as f64..((square + 1) << (2 * scale)) as f64
}

impl Point {
    pub fn score(self) -> f64 {
        interleave(column_of(self.longitude), row_of(self.latitude)) as f64
    }

    /// The middle of the cell. Any score gives some place on the map.
    pub fn from_score(score: f64) -> Self {
        let bits = score as u64;
        Self::new(middle_of(gather(bits >> 1), MAX_LONGITUDE), middle_of(gather(bits), MAX_LATITUDE))
    }

    /// The standard geohash, whose grid reaches the poles. The last character is only padding.
    pub fn geohash(self) -> [u8; 11] {
        const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let bits = interleave(column_of(self.longitude), line_of(self.latitude, 90.0));
        std::array::from_fn(|index| if index < 10 { ALPHABET[(bits >> (47 - 5 * index)) as usize % 32] } else { b'0' })
    }
}

fn line_of(degrees: f64, limit: f64) -> i64 {
    ((degrees + limit) / (2.0 * limit) * GRID_SIDE as f64).floor() as i64
}

fn middle_of(line: u64, limit: f64) -> f64 {
    let edge = |line: u64| line as f64 / GRID_SIDE as f64 * (2.0 * limit) - limit;
    ((edge(line) + edge(line + 1)) / 2.0).clamp(-limit, limit)
}

/// Mask `n` keeps alternate groups of `2^n` bits.
const MASKS: [u64; 6] = [
    0x5555_5555_5555_5555,
    0x3333_3333_3333_3333,
    0x0f0f_0f0f_0f0f_0f0f,
    0x00ff_00ff_00ff_00ff,
    0x0000_ffff_0000_ffff,
    0x0000_0000_ffff_ffff,
];

fn interleave(column: i64, row: i64) -> u64 {
    (spread(column as u64) << 1) | spread(row as u64)
}

/// Moves bit `n` to bit `2n`.
fn spread(bits: u64) -> u64 {
    (0..5_usize).rfold(bits & MASKS[5], |bits, step| (bits | (bits << (1_u32 << step))) & MASKS[step])
}

/// Moves bit `2n` to bit `n`.
fn gather(bits: u64) -> u64 {
    (0..5_usize).fold(bits & MASKS[0], |bits, step| (bits | (bits >> (1_u32 << step))) & MASKS[step + 1])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_and_geohashes_are_valkeys() {
        let cases: [(Point, u64, &[u8; 11]); 5] = [
            (Point::new(13.361389, 38.115556), 3_479_099_956_230_698, b"sqc8b49rny0"),
            (Point::new(15.087269, 37.502669), 3_479_447_370_796_909, b"sqdtr74hyu0"),
            (Point::new(0.0, 0.0), 3_377_699_720_527_872, b"s0000000000"),
            (Point::new(-MAX_LONGITUDE, -MAX_LATITUDE), 0, b"00bh0hbj200"),
            (Point::new(MAX_LONGITUDE, MAX_LATITUDE), 13_510_798_882_111_488, b"bp05b5048p0"),
        ];
        for (point, score, geohash) in cases {
            assert_eq!(point.score(), score as f64);
            assert_eq!(&Point::from_score(score as f64).geohash(), geohash);
        }
    }

    #[test]
    fn a_score_decodes_to_the_digits_that_valkey_prints() {
        let Point { longitude, latitude } = Point::from_score(3_479_099_956_230_698.0);
        assert_eq!(format!("{longitude:.17} {latitude:.17}"), "13.36138933897018433 38.11555639549629859");
    }

    #[test]
    fn scores_that_no_place_has_still_decode() {
        for score in [-5.0, 1.5, 1e18, f64::INFINITY, f64::NEG_INFINITY] {
            assert!(Point::from_score(score).is_on_the_map());
        }
    }
}
