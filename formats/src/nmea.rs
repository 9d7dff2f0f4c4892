//! Writes a node's position as the NMEA 0183 sentences that a GPS receiver would send.

use hoplab_proto::Fix;
use jiff::Timestamp;

use crate::geo::Frame;

/// The TCP port that IANA has registered for NMEA 0183.
pub const PORT: u16 = 10_110;
/// One knot in metres per second.
const KNOT: f64 = 1852.0 / 3600.0;

/// Formats a latitude or longitude as `ddmm.mmmmm,H`. `width` is the number of digits for the
/// degrees, and the letter H is the hemisphere: `positive` or `negative`, by the angle's sign.
fn format_angle(degrees: f64, width: usize, positive: char, negative: char) -> String {
    let steps = (degrees.abs() * 60e5).round() as u64;
    let whole = steps / 6_000_000;
    let minutes = steps / 100_000 % 60;
    let fraction = steps % 100_000;
    format!(
        "{whole:0width$}{minutes:02}.{fraction:05},{}",
        if degrees < 0.0 { negative } else { positive }
    )
}

/// Adds the leading `$`, the checksum and the line end to a sentence's fields.
fn sentence(fields: &str) -> String {
    format!("${fields}*{:02X}\r\n", fields.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// Returns a GGA and an RMC sentence for `fix`, whose position is in `frame`, at the UTC time
/// `time`. The altitude field holds the height above the ground, not above sea level.
pub fn sentences(frame: &Frame, fix: &Fix, time: Timestamp) -> String {
    let [x, y, z] = fix.position;
    let [east, north, _] = fix.velocity;
    let position = frame.geographic([x, y]);
    let position = [
        format_angle(position.latitude, 2, 'N', 'S'),
        format_angle(position.longitude, 3, 'E', 'W'),
    ]
    .join(",");
    let clock = time.strftime("%H%M%S%.2f");
    let date = time.strftime("%d%m%y");
    let knots = east.hypot(north) / KNOT;
    let course = (east.atan2(north).to_degrees() + 360.0) % 360.0;
    sentence(&format!("GPGGA,{clock},{position},1,12,1.0,{z:.1},M,0.0,M,,"))
        + &sentence(&format!("GPRMC,{clock},A,{position},{knots:.2},{course:.1},{date},,,A"))
}
