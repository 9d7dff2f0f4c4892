//! Duplicate detection for flooded multicast packets.
//!
//! A packet is identified by a hash of the fields that forwarding does not change, as in RFC 6621,
//! section 6.2.2. That needs no extra header, so it works for any application's packets.

use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::{Duration, Instant};
use hoplab_routing::{FloodSet, FloodState};

use crate::ip::Packet;
use crate::traffic;

/// How long a packet is remembered. This is about as long as a small packet waits in a full data
/// queue of the slowest radio preset.
const HOLD_TIME: Duration = Duration::from_secs(75);

/// The multicast packets that a node has recently sent or received.
pub struct DuplicateDetector {
    seen: FloodSet<PacketId>,
    /// The last IP identification that was given to a repeated packet of this node.
    identification: u16,
}

/// Identifies a packet among those of its source. The first number tends to rise from one packet to
/// the next: it is a built-in flow's send time, or else the IP identification. The second number is
/// the packet's hash.
type PacketId = (u64, u64);

/// Returns the source and the id under which a packet is remembered. The hash never leaves the
/// node, so it need not be the RFC's SHA-1.
fn key(packet: &Packet) -> (Ipv4Addr, PacketId) {
    let sent = traffic::header_of(packet).map(|header| header.sent.as_nanos());
    let order = sent.unwrap_or(packet.identification().into());
    (packet.source, (order, rustc_hash::FxBuildHasher.hash_one(packet.immutable_parts())))
}

impl DuplicateDetector {
    pub fn new() -> Self {
        Self { seen: FloodSet::with_hold(HOLD_TIME), identification: 0 }
    }

    /// Records a packet that starts at this node, and returns the bytes to send.
    ///
    /// An application may send the same bytes twice with the same IP identification. The second
    /// packet then gets a new identification, or in IPv6 a new flow label, because every receiver
    /// would otherwise discard it as a duplicate.
    pub fn originate(&mut self, now: Instant, mut bytes: Bytes) -> Bytes {
        for _ in 0..=u16::MAX {
            let Some(packet) = Packet::parse(&bytes) else { break };
            let (is_new, flood_state) = self.seen.record(now, key(&packet));
            *flood_state = FloodState::ORIGINATED;
            if is_new || packet.is_fragment() {
                break;
            }
            self.identification = self.identification.wrapping_add(1);
            bytes = packet.with_identification(self.identification).into();
        }
        bytes
    }

    /// Records a received packet. Returns whether the packet is new, and the record of whether it
    /// has been relayed.
    pub fn record(&mut self, now: Instant, packet: &Packet) -> (bool, &mut FloodState) {
        self.seen.record(now, key(packet))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::Datagram;

    #[test]
    fn a_forwarded_copy_is_a_duplicate_and_the_same_bytes_sent_again_are_not() {
        let source = Ipv4Addr::new(10, 1, 0, 1);
        let destination = Ipv4Addr::new(239, 1, 1, 1);
        let bytes = Datagram { source, destination, ttl: 9, port: 7, payload: b"alive" }.encode();
        let mut sender = DuplicateDetector::new();
        let mut receiver = DuplicateDetector::new();
        for _ in 0..3 {
            let sent = sender.originate(Instant::ZERO, bytes.clone());
            let forwarded = Packet::parse(&sent).unwrap().forwarded().unwrap();
            let is_new = [sent, forwarded]
                .map(|copy| receiver.record(Instant::ZERO, &Packet::parse(&copy).unwrap()).0);
            assert_eq!(is_new, [true, false]);
        }
    }
}
