//! Counts the packets of built-in flows that reach a node.

use std::net::Ipv4Addr;

use hoplab_proto::ledger::Ledger;
use hoplab_proto::{Duration, FlowId, Instant};
use hoplab_routing::DuplicateSet;

use super::{PORT, Stamp};
use crate::ip::Packet;

/// The layers below drop the copies that flooding makes, as long as their own short memory lasts.
/// This is for copies that a long queue has held up beyond it.
const MEMORY: Duration = Duration::from_secs(120);

pub struct Sink {
    flows: Vec<FlowId>,
    seen: DuplicateSet<(FlowId, Ipv4Addr, u32)>,
}

impl Sink {
    /// A sink for the flows that the node is an intended receiver of.
    pub fn new(flows: Vec<FlowId>) -> Self {
        Self { flows, seen: DuplicateSet::new(MEMORY) }
    }

    /// Takes a packet that the model says came at `arrived`, and says whether it was a flow's.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        arrived: Instant,
        packet: &Packet,
        ledger: &mut Ledger,
    ) -> bool {
        let Some(stamp) =
            packet.udp().filter(|(port, _)| *port == PORT).and_then(|udp| Stamp::decode(udp.1))
        else {
            return false;
        };
        if self.flows.contains(&stamp.flow)
            && self.seen.record(now, (stamp.flow, packet.source, stamp.sequence)).0
        {
            let tally = ledger.flow(now, stamp.flow);
            tally.latency_ns.push((arrived - stamp.sent).as_nanos());
            tally.sent_second.push(stamp.sent.as_secs());
        }
        true
    }
}
