//! Places on a spherical Earth.

use std::f64::consts::PI;

pub const EARTH_RADIUS_METERS: f64 = 6_372_797.560_856;
pub const HALF_TURN_METERS: f64 = PI * EARTH_RADIUS_METERS;
pub const MAX_LONGITUDE: f64 = 180.0;

/// Where the square Web Mercator map ends.
pub const MAX_LATITUDE: f64 = 85.051_128_78;

/// In degrees.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    pub const fn new(longitude: f64, latitude: f64) -> Self {
        Self { longitude, latitude }
    }

    pub fn is_on_the_map(self) -> bool {
        self.longitude.abs() <= MAX_LONGITUDE && self.latitude.abs() <= MAX_LATITUDE
    }

    /// Along a great circle, by the haversine formula.
    pub fn meters_to(self, other: Self) -> f64 {
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return EARTH_RADIUS_METERS * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS_METERS * haversine.min(1.0).sqrt().asin()
    }

    /// The place above the points' centre of mass.
    pub fn mean(points: &[Self]) -> Self {
        let (mut x, mut y, mut z) = (0.0_f64, 0.0_f64, 0.0_f64);
        for point in points {
            let (longitude, latitude) = (point.longitude.to_radians(), point.latitude.to_radians());
            x += latitude.cos() * longitude.cos();
            y += latitude.cos() * longitude.sin();
            z += latitude.sin();
        }
        Self::new(y.atan2(x).to_degrees(), z.atan2(x.hypot(y)).to_degrees())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_have_the_digits_that_valkey_prints() {
        let palermo = Point::from_score(3_479_099_956_230_698.0);
        let catania = Point::from_score(3_479_447_370_796_909.0);
        assert_eq!(format!("{:.4}", palermo.meters_to(catania)), "166274.1516");
        assert_eq!(palermo.meters_to(palermo), 0.0);
        let mean = Point::mean(&[Point::new(10.0, 30.0), Point::new(20.0, 30.0), Point::new(14.0, 45.0)]);
        assert_eq!(format!("{:.4}", mean.meters_to(palermo)), "360436.6138");
    }
}
