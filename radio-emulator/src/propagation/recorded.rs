//! The `eel` propagation model, which replays path losses from an EMANE event log (EEL) file.
//!
//! The file is read as model time advances, so it may be larger than memory.

use std::path::PathBuf;

use hoplab_formats::Error;
use hoplab_formats::eel::Losses;
use hoplab_proto::units::{Db, Hertz};
use hoplab_proto::{Duration, Instant, NodeId, OneOrMany};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The settings of the `eel` propagation model, which replays recorded path losses.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RecordedSettings {
    /// The EMANE event log (EEL) file that holds the path losses.
    pub file: PathBuf,
    /// The NEM id (EMANE's radio id) of each member of the network, in order, with ranges such as
    /// `5-9`. The default is the ids that the members have in an `eel` movement file, or else the
    /// file's lowest ids.
    pub ids: Option<OneOrMany<String>>,
    /// The time in the file that corresponds to the start of the run, such as `5500s`.
    #[serde(default)]
    pub start: Duration,
    /// Whether the earth is round: no signal passes the radio horizon, distances are straight
    /// lines, and frames on links of over 30 km take their time of flight. The default is false.
    #[serde(default)]
    pub horizon: bool,
}

impl RecordedSettings {
    /// Replays `file` from its start. Before the medium gets the settings, set `ids` to one number
    /// for each member.
    pub fn new(file: PathBuf) -> Self {
        Self { file, ids: None, start: Duration::ZERO, horizon: false }
    }

    /// The time in the file, in seconds, that corresponds to model time `now`.
    pub fn time(&self, now: Instant) -> f64 {
        // Add half a nanosecond, so that rounding cannot hide an entry for exactly this time.
        (now + self.start).as_secs_f64() + 0.5e-9
    }

    /// Opens the file at model time `now`. `frequency` chooses among losses for several
    /// frequencies.
    pub fn open(&self, frequency: Hertz, now: Instant) -> Result<Losses, Error> {
        let ids = self.ids.iter().flat_map(|ids| &ids.0).map(|id| id.parse().map_err(Error::new));
        Losses::open(&self.file, &ids.collect::<Result<Vec<_>, _>>()?, frequency.0, self.time(now))
    }
}

/// The recorded path losses of one network.
pub struct RecordedLosses {
    settings: RecordedSettings,
    frequency: Hertz,
    /// The network's nodes, in ascending order. A node's index here is its index in `losses`.
    members: Vec<NodeId>,
    /// The open file. It is opened on first use, at the model time of that use.
    losses: Option<Losses>,
}

impl RecordedLosses {
    pub fn new(settings: &RecordedSettings, frequency: Hertz, members: &[NodeId]) -> Self {
        Self { settings: settings.clone(), frequency, members: members.into(), losses: None }
    }

    /// The gain from the first end to the second at model time `now`. It is zero if either end is
    /// not a member of the network.
    pub fn gain(&mut self, now: Instant, ends: [NodeId; 2]) -> Result<f64, Error> {
        let losses = match &mut self.losses {
            Some(losses) => losses,
            none => none.insert(self.settings.open(self.frequency, now)?),
        };
        losses.advance(self.settings.time(now))?;
        Ok(match ends.map(|node| self.members.binary_search(&node)) {
            [Ok(from), Ok(to)] => Db(-losses.loss(from, to)).ratio(),
            _ => 0.0,
        })
    }
}
