//! Propagation models, which give the path loss between two positions.
//!
//! The models compute gain, the linear inverse of loss, because the receiver adds up linear powers.

use std::f64::consts::PI;
use std::path::PathBuf;

use hoplab_formats::Error;
use hoplab_formats::geo::LatLon;

use hoplab_proto::units::{Db, Meters};
use hoplab_proto::{ConfigError, Instant, NodeId, Seed, require};
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::mobility::Placement;
use crate::phy::PhyConfig;
use crate::point::Point;
use crate::recorded::{RecordedConfig, RecordedLosses};
use crate::terrain::{Terrain, TerrainConfig};

/// The speed of light, in metres per second.
pub const SPEED_OF_LIGHT: f64 = 299_792_458.0;
/// The SINR, without interference, that the `range` model gives to any transmitter within range.
const IN_RANGE_SINR: Db = Db(30.0);
/// The shortest distance, in metres, that the formulas are applied to. They hold only in the far
/// field, so a shorter distance counts as this one.
const MIN_DISTANCE: f64 = 1.0;

/// The propagation model, which decides the path loss between two radios.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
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

/// One entry of a path-loss matrix: `[from, to, loss]` or `[from, to, loss, loss back]`. `from` and
/// `to` name nodes or jammers, and the losses are in dB. Without `loss back`, the loss is the same
/// in both directions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(expecting = "[from, to, loss] or [from, to, loss, loss back]")]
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

impl PropagationConfig {
    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match self {
            Self::Range { range } => require(range.0 > 0.0, "range", "must be above zero"),
            Self::Matrix { links } => links
                .iter()
                .enumerate()
                .try_for_each(|(n, link)| link.validate(&format!("links.{n}"))),
            Self::LogDistance { exponent, reference_distance, shadowing, .. } => {
                require(*exponent > 0.0, "exponent", "must be above zero")?;
                require(reference_distance.0 > 0.0, "reference_distance", "must be above zero")?;
                require(shadowing.0 >= 0.0, "shadowing", "cannot be negative")
            }
            Self::Terrain(config) => config.validate(),
            Self::FreeSpace {} | Self::TwoRay {} | Self::Egli { .. } | Self::Eel(_) => Ok(()),
        }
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

/// One end of a radio path: a node or jammer, and its position.
pub type PathEnd = (NodeId, Point);

/// A propagation model that is ready to use, with its constants precomputed as linear gains.
pub enum Propagation {
    Range {
        range: Meters,
        /// The power that is received from any transmitter within range.
        in_range_mw: f64,
    },
    /// The gain of each listed link, by sender and receiver.
    Matrix(FxHashMap<(NodeId, NodeId), f64>),
    FreeSpace {
        /// The free-space gain at a distance of one metre.
        at_one_meter: f64,
    },
    /// The two-ray and Egli models. Both scale the plane-earth gain by `factor`, which is 1 for
    /// two-ray. Only Egli has a `terrain` gain other than 1.
    PlaneEarth {
        at_one_meter: f64,
        factor: f64,
        terrain: f64,
        antenna_height: f64,
    },
    LogDistance {
        exponent: f64,
        reference: Meters,
        at_reference: f64,
        shadowing: Option<Shadowing>,
    },
    Recorded(Box<RecordedLosses>),
    Terrain {
        at_one_meter: f64,
        ground: Box<Terrain>,
    },
}

/// Log-normal shadowing: a random gain for each pair of sites, which never changes.
pub struct Shadowing {
    deviation: Db,
    /// Each site's seed. The seeds derive from the sites' names, so that adding a node does not
    /// change the shadowing of other pairs.
    seeds: Vec<Seed>,
    /// The gains that have been drawn so far.
    drawn: FxHashMap<(NodeId, NodeId), f64>,
}

impl Shadowing {
    /// The shadowing gain between two sites. It is the same in both directions, because XOR
    /// combines their seeds.
    fn gain(&mut self, a: NodeId, b: NodeId) -> f64 {
        *self.drawn.entry((a, b)).or_insert_with(|| {
            let seed = Seed(self.seeds[a.index()].0 ^ self.seeds[b.index()].0);
            Db(self.deviation.0 * seed.rng().normal()).ratio()
        })
    }
}

impl Propagation {
    /// Builds the model for one network. `origin` is required for terrain, and `seed` is used for
    /// shadowing.
    pub fn new(
        config: &PropagationConfig,
        phy: &PhyConfig,
        members: &[NodeId],
        sites: &[Placement],
        origin: Option<LatLon>,
        seed: Seed,
    ) -> Self {
        let square = |value: f64| value * value;
        let at_one_meter = square(SPEED_OF_LIGHT / phy.frequency.0 / (4.0 * PI));
        let antenna_height = phy.antenna_height.0;
        match *config {
            PropagationConfig::Range { range } => Self::Range {
                range,
                in_range_mw: (phy.noise() + phy.implementation_loss + IN_RANGE_SINR).milliwatts(),
            },
            PropagationConfig::Matrix { ref links } => {
                let ids: FxHashMap<_, _> =
                    sites.iter().map(|site| &site.name).zip((0..).map(NodeId)).collect();
                let directions = links.iter().flat_map(|link| {
                    let (a, b, (forward, reverse)) = (ids[&link.0], ids[&link.1], link.losses());
                    [((a, b), 1.0 / forward.ratio()), ((b, a), 1.0 / reverse.ratio())]
                });
                Self::Matrix(directions.collect())
            }
            PropagationConfig::Eel(ref config) => {
                Self::Recorded(Box::new(RecordedLosses::new(config, phy.frequency, members)))
            }
            PropagationConfig::Terrain(ref config) => {
                let origin = origin.expect("a config with terrain has an origin");
                Self::Terrain { at_one_meter, ground: Box::new(Terrain::new(config, phy, origin)) }
            }
            PropagationConfig::FreeSpace {} => Self::FreeSpace { at_one_meter },
            PropagationConfig::TwoRay {} => {
                Self::PlaneEarth { at_one_meter, factor: 1.0, terrain: 1.0, antenna_height }
            }
            PropagationConfig::Egli { terrain_loss } => {
                let (factor, terrain) =
                    (square(40e6 / phy.frequency.0), 1.0 / terrain_loss.ratio());
                Self::PlaneEarth { at_one_meter, factor, terrain, antenna_height }
            }
            PropagationConfig::LogDistance {
                exponent,
                reference_distance: reference,
                reference_loss,
                shadowing,
            } => {
                let shadowing = (shadowing.0 > 0.0).then(|| Shadowing {
                    deviation: shadowing,
                    seeds: sites.iter().map(|site| seed.named(&site.name)).collect(),
                    drawn: FxHashMap::default(),
                });
                let at_reference = reference_loss
                    .map_or(at_one_meter / square(reference.0), |loss| 1.0 / loss.ratio());
                Self::LogDistance { exponent, reference, at_reference, shadowing }
            }
        }
    }

