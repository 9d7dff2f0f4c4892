//! What changes the mean signal on a network's paths: each radio's power, height and antenna, the round earth,
//! and shadowing that changes with movement.

use hoplab_proto::units::{Db, Meters};
use hoplab_proto::{Instant, NodeId, Seed};

use super::antenna::Mounting;
use super::earth;
use super::motion::Motion;
use super::options::{Antenna, Pointing};
use super::random_field::{Position, uniform};
use crate::change::Effect;
use crate::config::MediumConfig;
use crate::mac::options::MediumOptions;
use crate::point::Point;
use crate::propagation::{PathEnd, PropagationConfig};

/// One site's radio on the network's band.
#[derive(Clone, Copy)]
struct Radio {
    /// The transmit power, relative to that of the radio's network.
    power: f64,
    /// The antenna's height above the site's position, in metres.
    height: f64,
    pointing: Option<Pointing>,
    /// The index of the network that the radio is on.
    network: Option<usize>,
}

pub struct Paths {
    /// The radios, by site.
    radios: Vec<Radio>,
    /// The lowest antenna's height. The propagation model is built for it, and higher antennas are given to the
    /// model as higher positions.
    pub lowest_antenna: Meters,
    pub has_horizon: bool,
    /// The standard deviation of the shadowing, and its decorrelation distance.
    pub shadowing: Option<(Db, Meters)>,
}

impl Paths {
    /// Creates the paths of the network with this index, or returns `None` if its propagation model says everything.
    pub fn new(config: &MediumConfig, options: &MediumOptions, index: usize) -> Option<Self> {
        let (network, own) = (&config.networks[index], &options.networks.get(index)?.links);
        // The network itself comes last, so that its radio counts for a node that has two on the band.
        let others = (0..config.networks.len())
            .filter(|&other| other != index && config.networks[other].band == network.band);
        let on_band = Vec::from_iter(others.chain([index]));
        let radios_of =
            |index: usize| options.networks.get(index).map_or(&[][..], |each| &each.links.radios);
        let is_needed = own.horizon
            || own.decorrelation_distance.is_some()
            || on_band.iter().any(|&index| !radios_of(index).is_empty())
            || options.changes.iter().any(|change| matches!(change.effect, Effect::Point { .. }));
        if !is_needed {
            return None;
        }
        let usual = Radio {
            power: 1.0,
            height: network.phy.antenna_height.0,
            pointing: None,
            network: None,
        };
        let mut radios = vec![usual; config.sites.len()];
        for &index in &on_band {
            let (theirs, usual) =
                (&config.networks[index], Radio { network: Some(index), ..usual });
            theirs.members.iter().for_each(|member| radios[member.index()] = usual);
            for (site, radio) in radios_of(index) {
                radios[site.index()] = Radio {
                    power: radio
                        .power
                        .map_or(1.0, |power| power.milliwatts() / theirs.phy.power.milliwatts()),
                    height: radio.antenna_height.map_or(usual.height, |height| height.0),
                    pointing: radio.pointing,
                    ..usual
                };
            }
        }
        Some(Self {
            lowest_antenna: Meters(
                radios.iter().map(|radio| radio.height).fold(usual.height, f64::min),
            ),
            radios,
            has_horizon: own.horizon,
            shadowing: match network.propagation {
                PropagationConfig::LogDistance { shadowing, .. } => {
                    own.decorrelation_distance.map(|distance| (shadowing, distance))
                }
                _ => None,
            },
        })
    }

    /// Points a node's antenna, if its radio here is on the network with this index.
    pub fn point(&mut self, node: NodeId, network: Option<usize>, pointing: Pointing) {
        let radio = &mut self.radios[node.index()];
        if network.is_none() || network == radio.network {
            radio.pointing = Some(pointing);
        }
    }

    /// A site's transmit power, relative to that of its network.
    pub fn relative_power(&self, site: NodeId) -> f64 {
        self.radios[site.index()].power
    }

    fn antenna<'a>(
        &self,
        antennas: &'a [Antenna],
        site: NodeId,
    ) -> Option<(&'a Antenna, Pointing)> {
        self.radios[site.index()].pointing.map(|pointing| (&antennas[pointing.antenna], pointing))
    }

    fn antenna_position(&self, (site, point): PathEnd) -> Point {
        Point { z: point.z.max(0.0) + self.radios[site.index()].height, ..point }
    }

    /// The straight line from one end's antenna to the other's.
    pub fn line(&self, ends: [PathEnd; 2]) -> Point {
        let [from, to] = ends.map(|end| self.antenna_position(end));
        if self.has_horizon { earth::displacement(from, to) } else { to - from }
    }

    /// Whether the two ends' antennas see each other over a smooth earth.
    pub fn is_within_horizon(&self, antennas: &[Antenna], ends: [PathEnd; 2]) -> bool {
        let [from, to] = ends.map(|end| {
            let up = self.antenna(antennas, end.0).map_or(0.0, |(antenna, _)| antenna.placement[2]);
            self.antenna_position(end) + Point { z: up, ..Point::default() }
        });
        earth::is_within_horizon(from, to)
    }

    /// The ends to give to the propagation model, which takes the ground to be flat and all antennas equally high.
    pub fn for_model(&self, ends: [PathEnd; 2]) -> [PathEnd; 2] {
        let lowered = Point { z: self.lowest_antenna.0, ..Point::default() };
        let [from, mut to] = ends.map(|end| self.antenna_position(end) - lowered);
        if self.has_horizon {
            let (length, rise) = (self.line(ends).distance(Point::default()).0, to.z - from.z);
            to = Point {
                x: from.x + (length * length - rise * rise).max(0.0).sqrt(),
                y: from.y,
                z: to.z,
            };
        }
        [(ends[0].0, from), (ends[1].0, to)]
    }

    /// The sum of the two ends' antenna gains towards each other.
    pub fn antenna_gain(
        &self,
        antennas: &[Antenna],
        motions: &mut [Motion],
        now: Instant,
        [a, b]: [PathEnd; 2],
    ) -> Db {
        let mut gain = 0.0;
        for ends in [[a, b], [b, a]] {
            let Some((antenna, pointing)) = self.antenna(antennas, ends[0].0) else { continue };
            gain += antenna.gain.0;
            if antenna.is_directional() {
                let mountings = ends.map(|(site, _)| Mounting {
                    attitude: motions[site.index()].attitude(now),
                    placement: self
                        .antenna(antennas, site)
                        .map_or([0.0; 3], |(antenna, _)| antenna.placement),
                });
                gain += antenna.pattern_gain(pointing, self.line(ends), mountings);
            }
        }
        Db(gain)
    }

    /// The shadowing of the pair with this seed, as a gain. `travelled` gives the metres that the two have moved in all.
    pub fn shadowing_gain(&self, pair: Seed, travelled: impl FnOnce() -> f64) -> f64 {
        self.shadowing.map_or(1.0, |(deviation, distance)| {
            let seed = pair.named("shadowing");
            Db(deviation.0
                * Position::new(travelled() / distance.0 + uniform(seed)).normals(seed)[0])
            .ratio()
        })
    }
}
