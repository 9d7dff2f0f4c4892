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
    /// Whether both nodes are switched on and the signal is strong enough to decode.
    pub is_usable: bool,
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
        let (snr, is_decodable) = phy.margin(received_mw);
        Self {
            loss: Db::from_ratio(sent_mw / received_mw),
            snr,
            is_usable: is_decodable && channel.is_on(from) && channel.is_on(to),
        }
    }
}
