//! The gain of an antenna towards another, by the steps of EMANE's gain manager.

use super::motion::{Attitude, fold};
use super::settings::{Antenna, Pointing};
use crate::point::Point;

/// Turns a vector of north, east and up into forward, right and up on a vehicle with this attitude.
fn turn([north, east, up]: [f64; 3], attitude: Attitude) -> [f64; 3] {
    let rotate = |a: f64, b: f64, degrees: f64| {
        let (sine, cosine) = libm::sincos(degrees.to_radians());
        (a * cosine + b * sine, b * cosine - a * sine)
    };
    let (forward, right) = rotate(north, east, attitude.yaw);
    let (forward, up) = rotate(forward, up, attitude.pitch);
    let (up, right) = rotate(up, right, attitude.roll);
    [forward, right, up]
}

/// The bearing and the elevation of a vector, in degrees.
fn angles([forward, right, up]: [f64; 3]) -> (f64, f64) {
    let elevation = libm::atan2(up, libm::hypot(forward, right));
    (libm::atan2(right, forward).to_degrees(), elevation.to_degrees())
}

/// One end of a link.
#[derive(Clone, Copy)]
pub struct Mounting {
    /// How the vehicle is turned.
    pub attitude: Attitude,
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
        own: Mounting,
        other: Mounting,
    ) -> f64 {
        let line = turn([line.y, line.x, line.z], own.attitude);
        let relative = Attitude {
            pitch: own.attitude.pitch - other.attitude.pitch,
            roll: own.attitude.roll - other.attitude.roll,
            yaw: own.attitude.yaw - other.attitude.yaw,
        };
        let theirs = turn(other.placement, relative);
        let line = std::array::from_fn(|axis| line[axis] - own.placement[axis] + theirs[axis]);
        let (bearing, elevation) = angles(line);
        let pattern = self.pattern.as_ref().map_or(0.0, |pattern| {
            // EMANE subtracts the pointing angles, which distorts a tilted beam. A sector is really
            // turned.
            let (bearing, elevation) = match pattern.is_sector() {
                true => {
                    let beam =
                        Attitude { pitch: pointing.elevation, roll: 0.0, yaw: pointing.azimuth };
                    angles(turn(line, beam))
                }
                false => (bearing - pointing.azimuth, fold(elevation - pointing.elevation)),
            };
            pattern.gain(bearing, elevation)
        });
        pattern + self.blockage.as_ref().map_or(0.0, |blockage| blockage.gain(bearing, elevation))
    }
}

#[cfg(test)]
mod tests {
    use hoplab_formats::antenna::Pattern;

    use super::*;

    #[test]
    fn a_sector_that_points_down_covers_both_sides_of_the_nadir_and_not_the_sky() {
        let antenna = Antenna { pattern: Some(Pattern::sector(60.0, -25.0)), ..Default::default() };
        let down = Pointing { antenna: 0, azimuth: 0.0, elevation: -90.0 };
        let level = Mounting { attitude: Attitude::default(), placement: [0.0; 3] };
        let gain = |y, z| antenna.pattern_gain(down, Point { x: 0.0, y, z }, level, level);
        assert_eq!([gain(176.0, -1e3), gain(-176.0, -1e3), gain(176.0, 1e3)], [0.0, 0.0, -25.0]);
    }
}
