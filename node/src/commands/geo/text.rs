//! How places and distances are written in requests and replies.

use slotwise_resp::Reply;

use super::point::Point;
use crate::dispatch::{Argument, Error, Result};

pub fn parse_point(longitude: &[u8], latitude: &[u8]) -> Result<Point> {
    let (longitude, latitude) = (longitude.double()?, latitude.double()?);
    let off_the_map = || Error::new(format_args!("invalid longitude,latitude pair {longitude:.6},{latitude:.6}"));
    Some(Point::new(longitude, latitude)).filter(|point| point.is_on_the_map()).ok_or_else(off_the_map)
}

/// The length of a unit, in meters.
pub fn parse_unit(unit: &[u8]) -> Result<f64> {
    match unit {
        _ if unit.is("m") => Ok(1.0),
        _ if unit.is("km") => Ok(1000.0),
        _ if unit.is("ft") => Ok(0.3048),
        _ if unit.is("mi") => Ok(1609.34),
        _ => Err(Error::fixed("ERR unsupported unit provided. please use M, KM, FT, MI")),
    }
}

pub fn reply_distance(reply: &mut Reply, distance: f64) {
    reply.bulk(format!("{distance:.4}"));
}

/// Coordinates have 17 decimals, where other doubles have the fewest that read back.
pub fn reply_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        let padded = format!("{degrees:.17}");
        let digits = padded.trim_end_matches('0').trim_end_matches('.');
        if reply.is_resp3() {
            reply.raw(format!(",{digits}\r\n").as_bytes());
        } else {
            reply.bulk(digits);
        }
    }
}
