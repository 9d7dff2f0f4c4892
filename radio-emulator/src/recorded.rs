//! Path losses from an EEL file, read as the run goes.

use std::path::PathBuf;

use hoplab_formats::Error;
use hoplab_formats::eel::Losses;
use hoplab_proto::units::{Db, Hertz};
use hoplab_proto::{Duration, Instant, NodeId, OneOrMany};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The settings of `propagation: eel`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordedConfig {
    /// The file.
    pub file: PathBuf,
    /// The NEM of each member. The medium needs them spelt out, as one number each.
    pub ids: Option<OneOrMany<String>>,
    /// The file's time at the start of the run.
    #[serde(default)]
    pub start: Duration,
}

impl RecordedConfig {
    /// The file's time at a moment of the run, in seconds.
    pub fn time(&self, now: Instant) -> f64 {
        // Half a tick makes up for the rounding of times that are meant to be equal.
        (now + self.start).as_secs_f64() + 0.5e-9
    }

    /// The losses at a moment of the run.
    pub fn open(&self, frequency: Hertz, now: Instant) -> Result<Losses, Error> {
        let ids = self.ids.iter().flat_map(|ids| &ids.0).map(|id| id.parse().map_err(Error::new));
        Losses::open(&self.file, &ids.collect::<Result<Vec<_>, _>>()?, frequency.0, self.time(now))
    }
}

pub struct Recorded {
    config: RecordedConfig,
    frequency: Hertz,
    /// In order.
    members: Vec<NodeId>,
    /// The file is entered at the first moment that is asked for.
    losses: Option<Losses>,
}

impl Recorded {
    pub fn new(config: &RecordedConfig, frequency: Hertz, members: &[NodeId]) -> Self {
        Self { config: config.clone(), frequency, members: members.into(), losses: None }
    }

    pub fn gain(&mut self, now: Instant, ends: [NodeId; 2]) -> Result<f64, Error> {
        let losses = match &mut self.losses {
            Some(losses) => losses,
            none => none.insert(self.config.open(self.frequency, now)?),
        };
        losses.advance(self.config.time(now))?;
        Ok(match ends.map(|node| self.members.binary_search(&node)) {
            [Ok(from), Ok(to)] => Db(-losses.loss(from, to)).ratio(),
            _ => 0.0,
        })
    }
}
