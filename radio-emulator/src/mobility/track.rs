//! Movement that comes from a file. The orchestrator reads the file, and the medium gets the points.

use std::path::PathBuf;
use std::sync::Arc;

use hoplab_proto::{Instant, OneOrMany};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Trajectory;
use crate::point::Point;

/// The settings of the models that have a `file`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TraceConfig {
    /// The file.
    pub file: PathBuf,
    /// The file's id for each member of the group, or ranges of them.
    pub ids: Option<OneOrMany<String>>,
    /// The file's time at the start of the run: a length of time, or a date.
    pub start: Option<String>,
    /// The altitude of the ground, or `follow` for nodes that stay on it.
    pub ground: Option<String>,
    /// Of a BonnMotion file.
    pub dimensions: Option<u8>,
}

/// Seconds into the run, and x, y and z: at least one, in order of time.
pub type Samples = Arc<[[f64; 4]]>;

/// Goes straight from each sample to the next, and waits before the first and after the last.
pub struct Track {
    samples: Samples,
    offset: Point,
    /// The last sample that is not in the future, or else the first.
    place: usize,
}

impl Track {
    pub fn new(samples: Samples, offset: Point) -> Self {
        Self { samples, offset, place: 0 }
    }
}

impl Trajectory for Track {
    fn position(&mut self, now: Instant) -> Point {
        // Half a tick makes up for the rounding of times that are meant to be equal.
        let (now, slack) = (now.as_secs_f64(), 0.5e-9);
        while self.samples.get(self.place + 1).is_some_and(|next| next[0] <= now + slack) {
            self.place += 1;
        }
        let point = |[_, x, y, z]: [f64; 4]| Point { x, y, z } + self.offset;
        let last = self.samples[self.place];
        match self.samples.get(self.place + 1) {
            Some(&next) if now > last[0] => {
                point(last).towards(point(next), (now - last[0]) / (next[0] - last[0]))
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
