//! Follows tracked packets through the kernel of an `external` node. An envelope cannot enter the
//! kernel, so a packet that comes out again is recognised by its content.

use std::collections::{BTreeMap, VecDeque};
use std::hash::BuildHasher;
use std::net::IpAddr;

use hoplab_formats::ip::{DatagramKey, Headers};
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Envelope, Instant};

use crate::context::NodeContext;
use crate::logging::DroppedPacket;
use crate::tracking::RecentMap;

/// How long a packet may stay in the kernel before it counts as dropped there. The kernel holds a
/// packet for 3 s while it resolves the next hop's address.
const HOLD_TIME: Duration = Duration::from_secs(10);
/// The most packets that are waited for. Beyond that, the oldest counts as dropped early.
const MAX_PACKETS: usize = 1 << 17;

/// The hash of a packet's fingerprint, and a number that orders identical packets.
type Key = (u64, u64);

/// A packet that has entered the kernel.
struct Held {
    envelope: Envelope,
    destination: IpAddr,
    arrived_at: Instant,
    /// Whether the packet is a multicast, which the kernel may forward several times or never.
    is_flood: bool,
}

/// The tracked packets that have entered the kernel, and are not known to end there.
#[derive(Default)]
pub struct Transit {
    held: BTreeMap<Key, Held>,
    /// When each packet's hold time ends, oldest first. It also lists packets that have left since.
    deadlines: VecDeque<(Instant, Key)>,
    entered: u64,
    /// The envelopes of fragmented datagrams. The kernel may split a packet, or split it
    /// differently.
    fragmented: RecentMap<DatagramKey, Envelope>,
}

fn hash(headers: &Headers) -> u64 {
    rustc_hash::FxBuildHasher.hash_one(headers.fingerprint())
}

impl Transit {
    /// Notes that the packet in the frame being handled enters the kernel.
    pub fn enter(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        headers: &Headers,
        is_flood: bool,
    ) {
        if headers.offset > 0 {
            return self.fragmented.insert(headers.datagram_key(), envelope);
        }
        if self.deadlines.len() >= MAX_PACKETS {
            self.expire(context, self.poll_timeout());
        }
        self.entered += 1;
        let key = (hash(headers), self.entered);
        let destination = headers.destination;
        self.held.insert(
            key,
            Held { envelope, destination, arrived_at: context.arrival_time, is_flood },
        );
        self.deadlines.push_back((context.now + HOLD_TIME, key));
    }

    /// Returns the envelope of a packet that the kernel sends, if the kernel is forwarding it.
    pub fn leave(&mut self, headers: &Headers) -> Option<Envelope> {
        if headers.offset > 0 {
            return self.fragmented.get_mut(&headers.datagram_key()).copied();
        }
        let hash = hash(headers);
        let (&key, &Held { envelope, is_flood, .. }) =
            self.held.range((hash, 0)..=(hash, u64::MAX)).next()?;
        if !is_flood {
            self.held.remove(&key);
            while self.deadlines.pop_front_if(|(_, key)| !self.held.contains_key(key)).is_some() {}
        }
        if headers.has_more_fragments {
            self.fragmented.insert(headers.datagram_key(), envelope);
        }
        Some(envelope)
    }

    pub fn poll_timeout(&self) -> Instant {
        self.deadlines.front().map_or(Instant::NEVER, |(deadline, _)| *deadline)
    }

    /// Stops waiting for the packets whose hold time ends by `until`. Such a packet has arrived if
    /// the node has turned out to have its destination address. Otherwise the kernel has dropped
    /// it.
    pub fn expire(&mut self, context: &mut NodeContext, until: Instant) {
        while let Some((_, key)) = self.deadlines.pop_front_if(|(deadline, _)| *deadline <= until) {
            let Some(held) = self.held.remove(&key).filter(|held| !held.is_flood) else { continue };
            match held.envelope.id {
                Some(id) if context.tracker.is_local(held.destination) => {
                    context.stats.record_arrival(context.now, id, held.arrived_at)
                }
                _ => context.drop_packet(
                    None,
                    held.envelope,
                    Cause::ExternalRouter,
                    DroppedPacket::Unknown,
                ),
            }
        }
    }
}
