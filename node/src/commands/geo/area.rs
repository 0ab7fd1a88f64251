//! The areas that can be searched, and which scores may lie in them.
//!
//! An area is first bounded by a rectangle of grid cells. The grid is then coarsened until the square with the area's
//! centre and its eight neighbours hold that rectangle; at worst, the map is four squares. Each of the nine that
//! touches the rectangle is one range of scores. So no member is missed, and those found still need an exact test.
//! Squares are visited from the centre outwards, in the order that Redis's unsorted replies usually have.

use std::f64::consts::FRAC_PI_2;
use std::ops::{Range, RangeInclusive};

use super::grid::{GRID_BITS, GRID_SIDE, column_of, row_of, scores_in};
use super::point::{EARTH_RADIUS_METERS, HALF_TURN_METERS, MAX_LATITUDE, MAX_LONGITUDE, Point};

/// Steps east and north.
const NEIGHBORHOOD: [(i64, i64); 9] = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];

/// Squares of this scale are half as wide as the map.
const MAX_SCALE: u32 = GRID_BITS - 1;

#[derive(Debug)]
pub enum Shape {
    Circle {
        radius_meters: f64,
    },
    /// Its width is measured at each point's own latitude.
    Box {
        width_meters: f64,
        height_meters: f64,
    },
    /// Its edges are straight in degrees, and never cross the date line.
    Polygon(Vec<Point>),
}

#[derive(Debug)]
pub struct Area {
    pub center: Point,
    pub shape: Shape,
}

impl Area {
    /// How far a point is from the centre, if it is inside.
    pub fn meters_if_inside(&self, point: Point) -> Option<f64> {
        let is_inside = match &self.shape {
            Shape::Circle { radius_meters } => {
                return Some(self.center.meters_to(point)).filter(|meters| meters <= radius_meters);
            }
            Shape::Box { width_meters, height_meters } => {
                let abreast = Point::new(self.center.longitude, point.latitude);
                self.center.meters_to(abreast) <= height_meters / 2.0 && abreast.meters_to(point) <= width_meters / 2.0
            }
            Shape::Polygon(vertices) => encloses(vertices, point),
        };
        is_inside.then(|| self.center.meters_to(point))
    }

    /// Ranges that do not overlap, and hold the score of every point inside.
    pub fn score_ranges(&self) -> Vec<Range<f64>> {
        let (south_west, north_east) = self.corners();
        let on_grid = |line: i64| line.clamp(0, GRID_SIDE - 1);
        // A cell more on each side absorbs rounding.
        let columns = column_of(south_west.longitude) - 1..=column_of(north_east.longitude) + 1;
        let rows = on_grid(row_of(south_west.latitude) - 1)..=on_grid(row_of(north_east.latitude) + 1);
        let (column, row) = (on_grid(column_of(self.center.longitude)), on_grid(row_of(self.center.latitude)));
        let scale = (self.finest_scale(south_west, north_east)..MAX_SCALE)
            .find(|scale| is_within_a_square(&columns, column, *scale) && is_within_a_square(&rows, row, *scale))
            .unwrap_or(MAX_SCALE);

        let side = GRID_SIDE >> scale;
        // The last square of a row or column answers for the map's edge too.
        let with_edge = |line: i64| line..=if line == side - 1 { side } else { line };
        let mut ranges = Vec::new();
        for (east, north) in NEIGHBORHOOD {
            let (column, row) = ((column >> scale) + east, (row >> scale) + north);
            if !coarsened(&columns, scale).contains(&column) || !coarsened(&rows, scale).contains(&row) {
                continue;
            }
            for column in with_edge(column.rem_euclid(side)) {
                for scores in with_edge(row).map(|row| scores_in(column, row, scale)) {
                    if !ranges.contains(&scores) {
                        ranges.push(scores);
                    }
                }
            }
        }
        ranges
    }

    /// The south-west and north-east corners of a rectangle around the area. They may be off the map.
    fn corners(&self) -> (Point, Point) {
        let Point { longitude, latitude } = self.center;
        let angle = |meters: f64| meters.min(HALF_TURN_METERS) / EARTH_RADIUS_METERS;
        let (half_width, half_height) = match &self.shape {
            Shape::Circle { radius_meters } => {
                let radius = angle(*radius_meters);
                let has_pole = latitude.abs().to_radians() + radius >= FRAC_PI_2;
                let half_width = if has_pole { None } else { longitude_spanned(radius, latitude) };
                (half_width, radius.to_degrees())
            }
            Shape::Box { width_meters, height_meters } => {
                let half_height = angle(height_meters / 2.0).to_degrees();
                let narrowest_at = (latitude.abs() + half_height).min(MAX_LATITUDE);
                let quarter_width = longitude_spanned(angle(width_meters / 2.0) / 2.0, narrowest_at);
                (quarter_width.map(|degrees| 2.0 * degrees), half_height)
            }
            Shape::Polygon(vertices) => return (extreme(vertices, f64::min), extreme(vertices, f64::max)),
        };
        let half_width = half_width.unwrap_or(MAX_LONGITUDE);
        (
            Point::new(longitude - half_width, latitude - half_height),
            Point::new(longitude + half_width, latitude + half_height),
        )
    }

