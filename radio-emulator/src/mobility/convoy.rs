//! A group in column along a route, its first member in the lead.

use hoplab_proto::units::{Meters, Speed};
use hoplab_proto::{ConfigError, Instant, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Placement, Trajectory};
use crate::point::Point;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    route: Vec<Point>,
    /// The speed of the column's middle.
    speed: Speed,
    /// The distance between one member and the next, along the route.
    spacing: Meters,
    /// How far along the route the last member starts.
    #[serde(default)]
    offset: Meters,
    /// When the column sets out.
    #[serde(default)]
    start: Instant,
    /// Later spacings. The column passes evenly from each to the next.
    #[serde(default)]
    stretch: Vec<Spacing>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Spacing {
    at: Instant,
    spacing: Meters,
}

impl Config {
    /// How far along the route each of its points lies.
    fn milestones(&self) -> Vec<f64> {
        let mut milestones = vec![0.0];
        for pair in self.route.windows(2) {
            milestones.push(milestones[milestones.len() - 1] + pair[0].distance(pair[1]).0);
        }
        milestones
    }

    pub fn validate(&self, placement: &Placement) -> Result<(), ConfigError> {
        require(
            placement.position.is_none(),
            "route",
            "decides where a convoy starts; remove `position`",
        )?;
        require(self.route.len() >= 2, "route", "needs at least two points")?;
        let distinct = self.route.windows(2).all(|pair| pair[0] != pair[1]);
        require(distinct, "route", "has the same point twice in a row")?;
        for (value, key) in
            [(self.speed.0, "speed"), (self.spacing.0, "spacing"), (self.offset.0, "offset")]
        {
            require(value >= 0.0, key, "cannot be negative")?;
        }
        let mut last = Instant::ZERO;
        for (number, change) in self.stretch.iter().enumerate() {
            require(
                change.at > last,
                &format!("stretch.{number}.at"),
                format!("must be after {last}"),
            )?;
            require(
                change.spacing.0 >= 0.0,
                &format!("stretch.{number}.spacing"),
                "cannot be negative",
            )?;
            last = change.at;
        }
        let head = self.offset.0 + (placement.group_size - 1) as f64 * self.spacing.0;
        let length = self.milestones()[self.route.len() - 1];
        require(
            head <= length,
            "route",
            format!("is {length:.0}m long, and the column starts {head:.0}m along it"),
        )
    }

    pub fn build(&self, placement: &Placement, offset: Point) -> Member {
        let half = (placement.group_size - 1) as f64 / 2.0;
        Member {
            config: self.clone(),
            milestones: self.milestones(),
            place: placement.place as f64,
            half,
            offset,
        }
    }

    fn spacing_at(&self, now: Instant) -> f64 {
        let mut last = Spacing { at: Instant::ZERO, spacing: self.spacing };
        for &next in &self.stretch {
            if now < next.at {
                let share = (now - last.at).as_secs_f64() / (next.at - last.at).as_secs_f64();
                return last.spacing.0 + (next.spacing.0 - last.spacing.0) * share;
            }
            last = next;
        }
        last.spacing.0
    }
}

pub struct Member {
    config: Config,
    milestones: Vec<f64>,
    place: f64,
    /// The number of gaps between the head and the middle.
    half: f64,
    offset: Point,
}

impl Trajectory for Member {
    fn position(&mut self, now: Instant) -> Point {
        let Self { config, milestones, .. } = self;
        let spacing = config.spacing_at(now);
        let travelled = config.speed.0 * (now - config.start).as_secs_f64();
        let middle = config.offset.0 + self.half * config.spacing.0 + travelled;
        let head = (middle + self.half * spacing).min(milestones[milestones.len() - 1]);
        let along = head - self.place * spacing;
        // A tail that stretches back past the route's start follows its first leg backwards.
        let to = milestones.partition_point(|&mark| mark <= along).clamp(1, milestones.len() - 1);
        let share = (along - milestones[to - 1]) / (milestones[to] - milestones[to - 1]);
        config.route[to - 1].towards(config.route[to], share) + self.offset
    }
}
