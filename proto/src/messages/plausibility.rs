//! The check of a tally that comes from an untrusted process.

use super::v1::Tally;
use crate::{Instant, NodeId, PacketId};

impl Tally {
    /// Whether an honest agent of `node` could have counted this tally by `now`. Check every tally
    /// from an untrusted process: sums of tallies that pass cannot overflow.
    pub fn is_plausible(&self, now: Instant, node: NodeId) -> bool {
        let flows = self
            .flows
            .iter()
            .flat_map(|counts| [counts.sent, counts.expected, counts.recovered.unsigned_abs()]);
        let networks = self.networks.iter().flat_map(|counts| {
            [
                counts.l3_packets,
                counts.l3_bytes,
                counts.l3_hello_bytes,
                counts.l3_tc_bytes,
                counts.l3_relayed_bytes,
                counts.l2_bytes,
                counts.data_transmissions,
                counts.airtime_ns,
                counts.mac_bytes,
                counts.slot_collisions,
            ]
        });
        let kernel =
            self.kernel.iter().flat_map(|counts| [counts.device_drops, counts.new_without_route]);
        self.second <= now.as_secs() + 1
            && self.events.is_empty()
            && self.links.is_empty()
            && self.has_only_packets_of(node)
            && self.captures.iter().all(|packet| {
                packet.node == u32::from(node.0)
                    && packet.at_ns / 1_000_000_000 <= self.second
                    && packet.frame.len() <= u16::MAX.into()
            })
            && self.flows.iter().all(|flow| flow.latency_ns.len() == flow.sent_second.len())
            && flows
                .chain(networks)
                .chain(kernel)
                .chain([self.device_packets])
                .chain(self.drops.iter().map(|counts| counts.count))
                .all(|count| count < 1 << 36)
    }

    /// Whether the tally's records of tracked packets are well formed, and speak only for `node`.
    fn has_only_packets_of(&self, node: NodeId) -> bool {
        let is_in_time = |at_ns: u64| at_ns / 1_000_000_000 <= self.second;
        let is_anonymous = self.sent.is_empty()
            && self.arrived.is_empty()
            && self.groups.is_empty()
            && self.kernel.is_empty();
        self.node.map_or(is_anonymous, |claimed| claimed == u32::from(node.0))
            && self.sent.iter().all(|packet| {
                PacketId::from_bits(packet.id).is_some_and(|id| id.origin() == node)
                    && is_in_time(packet.at_ns)
            })
            && self.arrived.len() == self.arrived_at_ns.len()
            && self.arrived_at_ns.iter().all(|&at_ns| is_in_time(at_ns))
            && self.kernel.iter().all(|counts| is_in_time(counts.at_ns))
            && self.lost.iter().all(|packet| packet.node == u32::from(node.0))
    }
}
