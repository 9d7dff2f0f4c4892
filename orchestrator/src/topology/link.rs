//! The link budget between two nodes at one instant.

use hoplab_proto::units::Db;
use hoplab_proto::{Instant, NetworkId, NodeId};
use hoplab_radio_emulator::ChannelModel;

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

/// The most pairs of one network that a search for something to warn about looks at.
pub const MAX_PAIRS: usize = 1_000_000;

/// The ordered pairs of `members`. In a network that has over [`MAX_PAIRS`], only evenly spread
/// senders are taken.
pub fn sampled_pairs(members: &[NodeId]) -> impl Iterator<Item = (NodeId, NodeId)> {
    let senders = members.iter().step_by(members.len().pow(2).div_ceil(MAX_PAIRS).max(1));
    senders.flat_map(move |&from| members.iter().map(move |&to| (from, to)))
}
