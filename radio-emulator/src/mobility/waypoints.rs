//! The `waypoints` mobility model: movement through a list of points, at given speeds or to arrive
//! at given times.

use std::fmt;

use hoplab_proto::units::Speed;
use hoplab_proto::{ConfigError, Duration, Instant, require};
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Leg, Trajectory};
use crate::point::Point;

/// The settings of the `waypoints` mobility model.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct WaypointSettings {
    /// The points to visit, in order. Each is a position such as `[0, 0]`, or a waypoint such as `{
    /// position: [0, 0], at: 30s }`.
    points: Vec<Entry>,
    /// The speed, such as `5m/s`, towards each point that has neither `at` nor a `speed` of its
    /// own.
    speed: Option<Speed>,
    /// The time at which the node starts to move, such as `30s`.
    #[serde(default)]
    start: Instant,
    /// Whether the node returns to its starting position after the last point, and then repeats the
    /// route.
    #[serde(default)]
    repeat: bool,
}

/// A point on a node's route, with how the node gets there and how long it stays.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Waypoint {
    /// The position of the point.
    position: Point,
    /// The time at which the node arrives, such as `30s`. Give either `at` or `speed`.
    at: Option<Instant>,
    /// The speed at which the node moves to this point, such as `5m/s`.
    speed: Option<Speed>,
    /// How long the node waits at this point, such as `10s`.
    #[serde(default)]
    pause: Duration,
}

/// An entry of `points`: a waypoint, which may be written as only its position.
#[derive(Debug, Clone, PartialEq, Serialize)]
struct Entry(Waypoint);

impl JsonSchema for Entry {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "PointOrWaypoint".into()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        let forms = [generator.subschema_for::<Point>(), generator.subschema_for::<Waypoint>()];
        schemars::json_schema!({ "anyOf": forms })
    }
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl<'de> de::Visitor<'de> for Visitor {
            type Value = Waypoint;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a waypoint, such as [0, 0] or { position: [0, 0], at: 30s }")
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Waypoint, A::Error> {
                let position = Point::deserialize(SeqAccessDeserializer::new(items))?;
                Ok(Waypoint { position, ..Waypoint::default() })
            }

            fn visit_map<A: de::MapAccess<'de>>(self, keys: A) -> Result<Waypoint, A::Error> {
                Waypoint::deserialize(MapAccessDeserializer::new(keys))
            }
        }

        deserializer.deserialize_any(Visitor).map(Self)
    }
}

impl WaypointSettings {
    /// The legs of one lap of the route, which starts at `position`, or at the first point if that
    /// is `None`. Fails if the settings cannot work, so it also serves as their validation.
    pub(crate) fn legs(&self, position: Option<Point>) -> Result<Vec<Leg>, ConfigError> {
        require(!self.points.is_empty(), "points", "needs at least one point")?;
        require(self.speed.is_none_or(|speed| speed.0 > 0.0), "speed", "must be above zero")?;
        let first = position.unwrap_or(self.points[0].0.position);
        let back = Waypoint { position: first, ..Waypoint::default() };
        let points = self.points.iter().map(|entry| &entry.0).chain(self.repeat.then_some(&back));
        let mut legs = Vec::new();
        let mut from = first;
        let mut depart = self.start;
        for (number, point) in points.enumerate() {
            let key = format!("points.{number}");
            let to = point.position;
            let leg = match (point.at, point.speed.or(self.speed)) {
                (Some(arrive), _) => {
                    require(point.speed.is_none(), &key, "has both `at` and `speed`; give one")?;
                    let problem =
                        format!("is before the node leaves the previous point, at {depart}");
                    require(arrive >= depart, &format!("{key}.at"), problem)?;
                    Leg { from, to, depart, arrive }
                }
                (None, Some(speed)) => {
                    require(speed.0 > 0.0, &format!("{key}.speed"), "must be above zero")?;
                    Leg::at_speed(from, to, depart, speed)
                }
                (None, None) => {
                    require(
                        from == to,
                        "speed",
                        "is needed to reach a point that has no `at` or `speed`, or to return to the start with `repeat`",
                    )?;
                    Leg { from, to, depart, arrive: depart }
                }
            };
            legs.push(leg);
            from = to;
            depart = leg.arrive + point.pause;
        }
        require(
            !self.repeat || depart > self.start,
            "repeat",
            "needs a route that takes longer than zero seconds",
        )?;
        Ok(legs)
    }

    /// The trajectory of a node that starts at `position`, with its whole route displaced by
    /// `offset`.
    pub(crate) fn build(&self, position: Option<Point>, offset: Point) -> WaypointRoute {
        let legs = self.legs(position).expect("the settings have been validated");
        let lap = self.repeat.then(|| legs[legs.len() - 1].arrive - self.start);
        WaypointRoute { legs, offset, start: self.start, lap }
    }
}

/// The trajectory of a node that follows waypoints.
pub struct WaypointRoute {
    legs: Vec<Leg>,
    offset: Point,
    start: Instant,
    /// The time that one lap takes, if the route repeats.
    lap: Option<Duration>,
}

impl Trajectory for WaypointRoute {
    fn position(&mut self, mut now: Instant) -> Point {
        if let Some(lap) = self.lap.filter(|_| now > self.start) {
            now = self.start + Duration::from_nanos((now - self.start).as_nanos() % lap.as_nanos());
        }
        let begun = self.legs.partition_point(|leg| leg.depart <= now);
        self.legs[begun.saturating_sub(1)].at(now) + self.offset
    }

    fn top_speed(&self) -> f64 {
        self.legs.iter().map(Leg::top_speed).fold(0.0, f64::max)
    }
}
