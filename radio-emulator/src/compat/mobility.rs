//! The released settings of sites and their movement.

use std::path::PathBuf;

use hoplab_formats::movement::Format;
use hoplab_proto::{ConfigError, OneOrMany};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::mobility::Samples;
use crate::{
    ConvoySettings, MobilitySettings, Point, RandomWaypointSettings, SiteSettings, TraceSettings,
    WaypointSettings,
};

/// The mobility model, which decides how a node or a jammer moves.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[deprecated(note = "use `MobilitySettings`")]
pub enum MobilityConfig {
    /// Moves through a list of points, either at a given speed or to arrive at given times.
    Waypoints(WaypointSettings),
    /// Moves in a straight line to one random point after another, within a rectangle.
    RandomWaypoint(RandomWaypointSettings),
    /// Moves a group of nodes in a column along a route, with the first member in the lead.
    Convoy(ConvoySettings),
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

impl From<MobilityConfig> for MobilitySettings {
    fn from(released: MobilityConfig) -> Self {
        match released {
            MobilityConfig::Waypoints(settings) => Self::Waypoints(settings),
            MobilityConfig::RandomWaypoint(settings) => Self::RandomWaypoint(settings),
            MobilityConfig::Convoy(settings) => Self::Convoy(settings),
            MobilityConfig::Ns2(config) => Self::Ns2(config.into()),
            MobilityConfig::Bonnmotion(config) => Self::Bonnmotion(config.into()),
            MobilityConfig::Eel(config) => Self::Eel(config.into()),
            MobilityConfig::Gpx(config) => Self::Gpx(config.into()),
            MobilityConfig::Sumo(config) => Self::Sumo(config.into()),
            MobilityConfig::Csv(config) => Self::Csv(config.into()),
        }
    }
}

impl MobilityConfig {
    /// The file format and the settings of a model that replays a file, or `None` for other models.
    pub fn trace(&self) -> Option<(Format, &TraceConfig)> {
        let config = match self {
            Self::Waypoints(_) | Self::RandomWaypoint(_) | Self::Convoy(_) => return None,
            Self::Ns2(config)
            | Self::Bonnmotion(config)
            | Self::Eel(config)
            | Self::Gpx(config)
            | Self::Sumo(config)
            | Self::Csv(config) => config,
        };
        let (format, _) = MobilitySettings::from(self.clone()).trace()?;
        Some((format, config))
    }
}

/// The settings of the mobility models that replay a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `TraceSettings`")]
pub struct TraceConfig {
    /// The movement file. A relative path starts from the topology's directory.
    pub file: PathBuf,
    /// The id in the file of each member of the group, in order. An entry such as `5-9` is a range.
    /// The default is the file's lowest ids.
    pub ids: Option<OneOrMany<String>>,
    /// The time in the file that corresponds to the start of the run: a duration such as `90s`, or
    /// a date if the file has dates.
    pub start: Option<String>,
    /// The altitude of the ground in metres, which is subtracted from the file's altitudes. Write
    /// `follow` instead to keep the nodes on the ground, or `terrain` to subtract the terrain's
    /// altitude.
    pub ground: Option<String>,
    /// The number of coordinates in each position, 2 or 3, for BonnMotion files only. The default
    /// is whichever fits the file.
    pub dimensions: Option<u8>,
}

impl From<TraceConfig> for TraceSettings {
    fn from(released: TraceConfig) -> Self {
        let TraceConfig { file, ids, start, ground, dimensions } = released;
        Self { ids, start, ground, dimensions, ..Self::new(file) }
    }
}

/// The starting position and the movement of one node or jammer.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `SiteSettings`")]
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
    pub track: Option<Samples>,
}

impl From<Placement> for SiteSettings {
    fn from(released: Placement) -> Self {
        let Placement { name, position, mobility, place, group_size, step, track } = released;
        Self {
            position,
            mobility: mobility.map(Into::into),
            place,
            group_size,
            step,
            track,
            ..Self::new(&name)
        }
    }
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
        SiteSettings::from(self.clone()).validate()
    }
}
