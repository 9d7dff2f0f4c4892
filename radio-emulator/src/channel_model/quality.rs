//! What the channel model says of a link's quality: its gains, its fading, its impairment and its
//! expected delivery.

use hoplab_proto::units::{BitRate, Db, Meters};
use hoplab_proto::{Duration, Instant, NetworkId, NodeId, Seed};

use super::ChannelModel;
use crate::link::decoder::Decoder;
use crate::link::earth;
use crate::link::motion::Motion;
use crate::link::settings::Impairment;
use crate::point::Point;
use crate::propagation::SPEED_OF_LIGHT;

/// The shortest time of flight that frames are delayed by: that of 30 km.
const MIN_FLIGHT: Duration = Duration::from_micros(100);

/// The metres that two sites have moved in all.
fn travelled(motions: &mut [Motion], now: Instant, [a, b]: [NodeId; 2]) -> f64 {
    motions[a.index()].travelled(now) + motions[b.index()].travelled(now)
}

impl ChannelModel {
    /// The sum of the gains of two sites' antennas towards each other.
    pub fn antenna_gain(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
    ) -> Db {
        let ends = self.ends(now, from, to);
        let paths = self.networks[network.index()].paths.as_ref();
        paths.map_or(Db(0.0), |paths| {
            paths.antenna_gain(&self.antennas, &mut self.motions, now, ends)
        })
    }

    /// The factor by which the sender's own power, and the two antennas, change a link's signal.
    pub fn radio_gain(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
    ) -> f64 {
        let Some(paths) = &self.networks[network.index()].paths else { return 1.0 };
        paths.relative_power(from) * self.antenna_gain(now, network, from, to).ratio()
    }

    /// The length of the straight line between two sites. On a network with a horizon it passes
    /// through a round earth.
    pub fn distance(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
    ) -> Meters {
        let ends = self.ends(now, from, to);
        match self.networks[network.index()].paths.as_ref().filter(|paths| paths.has_horizon) {
            Some(paths) => paths.line(ends).distance(Point::default()),
            None => self.position(now, from).distance(self.position(now, to)),
        }
    }

    /// Whether two sites' antennas would see each other over a smooth, round earth.
    /// `antenna_height` is the network's.
    pub fn is_within_horizon(
        &mut self,
        now: Instant,
        network: NetworkId,
        sites: [NodeId; 2],
        antenna_height: Meters,
    ) -> bool {
        let [from, to] = sites;
        let ends = self.ends(now, from, to);
        match &self.networks[network.index()].paths {
            Some(paths) => paths.is_within_horizon(&self.antennas, ends),
            None => {
                let [from, to] = ends
                    .map(|end| end.position)
                    .map(|point| Point { z: point.z.max(0.0) + antenna_height.0, ..point });
                earth::is_within_horizon(from, to)
            }
        }
    }

    /// The received power on a network whose paths have more to them than its propagation model.
    pub(super) fn detailed_mw(
        &mut self,
        now: Instant,
        network: NetworkId,
        sites: [NodeId; 2],
        sent_mw: f64,
    ) -> f64 {
        let [from, to] = sites;
        let ends = self.ends(now, from, to);
        let links = &self.networks[network.index()];
        let visible = links
            .paths
            .as_ref()
            .filter(|paths| !paths.has_horizon || paths.is_within_horizon(&self.antennas, ends));
        let Some(paths) = visible else { return 0.0 };
        let shadowing = paths.shadowing_gain(links.seeds.of_pair(sites), || {
            travelled(&mut self.motions, now, sites)
        });
        self.exact_mw(now, network, paths.for_model(ends), sent_mw)
            * shadowing
            * self.radio_gain(now, network, sites[0], sites[1])
    }

    /// The power, in milliwatts, at which a steady signal sent at `rate` is received: always under
    /// the PHY's threshold, and half of the time under a completion curve.
    pub fn sensitivity_mw(&self, network: NetworkId, rate: BitRate) -> f64 {
        self.decoder(network).sensitivity_mw(rate)
    }

    /// The share of bursts at the network's main rate that a receiver decodes, if their mean power
    /// is `received_mw`. It leaves out interference, retries and impairments.
    pub fn expected_reception(&mut self, network: NetworkId, received_mw: f64) -> f64 {
        self.networks[network.index()].decoder.expected_delivery(received_mw)
    }

    /// The impairment of a link, if it has one.
    pub fn impairment(&self, network: NetworkId, from: NodeId, to: NodeId) -> Option<&Impairment> {
        let links = &self.networks[network.index()];
        links
            .impairments
            .get(from, to)
            .or_else(|| links.link_impairments.get(&(from, to)))
            .or(links.impairment.as_ref())
    }

    /// Whether a network has fading, curves, a horizon, shadowing that changes, radios that differ
    /// from its `phy`, or an impaired link.
    pub fn has_link_options(&self, network: NetworkId) -> bool {
        let links = &self.networks[network.index()];
        links.paths.is_some() || links.decoder.is_random() || self.alters_deliveries(network)
    }

    /// Whether frames of a network may be lost or delayed after their MAC has delivered them.
    #[inline]
    pub(crate) fn alters_deliveries(&self, network: NetworkId) -> bool {
        let links = &self.networks[network.index()];
        links.impairment.is_some()
            || !links.impairments.is_empty()
            || !links.link_impairments.is_empty()
            || links.paths.as_ref().is_some_and(|paths| paths.has_horizon)
    }

    /// The time by which a frame arrives later than its MAC says. It is zero on short links, and
    /// without a horizon.
    pub(crate) fn time_of_flight(
        &mut self,
        now: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
    ) -> Duration {
        if self.networks[network.index()].paths.as_ref().is_none_or(|paths| !paths.has_horizon) {
            return Duration::ZERO;
        }
        let flight =
            Duration::from_secs_f64(self.distance(now, network, from, to).0 / SPEED_OF_LIGHT);
        if flight < MIN_FLIGHT { Duration::ZERO } else { flight }
    }

    #[inline]
    pub(crate) fn decoder(&self, network: NetworkId) -> &Decoder {
        &self.networks[network.index()].decoder
    }

    /// The seed of the random draws of one direction of a link.
    pub(crate) fn link_seed(&self, network: NetworkId, from: NodeId, to: NodeId) -> Seed {
        let seeds = &self.networks[network.index()].seeds;
        seeds.of(from).numbered(seeds.of(to).0)
    }

    /// Adds to each of `powers` what a signal between two sites with the power `mean_mw` has on
    /// that one of `channels`.
    pub(crate) fn add_faded(
        &mut self,
        now: Instant,
        network: NetworkId,
        sites: [NodeId; 2],
        mean_mw: f64,
        channels: &[u32],
        powers: &mut [f64],
    ) {
        let links = &self.networks[network.index()];
        // A signal that is far below the noise has no effect, however it fades.
        let Some(fading) =
            links.decoder.fading.as_ref().filter(|_| mean_mw * 100.0 >= links.decoder.weakest_mw)
        else {
            for power in powers {
                *power += mean_mw;
            }
            return;
        };
        let fade = fading
            .fade(links.seeds.of_pair(sites), now, || travelled(&mut self.motions, now, sites));
        for (power, &channel) in powers.iter_mut().zip(channels) {
            *power += mean_mw * fading.gain(fade, channel);
        }
    }
}
