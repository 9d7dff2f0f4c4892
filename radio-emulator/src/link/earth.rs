//! The round earth: straight lines between far or high points, and the radio horizon.
//!
//! A point's `x` and `y` give its distance and direction from the origin along the ground, as in
//! the azimuthal equidistant projection that geographic files are read with.

use crate::point::Point;

/// The earth's mean radius, in metres.
const RADIUS: f64 = 6_371_000.0;
/// The standard atmosphere bends a ray as if the earth's radius were 4/3 as large. This is the
/// square root of that factor, less one: the share by which the bending moves a low antenna's
/// horizon out.
const REFRACTION: f64 = 0.1547;
/// The bending of a ray that crosses the whole atmosphere, in radians, which limits that for a high
/// antenna.
const MAX_BENDING: f64 = 0.01;

/// The unit vectors at a point that lead east, north and up, in a frame whose origin is the earth's
/// centre.
fn axes(point: Point) -> [Point; 3] {
    let distance = libm::hypot(point.x, point.y);
    let (east, north) =
        if distance > 0.0 { (point.x / distance, point.y / distance) } else { (0.0, 0.0) };
    let (sine, cosine) = libm::sincos(distance / RADIUS);
    let tilt = Point { x: east * (cosine - 1.0), y: north * (cosine - 1.0), z: -sine };
    let up = Point { x: east * sine, y: north * sine, z: cosine };
    [Point::new(1.0, 0.0) + tilt * east, Point::new(0.0, 1.0) + tilt * north, up]
}

/// The straight line from one point to another, in metres east, north and up at the first.
pub fn displacement(from: Point, to: Point) -> Point {
    let own = axes(from);
    let line = axes(to)[2] * (RADIUS + to.z) - own[2] * (RADIUS + from.z);
    let [x, y, z] = own.map(|axis| axis.x * line.x + axis.y * line.y + axis.z * line.z);
    Point { x, y, z }
}

/// Whether two antennas see each other over a smooth earth. Each `z` is an antenna's height.
pub fn is_within_horizon(from: Point, to: Point) -> bool {
    let horizon = |height: f64| {
        let angle = libm::acos(RADIUS / (RADIUS + height.max(0.0)));
        angle + (angle * REFRACTION).min(MAX_BENDING)
    };
    let chord = axes(from)[2].distance(axes(to)[2]).0;
    2.0 * libm::asin((chord / 2.0).min(1.0)) <= horizon(from.z) + horizon(to.z)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masts_and_satellites_have_their_known_horizons_and_ranges() {
        let at = |x, z| Point { x, y: 0.0, z };
        // The rule of thumb is 4.12 km times the square root of the height, for each mast.
        assert_eq!(
            [14_200.0, 14_350.0].map(|x| is_within_horizon(at(0.0, 3.0), at(x, 3.0))),
            [true, false]
        );
        // A geostationary satellite sets 81.3 degrees from the point below it, at a range of 41,670
        // km.
        let satellite = at(0.0, 35_786e3);
        let ground = |degrees: f64| at(degrees.to_radians() * RADIUS, 3.0);
        assert_eq!(
            [81.0, 82.5].map(|degrees| is_within_horizon(ground(degrees), satellite)),
            [true, false]
        );
        let line = displacement(ground(81.3), satellite);
        assert!((line.x + 41_670e3).abs() < 10e3 && line.z.abs() < 20e3, "{line:?}");
    }
}
