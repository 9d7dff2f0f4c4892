//! Mobility models, which say where each node and jammer is at any model time.
//!
//! Each model has its settings, which are a variant of [`MobilitySettings`], and a [`Trajectory`]
//! that is built from them.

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
pub use convoy::ConvoySettings;
pub(crate) use leg::Leg;
pub use random_waypoint::RandomWaypointSettings;
pub use track::{Powered, Samples, TraceSettings};
pub use waypoints::WaypointSettings;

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
#[non_exhaustive]
pub enum MobilitySettings {
    /// Moves through a list of points, either at a given speed or to arrive at given times.
    Waypoints(WaypointSettings),
    /// Moves in a straight line to one random point after another, within a rectangle.
    RandomWaypoint(RandomWaypointSettings),
    /// Moves a group of nodes in a column along a route, with the first member in the lead.
    Convoy(ConvoySettings),
    /// Replays an ns-2 movement script.
    Ns2(TraceSettings),
    /// Replays a file in BonnMotion's native format.
    Bonnmotion(TraceSettings),
    /// Replays the locations in an EMANE event log (EEL) file.
    Eel(TraceSettings),
    /// Replays the tracks in a GPX file.
    Gpx(TraceSettings),
    /// Replays SUMO's floating car data (FCD) output.
    Sumo(TraceSettings),
    /// Replays a CSV table of times and positions.
    Csv(TraceSettings),
    /// Replays the tracks in a KML file.
    Kml(TraceSettings),
    /// Replays the tracks in a KMZ file, which is a zipped KML file.
    Kmz(TraceSettings),
}

impl MobilitySettings {
    /// The file format and the settings of a model that replays a file, or `None` for other models.
    pub fn trace(&self) -> Option<(Format, &TraceSettings)> {
        Some(match self {
            Self::Waypoints(_) | Self::RandomWaypoint(_) | Self::Convoy(_) => return None,
            Self::Ns2(settings) => (Format::Ns2, settings),
            Self::Bonnmotion(settings) => (Format::BonnMotion(settings.dimensions), settings),
            Self::Eel(settings) => (Format::Eel, settings),
            // One reader takes all three, and tells them apart by their content.
            Self::Gpx(settings) | Self::Kml(settings) | Self::Kmz(settings) => {
                (Format::Gpx, settings)
            }
            Self::Sumo(settings) => (Format::Sumo, settings),
            Self::Csv(settings) => (Format::Csv, settings),
        })
    }
}

/// The starting position and the movement of one node or jammer.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SiteSettings {
    /// The name of the node or jammer. It appears in logs and path-loss matrices, and seeds the
    /// site's random movement and shadowing.
    pub name: String,
    /// The starting position. If it is `None`, the mobility model decides, and a site without a
    /// model stands at the origin.
    pub position: Option<Point>,
    /// The mobility model, or `None` for a site that does not move.
    pub mobility: Option<MobilitySettings>,
    /// The site's index in its group, counted from zero.
    pub place: usize,
    /// The number of members in the site's group. A site on its own has 1.
    pub group_size: usize,
    /// The dissite between one member of the group and the next. This site is displaced by
    /// `step * place`.
    pub step: Point,
    /// The site's samples from its movement file, each `[seconds, x, y, z]`, in order of time. The
    /// caller must fill this in if `mobility` replays a file, because the medium does not read the
    /// file.
    pub track: Option<Samples>,
}

