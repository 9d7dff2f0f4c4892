//! What changes the mean signal on a network's paths: each radio's power, height and antenna, the
//! round earth, and shadowing that changes with movement.

use std::sync::Arc;

use hoplab_proto::units::{Db, Meters};
use hoplab_proto::{Instant, NodeId, Seed};
use rustc_hash::FxHashMap;

use super::antenna::Mounting;
use super::band_radios::{BandRadios, Radio, radios_of};
use super::earth;
use super::motion::Motion;
use super::random_field::{Position, uniform};
use super::settings::{Antenna, Pointing};
use crate::point::{PathEnd, Point};
use crate::propagation::PropagationSettings;
use crate::settings::MediumSettings;

/// The radios that one network hears, and the shape of the earth between them.
pub struct Paths {
    /// The network's own radios, and the others that an event has pointed. They hide those of
    /// `band`, so that the network's own radio counts for a node that has two on the band.
    own: FxHashMap<NodeId, Radio>,
    band: Arc<BandRadios>,
    /// The radios of the first sites, for speed.
    table: Vec<Radio>,
    /// The height of an antenna that has none of its own, in metres.
    usual_height: f64,
    /// The lowest antenna's height. The propagation model is built for it, and higher antennas are
    /// given to the model as higher positions.
    pub lowest_antenna: Meters,
    pub has_horizon: bool,
    /// The standard deviation of the shadowing, and its decorrelation distance.
    pub shadowing: Option<(Db, Meters)>,
}

impl Paths {
    /// Creates the paths of the network with this index, or returns `None` if its propagation model
    /// says everything. The radios of the first `tabulated` sites are kept in a table.
    pub fn new(
        settings: &MediumSettings,
        index: usize,
        band: &Arc<BandRadios>,
        tabulated: usize,
    ) -> Option<Self> {
        let network = &settings.networks[index];
        let has_horizon = network.propagation.has_horizon();
        let shadowing = match network.propagation {
            PropagationSettings::LogDistance { shadowing, decorrelation_distance, .. } => {
                decorrelation_distance.map(|distance| (shadowing, distance))
            }
            _ => None,
        };
        if !(has_horizon || shadowing.is_some() || band.can_differ) {
            return None;
        }

        let own = radios_of(settings, index);
        let usual_height = network.phy.antenna_height.0;
        let lowest_other = band.by_height.iter().find(|(_, site)| !own.contains_key(site));
        let heights = own.values().filter_map(|radio| radio.height);
        let lowest = heights.chain(lowest_other.map(|other| other.0)).fold(usual_height, f64::min);
        let mut paths = Self {
            own,
            band: band.clone(),
            table: Vec::new(),
            usual_height,
            lowest_antenna: Meters(lowest),
            has_horizon,
            shadowing,
        };
        paths.table = (0..tabulated).map(|site| *paths.radio(NodeId(site as u16))).collect();
        Some(paths)
    }

    #[inline]
    fn radio(&self, site: NodeId) -> &Radio {
        let look_up = || self.own.get(&site).or_else(|| self.band.by_site.get(&site));
        self.table.get(site.index()).or_else(look_up).unwrap_or(&Radio::PLAIN)
    }

    /// Points a node's antenna, if its radio here is on the network with this index.
    pub fn point(&mut self, node: NodeId, network: Option<usize>, pointing: Pointing) {
        let radio = Radio { pointing: Some(pointing), ..*self.radio(node) };
        if network.is_none() || network == radio.network {
            self.own.insert(node, radio);
            if let Some(tabulated) = self.table.get_mut(node.index()) {
                *tabulated = radio;
            }
        }
    }

    /// A site's transmit power, relative to that of its network.
    pub fn relative_power(&self, site: NodeId) -> f64 {
        self.radio(site).power
    }

    fn antenna<'a>(
        &self,
        antennas: &'a [Antenna],
        site: NodeId,
    ) -> Option<(&'a Antenna, Pointing)> {
        self.radio(site).pointing.map(|pointing| (&antennas[pointing.antenna], pointing))
    }

    fn antenna_position(&self, end: PathEnd) -> Point {
        let height = self.radio(end.site).height.unwrap_or(self.usual_height);
        Point { z: end.position.z.max(0.0) + height, ..end.position }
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
