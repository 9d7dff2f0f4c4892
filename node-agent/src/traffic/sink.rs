//! Counts the packets of built-in flows that reach a node.

use std::net::Ipv4Addr;

use hoplab_proto::ledger::Ledger;
use hoplab_proto::{Class, Duration, FlowId, Instant};
use rustc_hash::FxHashMap;

use super::Stamp;
use crate::ip::Packet;
use crate::window::Window;

/// More senders than any topology gives one node.
const MAX_SENDERS: usize = 1 << 18;
/// A unicast sender is forgotten after this. Its only copies are a router's, which follow within
/// seconds, and in a large network a node hears of a new one for hours on end.
const UNICAST_MEMORY: Duration = Duration::from_secs(120);

pub struct Sink {
    flows: Vec<FlowId>,
    /// The layers below drop the copies that flooding makes while their own short memory lasts.
    /// This is for those that a long queue has held up beyond it.
    seen: FxHashMap<(FlowId, Ipv4Addr), (Window, Instant)>,
    next_sweep: Instant,
    /// An earlier agent of the node may have counted floods that were sent before this.
    pub since: Instant,
}

impl Sink {
    /// A sink for the flows that the node is an intended receiver of.
    pub fn new(flows: Vec<FlowId>) -> Self {
        Self { flows, seen: FxHashMap::default(), next_sweep: Instant::ZERO, since: Instant::ZERO }
    }

    /// Takes a packet that the model says came at `arrived`, and says whether it was a flow's.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        arrived: Instant,
        unicast: Option<Class>,
        packet: &Packet,
        ledger: &mut Ledger,
    ) -> bool {
        let Some(stamp) = Stamp::decode(packet) else {
            return false;
        };
        let is_stale = unicast.is_none() && stamp.sent < self.since;
        if is_stale || !self.flows.contains(&stamp.flow) || self.seen.len() >= MAX_SENDERS {
            return true;
        }
        if now >= self.next_sweep {
            self.seen.retain(|_, (_, until)| *until > now);
            // Removals leave marks in the table, which would sooner or later double it for good.
            self.seen.shrink_to_fit();
            self.next_sweep = now + UNICAST_MEMORY / 4;
        }
        let (window, until) = self.seen.entry((stamp.flow, packet.source)).or_default();
        *until = if unicast.is_some() { now + UNICAST_MEMORY } else { Instant::NEVER };
        let (is_new, tally) = (window.record(stamp.sequence as u16), ledger.flow(now, stamp.flow));
        if let Some(Class::Traffic(charged)) = unicast {
            // A router's copy is not charged to the flow, which is how it is told from the original.
            tally.recovered += i64::from(is_new) - i64::from(charged.is_some());
        }
        if is_new {
            tally.latency_ns.push((arrived - stamp.sent).as_nanos());
            tally.sent_second.push(stamp.sent.as_secs());
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::Datagram;
    use crate::traffic::{PORT, STAMP_BYTES};

    #[test]
    fn senders_that_are_forgotten_give_their_room_back() {
        let flow = FlowId(0);
        let (mut sink, mut ledger) = (Sink::new(vec![flow]), Ledger::default());
        let mut hear = |sender: u32, second| {
            let now = Instant::from_secs(second);
            let payload = &Stamp { flow, sequence: 0, sent: now }.encode(STAMP_BYTES);
            let (source, destination) = (sender.into(), Ipv4Addr::new(10, 0, 0, 1));
            let bytes = Datagram { source, destination, ttl: 9, port: PORT, payload }.encode();
            let (class, packet) = (Class::Traffic(Some(flow)), Packet::parse(&bytes).unwrap());
            assert!(sink.handle_packet(now, now, Some(class), &packet, &mut ledger));
            sink.seen.capacity()
        };
        let crowded = (1..=500).map(|sender| hear(sender, 0)).max().unwrap();
        assert!(crowded >= 500 && hear(501, 121) < 10);
    }
}