    /// Squares a few times as wide as the area reaches, and wider where the meridians draw together.
    fn finest_scale(&self, south_west: Point, north_east: Point) -> u32 {
        let reach_meters = match &self.shape {
            Shape::Circle { radius_meters } => *radius_meters,
            Shape::Box { width_meters, height_meters } => width_meters.hypot(*height_meters) / 2.0,
            Shape::Polygon(_) => {
                let north_west = Point::new(south_west.longitude, north_east.latitude);
                let south_east = Point::new(north_east.longitude, south_west.latitude);
                let corners = [south_west, north_west, north_east, south_east];
                corners.into_iter().map(|corner| self.center.meters_to(corner)).fold(0.0, f64::max)
            }
        };
        let latitude = self.center.latitude.abs();
        let halvings = (HALF_TURN_METERS / reach_meters.abs()).log2() as u32;
        let level = halvings.saturating_sub(u32::from(latitude > 66.0) + u32::from(latitude > 80.0));
        GRID_BITS - level.clamp(1, GRID_BITS)
    }
}

/// The degrees of longitude from a circle's centre to its side, given its radius in radians; `None` if it has no side.
fn longitude_spanned(radius: f64, latitude: f64) -> Option<f64> {
    let sine = radius.sin() / latitude.to_radians().cos();
    (sine < 1.0).then(|| sine.asin().to_degrees())
}

fn extreme(points: &[Point], pick: fn(f64, f64) -> f64) -> Point {
    let pick_both = |a: Point, b: Point| Point::new(pick(a.longitude, b.longitude), pick(a.latitude, b.latitude));
    points.iter().copied().reduce(pick_both).unwrap_or(Point::new(0.0, 0.0))
}

fn coarsened(lines: &RangeInclusive<i64>, scale: u32) -> RangeInclusive<i64> {
    (*lines.start() >> scale)..=(*lines.end() >> scale)
}

fn is_within_a_square(lines: &RangeInclusive<i64>, center: i64, scale: u32) -> bool {
    [*lines.start(), *lines.end()].into_iter().all(|line| (line >> scale).abs_diff(center >> scale) <= 1)
}

/// A point is inside if the way east from it crosses an odd number of edges.
fn encloses(vertices: &[Point], point: Point) -> bool {
    let edges = vertices.iter().zip(vertices.iter().cycle().skip(1));
    let crossings = edges.filter(|(from, to)| {
        let (east, north) = (to.longitude - from.longitude, to.latitude - from.latitude);
        (from.latitude > point.latitude) != (to.latitude > point.latitude)
            && point.longitude < from.longitude + east * (point.latitude - from.latitude) / north
    });
    crossings.count() % 2 == 1
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Some land on the map's edges.
    fn near(rng: &mut fastrand::Rng, center: Point, degrees: f64) -> Point {
        let mut step = || (rng.f64() * 2.0 - 1.0) * degrees;
        let longitude = (center.longitude + 3.0 * step() + 181.0).rem_euclid(362.0) - 181.0;
        let latitude = center.latitude + step();
        Point::new(longitude.clamp(-MAX_LONGITUDE, MAX_LONGITUDE), latitude.clamp(-MAX_LATITUDE, MAX_LATITUDE))
    }

    fn ranges_holding(ranges: &[Range<f64>], score: f64) -> usize {
        ranges.iter().filter(|range| range.contains(&score)).count()
    }

    #[test]
    fn every_point_inside_is_in_exactly_one_range() {
        let mut rng = fastrand::Rng::with_seed(5);
        let mut inside = 0;
        for round in 0..3000 {
            let origin = near(&mut rng, Point::new(0.0, 0.0), 90.0);
            let degrees = 300.0 * 0.5_f64.powf(rng.f64() * 20.0);
            let meters = degrees * 111_000.0;
            let (center, shape) = match round % 3 {
                0 => (origin, Shape::Circle { radius_meters: meters }),
                1 => (origin, Shape::Box { width_meters: meters * 4.0 * rng.f64(), height_meters: meters }),
                _ => {
                    let vertices: Vec<Point> = (0..5).map(|_| near(&mut rng, origin, degrees)).collect();
                    (Point::mean(&vertices), Shape::Polygon(vertices))
                }
            };
            let area = Area { center, shape };
            let ranges = area.score_ranges();
            for _ in 0..50 {
                let score = near(&mut rng, origin, degrees).score();
                if area.meters_if_inside(Point::from_score(score)).is_some() {
                    inside += 1;
                    assert_eq!(ranges_holding(&ranges, score), 1, "{score} in {area:?}");
                }
            }
        }
        assert!(inside > 10_000, "{inside}");
    }

    #[test]
    fn any_radius_has_ranges() {
        let center = Point::new(13.0, 38.0);
        for radius_meters in [0.0, -0.0, 1e-300, 1e300, f64::INFINITY] {
            let ranges = Area { center, shape: Shape::Circle { radius_meters } }.score_ranges();
            assert_eq!(ranges_holding(&ranges, center.score()), 1);
        }
    }

    #[test]
    fn a_small_area_reads_a_small_part_of_the_map() {
        let ranges =
            Area { center: Point::new(13.0, 38.0), shape: Shape::Circle { radius_meters: 1e3 } }.score_ranges();
        let cells: f64 = ranges.iter().map(|range| range.end - range.start).sum();
        assert!(cells < 1e9, "{cells}");
    }

    #[test]
    fn a_notch_is_outside_its_polygon() {
        let vertices = [(0.0, 0.0), (4.0, 0.0), (4.0, 4.0), (2.0, 1.0), (0.0, 4.0)].map(|(x, y)| Point::new(x, y));
        assert!(encloses(&vertices, Point::new(0.5, 2.0)));
        assert!(encloses(&vertices, Point::new(3.5, 2.0)));
        assert!(!encloses(&vertices, Point::new(2.0, 2.0)));
        assert!(!encloses(&vertices, Point::new(-1.0, 2.0)));
    }
}
