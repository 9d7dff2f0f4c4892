//! The receiving end of built-in flows. It counts each packet that reaches the node once, and
//! records the packet's latency.

use std::net::Ipv4Addr;

use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::{Class, Duration, FlowId, Instant};
use rustc_hash::FxHashMap;

use super::FlowHeader;
use crate::ip::Packet;
use crate::sequence_window::SequenceWindow;

/// The most pairs of flow and sender that a sink tracks. This is more than any topology gives one
/// node.
const MAX_SENDERS: usize = 1 << 18;
/// How long the sink remembers a unicast sender after its last packet. The only unicast duplicates
/// are salvaged copies, which follow within seconds. Without a limit, the table of a node in a
/// large network would grow for hours as new senders reach it.
const UNICAST_HOLD_TIME: Duration = Duration::from_secs(120);

/// Counts the packets of built-in flows that reach one node.
pub struct Sink {
    /// The flows that the node is an intended receiver of.
    flows: Vec<FlowId>,
    /// For each flow and sender, the sequence numbers seen and the time at which the entry expires.
    /// The layers below discard flooded duplicates, but remember a packet only briefly. This table
    /// catches the duplicates that a long queue has delayed for longer.
    seen: FxHashMap<(FlowId, Ipv4Addr), (SequenceWindow, Instant)>,
    /// When expired entries are next removed from `seen`.
    next_sweep: Instant,
    /// When this instance of the node started. Broadcast and multicast packets sent earlier are not
    /// counted, because a previous agent of the node may have counted them already.
    pub started_at: Instant,
}

impl Sink {
    /// Creates a sink that counts the packets of `flows`.
    pub fn new(flows: Vec<FlowId>) -> Self {
        Self {
            flows,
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
        let Some(header) = FlowHeader::decode(packet) else {
            return false;
        };
        let is_stale = unicast.is_none() && header.sent < self.started_at;
        if is_stale || !self.flows.contains(&header.flow) || self.seen.len() >= MAX_SENDERS {
            return true;
        }
        if now >= self.next_sweep {
            self.seen.retain(|_, (_, expires_at)| *expires_at > now);
            // Removed entries leave tombstones in the hash table, which would eventually make it
            // double in size and stay that large.
            self.seen.shrink_to_fit();
            self.next_sweep = now + UNICAST_HOLD_TIME / 4;
        }
        let (window, expires_at) = self.seen.entry((header.flow, packet.source)).or_default();
        *expires_at = if unicast.is_some() { now + UNICAST_HOLD_TIME } else { Instant::NEVER };
        let is_new = window.record(header.sequence as u16);
        let tally = stats.flow(now, header.flow);
        if let Some(Class::Traffic(flow)) = unicast {
            // A salvaged copy's class names no flow, while the original's does. A copy that arrives
            // first makes up for a loss, and an original that arrives after its copy cancels that
            // again.
            tally.recovered += i64::from(is_new) - i64::from(flow.is_some());
        }
        if is_new {
            tally.latency_ns.push((arrival_time - header.sent).as_nanos());
            tally.sent_second.push(header.sent.as_secs());
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::Datagram;
    use crate::traffic::{HEADER_BYTES, PORT};

    #[test]
    fn the_table_shrinks_when_senders_expire() {
        let flow = FlowId(0);
        let mut sink = Sink::new(vec![flow]);
        let mut stats = StatsCollector::default();
        let mut receive = |sender: u32, second| {
            let now = Instant::from_secs(second);
            let payload = &FlowHeader { flow, sequence: 0, sent: now }.encode(HEADER_BYTES);
            let source = sender.into();
            let destination = Ipv4Addr::new(10, 0, 0, 1);
            let bytes = Datagram { source, destination, ttl: 9, port: PORT, payload }.encode();
            let class = Class::Traffic(Some(flow));
            let packet = Packet::parse(&bytes).unwrap();
            assert!(sink.handle_packet(now, now, Some(class), &packet, &mut stats));
            sink.seen.capacity()
        };
        let peak_capacity = (1..=500).map(|sender| receive(sender, 0)).max().unwrap();
        assert!(peak_capacity >= 500 && receive(501, 121) < 10);
    }
}
