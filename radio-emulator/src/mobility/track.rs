//! Movement that is replayed from a file.
//!
//! The orchestrator reads the file, whatever its format, and gives the medium a list of samples for
//! each node.

use std::path::PathBuf;
use std::sync::Arc;

use hoplab_formats::movement::{Columns, Coordinates, Dates, Format, ReadOptions};
use hoplab_proto::{ConfigError, Instant, OneOrMany, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Trajectory;
use crate::point::Point;

/// The settings of the mobility models that replay a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TraceSettings {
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
    /// When the nodes are switched on: `always` (the default) or `while-traced`.
    pub powered: Option<Powered>,
    /// Which column of a table holds what, such as `{ time: GPS_T, lat: 4, lon: 5 }`. By default
    /// the titles decide.
    pub columns: Option<Columns>,
    /// How a table writes its dates. By default the dates themselves decide, and ambiguous ones are
    /// refused.
    pub dates: Option<Dates>,
    /// The unit of `x` and `y` in a table or in SUMO's output. By default the file's values decide.
    pub coordinates: Option<Coordinates>,
}

/// When a node that follows a movement file is switched on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Powered {
    /// For the whole run.
    Always,
    /// Only from the time of its first position in the file to that of its last.
    WhileTraced,
}

impl TraceSettings {
    /// Replays `file` from its start, and works out everything else from the file.
    pub fn new(file: PathBuf) -> Self {
        Self {
            file,
            ids: None,
            start: None,
            ground: None,
            dimensions: None,
            powered: None,
            columns: None,
            dates: None,
            coordinates: None,
        }
    }

    /// The settings that the file's reader takes.
    pub fn read_options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.columns = self.columns.clone();
        options.dates = self.dates;
        options.coordinates = self.coordinates;
        options
    }

    /// Refuses the keys that a file of this `format` has no use for.
    pub(super) fn validate(&self, format: Format) -> Result<(), ConfigError> {
        if let Some(count) = self.dimensions {
            let is_bonnmotion = matches!(format, Format::BonnMotion(_));
            require(is_bonnmotion, "dimensions", "applies only to the `bonnmotion` model")?;
            require((2..=3).contains(&count), "dimensions", "must be 2 or 3")?;
        }
        if !matches!(format, Format::Csv | Format::Sumo) {
            let problem = "applies only to the `csv` and `sumo` models";
            require(self.columns.is_none(), "columns", problem)?;
            require(self.dates.is_none(), "dates", problem)?;
            require(self.coordinates.is_none(), "coordinates", problem)?;
        }
        Ok(())
    }
}

/// A node's samples, each `[seconds of model time, x, y, z]`. There is at least one sample, and
/// they are in order of time.
pub type Samples = Arc<[[f64; 4]]>;

/// A trajectory that moves in a straight line from each sample to the next. The node stands still
/// before the first sample and after the last.
pub struct Track {
    samples: Samples,
    offset: Point,
    /// The index of the latest sample whose time has been reached, or 0 before the first sample.
    index: usize,
}

impl Track {
    pub fn new(samples: Samples, offset: Point) -> Self {
        Self { samples, offset, index: 0 }
    }
}

impl Trajectory for Track {
    fn position(&mut self, now: Instant) -> Point {
        // Allow half a nanosecond, so that rounding cannot hide a sample for exactly this time.
        let now = now.as_secs_f64();
        let slack = 0.5e-9;
        while self.samples.get(self.index + 1).is_some_and(|next| next[0] <= now + slack) {
            self.index += 1;
        }
        let point = |[_, x, y, z]: [f64; 4]| Point { x, y, z } + self.offset;
        let last = self.samples[self.index];
        match self.samples.get(self.index + 1) {
            Some(&next) if now > last[0] => {
                point(last).interpolate(point(next), (now - last[0]) / (next[0] - last[0]))
            }
            _ => point(last),
        }
    }

    fn top_speed(&self) -> f64 {
        let point = |[_, x, y, z]: [f64; 4]| Point { x, y, z };
        let speeds = self.samples.windows(2).map(|pair| {
            super::leg::top_speed(point(pair[0]), point(pair[1]), pair[1][0] - pair[0][0])
        });
        speeds.fold(0.0, f64::max)
    }
}
