//! Movement that is replayed from a file.
//!
//! The orchestrator reads the file, whatever its format, and gives the medium a list of samples for
//! each node.

use std::path::PathBuf;
use std::sync::Arc;

use hoplab_proto::{Instant, OneOrMany};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Trajectory;
use crate::point::Point;

/// The settings of the mobility models that replay a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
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
    /// `follow` instead to keep the nodes on the ground, or `terrain` to subtract the terrain's altitude.
    pub ground: Option<String>,
    /// The number of coordinates in each position, 2 or 3, for BonnMotion files only. The default
    /// is whichever fits the file.
    pub dimensions: Option<u8>,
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
        let (now, slack) = (now.as_secs_f64(), 0.5e-9);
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
