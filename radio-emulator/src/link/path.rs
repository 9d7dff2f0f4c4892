//! What changes the mean signal on a network's paths: each radio's power, height and antenna, the
//! round earth, and shadowing that changes with movement.

use hoplab_proto::units::{Db, Meters};
use hoplab_proto::{Instant, NodeId, Seed};

use super::antenna::Mounting;
use super::earth;
use super::motion::Motion;
use super::random_field::{Position, uniform};
use super::settings::{Antenna, Pointing};
use crate::event::EventKind;
use crate::point::{PathEnd, Point};
use crate::propagation::PropagationSettings;
use crate::settings::MediumSettings;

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

/// The radios that one network hears, and the shape of the earth between them.
pub struct Paths {
    /// The radios, by site.
    radios: Vec<Radio>,
    /// The lowest antenna's height. The propagation model is built for it, and higher antennas are
    /// given to the model as higher positions.
    pub lowest_antenna: Meters,
    pub has_horizon: bool,
    /// The standard deviation of the shadowing, and its decorrelation distance.
    pub shadowing: Option<(Db, Meters)>,
}

impl Paths {
    /// Creates the paths of the network with this index, or returns `None` if its propagation model
    /// says everything.
    pub fn new(settings: &MediumSettings, index: usize) -> Option<Self> {
        let networks = &settings.networks;
        let network = &networks[index];
        // The network itself comes last, so that its radio counts for a node that has two on the
        // band.
        let others = (0..networks.len())
            .filter(|&other| other != index && networks[other].band == network.band);
        let on_band = Vec::from_iter(others.chain([index]));

        let has_horizon = network.propagation.has_horizon();
        let shadowing = match network.propagation {
            PropagationSettings::LogDistance { shadowing, decorrelation_distance, .. } => {
                decorrelation_distance.map(|distance| (shadowing, distance))
            }
            _ => None,
        };
        let is_needed = has_horizon
            || shadowing.is_some()
            || on_band.iter().any(|&index| !networks[index].radios.is_empty())
            || settings.events.iter().any(|event| matches!(event.kind, EventKind::Point { .. }));
        if !is_needed {
            return None;
        }

        let height = network.phy.antenna_height.0;
        let usual = Radio { power: 1.0, height, pointing: None, network: None };
        let mut radios = vec![usual; settings.sites.len()];
        for index in on_band {
            let theirs = &networks[index];
            let usual = Radio { network: Some(index), ..usual };
            for member in &theirs.members {
                radios[member.index()] = usual;
            }
            let usual_mw = theirs.phy.power.milliwatts();
            for (site, radio) in &theirs.radios {
                radios[site.index()] = Radio {
                    power: radio.power.map_or(1.0, |power| power.milliwatts() / usual_mw),
                    height: radio.antenna_height.map_or(height, |own| own.0),
                    pointing: radio.pointing,
                    ..usual
                };
            }
        }
        let lowest = radios.iter().map(|radio| radio.height).fold(height, f64::min);
        Some(Self { radios, lowest_antenna: Meters(lowest), has_horizon, shadowing })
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

    fn antenna_position(&self, end: PathEnd) -> Point {
        Point { z: end.position.z.max(0.0) + self.radios[end.site.index()].height, ..end.position }
    }

    /// The straight line from one end's antenna to the other's.
    pub fn line(&self, ends: [PathEnd; 2]) -> Point {
        let [from, to] = ends.map(|end| self.antenna_position(end));
        if self.has_horizon { earth::displacement(from, to) } else { to - from }
    }

    /// Whether the two ends' antennas see each other over a smooth earth.
    pub fn is_within_horizon(&self, antennas: &[Antenna], ends: [PathEnd; 2]) -> bool {
        let [from, to] = ends.map(|end| {
            let up =
                self.antenna(antennas, end.site).map_or(0.0, |(antenna, _)| antenna.placement[2]);
            self.antenna_position(end) + Point { z: up, ..Point::default() }
        });
        earth::is_within_horizon(from, to)
    }

    /// The ends to give to the propagation model, which takes the ground to be flat and all
    /// antennas equally high.
    pub fn for_model(&self, ends: [PathEnd; 2]) -> [PathEnd; 2] {
        let lowered = Point { z: self.lowest_antenna.0, ..Point::default() };
        let [from, mut to] = ends.map(|end| self.antenna_position(end) - lowered);
        if self.has_horizon {
            let length = self.line(ends).distance(Point::default()).0;
            let rise = to.z - from.z;
            to = Point {
                x: from.x + (length * length - rise * rise).max(0.0).sqrt(),
                y: from.y,
                z: to.z,
            };
        }
        let [sender, receiver] = ends;
        [PathEnd { position: from, ..sender }, PathEnd { position: to, ..receiver }]
    }

    /// The sum of the two ends' antenna gains towards each other.
    pub fn antenna_gain(
        &self,
        antennas: &[Antenna],
        motions: &mut [Motion],
        now: Instant,
        ends: [PathEnd; 2],
    ) -> Db {
        let [a, b] = ends;
        let mut gain = 0.0;
        for [own, other] in [[a, b], [b, a]] {
            let Some((antenna, pointing)) = self.antenna(antennas, own.site) else { continue };
            gain += antenna.gain.0;
            if antenna.is_directional() {
                let [own_mounting, other_mounting] = [own.site, other.site].map(|site| Mounting {
                    attitude: motions[site.index()].attitude(now),
                    placement: self
                        .antenna(antennas, site)
                        .map_or([0.0; 3], |(antenna, _)| antenna.placement),
                });
                gain += antenna.pattern_gain(
                    pointing,
                    self.line([own, other]),
                    own_mounting,
                    other_mounting,
                );
            }
        }
        Db(gain)
    }

    /// The shadowing of the pair with this seed, as a gain. `travelled` gives the metres that the
    /// two have moved in all.
    pub fn shadowing_gain(&self, pair: Seed, travelled: impl FnOnce() -> f64) -> f64 {
        self.shadowing.map_or(1.0, |(deviation, distance)| {
            let seed = pair.named("shadowing");
            Db(deviation.0
                * Position::new(travelled() / distance.0 + uniform(seed)).normals(seed)[0])
            .ratio()
        })
    }
}
