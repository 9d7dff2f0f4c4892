//! The gain of an antenna towards another, by the steps of EMANE's gain manager.

use super::motion::fold;
use super::options::{Antenna, Pointing};
use crate::point::Point;

/// Turns a vector of north, east and up into forward, right and up on a vehicle with this pitch, roll and yaw.
fn turn([north, east, up]: [f64; 3], attitude: [f64; 3]) -> [f64; 3] {
    let [pitch, roll, yaw] = attitude.map(|degrees| libm::sincos(degrees.to_radians()));
    let rotate =
        |a: f64, b: f64, (sine, cosine): (f64, f64)| (a * cosine + b * sine, b * cosine - a * sine);
    let (forward, right) = rotate(north, east, yaw);
    let (forward, up) = rotate(forward, up, pitch);
    let (up, right) = rotate(up, right, roll);
    [forward, right, up]
}

/// One end of a link.
#[derive(Clone, Copy)]
pub struct Mounting {
    /// The vehicle's pitch, roll and yaw, in degrees.
    pub attitude: [f64; 3],
    /// The antenna's place on the vehicle.
    pub placement: [f64; 3],
}

impl Antenna {
    pub(crate) fn is_directional(&self) -> bool {
        self.pattern.is_some() || self.blockage.is_some()
    }

    /// The gain in dB of the patterns, towards the `other` end, which lies at `line` from this one.
    pub(crate) fn pattern_gain(
        &self,
        pointing: Pointing,
        line: Point,
        [own, other]: [Mounting; 2],
    ) -> f64 {
        let line = turn([line.y, line.x, line.z], own.attitude);
        let theirs = turn(
            other.placement,
            std::array::from_fn(|axis| own.attitude[axis] - other.attitude[axis]),
        );
        let [forward, right, up] =
            std::array::from_fn(|axis| line[axis] - own.placement[axis] + theirs[axis]);
        let bearing = libm::atan2(right, forward).to_degrees();
        let elevation = libm::atan2(up, libm::hypot(forward, right)).to_degrees();
        let pattern = self.pattern.as_ref().map_or(0.0, |pattern| {
            pattern.gain(bearing - pointing.azimuth, fold(elevation - pointing.elevation))
        });
        pattern + self.blockage.as_ref().map_or(0.0, |blockage| blockage.gain(bearing, elevation))
    }
}
