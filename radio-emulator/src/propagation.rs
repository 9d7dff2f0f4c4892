//! Path loss between two places. The models work in gain, the linear inverse of loss, because that
//! is what the receiver adds up.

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
use crate::recorded::{Recorded, RecordedConfig};
use crate::terrain::{Terrain, TerrainConfig};

pub const SPEED_OF_LIGHT: f64 = 299_792_458.0;
/// The SINR, over noise alone, of any transmitter within range.
const IN_RANGE_SINR: Db = Db(30.0);
/// The formulas hold in the far field only, so shorter distances count as this one.
const NEAREST: f64 = 1.0;

/// A propagation model and its settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum PropagationConfig {
    /// A strong signal within a distance, and none beyond it.
    Range {
        /// That distance.
        range: Meters,
    },
    /// Losses given pair by pair. Other pairs have no link.
    Matrix {
        /// Later entries win.
        links: Vec<MatrixLink>,
    },
    /// Friis's formula.
    FreeSpace {},
    /// Free space up to the crossover distance, and the plane-earth formula beyond it.
    TwoRay {},
    /// A loss at one distance that grows with a power of the distance.
    LogDistance {
        /// That power.
        #[serde(default = "default_exponent")]
        exponent: f64,
        /// That distance.
        #[serde(default = "default_reference_distance")]
        reference_distance: Meters,
        /// The loss there; that of free space if left out.
        reference_loss: Option<Db>,
        /// The deviation of a log-normal loss, drawn once for each pair.
        #[serde(default)]
        shadowing: Db,
    },
    /// Egli's fit to measurements over irregular terrain.
    Egli {
        /// Added to the median loss, for rougher or wooded ground.
        #[serde(default)]
        terrain_loss: Db,
    },
    /// Losses over time, from an EEL file. Pairs that it does not name have no link.
    Eel(RecordedConfig),
    /// Free space, and diffraction over real ground.
    Terrain(TerrainConfig),
}

fn default_exponent() -> f64 {
    3.0
}

fn default_reference_distance() -> Meters {
    Meters(1.0)
}

/// Two nodes or jammers by name, the loss from the first to the second, and the loss back if it
/// differs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(expecting = "[from, to, loss] or [from, to, loss, loss back]")]
pub struct MatrixLink(pub String, pub String, pub Db, #[serde(default)] pub Option<Db>);

impl MatrixLink {
    /// The loss there and the loss back.
    pub fn losses(&self) -> (Db, Db) {
        (self.2, self.3.unwrap_or(self.2))
    }

    /// Refuses a gain written where a loss belongs.
    pub fn validate(&self, key: &str) -> Result<(), ConfigError> {
        let (there, back) = self.losses();
        require(there.0.min(back.0) >= 0.0, key, "has a negative loss; write 120dB, not -120dB")
    }
}

impl PropagationConfig {
    /// Refuses settings that cannot work.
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

    /// The file or the folder that it reads.
    pub fn path(&self) -> Option<&PathBuf> {
        match self {
            Self::Eel(config) => Some(&config.file),
            Self::Terrain(config) => Some(&config.tiles),
            _ => None,
        }
    }
}

/// One end of a path.
pub type End = (NodeId, Point);

/// A model with its constants worked out.
pub enum Propagation {
    Range {
        range: Meters,
        arrives_mw: f64,
    },
    Matrix(FxHashMap<(NodeId, NodeId), f64>),
    FreeSpace {
        at_one_meter: f64,
    },
    /// Two-ray and Egli differ only in `factor`.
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
    Recorded(Box<Recorded>),
    Terrain {
        at_one_meter: f64,
        ground: Box<Terrain>,
    },
}

pub struct Shadowing {
    deviation: Db,
    /// By site. They derive from names, so that adding a node leaves other pairs' draws alone.
    seeds: Vec<Seed>,
    drawn: FxHashMap<(NodeId, NodeId), f64>,
}

impl Shadowing {
    fn gain(&mut self, a: NodeId, b: NodeId) -> f64 {
        *self.drawn.entry((a, b)).or_insert_with(|| {
            let seed = Seed(self.seeds[a.index()].0 ^ self.seeds[b.index()].0);
            Db(self.deviation.0 * seed.rng().normal()).ratio()
        })
    }
}

impl Propagation {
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
                arrives_mw: (phy.noise() + phy.implementation_loss + IN_RANGE_SINR).milliwatts(),
            },
            PropagationConfig::Matrix { ref links } => {
                let ids: FxHashMap<_, _> =
                    sites.iter().map(|site| &site.name).zip((0..).map(NodeId)).collect();
                let directions = links.iter().flat_map(|link| {
                    let (a, b, (there, back)) = (ids[&link.0], ids[&link.1], link.losses());
                    [((a, b), 1.0 / there.ratio()), ((b, a), 1.0 / back.ratio())]
                });
                Self::Matrix(directions.collect())
            }
            PropagationConfig::Eel(ref config) => {
                Self::Recorded(Box::new(Recorded::new(config, phy.frequency, members)))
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

    /// Whether a pair's signal never grows as they part, at the same heights and at any time.
    pub fn falls_with_distance(&self) -> bool {
        !matches!(self, Self::Recorded(_) | Self::Terrain { .. })
    }

    /// The power between two points, if it stays the same when their distance is off by up to `doubt`
    /// metres. Only a range has such power, and then few pairs need their positions worked out.
    #[inline]
    pub fn settled_mw(&self, [from, to]: [Point; 2], doubt: impl FnOnce() -> f64) -> Option<f64> {
        let Self::Range { range, arrives_mw } = self else { return None };
        let beyond = from.distance(to).0 - range.0;
        (beyond.abs() > doubt()).then_some(if beyond < 0.0 { *arrives_mw } else { 0.0 })
    }

    /// The power that arrives at the second end when the first sends `sent_mw`.
    #[inline]
    pub fn received_mw(
        &mut self,
        now: Instant,
        ends: [End; 2],
        sent_mw: f64,
    ) -> Result<f64, Box<Error>> {
        let [(a, from), (b, to)] = ends;
        let distance = from.distance(to).0;
        let square = distance.max(NEAREST) * distance.max(NEAREST);
        let gain = match self {
            Self::Range { range, arrives_mw } => {
                return Ok(if distance <= range.0 { *arrives_mw } else { 0.0 });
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
