//! The receiving end of built-in flows. It counts each packet that reaches the node once, and
//! records the packet's latency.

use std::net::Ipv4Addr;

use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::{Class, FlowId, Instant};
use rustc_hash::FxHashMap;

use super::seen::{HOLD_TIME, Seen, SeenPackets};
use crate::ip::Packet;

/// The most pairs of flow and sender that a sink tracks. This is more than any topology gives one
/// node.
const MAX_SENDERS: usize = 1 << 18;

/// Counts the packets of built-in flows that reach one node.
pub struct Sink {
    /// The flows that the node is an intended receiver of.
    flows: Vec<FlowId>,
    /// The source address of the node's own packets.
    main_address: Ipv4Addr,
    /// For each flow and sender, the packets seen and the time at which the entry expires. The
    /// layers below discard flooded duplicates, but remember a packet only briefly. This table
    /// catches the duplicates that a long queue has delayed for longer, and the copies of unicasts.
    seen: FxHashMap<(FlowId, Ipv4Addr), (SeenPackets, Instant)>,
    /// When expired entries are next removed from `seen`.
    next_sweep: Instant,
    /// When this instance of the node started. Floods and copies that were sent earlier are not
    /// counted, because a previous agent of the node may have counted them already.
    pub started_at: Instant,
}

impl Sink {
    /// Creates a sink that counts the packets of `flows`, for the node with this main address.
    pub fn new(flows: Vec<FlowId>, main_address: Ipv4Addr) -> Self {
        Self {
            flows,
            main_address,
            seen: FxHashMap::default(),
            next_sweep: Instant::ZERO,
            started_at: Instant::ZERO,
        }
    }

    /// Counts a packet that arrived at model time `arrival_time`. Returns whether the packet
    /// belongs to a built-in flow, even if it was not counted.
    ///
    /// `unicast` is the packet's class if it was addressed to this node alone, and otherwise
    /// `None`.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        arrival_time: Instant,
        unicast: Option<Class>,
        packet: &Packet,
        stats: &mut StatsCollector,
    ) -> bool {
        let Some(header) = super::header_of(packet) else {
            return false;
        };
        // A copy that a link or a router has made names no flow, while the original does.
        let is_original = unicast.is_some_and(|class| class.flow().is_some());
        let is_copy = unicast == Some(Class::Traffic(None));
        let is_stale = (!is_original && header.sent < self.started_at)
            || (is_copy && header.sent + HOLD_TIME < now);
        // A node that has restarted no longer knows its own floods when they come back.
        let is_own = packet.source == self.main_address;
        if is_stale || is_own || !self.flows.contains(&header.flow) {
            return true;
        }
        if now >= self.next_sweep {
            self.forget_expired(now);
        }
        if self.seen.len() >= MAX_SENDERS {
            return true;
        }
        let (seen, expires_at) = self.seen.entry((header.flow, packet.source)).or_default();
        // Without a limit, the table of a node in a large network would grow for hours as new
        // unicast senders reach it.
        *expires_at = if unicast.is_some() { now + HOLD_TIME } else { Instant::NEVER };
        let is_new = match seen.record(header.sequence, header.sent) {
            Seen::Never => true,
            Seen::Before => false,
            // There is only one original, and its loss would have been counted. So it counts here.
            Seen::Forgotten => is_original,
        };
        let tally = stats.flow(now, header.flow);
        if is_new {
            tally.count_arrival(header.sent, arrival_time);
        }
        if is_new && is_copy {
            tally.recovered += 1;
            tally.copied_sent_ns.push(header.sent.as_nanos());
        } else if !is_new && is_original {
            tally.recovered -= 1;
        }
        true
    }

    fn forget_expired(&mut self, now: Instant) {
        self.seen.retain(|_, (_, expires_at)| *expires_at > now);
        // Removed entries leave tombstones in the hash table, which would eventually make it double
        // in size and stay that large.
        self.seen.shrink_to_fit();
        self.next_sweep = now + HOLD_TIME / 10;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::Datagram;
    use crate::traffic::{FlowHeader, PORT};

    #[test]
    fn the_table_shrinks_when_senders_expire() {
        let flow = FlowId(0);
        let mut sink = Sink::new(vec![flow], Ipv4Addr::new(10, 0, 0, 1));
        let mut stats = StatsCollector::default();
        let mut receive = |sender: u32, second| {
            let now = Instant::from_secs(second);
            let payload = &FlowHeader { flow, sequence: 0, sent: now }.encode(16);
            let source = sender.into();
            let destination = Ipv4Addr::new(10, 0, 0, 1);
            let bytes = Datagram { source, destination, ttl: 9, port: PORT, payload }.encode();
            let class = Class::Traffic(Some(flow));
            let packet = Packet::parse(&bytes).unwrap();
            assert!(sink.handle_packet(now, now, Some(class), &packet, &mut stats));
            sink.seen.capacity()
        };
        let peak_capacity = (1..=500).map(|sender| receive(sender, 0)).max().unwrap();
        assert!(peak_capacity >= 500 && receive(501, 301) < 10);
    }
}
