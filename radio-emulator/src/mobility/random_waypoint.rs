//! Movement to one uniformly random point after another.

use hoplab_proto::units::{Meters, Speed};
use hoplab_proto::{ConfigError, Duration, Instant, OneOrMany, Rng, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Leg, Trajectory};
use crate::point::Point;

/// No leg and its pause are shorter, so that a tiny area cannot make a run crawl.
const SHORTEST_LEG: Duration = Duration::from_millis(1);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// The width and the height.
    area: [Meters; 2],
    /// The corner with the lowest coordinates.
    #[serde(default)]
    origin: Point,
    /// One speed, or the lowest and the highest. Each leg draws its own.
    speed: OneOrMany<Speed>,
    /// The stay at each point.
    #[serde(default)]
    pause: Duration,
}

impl Config {
    fn speeds(&self) -> Option<(f64, f64)> {
        match self.speed.0[..] {
            [only] => Some((only.0, only.0)),
            [low, high] => Some((low.0, high.0)),
            _ => None,
        }
    }

    pub fn validate(&self) -> Result<(), ConfigError> {
        require(self.area.iter().all(|side| side.0 >= 0.0), "area", "cannot be negative")?;
        let is_range = self.speeds().is_some_and(|(low, high)| 0.0 <= low && low <= high);
        require(is_range, "speed", "must be one speed or [lowest, highest], and not negative")
    }

    pub fn build(&self, start: Option<Point>, mut rng: Rng) -> Wander {
        let start = start.unwrap_or_else(|| self.draw(&mut rng));
        Wander { config: self.clone(), rng, leg: Leg::standing(start), leave: Instant::ZERO }
    }

    fn draw(&self, rng: &mut Rng) -> Point {
        self.origin + Point::new(self.area[0].0 * rng.unit(), self.area[1].0 * rng.unit())
    }
}

pub struct Wander {
    config: Config,
    rng: Rng,
    leg: Leg,
    leave: Instant,
}

impl Trajectory for Wander {
    fn position(&mut self, now: Instant) -> Point {
        while self.leave < now {
            let (low, high) = self.config.speeds().expect("the config has been validated");
            if high == 0.0 {
                break;
            }
            let to = self.config.draw(&mut self.rng);
            let speed = Speed(high - (high - low) * self.rng.unit());
            self.leg = Leg::at_speed(self.leg.to, to, self.leave, speed);
            self.leave = (self.leg.arrive + self.config.pause).max(self.leave + SHORTEST_LEG);
        }
        self.leg.at(now)
    }

    fn top_speed(&self) -> f64 {
        let is_level = [self.leg.from.z, self.leg.to.z] == [self.config.origin.z; 2];
        self.config.speeds().filter(|_| is_level).map_or(f64::INFINITY, |(_, high)| high)
    }
}
