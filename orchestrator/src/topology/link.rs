//! The link budget between two nodes at one moment.

use hoplab_proto::units::Db;
use hoplab_proto::{Instant, NetworkId, NodeId};
use hoplab_radio_emulator::ChannelModel;

use super::plan::Plan;

/// One direction of a link, on a quiet band.
pub struct Link {
    pub loss: Db,
    pub snr: Db,
    pub is_usable: bool,
}

impl Link {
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
        let (snr, closes) = phy.margin(received_mw);
        Self {
            loss: Db::from_ratio(sent_mw / received_mw),
            snr,
            is_usable: closes && channel.is_on(from) && channel.is_on(to),
        }
    }
}
