//! The keys for fading, curves, antennas and impairments, as a topology writes them.

use std::path::PathBuf;

use hoplab_proto::units::{Db, Dbm, Meters};
use hoplab_proto::{Duration, OneOrMany};
use hoplab_radio_emulator::{Fading, FadingModel};
use schemars::JsonSchema;
use serde::Deserialize;

/// The keys that stand among those of a network's `phy`.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(default)]
pub struct PhyKeys {
    /// A file of EMANE's packet completion curves, which replace the threshold of reception. A curve is read at
    /// the SINR before `implementation_loss`.
    pub curve: Option<PathBuf>,
}

/// The keys that stand among those of a network's `propagation`.
#[derive(Deserialize, Default, JsonSchema)]
#[serde(default)]
pub struct PropagationKeys {
    /// Whether the earth is round: no signal passes the radio horizon, distances are straight lines, and frames
    /// on links of over 30 km take their time of flight. The default is false.
    pub horizon: bool,
    /// With `shadowing`, the distance that two nodes travel, together, before the shadowing between them is new.
    /// By default it never changes.
    pub decorrelation_distance: Option<Meters>,
}

impl PropagationKeys {
    pub const NAMES: [&str; 2] = ["horizon", "decorrelation_distance"];
}

/// Small-scale fading: the name of its model alone, or a mapping.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the shorthand in the schema")]
pub enum NameOrFading {
    Name(FadingModel),
    Fading(Fading),
}

/// An EMANE event log (EEL) whose `commeffect`, `antennaprofile`, `orientation` and `velocity` sentences apply to a network.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EmaneEventsSpec {
    /// The path of the event log.
    pub file: PathBuf,
    /// The NEM id of each member of the network, in order, with ranges such as `5-9`. The default is the file's lowest ids.
    pub ids: Option<OneOrMany<String>>,
    /// The time in the file that corresponds to the start of the run. The default is `0s`.
    #[serde(default)]
    pub start: Duration,
    /// The path of the manifest of antenna profiles, which `antennaprofile` sentences need.
    pub profiles: Option<PathBuf>,
}

/// How one radio differs from its network's `phy`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RadioSpec {
    /// The transmit power, such as `50dBm`.
    pub power: Option<Dbm>,
    /// The height of the antenna above the node's position.
    pub antenna_height: Option<Meters>,
    /// The antenna. The default has 0 dB in all directions.
    pub antenna: Option<AntennaSpec>,
}

/// An antenna. It turns with its vehicle, which faces the way that it last moved, or else north.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AntennaSpec {
    /// The gain, for sending and receiving. It is added to that of any `pattern`. The default is 0 dB.
    #[serde(default)]
    pub gain: Db,
    /// Makes the antenna a sector, which has its `gain` in a beam of this many degrees, both wide and high.
    pub beamwidth: Option<f64>,
    /// How much less gain a sector has outside its beam. The default is 25 dB.
    pub front_to_back: Option<Db>,
    /// The path of an antenna pattern in EMANE's format.
    pub pattern: Option<PathBuf>,
    /// The path of a blockage pattern in EMANE's format, which turns with the vehicle and not with the antenna.
    pub blockage: Option<PathBuf>,
    /// Where the beam or pattern points, in degrees clockwise from the vehicle's front. The default is 0.
    pub azimuth: Option<f64>,
    /// Where the beam or pattern points, in degrees up from the vehicle's front. The default is 0.
    pub elevation: Option<f64>,
}
