//! The `convoy` mobility model: a group that drives in a column along a route.
//!
//! The group's first member leads. The column stops when the leader reaches the end of the route.

use hoplab_proto::units::{Meters, Speed};
use hoplab_proto::{ConfigError, Instant, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{SiteSettings, Trajectory};
use crate::point::Point;

/// The settings of the `convoy` mobility model.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConvoySettings {
    /// The positions that the column passes through, in order. There must be at least two.
    route: Vec<Point>,
    /// The speed of the middle of the column, such as `15km/h`.
    speed: Speed,
    /// The initial distance between one member and the next, in metres along the route.
    spacing: Meters,
    /// How far along the route the last member starts, in metres.
    #[serde(default)]
    offset: Meters,
    /// The time at which the column starts to move, such as `30s`.
    #[serde(default)]
    start: Instant,
    /// Later values of the spacing, in order of time. The spacing changes linearly from each value
    /// to the next.
    #[serde(default)]
    stretch: Vec<Spacing>,
}

/// The spacing of a convoy at one time.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Spacing {
    /// The time at which the convoy has this spacing, such as `500s`.
    at: Instant,
    /// The distance between one member and the next, in metres along the route.
    spacing: Meters,
}

impl ConvoySettings {
    /// The distance along the route, in metres, of each of the route's points.
    fn route_distances(&self) -> Vec<f64> {
        let mut route_distances = vec![0.0];
        for pair in self.route.windows(2) {
            route_distances
                .push(route_distances[route_distances.len() - 1] + pair[0].distance(pair[1]).0);
        }
        route_distances
    }

    /// Checks the settings, and that the whole column starts on the route.
    pub(crate) fn validate(&self, site: &SiteSettings) -> Result<(), ConfigError> {
        require(
            site.position.is_none(),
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
        let leader = self.offset.0 + (site.group_size - 1) as f64 * self.spacing.0;
        let length = self.route_distances()[self.route.len() - 1];
        require(
            leader <= length,
            "route",
            format!(
                "is {length:.0}m long, but the convoy's leader would start {leader:.0}m along it"
            ),
        )
    }

    /// The trajectory of one member of the convoy, displaced by `offset`.
    pub(crate) fn build(&self, site: &SiteSettings, offset: Point) -> ConvoyMember {
        let gaps_to_middle = (site.group_size - 1) as f64 / 2.0;
        ConvoyMember {
            settings: self.clone(),
            route_distances: self.route_distances(),
            index: site.place as f64,
            gaps_to_middle,
            offset,
        }
    }

    /// The spacing in metres at model time `now`, interpolated between the `stretch` entries.
    fn spacing_at(&self, now: Instant) -> f64 {
        let mut last = Spacing { at: Instant::ZERO, spacing: self.spacing };
        for &next in &self.stretch {
            if now < next.at {
                let fraction = (now - last.at).as_secs_f64() / (next.at - last.at).as_secs_f64();
                return last.spacing.0 + (next.spacing.0 - last.spacing.0) * fraction;
            }
            last = next;
        }
        last.spacing.0
    }
}

/// The trajectory of one member of a convoy.
pub struct ConvoyMember {
    settings: ConvoySettings,
    route_distances: Vec<f64>,
    /// The member's position in the column. The leader has 0.
    index: f64,
    /// The number of gaps between the leader and the middle of the column.
    gaps_to_middle: f64,
    offset: Point,
}

impl Trajectory for ConvoyMember {
    fn position(&mut self, now: Instant) -> Point {
        let Self { settings, route_distances, .. } = self;
        let spacing = settings.spacing_at(now);
        let travelled = settings.speed.0 * (now - settings.start).as_secs_f64();
        let middle = settings.offset.0 + self.gaps_to_middle * settings.spacing.0 + travelled;
        let leader = (middle + self.gaps_to_middle * spacing)
            .min(route_distances[route_distances.len() - 1]);
        let along = leader - self.index * spacing;
        // If the column stretches back past the route's start, the first leg is extended backwards.
        let to = route_distances
            .partition_point(|&distance| distance <= along)
            .clamp(1, route_distances.len() - 1);
        let fraction =
            (along - route_distances[to - 1]) / (route_distances[to] - route_distances[to - 1]);
        settings.route[to - 1].interpolate(settings.route[to], fraction) + self.offset
    }
}
