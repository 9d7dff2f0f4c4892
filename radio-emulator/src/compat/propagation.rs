//! The released settings of the propagation models.

use std::path::PathBuf;

use hoplab_formats::Error;
use hoplab_formats::eel::Losses;
use hoplab_proto::units::{Db, Hertz, Meters};
use hoplab_proto::{ConfigError, Duration, Instant, OneOrMany};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{MatrixLink, Polarization, PropagationSettings, RecordedSettings, TerrainSettings};

/// The propagation model, which decides the path loss between two radios.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[deprecated(note = "use `PropagationSettings`")]
pub enum PropagationConfig {
    /// A disc model: the signal is strong up to a fixed distance, and absent beyond it.
    Range {
        /// The greatest distance at which a signal is received, in metres.
        range: Meters,
    },
    /// Path losses that are listed pair by pair. A pair that is not listed has no link.
    Matrix {
        /// The pairs and their losses. If a pair is listed twice, the later entry applies.
        links: Vec<MatrixLink>,
    },
    /// Free-space loss, by Friis's formula.
    FreeSpace {},
    /// Two-ray ground reflection: free-space loss up to the crossover distance, and the plane-earth
    /// formula beyond it.
    TwoRay {},
    /// Log-distance loss: a known loss at a reference distance, which grows by `10 * exponent` dB
    /// for each tenfold increase in distance.
    LogDistance {
        /// The path-loss exponent. Free space has 2, and obstructed paths have more.
        #[serde(default = "default_exponent")]
        exponent: f64,
        /// The distance, in metres, at which the loss is `reference_loss`.
        #[serde(default = "default_reference_distance")]
        reference_distance: Meters,
        /// The loss at `reference_distance`, in dB. The default is the free-space loss at that
        /// distance.
        reference_loss: Option<Db>,
        /// The standard deviation of log-normal shadowing, in dB. The shadowing is drawn once for
        /// each pair of nodes, and is the same in both directions.
        #[serde(default)]
        shadowing: Db,
    },
    /// Egli's empirical model of the median loss over irregular terrain.
    Egli {
        /// An extra loss, in dB, for rough or wooded ground.
        #[serde(default)]
        terrain_loss: Db,
    },
    /// Path losses that change over time, read from an EMANE event log (EEL) file. A pair that the
    /// file does not name has no link.
    Eel(RecordedConfig),
    /// Free-space loss plus diffraction over real terrain, from SRTM, DTED or GeoTIFF files.
    Terrain(TerrainConfig),
}

fn default_exponent() -> f64 {
    3.0
}

fn default_reference_distance() -> Meters {
    Meters(1.0)
}

impl From<PropagationConfig> for PropagationSettings {
    fn from(released: PropagationConfig) -> Self {
        // A variant has no `..Default::default()`, so the fields are set after the constructor.
        match released {
            PropagationConfig::Range { range } => Self::range(range),
            PropagationConfig::Matrix { links } => Self::matrix(links),
            PropagationConfig::FreeSpace {} => Self::free_space(),
            PropagationConfig::TwoRay {} => Self::two_ray(),
            PropagationConfig::LogDistance {
                exponent,
                reference_distance: distance,
                reference_loss: loss,
                shadowing: deviation,
            } => {
                let mut model = Self::log_distance(exponent);
                if let Self::LogDistance { reference_distance, reference_loss, shadowing, .. } =
                    &mut model
                {
                    *reference_distance = distance;
                    *reference_loss = loss;
                    *shadowing = deviation;
                }
                model
            }
            PropagationConfig::Egli { terrain_loss: loss } => {
                let mut model = Self::egli();
                if let Self::Egli { terrain_loss, .. } = &mut model {
                    *terrain_loss = loss;
                }
                model
            }
            PropagationConfig::Eel(config) => Self::Eel(config.into()),
            PropagationConfig::Terrain(config) => Self::Terrain(config.into()),
        }
    }
}

impl PropagationConfig {
    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        PropagationSettings::from(self.clone()).validate()
    }

    /// The file or folder that the model reads, if it reads one.
    pub fn path(&self) -> Option<&PathBuf> {
        match self {
            Self::Eel(config) => Some(&config.file),
            Self::Terrain(config) => Some(&config.tiles),
            _ => None,
        }
    }
}

/// The settings of the `eel` propagation model, which replays recorded path losses.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `RecordedSettings`")]
pub struct RecordedConfig {
    /// The EMANE event log (EEL) file that holds the path losses.
    pub file: PathBuf,
    /// The NEM id (EMANE's radio id) of each member of the network, in order. A topology may use
    /// ranges such as `5-9`, or leave the ids out; they are expanded to one number for each member
    /// before the medium gets them.
    pub ids: Option<OneOrMany<String>>,
    /// The time in the file that corresponds to the start of the run, such as `5500s`.
    #[serde(default)]
    pub start: Duration,
}

impl From<RecordedConfig> for RecordedSettings {
    fn from(released: RecordedConfig) -> Self {
        let RecordedConfig { file, ids, start } = released;
        Self { ids, start, ..Self::new(file) }
    }
}

impl RecordedConfig {
    /// The time in the file, in seconds, that corresponds to model time `now`.
    pub fn time(&self, now: Instant) -> f64 {
        RecordedSettings::from(self.clone()).time(now)
    }

    /// Opens the file at model time `now`. `frequency` chooses among losses for several
    /// frequencies.
    pub fn open(&self, frequency: Hertz, now: Instant) -> Result<Losses, Error> {
        RecordedSettings::from(self.clone()).open(frequency, now)
    }
}

/// The settings of the `terrain` propagation model, which adds diffraction over real ground to the
/// free-space loss.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `TerrainSettings`")]
pub struct TerrainConfig {
    /// A folder of elevation files, or a single one: SRTM tiles such as `N49E011.hgt`, DTED or
    /// GeoTIFF.
    #[serde(alias = "file", alias = "directory")]
    pub tiles: PathBuf,
    /// The height, in metres, of the trees or buildings that cover the ground between two radios.
    #[serde(default)]
    pub clutter: Meters,
    /// The distance, in metres, between the points at which the ground's altitude is sampled along
    /// a path.
    #[serde(default = "default_step")]
    pub step: Meters,
    /// The effective earth-radius factor, which allows for atmospheric refraction. The standard
    /// atmosphere has 4/3.
    #[serde(default = "default_k_factor")]
    pub k_factor: f64,
    /// The polarization of the antennas.
    #[serde(default)]
    pub polarization: Polarization,
}

fn default_step() -> Meters {
    Meters(90.0)
}

fn default_k_factor() -> f64 {
    4.0 / 3.0
}

impl From<TerrainConfig> for TerrainSettings {
    fn from(released: TerrainConfig) -> Self {
        let TerrainConfig { tiles, clutter, step, k_factor, polarization } = released;
        Self { clutter, step, k_factor, polarization, ..Self::new(tiles) }
    }
}

impl TerrainConfig {
    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        TerrainSettings::from(self.clone()).validate()
    }
}
