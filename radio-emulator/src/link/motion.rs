//! How far a site has travelled, and which way it faces.
//!
//! Both follow from samples of the trajectory at fixed times, so they do not depend on when they
//! are asked for.

use hoplab_proto::{Duration, Instant};

use crate::mobility::{Leg, Trajectory};
use crate::point::Point;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(250);

/// How a vehicle is turned, in degrees.
#[derive(Clone, Copy, Default)]
pub struct Attitude {
    /// Upwards from level.
    pub pitch: f64,
    /// About the axis that points forward.
    pub roll: f64,
    /// Clockwise, as seen from above.
    pub yaw: f64,
}

/// The direction in which a vehicle travels, in degrees.
#[derive(Clone, Copy)]
pub struct Course {
    /// Clockwise from north.
    pub azimuth: f64,
    /// Upwards from level.
    pub elevation: f64,
}

/// Follows one site's trajectory, to know how far the site has travelled and which way it faces.
pub struct Motion {
    /// A copy of the site's trajectory, which runs up to one interval ahead.
    trajectory: Box<dyn Trajectory>,
    is_moving: bool,
    /// The start of the current interval, the positions at its two ends, and the distance between
    /// those.
    start: Instant,
    ends: [Point; 2],
    length: f64,
    /// The metres travelled before `start`.
    travelled: f64,
    /// The latest displacement that was not only vertical. A site that has never moved faces north.
    direction: Point,
    /// The course that an event has set, which replaces that of `direction`.
    pub course: Option<Course>,
    /// The attitude relative to the course.
    pub orientation: Attitude,
}

/// Brings an angle in degrees into the range of elevations, by EMANE's rule.
pub fn fold(angle: f64) -> f64 {
    match angle.rem_euclid(360.0) {
        angle @ ..=90.0 => angle,
        angle @ ..270.0 => angle - 180.0,
        angle => angle - 360.0,
    }
}

impl Motion {
    pub fn new(mut trajectory: Box<dyn Trajectory>) -> Self {
        let mut motion = Self {
            is_moving: trajectory.top_speed() != 0.0,
            start: Instant::ZERO,
            ends: [trajectory.position(Instant::ZERO); 2],
            trajectory,
            length: 0.0,
            travelled: 0.0,
            direction: Point::new(0.0, 1.0),
            course: None,
            orientation: Attitude::default(),
        };
        motion.begin_interval(Instant::ZERO);
        motion
    }

    /// Completes the current step, and makes the step to `next` the current one.
    fn step_to(&mut self, next: Point) {
        self.travelled += self.length;
        self.ends = [self.ends[1], next];
        self.length = self.ends[0].distance(next).0;
        let step = next - self.ends[0];
        if step.x != 0.0 || step.y != 0.0 {
            self.direction = step;
        }
    }

    fn begin_interval(&mut self, start: Instant) {
        self.start = start;
        let next = self.trajectory.position(start + SAMPLE_INTERVAL);
        self.step_to(next);
    }

    #[inline]
    fn advance(&mut self, now: Instant) {
        while self.is_moving && now >= self.start + SAMPLE_INTERVAL {
            self.begin_interval(self.start + SAMPLE_INTERVAL);
        }
    }

    /// The metres that the site has travelled up to `now`, jumps included.
    #[inline]
    pub fn travelled(&mut self, now: Instant) -> f64 {
        self.advance(now);
        self.travelled
            + self.length * (now - self.start).as_nanos() as f64 / SAMPLE_INTERVAL.as_nanos() as f64
    }

    /// Replaces the trajectory of the site, which is at `here`.
    pub fn redirect(&mut self, now: Instant, here: Point, leg: Leg) {
        self.travelled = self.travelled(now);
        self.length = 0.0;
        self.ends[1] = here;
        self.step_to(leg.at(now));
        self.is_moving = leg.top_speed() != 0.0;
        self.trajectory = Box::new(leg);
        self.begin_interval(now);
    }

    /// The vehicle's attitude at `now`. The yaw is from north.
    pub fn attitude(&mut self, now: Instant) -> Attitude {
        self.advance(now);
        let Point { x, y, z } = self.direction;
        let course = self.course.unwrap_or_else(|| Course {
            azimuth: libm::atan2(x, y).to_degrees(),
            elevation: libm::atan2(z, libm::hypot(x, y)).to_degrees(),
        });
        let Attitude { pitch, roll, yaw } = self.orientation;
        Attitude { pitch: fold(pitch + course.elevation), roll, yaw: yaw + course.azimuth }
    }
}
