//! The link budget between two nodes at one instant.

use hoplab_proto::units::Db;
use hoplab_proto::{Instant, NetworkId, NodeId};
use hoplab_radio_emulator::{ChannelModel, NetworkSettings};

use super::plan::Plan;

/// The budget of one direction of a link, without jammers or other senders on the band.
pub struct Link {
    /// The path loss, which is infinite if nothing arrives.
    pub loss: Db,
    /// The signal-to-noise ratio at the receiver, after the implementation loss.
    pub snr: Db,
    /// The sum of the two antennas' gains.
    pub gain: Db,
    /// Whether both nodes are switched on, the mean signal is strong enough to decode, and no
    /// impairment loses everything.
    pub is_usable: bool,
    /// The share of bursts that are expected to arrive, at one attempt.
    pub delivery: f64,
}

impl Link {
    /// Computes the budget of the link from `from` to `to` on `network`, at the model time `at`.
    pub fn measure(
        plan: &Plan,
        channel: &mut ChannelModel,
        at: Instant,
        network: NetworkId,
        from: NodeId,
        to: NodeId,
    ) -> Self {
        let phy = &plan.medium.networks[network.index()].phy;
        let sent_mw = phy.power.milliwatts();
        let received_mw = channel.received_mw(at, network, from, to, sent_mw);
        let is_on = channel.is_on(from) && channel.is_on(to);
        let kept =
            channel.impairment(network, from, to).map_or(1.0, |impairment| 1.0 - impairment.loss.0);
        Self {
            loss: Db::from_ratio(sent_mw * channel.radio_gain(at, network, from, to) / received_mw),
            snr: phy.snr(received_mw),
            gain: channel.antenna_gain(at, network, from, to),
            is_usable: is_on
                && kept > 0.0
                && received_mw >= channel.sensitivity_mw(network, phy.rate),
            delivery: if is_on {
                kept * channel.expected_reception(network, received_mw)
            } else {
                0.0
            },
        }
    }
}

/// The most pairs of radios that `check` and the warnings look at on one network, and on all.
const MAX_PAIRS: usize = 1_000_000;
const MAX_PAIRS_IN_ALL: usize = 10_000_000;

/// How many pairs may be looked at on each of `networks`. If all together have too many, each gets
/// a share in proportion to its own.
pub fn max_pairs(networks: &[NetworkSettings]) -> Vec<usize> {
    let wanted = || networks.iter().map(|network| network.members.len().pow(2).min(MAX_PAIRS));
    let total = wanted().sum::<usize>().max(MAX_PAIRS_IN_ALL);
    let share = |wanted: usize| (wanted as u64 * MAX_PAIRS_IN_ALL as u64).div_ceil(total as u64);
    wanted().map(|wanted| share(wanted) as usize).collect()
}

impl Plan {
    /// The ordered pairs of a network's members. If they are more than the network's `max_pairs`,
    /// only evenly spread senders are taken.
    pub fn sampled_pairs(&self, id: NetworkId) -> impl Iterator<Item = (NodeId, NodeId)> {
        let members = &self.medium.networks[id.index()].members;
        let step = members.len().pow(2).div_ceil(self.networks[id.index()].max_pairs.max(1));
        let senders = members.iter().step_by(step.max(1));
        senders.flat_map(move |&from| members.iter().map(move |&to| (from, to)))
    }
}