impl SiteSettings {
    /// A node or jammer that stands still at the origin, and is not part of a group.
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            position: None,
            mobility: None,
            place: 0,
            group_size: 1,
            step: Point::default(),
            track: None,
        }
    }

    /// A node or jammer that stands still at `position`, and is not part of a group.
    pub fn fixed(name: &str, position: Point) -> Self {
        Self { position: Some(position), ..Self::new(name) }
    }

    /// Checks that the mobility settings can work. The key in the error is relative to `mobility`.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match &self.mobility {
            None => Ok(()),
            Some(MobilitySettings::Waypoints(settings)) => settings.legs(self.position).map(drop),
            Some(MobilitySettings::RandomWaypoint(settings)) => settings.validate(),
            Some(MobilitySettings::Convoy(settings)) => settings.validate(self),
            Some(other) => {
                require(
                    self.position.is_none(),
                    "file",
                    "gives the starting position, so leave out `position`",
                )?;
                other.trace().map_or(Ok(()), |(format, trace)| trace.validate(format))
            }
        }
    }

    /// Builds the site's trajectory. The settings must have passed [`SiteSettings::validate`].
    pub(crate) fn trajectory(&self, seed: Seed) -> Box<dyn Trajectory> {
        let offset = self.step * self.place as f64;
        match &self.mobility {
            None => Box::new(Leg::standing(self.position.unwrap_or_default() + offset)),
            Some(MobilitySettings::Waypoints(settings)) => {
                Box::new(settings.build(self.position, offset))
            }
            Some(MobilitySettings::RandomWaypoint(settings)) => {
                let rng = seed.named("mobility").named(&self.name).rng();
                Box::new(settings.build(self.position.map(|start| start + offset), rng))
            }
            Some(MobilitySettings::Convoy(settings)) => Box::new(settings.build(self, offset)),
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

    fn site_with(mobility: serde_json::Value, place: usize, group_size: usize) -> SiteSettings {
        let mobility = Some(serde_json::from_value(mobility).unwrap());
        SiteSettings {
            position: None,
            mobility,
            place,
            group_size,
            ..SiteSettings::fixed("n", Point::default())
        }
    }

    /// Checks a site's position at each of the `(seconds, x, y)` in `expected`.
    fn assert_track(site: &SiteSettings, expected: &[(u64, f64, f64)]) {
        site.validate().unwrap();
        let mut trajectory = site.trajectory(Seed(1));
        for &(seconds, x, y) in expected {
            let position = trajectory.position(Instant::from_secs(seconds));
            assert!(position.distance(Point::new(x, y)).0 < 1e-6, "at {seconds} s: {position:?}");
        }
    }

    #[test]
    fn waypoints_follow_speeds_timetables_and_pauses() {
        let points =
            json!([[0, 0], {"position": [100, 0], "pause": 5}, {"position": [100, 50], "at": 20}]);
        let site = site_with(json!({"waypoints": {"points": points, "speed": 10}}), 0, 1);
        assert_track(
            &site,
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
        let settings =
            json!({"waypoints": {"points": [[0, 0], [100, 0]], "speed": 10, "repeat": true}});
        assert_track(&site_with(settings, 0, 1), &[(12, 80.0, 0.0), (203, 30.0, 0.0)]);
    }

    #[test]
    fn a_timetable_that_runs_backwards_is_refused() {
        let points = json!([{"position": [0, 0], "at": 9}, {"position": [1, 0], "at": 3}]);
        let error =
            site_with(json!({"waypoints": {"points": points}}), 0, 1).validate().unwrap_err();
        assert_eq!(error.key, "points.1.at");
    }

    #[test]
    fn a_convoy_turns_corners_in_column_and_halts_at_the_end() {
        let settings = json!({"convoy": {"route": [[0, 0], [100, 0], [100, 100]], "speed": 10, "spacing": 20}});
        assert_track(
            &site_with(settings.clone(), 0, 3),
            &[(0, 40.0, 0.0), (7, 100.0, 10.0), (99, 100.0, 100.0)],
        );
        assert_track(
            &site_with(settings, 2, 3),
            &[(0, 0.0, 0.0), (7, 70.0, 0.0), (99, 100.0, 60.0)],
        );
    }

    #[test]
    fn a_convoy_stretches_about_its_middle() {
        let stretch = json!([{"at": 10, "spacing": 20}, {"at": 20, "spacing": 40}]);
        let settings = json!({"convoy": {"route": [[0, 0], [999, 0]], "speed": 10, "spacing": 20, "stretch": stretch}});
        assert_track(&site_with(settings.clone(), 1, 3), &[(10, 120.0, 0.0), (20, 220.0, 0.0)]);
        assert_track(
            &site_with(settings, 0, 3),
            &[(10, 140.0, 0.0), (15, 200.0, 0.0), (30, 360.0, 0.0)],
        );
    }

    #[test]
    fn random_waypoint_keeps_to_its_area_and_its_speed() {
        let settings = json!({"random-waypoint": {"area": [200, 100], "origin": [1000, 0], "speed": ["4m/s"]}});
        let mut trajectory = site_with(settings, 0, 1).trajectory(Seed(1));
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
