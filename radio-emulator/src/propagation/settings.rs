//! The choice of a propagation model, with each model's settings and their checks.

use std::path::PathBuf;

use hoplab_proto::units::{Db, Meters};
use hoplab_proto::{ConfigError, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::recorded::RecordedSettings;
use crate::terrain::TerrainSettings;

/// The propagation model, which decides the path loss between two radios.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum PropagationSettings {
    /// A disc model: the signal is strong up to a fixed distance, and absent beyond it.
    #[non_exhaustive]
    Range {
        /// The greatest distance at which a signal is received, in metres.
        range: Meters,
        /// Whether the earth is round: no signal passes the radio horizon, distances are straight
        /// lines, and frames on links of over 30 km take their time of flight. The default is
        /// false.
        #[serde(default)]
        horizon: bool,
    },
    /// Path losses that are listed pair by pair. A pair that is not listed has no link.
    #[non_exhaustive]
    Matrix {
        /// The pairs and their losses. If a pair is listed twice, the later entry applies.
        links: Vec<MatrixLink>,
        /// Whether the earth is round: no signal passes the radio horizon, distances are straight
        /// lines, and frames on links of over 30 km take their time of flight. The default is
        /// false.
        #[serde(default)]
        horizon: bool,
    },
    /// Free-space loss, by Friis's formula.
    #[non_exhaustive]
    FreeSpace {
        /// Whether the earth is round: no signal passes the radio horizon, distances are straight
        /// lines, and frames on links of over 30 km take their time of flight. The default is
        /// false.
        #[serde(default)]
        horizon: bool,
        /// Must be `None`. A topology that sets it is told which model has shadowing.
        #[schemars(skip)]
        decorrelation_distance: Option<Meters>,
    },
    /// Two-ray ground reflection: free-space loss up to the crossover distance, and the plane-earth
    /// formula beyond it.
    #[non_exhaustive]
    TwoRay {
        /// Whether the earth is round: no signal passes the radio horizon, distances are straight
        /// lines, and frames on links of over 30 km take their time of flight. The default is
        /// false.
        #[serde(default)]
        horizon: bool,
        /// Must be `None`. A topology that sets it is told which model has shadowing.
        #[schemars(skip)]
        decorrelation_distance: Option<Meters>,
    },
    /// Log-distance loss: a known loss at a reference distance, which grows by `10 * exponent` dB
    /// for each tenfold increase in distance.
    #[non_exhaustive]
    LogDistance {
        /// The path-loss exponent. Free space has 2, and obstructed paths have more. The default is
        /// 3.
        #[serde(default = "default_exponent")]
        exponent: f64,
        /// The distance, in metres, at which the loss is `reference_loss`. The default is `1m`.
        #[serde(default = "default_reference_distance")]
        reference_distance: Meters,
        /// The loss at `reference_distance`, in dB. The default is the free-space loss at that
        /// distance.
        reference_loss: Option<Db>,
        /// The standard deviation of log-normal shadowing, in dB. The shadowing is drawn once for
        /// each pair of nodes, and is the same in both directions. The default is none.
        #[serde(default)]
        shadowing: Db,
        /// Whether the earth is round: no signal passes the radio horizon, distances are straight
        /// lines, and frames on links of over 30 km take their time of flight. The default is
        /// false.
        #[serde(default)]
        horizon: bool,
        /// With `shadowing`, the distance that two nodes travel, together, before the shadowing
        /// between them is new. By default it never changes.
        decorrelation_distance: Option<Meters>,
    },
    /// Egli's empirical model of the median loss over irregular terrain.
    #[non_exhaustive]
    Egli {
        /// An extra loss, in dB, for rough or wooded ground. The default is 0 dB.
        #[serde(default)]
        terrain_loss: Db,
        /// Whether the earth is round: no signal passes the radio horizon, distances are straight
        /// lines, and frames on links of over 30 km take their time of flight. The default is
        /// false.
        #[serde(default)]
        horizon: bool,
        /// Must be `None`. A topology that sets it is told which model has shadowing.
        #[schemars(skip)]
        decorrelation_distance: Option<Meters>,
    },
    /// Path losses that change over time, read from an EMANE event log (EEL) file. A pair that the
    /// file does not name has no link.
    Eel(RecordedSettings),
    /// Free-space loss plus diffraction over real terrain, from SRTM, DTED or GeoTIFF files.
    Terrain(TerrainSettings),
}

fn validate_decorrelation(distance: Option<Meters>, shadowing: Db) -> Result<(), ConfigError> {
    let Some(distance) = distance else { return Ok(()) };
    let key = "decorrelation_distance";
    require(shadowing.0 > 0.0, key, "needs `model: log-distance` with `shadowing`")?;
    require(distance.0 >= 0.01, key, "must be at least 1cm")
}

fn default_exponent() -> f64 {
    3.0
}

fn default_reference_distance() -> Meters {
    Meters(1.0)
}

