//! Duplicate detection for flooded multicast, by a hash of what forwarding leaves alone, as in
//! RFC 6621, section 6.2.2. It needs no header of its own, so it suits any application's packets.

use std::hash::BuildHasher;
use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::{Duration, Instant};
use hoplab_routing::{FloodSet, Flooding};

use crate::ip::Packet;
use crate::traffic::sent_at;

/// About as long as a small packet waits in a full data queue of the slowest preset.
const MEMORY: Duration = Duration::from_secs(75);

pub struct Floods {
    seen: FloodSet<Mark>,
    identification: u16,
}

/// Something that tends to rise from one packet of a source to the next, and the hash.
type Mark = (u64, u64);

/// The hash never leaves the node, so it need not be the RFC's SHA-1.
fn key(packet: &Packet) -> (Ipv4Addr, Mark) {
    let order = sent_at(packet).map_or(packet.identification().into(), Instant::as_nanos);
    (packet.source, (order, rustc_hash::FxBuildHasher.hash_one(packet.immutable())))
}

impl Floods {
    pub fn new() -> Self {
        Self { seen: FloodSet::with_hold(MEMORY), identification: 0 }
    }

    /// Records a packet of the node's own. An application may well send the same bytes twice with
    /// the same IP identification; the second then gets another, or all would take it for a copy.
    pub fn originate(&mut self, now: Instant, mut bytes: Bytes) -> Bytes {
        for _ in 0..=u16::MAX {
            let Some(packet) = Packet::parse(&bytes) else { break };
            let (is_new, flooding) = self.seen.record(now, key(&packet));
            *flooding = Flooding::ORIGINATED;
            if is_new || packet.is_fragment() {
                break;
            }
            self.identification = self.identification.wrapping_add(1);
            bytes = packet.rewritten(|header| header.identification = self.identification);
        }
        bytes
    }

    /// Records a packet that has come in. Gives whether it is new, and what has been done with it.
    pub fn record(&mut self, now: Instant, packet: &Packet) -> (bool, &mut Flooding) {
        self.seen.record(now, key(packet))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ip::Datagram;

    #[test]
    fn a_forwarded_copy_is_a_duplicate_and_the_same_bytes_sent_again_are_not() {
        let (source, destination) = (Ipv4Addr::new(10, 1, 0, 1), Ipv4Addr::new(239, 1, 1, 1));
        let bytes = Datagram { source, destination, ttl: 9, port: 7, payload: b"alive" }.encode();
        let (mut sender, mut receiver) = (Floods::new(), Floods::new());
        for _ in 0..3 {
            let sent = sender.originate(Instant::ZERO, bytes.clone());
            let forwarded = Packet::parse(&sent).unwrap().forwarded().unwrap();
            let is_new = [sent, forwarded]
                .map(|copy| receiver.record(Instant::ZERO, &Packet::parse(&copy).unwrap()).0);
            assert_eq!(is_new, [true, false]);
        }
    }
}
