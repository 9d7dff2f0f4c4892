//! A leg: movement in a straight line at a constant speed. Most mobility models are built from
//! legs.

use hoplab_proto::units::Speed;
use hoplab_proto::{Duration, Instant};

use super::Trajectory;
use crate::point::Point;

/// A straight movement. The node is at `from` until `depart`, and at `to` from `arrive` on.
#[derive(Debug, Clone, Copy)]
pub struct Leg {
    pub from: Point,
    pub to: Point,
    pub depart: Instant,
    pub arrive: Instant,
}

/// The speed, in metres per second, of a straight movement that takes `seconds`. It is infinite if
/// the height changes, as [`Trajectory::top_speed`] requires.
pub fn top_speed(from: Point, to: Point, seconds: f64) -> f64 {
    match (from == to, from.z == to.z) {
        (true, _) => 0.0,
        (_, true) => from.distance(to).0 / seconds,
        _ => f64::INFINITY,
    }
}

impl Leg {
    /// A leg that stays at one position for ever.
    pub fn standing(at: Point) -> Self {
        Self { from: at, to: at, depart: Instant::ZERO, arrive: Instant::ZERO }
    }

    /// A leg whose arrival time follows from its length and `speed`.
    pub fn at_speed(from: Point, to: Point, depart: Instant, speed: Speed) -> Self {
        Self {
            from,
            to,
            depart,
            arrive: depart + Duration::from_secs_f64(from.distance(to).0 / speed.0),
        }
    }

    /// The position at model time `now`.
    pub fn at(&self, now: Instant) -> Point {
        if now >= self.arrive {
            return self.to;
        }
        let whole = (self.arrive - self.depart).as_nanos().max(1);
        self.from.interpolate(self.to, (now - self.depart).as_nanos() as f64 / whole as f64)
    }
}

impl Trajectory for Leg {
    fn position(&mut self, now: Instant) -> Point {
        self.at(now)
    }

    fn top_speed(&self) -> f64 {
        top_speed(self.from, self.to, (self.arrive - self.depart).as_secs_f64())
    }
}
