//! Predicts how long two nodes stay in range of each other if they keep their velocities.

use hoplab_proto::Fix;

fn difference(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [0, 1, 2].map(|axis| b[axis] - a[axis])
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// Returns how far `b` can still move relative to `a` before it is out of range, in metres, and its
/// relative speed in metres per second. Returns `None` if the velocities are equal.
fn distance_to_range_edge(a: &Fix, b: &Fix, range: f64) -> Option<(f64, f64)> {
    let offset = difference(a.position, b.position);
    let velocity = difference(a.velocity, b.velocity);
    let speed = dot(velocity, velocity).sqrt();
    // Velocities are sent in single precision, so equal velocities may arrive slightly different.
    (speed > 1e-3).then(|| {
        let along = dot(offset, velocity) / speed;
        let half_chord_squared = range * range - (dot(offset, offset) - along * along);
        let left = if half_chord_squared < 0.0 { 0.0 } else { half_chord_squared.sqrt() - along };
        (left.max(0.0), speed)
    })
}

/// Returns the seconds until two nodes are more than `range` metres apart, if they keep their
/// velocities (equation 11 of Wang, Shi and Wang). The result is infinite if the velocities are
/// equal.
pub fn link_lifetime(a: &Fix, b: &Fix, range: f64) -> f64 {
    distance_to_range_edge(a, b, range).map_or(f64::INFINITY, |(distance, speed)| distance / speed)
}

/// Returns a link's stability, from 0 to 2 (equation 12 of Wang, Shi and Wang). It is the
/// [`link_lifetime`] divided by the time that it takes to cover `range` metres at the nodes'
/// relative speed, and 2 if the velocities are equal.
pub fn link_stability(a: &Fix, b: &Fix, range: f64) -> f64 {
    distance_to_range_edge(a, b, range).map_or(2.0, |(distance, _)| (distance / range).min(2.0))
}
