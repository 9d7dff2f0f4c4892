//! Movement from point to point, at a speed or by a timetable.

use std::fmt;

use hoplab_proto::units::Speed;
use hoplab_proto::{ConfigError, Duration, Instant, require};
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Leg, Trajectory};
use crate::point::Point;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    points: Vec<Entry>,
    /// The speed towards points that have neither a time nor a speed of their own.
    speed: Option<Speed>,
    /// When the node sets out.
    #[serde(default)]
    start: Instant,
    /// Whether it goes back to where it started, and round again.
    #[serde(default)]
    repeat: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Waypoint {
    position: Point,
    /// When the node arrives.
    at: Option<Instant>,
    /// How fast it goes there.
    speed: Option<Speed>,
    /// How long it stays.
    #[serde(default)]
    pause: Duration,
}

/// A waypoint, which may be written as its position alone.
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

impl Config {
    /// One round from `position`, or from the first point.
    pub fn legs(&self, position: Option<Point>) -> Result<Vec<Leg>, ConfigError> {
        require(!self.points.is_empty(), "points", "needs at least one point")?;
        require(self.speed.is_none_or(|speed| speed.0 > 0.0), "speed", "must be above zero")?;
        let home = position.unwrap_or(self.points[0].0.position);
        let back = Waypoint { position: home, ..Waypoint::default() };
        let points = self.points.iter().map(|entry| &entry.0).chain(self.repeat.then_some(&back));
        let (mut legs, mut from, mut depart) = (Vec::new(), home, self.start);
        for (number, point) in points.enumerate() {
            let (key, to) = (format!("points.{number}"), point.position);
            let leg = match (point.at, point.speed.or(self.speed)) {
                (Some(arrive), _) => {
                    require(point.speed.is_none(), &key, "has both `at` and `speed`; give one")?;
                    let problem = format!("is before the node leaves the last point, at {depart}");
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
                        "is needed, unless every point has `at` and the last leads home",
                    )?;
                    Leg { from, to, depart, arrive: depart }
                }
            };
            legs.push(leg);
            (from, depart) = (to, leg.arrive + point.pause);
        }
        require(!self.repeat || depart > self.start, "repeat", "needs a round that takes time")?;
        Ok(legs)
    }

    pub fn build(&self, position: Option<Point>, offset: Point) -> Tour {
        let legs = self.legs(position).expect("the config has been validated");
        let round = self.repeat.then(|| legs[legs.len() - 1].arrive - self.start);
        Tour { legs, offset, start: self.start, round }
    }
}

pub struct Tour {
    legs: Vec<Leg>,
    offset: Point,
    start: Instant,
    round: Option<Duration>,
}

impl Trajectory for Tour {
    fn position(&mut self, mut now: Instant) -> Point {
        if let Some(round) = self.round.filter(|_| now > self.start) {
            now =
                self.start + Duration::from_nanos((now - self.start).as_nanos() % round.as_nanos());
        }
        let begun = self.legs.partition_point(|leg| leg.depart <= now);
        self.legs[begun.saturating_sub(1)].at(now) + self.offset
    }

    fn top_speed(&self) -> f64 {
        self.legs.iter().map(Leg::top_speed).fold(0.0, f64::max)
    }
}
