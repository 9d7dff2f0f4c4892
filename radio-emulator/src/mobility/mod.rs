//! How nodes move. A model is a config and a [`Trajectory`] built from it.

mod convoy;
mod leg;
mod random_waypoint;
mod track;
mod waypoints;

use hoplab_formats::movement::Format;
use hoplab_proto::{ConfigError, Instant, Seed, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::point::Point;
pub(crate) use leg::Leg;
pub use track::TraceConfig;

/// A node's position as a function of time. The times asked for never go backwards.
pub(crate) trait Trajectory {
    fn position(&mut self, now: Instant) -> Point;

    /// It never goes faster, in metres a second. Infinite if it may jump, or change its height.
    fn top_speed(&self) -> f64 {
        f64::INFINITY
    }
}

/// A mobility model and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum MobilityConfig {
    /// From point to point, at a speed or by a timetable.
    Waypoints(waypoints::Config),
    /// To one random point after another.
    RandomWaypoint(random_waypoint::Config),
    /// A group in column along a route.
    Convoy(convoy::Config),
    /// By a script for ns-2.
    Ns2(TraceConfig),
    /// By BonnMotion's own format.
    Bonnmotion(TraceConfig),
    /// By EMANE's event log.
    Eel(TraceConfig),
    /// By GPX tracks.
    Gpx(TraceConfig),
    /// By SUMO's floating car data.
    Sumo(TraceConfig),
    /// By a table.
    Csv(TraceConfig),
}

impl MobilityConfig {
    /// The format and the settings of its file, if it has one.
    pub fn trace(&self) -> Option<(Format, &TraceConfig)> {
        Some(match self {
            Self::Waypoints(_) | Self::RandomWaypoint(_) | Self::Convoy(_) => return None,
            Self::Ns2(config) => (Format::Ns2, config),
            Self::Bonnmotion(config) => (Format::BonnMotion(config.dimensions), config),
            Self::Eel(config) => (Format::Eel, config),
            Self::Gpx(config) => (Format::Gpx, config),
            Self::Sumo(config) => (Format::Sumo, config),
            Self::Csv(config) => (Format::Csv, config),
        })
    }
}

/// Where one node or jammer is, and how it moves.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Placement {
    /// Seeds its movement and its shadowing.
    pub name: String,
    /// Where it starts, if not where its model says.
    pub position: Option<Point>,
    /// Its model, if it moves.
    pub mobility: Option<MobilityConfig>,
    /// Its place in its group, from zero.
    pub place: usize,
    /// The size of its group.
    pub group_size: usize,
    /// How far each member of the group is displaced from the one before.
    pub step: Point,
    /// What its model's file says of it, once that has been read.
    pub track: Option<track::Samples>,
}

impl Placement {
    /// Something on its own that stands at `position`.
    pub fn fixed(name: &str, position: Point) -> Self {
        Self {
            name: name.into(),
            position: Some(position),
            mobility: None,
            place: 0,
            group_size: 1,
            step: Point::default(),
            track: None,
        }
    }