    /// Whether the model guarantees that a pair's signal never gets stronger as the two move apart
    /// at constant heights, and does not otherwise change with time.
    pub fn decreases_with_distance(&self) -> bool {
        !matches!(self, Self::Recorded(_) | Self::Terrain { .. })
    }

    /// The received power in milliwatts, if it can be decided from approximate positions whose
    /// distance is wrong by at most `uncertainty` metres.
    ///
    /// Only the `range` model can decide this, for pairs that are clearly in range or clearly out
    /// of range. That spares most pairs the computation of their exact positions.
    #[inline]
    pub fn received_mw_if_certain(
        &self,
        [from, to]: [Point; 2],
        uncertainty: impl FnOnce() -> f64,
    ) -> Option<f64> {
        let Self::Range { range, in_range_mw } = self else { return None };
        let beyond = from.distance(to).0 - range.0;
        (beyond.abs() > uncertainty()).then_some(if beyond < 0.0 { *in_range_mw } else { 0.0 })
    }

    /// The power, in milliwatts, that the second end receives when the first end transmits
    /// `sent_mw`. Fails if a path-loss or terrain file cannot be read.
    #[inline]
    pub fn received_mw(
        &mut self,
        now: Instant,
        ends: [PathEnd; 2],
        sent_mw: f64,
    ) -> Result<f64, Box<Error>> {
        let [(a, from), (b, to)] = ends;
        let distance = from.distance(to).0;
        let square = distance.max(MIN_DISTANCE) * distance.max(MIN_DISTANCE);
        let gain = match self {
            Self::Range { range, in_range_mw } => {
                return Ok(if distance <= range.0 { *in_range_mw } else { 0.0 });
            }
            Self::Recorded(recorded) => recorded.gain(now, [a, b])?,
            Self::Terrain { at_one_meter, ground } => *at_one_meter / square * ground.gain(ends)?,
            Self::Matrix(gains) => gains.get(&(a, b)).copied().unwrap_or(0.0),
            Self::FreeSpace { at_one_meter } => *at_one_meter / square,
            Self::PlaneEarth { at_one_meter, factor, terrain, antenna_height } => {
                let heights =
                    (*antenna_height + from.z.max(0.0)) * (*antenna_height + to.z.max(0.0));
                let plane_earth = (heights / square) * (heights / square);
                (*factor * plane_earth).min(*at_one_meter / square) * *terrain
            }
            Self::LogDistance { exponent, reference, at_reference, shadowing } => {
                let median =
                    *at_reference * libm::pow(reference.0 / distance.max(reference.0), *exponent);
                median * shadowing.as_mut().map_or(1.0, |shadowing| shadowing.gain(a, b))
            }
        };
        Ok(sent_mw * gain.min(1.0))
    }
}
