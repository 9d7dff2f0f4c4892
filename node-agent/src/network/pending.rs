//! Holds data packets while an on-demand routing protocol, such as AODV, discovers their route.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::{Envelope, FlowId};

/// The most packets that can wait, for all route discoveries together.
const MAX_PACKETS: usize = 256;
/// The most packets that can wait for one route discovery, so that an unreachable node cannot crowd
/// out the others.
const MAX_PACKETS_PER_TARGET: usize = 64;

/// A data packet that waits for a route.
pub struct PendingPacket {
    pub envelope: Envelope,
    /// The interface and the neighbour from which the packet came, or `None` for this node's own
    /// packet. A relay holds other nodes' packets while it repairs a route.
    pub previous_hop: Option<(usize, Ipv4Addr)>,
    /// The packet as the next hop should receive it.
    pub bytes: Bytes,
}

/// The packets that wait for a route, oldest first. Each is stored with its target: the address by
/// which the router identifies the route discovery.
#[derive(Default)]
pub struct PendingPackets(VecDeque<(Ipv4Addr, PendingPacket)>);

impl PendingPackets {
    /// Queues a packet until the route discovery for `target` ends. Returns `false`, without
    /// queueing the packet, if there is no room.
    pub fn push(&mut self, target: Ipv4Addr, packet: PendingPacket) -> bool {
        let has_room = self.0.len() < MAX_PACKETS
            && self.0.iter().filter(|each| each.0 == target).count() < MAX_PACKETS_PER_TARGET;
        if has_room {
            self.0.push_back((target, packet));
        }
        has_room
    }

    /// Returns the flow of each waiting packet that belongs to a unicast flow.
    pub fn flows(&self) -> impl Iterator<Item = FlowId> {
        self.0.iter().filter_map(|(_, packet)| packet.envelope.class.flow())
    }

    /// Removes and returns the packets that wait for `target`, or all packets if `target` is
    /// `None`.
    pub fn take(&mut self, target: Option<Ipv4Addr>) -> Vec<PendingPacket> {
        let taken: VecDeque<_>;
        (taken, self.0) =
            self.0.drain(..).partition(|each| target.is_none_or(|target| each.0 == target));
        taken.into_iter().map(|(_, packet)| packet).collect()
    }
}