    /// Refuses movement that cannot work. Keys are relative to `mobility`.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match &self.mobility {
            None => Ok(()),
            Some(MobilityConfig::Waypoints(config)) => config.legs(self.position).map(drop),
            Some(MobilityConfig::RandomWaypoint(config)) => config.validate(),
            Some(MobilityConfig::Convoy(config)) => config.validate(self),
            Some(other) => {
                require(
                    self.position.is_none(),
                    "file",
                    "says where the node starts, so leave out `position`",
                )?;
                match other.trace().map(|(format, config)| (format, config.dimensions)) {
                    Some((Format::BonnMotion(Some(count)), _)) => {
                        require((2..=3).contains(&count), "dimensions", "must be 2 or 3")
                    }
                    Some((_, Some(_))) => require(false, "dimensions", "belongs to `bonnmotion`"),
                    _ => Ok(()),
                }
            }
        }
    }

    pub(crate) fn trajectory(&self, seed: Seed) -> Box<dyn Trajectory> {
        let offset = self.step * self.place as f64;
        match &self.mobility {
            None => Box::new(Leg::standing(self.position.unwrap_or_default() + offset)),
            Some(MobilityConfig::Waypoints(config)) => {
                Box::new(config.build(self.position, offset))
            }
            Some(MobilityConfig::RandomWaypoint(config)) => {
                let rng = seed.named("mobility").named(&self.name).rng();
                Box::new(config.build(self.position.map(|start| start + offset), rng))
            }
            Some(MobilityConfig::Convoy(config)) => Box::new(config.build(self, offset)),
            Some(_) => Box::new(track::Track::new(
                self.track.clone().expect("its file has been read"),
                offset,
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn placed(mobility: serde_json::Value, place: usize, group_size: usize) -> Placement {
        let mobility = Some(serde_json::from_value(mobility).unwrap());
        Placement {
            position: None,
            mobility,
            place,
            group_size,
            ..Placement::fixed("n", Point::default())
        }
    }

    fn assert_track(placement: &Placement, expected: &[(u64, f64, f64)]) {
        placement.validate().unwrap();
        let mut trajectory = placement.trajectory(Seed(1));
        for &(seconds, x, y) in expected {
            let position = trajectory.position(Instant::from_secs(seconds));
            assert!(position.distance(Point::new(x, y)).0 < 1e-6, "at {seconds} s: {position:?}");
        }
    }

    #[test]
    fn waypoints_follow_speeds_timetables_and_pauses() {
        let points =
            json!([[0, 0], {"position": [100, 0], "pause": 5}, {"position": [100, 50], "at": 20}]);
        let placement = placed(json!({"waypoints": {"points": points, "speed": 10}}), 0, 1);
        assert_track(
            &placement,
            &[
                (0, 0.0, 0.0),
                (5, 50.0, 0.0),
                (15, 100.0, 0.0),
                (17, 100.0, 20.0),
                (99, 100.0, 50.0),
            ],
        );
    }

    #[test]
    fn repeated_waypoints_lead_back_to_the_start() {
        let config =
            json!({"waypoints": {"points": [[0, 0], [100, 0]], "speed": 10, "repeat": true}});
        assert_track(&placed(config, 0, 1), &[(12, 80.0, 0.0), (203, 30.0, 0.0)]);
    }

    #[test]
    fn a_timetable_that_runs_backwards_is_refused() {
        let points = json!([{"position": [0, 0], "at": 9}, {"position": [1, 0], "at": 3}]);
        let error = placed(json!({"waypoints": {"points": points}}), 0, 1).validate().unwrap_err();
        assert_eq!(error.key, "points.1.at");
    }

    #[test]
    fn a_convoy_turns_corners_in_column_and_halts_at_the_end() {
        let config = json!({"convoy": {"route": [[0, 0], [100, 0], [100, 100]], "speed": 10, "spacing": 20}});
        assert_track(
            &placed(config.clone(), 0, 3),
            &[(0, 40.0, 0.0), (7, 100.0, 10.0), (99, 100.0, 100.0)],
        );
        assert_track(&placed(config, 2, 3), &[(0, 0.0, 0.0), (7, 70.0, 0.0), (99, 100.0, 60.0)]);
    }

    #[test]
    fn a_convoy_stretches_about_its_middle() {
        let stretch = json!([{"at": 10, "spacing": 20}, {"at": 20, "spacing": 40}]);
        let config = json!({"convoy": {"route": [[0, 0], [999, 0]], "speed": 10, "spacing": 20, "stretch": stretch}});
        assert_track(&placed(config.clone(), 1, 3), &[(10, 120.0, 0.0), (20, 220.0, 0.0)]);
        assert_track(
            &placed(config, 0, 3),
            &[(10, 140.0, 0.0), (15, 200.0, 0.0), (30, 360.0, 0.0)],
        );
    }

    #[test]
    fn random_waypoint_keeps_to_its_area_and_its_speed() {
        let config = json!({"random-waypoint": {"area": [200, 100], "origin": [1000, 0], "speed": ["4m/s"]}});
        let mut trajectory = placed(config, 0, 1).trajectory(Seed(1));
        let track: Vec<_> =
            (0..5000).map(|second| trajectory.position(Instant::from_secs(second))).collect();
        assert!(
            track.iter().all(|p| (1000.0..=1200.0).contains(&p.x) && (0.0..=100.0).contains(&p.y))
        );
        let strides: Vec<_> = track.windows(2).map(|pair| pair[0].distance(pair[1]).0).collect();
        assert!(strides.iter().all(|&stride| stride < 4.001));
        assert!(strides.iter().sum::<f64>() / 5000.0 > 3.8, "only turns shorten a stride");
    }
}
