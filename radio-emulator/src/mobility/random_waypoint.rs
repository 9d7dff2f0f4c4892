//! The `random-waypoint` mobility model: straight movement to one uniformly random point after
//! another.

use hoplab_proto::units::{Meters, Speed};
use hoplab_proto::{ConfigError, Duration, Instant, OneOrMany, Rng, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Leg, Trajectory};
use crate::point::Point;

/// The shortest time that a leg and its pause take together. Without this limit, a tiny area would
/// need so many legs that the run would hardly advance.
const SHORTEST_LEG: Duration = Duration::from_millis(1);

/// The settings of the `random-waypoint` mobility model.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RandomWaypointSettings {
    /// The size of the rectangle in which the node moves, as `[width, height]` in metres.
    area: [Meters; 2],
    /// The corner of the rectangle that has the lowest coordinates.
    #[serde(default)]
    origin: Point,
    /// One speed, such as `5m/s`, or `[lowest, highest]`. With two, each leg's speed is drawn
    /// uniformly between them.
    speed: OneOrMany<Speed>,
    /// How long the node waits at each point, such as `10s`.
    #[serde(default)]
    pause: Duration,
}

impl RandomWaypointSettings {
    /// The lowest and highest speed in metres per second, or `None` unless `speed` has one or two
    /// values.
    fn speeds(&self) -> Option<(f64, f64)> {
        match self.speed.0[..] {
            [only] => Some((only.0, only.0)),
            [low, high] => Some((low.0, high.0)),
            _ => None,
        }
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        require(self.area.iter().all(|side| side.0 >= 0.0), "area", "cannot be negative")?;
        let is_range = self.speeds().is_some_and(|(low, high)| 0.0 <= low && low <= high);
        require(is_range, "speed", "must be one speed or [lowest, highest], and not negative")
    }

    /// The trajectory of a node that starts at `start`, or at a random point if that is `None`.
    pub(crate) fn build(&self, start: Option<Point>, mut rng: Rng) -> RandomWaypoint {
        let start = start.unwrap_or_else(|| self.random_point(&mut rng));
        RandomWaypoint {
            settings: self.clone(),
            rng,
            leg: Leg::standing(start),
            next_departure: Instant::ZERO,
        }
    }

    fn random_point(&self, rng: &mut Rng) -> Point {
        self.origin + Point::new(self.area[0].0 * rng.unit(), self.area[1].0 * rng.unit())
    }
}

/// The trajectory of one node. Its legs are drawn as model time advances.
pub struct RandomWaypoint {
    settings: RandomWaypointSettings,
    rng: Rng,
    leg: Leg,
    /// The model time at which the current leg's pause ends.
    next_departure: Instant,
}

impl Trajectory for RandomWaypoint {
    fn position(&mut self, now: Instant) -> Point {
        while self.next_departure < now {
            let (low, high) = self.settings.speeds().expect("the settings have been validated");
            if high == 0.0 {
                break;
            }
            let to = self.settings.random_point(&mut self.rng);
            let speed = Speed(high - (high - low) * self.rng.unit());
            self.leg = Leg::at_speed(self.leg.to, to, self.next_departure, speed);
            self.next_departure =
                (self.leg.arrive + self.settings.pause).max(self.next_departure + SHORTEST_LEG);
        }
        self.leg.at(now)
    }

    fn top_speed(&self) -> f64 {
        let is_level = [self.leg.from.z, self.leg.to.z] == [self.settings.origin.z; 2];
        self.settings.speeds().filter(|_| is_level).map_or(f64::INFINITY, |(_, high)| high)
    }
}