/// One entry of a path-loss matrix: `[from, to, loss]` or `[from, to, loss, loss back]`. `from` and
/// `to` name nodes or jammers, and the losses are in dB. Without `loss back`, the loss is the same
/// in both directions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(expecting = "[from, to, loss] or [from, to, loss, loss back]")]
#[schemars(extend("minItems" = 3))]
pub struct MatrixLink(pub String, pub String, pub Db, #[serde(default)] pub Option<Db>);

impl MatrixLink {
    /// The loss from the first site to the second, and the loss in the opposite direction.
    pub fn losses(&self) -> (Db, Db) {
        (self.2, self.3.unwrap_or(self.2))
    }

    /// Checks that neither loss is negative, which usually means that a gain was written by
    /// mistake. `key` is the entry's key, for the error.
    pub fn validate(&self, key: &str) -> Result<(), ConfigError> {
        let (forward, reverse) = self.losses();
        require(
            forward.0.min(reverse.0) >= 0.0,
            key,
            "has a negative loss; write 120dB, not -120dB",
        )
    }
}

impl PropagationSettings {
    /// The disc model, in which a signal is received up to `range`.
    pub fn range(range: Meters) -> Self {
        Self::Range { range, horizon: false }
    }

    /// Path losses that are listed pair by pair.
    pub fn matrix(links: Vec<MatrixLink>) -> Self {
        Self::Matrix { links, horizon: false }
    }

    /// Free-space loss.
    pub fn free_space() -> Self {
        Self::FreeSpace { horizon: false, decorrelation_distance: None }
    }

    /// Two-ray ground reflection.
    pub fn two_ray() -> Self {
        Self::TwoRay { horizon: false, decorrelation_distance: None }
    }

    /// Log-distance loss from the free-space loss at one metre, without shadowing.
    pub fn log_distance(exponent: f64) -> Self {
        Self::LogDistance {
            exponent,
            reference_distance: default_reference_distance(),
            reference_loss: None,
            shadowing: Db(0.0),
            horizon: false,
            decorrelation_distance: None,
        }
    }

    /// Egli's model, without an extra loss for the terrain.
    pub fn egli() -> Self {
        Self::Egli { terrain_loss: Db(0.0), horizon: false, decorrelation_distance: None }
    }

    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match self {
            Self::Range { range, .. } => require(range.0 > 0.0, "range", "must be above zero"),
            Self::Matrix { links, .. } => {
                for (number, link) in links.iter().enumerate() {
                    link.validate(&format!("links.{number}"))?;
                }
                Ok(())
            }
            Self::LogDistance {
                exponent,
                reference_distance,
                shadowing,
                decorrelation_distance,
                ..
            } => {
                require(*exponent > 0.0, "exponent", "must be above zero")?;
                require(reference_distance.0 > 0.0, "reference_distance", "must be above zero")?;
                require(shadowing.0 >= 0.0, "shadowing", "cannot be negative")?;
                validate_decorrelation(*decorrelation_distance, *shadowing)
            }
            Self::Terrain(terrain) => terrain.validate(),
            Self::FreeSpace { decorrelation_distance, .. }
            | Self::TwoRay { decorrelation_distance, .. }
            | Self::Egli { decorrelation_distance, .. } => {
                validate_decorrelation(*decorrelation_distance, Db(0.0))
            }
            Self::Eel(_) => Ok(()),
        }
    }

    /// Whether the earth is round, so that no signal passes the radio horizon.
    pub fn has_horizon(&self) -> bool {
        match self {
            Self::Range { horizon, .. }
            | Self::Matrix { horizon, .. }
            | Self::FreeSpace { horizon, .. }
            | Self::TwoRay { horizon, .. }
            | Self::LogDistance { horizon, .. }
            | Self::Egli { horizon, .. }
            | Self::Eel(RecordedSettings { horizon, .. })
            | Self::Terrain(TerrainSettings { horizon, .. }) => *horizon,
        }
    }

    /// Makes the earth round or flat, whichever the model is.
    pub fn set_horizon(&mut self, has_horizon: bool) {
        match self {
            Self::Range { horizon, .. }
            | Self::Matrix { horizon, .. }
            | Self::FreeSpace { horizon, .. }
            | Self::TwoRay { horizon, .. }
            | Self::LogDistance { horizon, .. }
            | Self::Egli { horizon, .. }
            | Self::Eel(RecordedSettings { horizon, .. })
            | Self::Terrain(TerrainSettings { horizon, .. }) => *horizon = has_horizon,
        }
    }

    /// Whether the path loss depends on where the two radios are.
    pub fn uses_positions(&self) -> bool {
        match self {
            Self::Matrix { .. } | Self::Eel(_) => false,
            Self::Range { .. }
            | Self::FreeSpace { .. }
            | Self::TwoRay { .. }
            | Self::LogDistance { .. }
            | Self::Egli { .. }
            | Self::Terrain(_) => true,
        }
    }

    /// Whether the median path loss is a formula of the distance and the antennas' heights.
    pub fn is_formula(&self) -> bool {
        match self {
            Self::FreeSpace { .. }
            | Self::TwoRay { .. }
            | Self::LogDistance { .. }
            | Self::Egli { .. } => true,
            Self::Range { .. } | Self::Matrix { .. } | Self::Eel(_) | Self::Terrain(_) => false,
        }
    }

    /// The file or folder that the model reads, if it reads one.
    pub fn path(&self) -> Option<&PathBuf> {
        match self {
            Self::Eel(recorded) => Some(&recorded.file),
            Self::Terrain(terrain) => Some(&terrain.tiles),
            Self::Range { .. }
            | Self::Matrix { .. }
            | Self::FreeSpace { .. }
            | Self::TwoRay { .. }
            | Self::LogDistance { .. }
            | Self::Egli { .. } => None,
        }
    }

    /// The same model with only its median loss.
    pub(crate) fn without_shadowing(&self) -> Self {
        let mut median = self.clone();
        if let Self::LogDistance { shadowing, .. } = &mut median {
            *shadowing = Db(0.0);
        }
        median
    }
}
