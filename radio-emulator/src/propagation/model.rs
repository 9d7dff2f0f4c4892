//! Computes the path loss of each propagation model.
//!
//! The models compute gain, the linear inverse of loss, because the receiver adds up linear powers.

use std::f64::consts::PI;

use hoplab_formats::Error;
use hoplab_formats::geo::LatLon;
use hoplab_proto::units::{Db, Meters};
use hoplab_proto::{Instant, NodeId, Seed};
use rustc_hash::FxHashMap;

use super::recorded::RecordedLosses;
use super::settings::{MatrixLink, PropagationSettings};
use crate::phy::PhySettings;
use crate::point::{PathEnd, Point};
use crate::site_names::{SiteNames, SiteSeeds};
use crate::terrain::Terrain;

/// The speed of light, in metres per second.
pub const SPEED_OF_LIGHT: f64 = 299_792_458.0;
/// The SINR, without interference, that the `range` model gives to any transmitter within range.
const IN_RANGE_SINR: Db = Db(30.0);
/// The shortest distance, in metres, that the formulas are applied to. They hold only in the far
/// field, so a shorter distance counts as this one.
const MIN_DISTANCE: f64 = 1.0;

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
    seeds: SiteSeeds,
    /// The gains that have been drawn so far.
    drawn: FxHashMap<(NodeId, NodeId), f64>,
}

impl Shadowing {
    /// The shadowing gain between two sites. It is the same in both directions, because XOR
    /// combines their seeds.
    fn gain(&mut self, a: NodeId, b: NodeId) -> f64 {
        *self.drawn.entry((a, b)).or_insert_with(|| {
            let seed = self.seeds.of_pair([a, b]);
            Db(self.deviation.0 * seed.rng().normal()).ratio()
        })
    }
}

impl Propagation {
    /// Builds the model for one network. `origin` is required for terrain, and `seed` is used for
    /// shadowing.
    pub fn new(
        settings: &PropagationSettings,
        phy: &PhySettings,
        members: &[NodeId],
        sites: &SiteNames,
        origin: Option<LatLon>,
        seed: Seed,
    ) -> Self {
        let square = |value: f64| value * value;
        let at_one_meter = square(SPEED_OF_LIGHT / phy.frequency.0 / (4.0 * PI));
        let antenna_height = phy.antenna_height.0;
        match *settings {
            PropagationSettings::Range { range, .. } => Self::Range {
                range,
                in_range_mw: (phy.noise() + phy.implementation_loss + IN_RANGE_SINR).milliwatts(),
            },
            PropagationSettings::Matrix { ref links, .. } => {
                let directions = links.iter().flat_map(|link| {
                    let MatrixLink(a, b, ..) = link;
                    let [a, b] = [a, b].map(|name| sites.id(name));
                    let (forward, reverse) = link.losses();
                    [((a, b), 1.0 / forward.ratio()), ((b, a), 1.0 / reverse.ratio())]
                });
                Self::Matrix(directions.collect())
            }
            PropagationSettings::Eel(ref settings) => {
                Self::Recorded(Box::new(RecordedLosses::new(settings, phy.frequency, members)))
            }
            PropagationSettings::Terrain(ref settings) => {
                let origin = origin.expect("settings with terrain have an origin");
                Self::Terrain {
                    at_one_meter,
                    ground: Box::new(Terrain::new(settings, phy, origin)),
                }
            }
            PropagationSettings::FreeSpace { .. } => Self::FreeSpace { at_one_meter },
            PropagationSettings::TwoRay { .. } => {
                Self::PlaneEarth { at_one_meter, factor: 1.0, terrain: 1.0, antenna_height }
            }
            PropagationSettings::Egli { terrain_loss, .. } => {
                let factor = square(40e6 / phy.frequency.0);
                let terrain = 1.0 / terrain_loss.ratio();
                Self::PlaneEarth { at_one_meter, factor, terrain, antenna_height }
            }
            PropagationSettings::LogDistance {
                exponent,
                reference_distance: reference,
                reference_loss,
                shadowing,
                ..
            } => {
                let shadowing = (shadowing.0 > 0.0).then(|| Shadowing {
                    deviation: shadowing,
                    seeds: sites.seeds(seed),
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
        from: Point,
        to: Point,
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
        let [PathEnd { site: a, position: from }, PathEnd { site: b, position: to }] = ends;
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
