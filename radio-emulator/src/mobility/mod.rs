//! Mobility models, which say where each node and jammer is at any model time.
//!
//! Each model has a config type, which is a variant of [`MobilityConfig`], and a [`Trajectory`]
//! that is built from the config.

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

/// A node's position as a function of model time.
pub(crate) trait Trajectory {
    /// The position at model time `now`. The caller never passes an earlier time than before.
    fn position(&mut self, now: Instant) -> Point;

    /// An upper bound on the speed, in metres per second. It must be infinite if the node can jump
    /// or change its height. The channel model uses the bound to avoid recomputing positions.
    fn top_speed(&self) -> f64 {
        f64::INFINITY
    }
}

/// The mobility model, which decides how a node or a jammer moves.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum MobilityConfig {
    /// Moves through a list of points, either at a given speed or to arrive at given times.
    Waypoints(waypoints::Config),
    /// Moves in a straight line to one random point after another, within a rectangle.
    RandomWaypoint(random_waypoint::Config),
    /// Moves a group of nodes in a column along a route, with the first member in the lead.
    Convoy(convoy::Config),
    /// Replays an ns-2 movement script.
    Ns2(TraceConfig),
    /// Replays a file in BonnMotion's native format.
    Bonnmotion(TraceConfig),
    /// Replays the locations in an EMANE event log (EEL) file.
    Eel(TraceConfig),
    /// Replays the tracks in a GPX, KML or KMZ file.
    #[serde(alias = "kml", alias = "kmz")]
    Gpx(TraceConfig),
    /// Replays SUMO's floating car data (FCD) output.
    Sumo(TraceConfig),
    /// Replays a CSV table of times and positions.
    Csv(TraceConfig),
}

impl MobilityConfig {
    /// The file format and the settings of a model that replays a file, or `None` for other models.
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

/// The starting position and the movement of one node or jammer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Placement {
    /// The name of the node or jammer. It appears in logs and path-loss matrices, and seeds the
    /// site's random movement and shadowing.
    pub name: String,
    /// The starting position. If it is `None`, the mobility model decides, and a site without a
    /// model stands at the origin.
    pub position: Option<Point>,
    /// The mobility model, or `None` for a site that does not move.
    pub mobility: Option<MobilityConfig>,
    /// The site's index in its group, counted from zero.
    pub place: usize,
    /// The number of members in the site's group. A site on its own has 1.
    pub group_size: usize,
    /// The displacement between one member of the group and the next. This site is displaced by
    /// `step * place`.
    pub step: Point,
    /// The site's samples from its movement file, each `[seconds, x, y, z]`, in order of time. The
    /// caller must fill this in if `mobility` replays a file, because the medium does not read the
    /// file.
    pub track: Option<track::Samples>,
}

impl Placement {
    /// A node or jammer that stands still at `position`, and is not part of a group.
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

    /// Checks that the mobility settings can work. The key in the error is relative to `mobility`.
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
                    "gives the starting position, so leave out `position`",
                )?;
                match other.trace().map(|(format, config)| (format, config.dimensions)) {
                    Some((Format::BonnMotion(Some(count)), _)) => {
                        require((2..=3).contains(&count), "dimensions", "must be 2 or 3")
                    }
                    Some((_, Some(_))) => {
                        require(false, "dimensions", "applies only to the `bonnmotion` model")
                    }
                    _ => Ok(()),
                }
            }
        }
    }

    /// Builds the site's trajectory. The placement must have passed [`Placement::validate`].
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

    fn placement_with(mobility: serde_json::Value, place: usize, group_size: usize) -> Placement {
        let mobility = Some(serde_json::from_value(mobility).unwrap());
        Placement {
            position: None,
            mobility,
            place,
            group_size,
            ..Placement::fixed("n", Point::default())
        }
    }

    /// Checks a placement's position at each of the `(seconds, x, y)` in `expected`.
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
        let placement = placement_with(json!({"waypoints": {"points": points, "speed": 10}}), 0, 1);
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
        assert_track(&placement_with(config, 0, 1), &[(12, 80.0, 0.0), (203, 30.0, 0.0)]);
    }

    #[test]
    fn a_timetable_that_runs_backwards_is_refused() {
        let points = json!([{"position": [0, 0], "at": 9}, {"position": [1, 0], "at": 3}]);
        let error =
            placement_with(json!({"waypoints": {"points": points}}), 0, 1).validate().unwrap_err();
        assert_eq!(error.key, "points.1.at");
    }

    #[test]
    fn a_convoy_turns_corners_in_column_and_halts_at_the_end() {
        let config = json!({"convoy": {"route": [[0, 0], [100, 0], [100, 100]], "speed": 10, "spacing": 20}});
        assert_track(
            &placement_with(config.clone(), 0, 3),
            &[(0, 40.0, 0.0), (7, 100.0, 10.0), (99, 100.0, 100.0)],
        );
        assert_track(
            &placement_with(config, 2, 3),
            &[(0, 0.0, 0.0), (7, 70.0, 0.0), (99, 100.0, 60.0)],
        );
    }

    #[test]
    fn a_convoy_stretches_about_its_middle() {
        let stretch = json!([{"at": 10, "spacing": 20}, {"at": 20, "spacing": 40}]);
        let config = json!({"convoy": {"route": [[0, 0], [999, 0]], "speed": 10, "spacing": 20, "stretch": stretch}});
        assert_track(&placement_with(config.clone(), 1, 3), &[(10, 120.0, 0.0), (20, 220.0, 0.0)]);
        assert_track(
            &placement_with(config, 0, 3),
            &[(10, 140.0, 0.0), (15, 200.0, 0.0), (30, 360.0, 0.0)],
        );
    }

    #[test]
    fn random_waypoint_keeps_to_its_area_and_its_speed() {
        let config = json!({"random-waypoint": {"area": [200, 100], "origin": [1000, 0], "speed": ["4m/s"]}});
        let mut trajectory = placement_with(config, 0, 1).trajectory(Seed(1));
        let track: Vec<_> =
            (0..5000).map(|second| trajectory.position(Instant::from_secs(second))).collect();
        assert!(
            track.iter().all(|p| (1000.0..=1200.0).contains(&p.x) && (0.0..=100.0).contains(&p.y))
        );
        let steps: Vec<_> = track.windows(2).map(|pair| pair[0].distance(pair[1]).0).collect();
        assert!(steps.iter().all(|&step| step < 4.0 + 1e-6));
        // Only a turn shortens a second's step. The mean leg in this area is 80 m, so one step in
        // 20 has a turn, and even a reversal leaves half of the step on average.
        let mean = steps.iter().sum::<f64>() / steps.len() as f64;
        assert!(mean > 4.0 * (1.0 - 0.5 / 20.0), "{mean}");
    }
}
