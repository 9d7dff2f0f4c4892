//! A position as the NMEA 0183 sentences of a satellite receiver.

use hoplab_proto::Fix;
use jiff::Timestamp;

use crate::geo::Frame;

/// The TCP port that is registered for NMEA.
pub const PORT: u16 = 10_110;
const KNOT: f64 = 1852.0 / 3600.0;

/// Degrees and minutes, and the hemisphere.
fn angle(degrees: f64, width: usize, [positive, negative]: [char; 2]) -> String {
    let steps = (degrees.abs() * 60e5).round() as u64;
    let (whole, minutes, fraction) = (steps / 6_000_000, steps / 100_000 % 60, steps % 100_000);
    format!(
        "{whole:0width$}{minutes:02}.{fraction:05},{}",
        if degrees < 0.0 { negative } else { positive }
    )
}

fn sentence(fields: &str) -> String {
    format!("${fields}*{:02X}\r\n", fields.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// GGA and RMC. The altitude is the height above the ground.
pub fn sentences(frame: &Frame, fix: &Fix, time: Timestamp) -> String {
    let ([x, y, z], [east, north, _]) = (fix.position, fix.velocity);
    let place = frame.geographic([x, y]);
    let place =
        [angle(place.latitude, 2, ['N', 'S']), angle(place.longitude, 3, ['E', 'W'])].join(",");
    let (clock, date) = (time.strftime("%H%M%S%.2f"), time.strftime("%d%m%y"));
    let (knots, course) =
        (east.hypot(north) / KNOT, (east.atan2(north).to_degrees() + 360.0) % 360.0);
    sentence(&format!("GPGGA,{clock},{place},1,12,1.0,{z:.1},M,0.0,M,,"))
        + &sentence(&format!("GPRMC,{clock},A,{place},{knots:.2},{course:.1},{date},,,A"))
}
