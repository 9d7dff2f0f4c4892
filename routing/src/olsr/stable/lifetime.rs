//! How long two nodes that hold their courses stay in range of each other.

use hoplab_proto::Fix;

fn difference(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [0, 1, 2].map(|axis| b[axis] - a[axis])
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// How far one has yet to go, relative to the other, before it leaves the range; and how fast.
fn way_out(a: &Fix, b: &Fix, range: f64) -> Option<(f64, f64)> {
    let (offset, velocity) =
        (difference(a.position, b.position), difference(a.velocity, b.velocity));
    let speed = dot(velocity, velocity).sqrt();
    // Velocities cross the wire in single precision, so equal ones may come to differ a little.
    (speed > 1e-3).then(|| {
        let along = dot(offset, velocity) / speed;
        let half_chord_squared = range * range - (dot(offset, offset) - along * along);
        let left = if half_chord_squared < 0.0 { 0.0 } else { half_chord_squared.sqrt() - along };
        (left.max(0.0), speed)
    })
}

/// The seconds until two nodes are more than `range` metres apart (11); infinite if they move alike.
pub fn link_lifetime(a: &Fix, b: &Fix, range: f64) -> f64 {
    way_out(a, b, range).map_or(f64::INFINITY, |(distance, speed)| distance / speed)
}

/// That time, over the time that it takes to cover the range (12): from 0 to 2.
pub fn link_stability(a: &Fix, b: &Fix, range: f64) -> f64 {
    way_out(a, b, range).map_or(2.0, |(distance, _)| (distance / range).min(2.0))
}
