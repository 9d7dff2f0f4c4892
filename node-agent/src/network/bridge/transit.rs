//! Follows packets through the kernel of an `external` node. An envelope cannot enter the kernel,
//! so a packet that comes out again is recognised by its fingerprint.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use hoplab_formats::flow_header::FlowHeader;
use hoplab_formats::ip::Headers;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Envelope, FlowId, Instant};

use super::fingerprint;
use crate::context::NodeContext;
use crate::logging::DroppedPacket;
use crate::tracking::RecentMap;

/// How long a packet may stay in the kernel before it counts as dropped there. The kernel holds a
/// packet for 3 s while it resolves the next hop's address.
const HOLD_TIME: Duration = Duration::from_secs(10);
/// The most packets that are waited for. Beyond that, the oldest counts as dropped early.
const MAX_PACKETS: usize = 1 << 17;

/// A packet's fingerprint, and a number that orders identical packets.
type Key = (u64, u64);
/// The destination, the protocol and the identification of a datagram. Its source is left out,
/// because NAT rewrites it.
type DatagramKey = (IpAddr, u8, u32);

/// A packet that has entered the kernel.
struct Held {
    forwarded: Forwarded,
    source: IpAddr,
    destination: IpAddr,
    ttl: u8,
    arrived_at: Instant,
    /// When the packet was sent, if it belongs to a built-in flow.
    flow_sent_at: Option<Instant>,
    /// Whether the packet is a multicast, which the kernel may forward several times or never.
    is_flood: bool,
}

/// What is known of a packet that the kernel forwards.
#[derive(Clone, Copy)]
pub struct Forwarded {
    pub envelope: Envelope,
    /// The label that the packet must get back, if it entered the kernel with another.
    pub own_label: Option<u16>,
}

/// The packets that have entered the kernel, and are not known to end there.
#[derive(Default)]
pub struct Transit {
    held: BTreeMap<Key, Held>,
    /// How many of those packets belong to each unicast flow.
    held_by_flow: BTreeMap<FlowId, u64>,
    /// When each packet's hold time ends, oldest first. It also lists packets that have left since.
    deadlines: VecDeque<(Instant, Key)>,
    entered: u64,
    /// The envelopes of fragmented datagrams. The kernel may split a packet, or split it
    /// differently.
    fragmented: RecentMap<DatagramKey, Envelope>,
}

fn datagram_key(headers: &Headers) -> DatagramKey {
    (headers.destination, headers.protocol, headers.identification)
}

impl Held {
    fn new(context: &NodeContext, envelope: Envelope, headers: &Headers) -> Self {
        Self {
            forwarded: Forwarded { envelope, own_label: None },
            source: headers.source,
            destination: headers.destination,
            ttl: headers.ttl,
            arrived_at: context.arrival_time,
            flow_sent_at: FlowHeader::of_packet(headers).map(|header| header.sent),
            is_flood: false,
        }
    }

    /// Whether a packet with the same fingerprint can be this one, and not one that a program on
    /// the node has sent. A router that translates the source also lowers the time to live.
    fn can_be(&self, headers: &Headers) -> bool {
        self.flow_sent_at.is_some() || self.source == headers.source || self.ttl > headers.ttl
    }
}

impl Transit {
    /// Notes that a unicast packet enters the kernel. Returns the label that it must have there, if
    /// that is not its own.
    pub fn enter_unicast(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        bytes: &[u8],
        headers: &Headers,
    ) -> Option<u16> {
        let mut held = Held::new(context, envelope, headers);
        let own_label = fingerprint::label(bytes);
        let mut fingerprint = fingerprint::of(headers, own_label);
        // A heartbeat may be the same bytes as an earlier one that the kernel has dropped or is
        // delaying. Only a label of its own tells which of them comes out.
        let is_ambiguous = !headers.is_fragment()
            && self
                .with_fingerprint(fingerprint)
                .next()
                .is_some_and(|(_, earlier)| earlier.forwarded.envelope.id != envelope.id);
        let label =
            is_ambiguous.then(|| own_label.wrapping_add(1 + (self.entered % 0xffff) as u16));
        if let Some(label) = label {
            held.forwarded.own_label = Some(own_label);
            fingerprint = fingerprint::of(headers, label);
        }
        self.hold(context, headers, fingerprint, held);
        label
    }

    /// Notes that a multicast packet enters the kernel.
    pub fn enter_flood(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        bytes: &[u8],
        headers: &Headers,
    ) {
        let held = Held { is_flood: true, ..Held::new(context, envelope, headers) };
        self.hold(context, headers, fingerprint::of(headers, fingerprint::label(bytes)), held);
    }

    fn hold(&mut self, context: &mut NodeContext, headers: &Headers, fingerprint: u64, held: Held) {
        let envelope = held.forwarded.envelope;
        if headers.offset > 0 {
            return self.fragmented.insert(datagram_key(headers), envelope);
        }
        if self.deadlines.len() >= MAX_PACKETS {
            self.expire(context, self.poll_timeout());
        }
        if let Some(flow) = envelope.class.flow() {
            *self.held_by_flow.entry(flow).or_default() += 1;
        }
        self.entered += 1;
        let key = (fingerprint, self.entered);
        self.held.insert(key, held);
        self.deadlines.push_back((context.now + HOLD_TIME, key));
    }

    /// The packets with this fingerprint, the latest first.
    fn with_fingerprint(&self, fingerprint: u64) -> impl Iterator<Item = (&Key, &Held)> {
        self.held.range((fingerprint, 0)..=(fingerprint, u64::MAX)).rev()
    }

    /// Returns what is known of a packet that the kernel sends, if the kernel is forwarding it.
    pub fn leave(&mut self, bytes: &[u8], headers: &Headers) -> Option<Forwarded> {
        if headers.offset > 0 {
            let envelope = *self.fragmented.get_mut(&datagram_key(headers))?;
            return Some(Forwarded { envelope, own_label: None });
        }
        let fingerprint = fingerprint::of(headers, fingerprint::label(bytes));
        // Of identical multicasts the kernel forwards the latest, since the others stay listed.
        let (&key, held) = self.with_fingerprint(fingerprint).find(|(_, it)| it.can_be(headers))?;
        let mut forwarded = held.forwarded;
        if !held.is_flood {
            self.release(key);
            while self.deadlines.pop_front_if(|(_, key)| !self.held.contains_key(key)).is_some() {}
        }
        if headers.has_more_fragments {
            // All fragments must keep the one identification that the kernel has given them.
            forwarded.own_label = None;
            self.fragmented.insert(datagram_key(headers), forwarded.envelope);
        }
        Some(forwarded)
    }

    fn release(&mut self, key: Key) -> Option<Held> {
        let held = self.held.remove(&key)?;
        if let Some(flow) = held.forwarded.envelope.class.flow() {
            *self.held_by_flow.entry(flow).or_default() -= 1;
        }
        Some(held)
    }

    pub fn poll_timeout(&self) -> Instant {
        self.deadlines.front().map_or(Instant::NEVER, |(deadline, _)| *deadline)
    }

    /// Returns how many packets of each unicast flow are in the kernel.
    pub fn held_packets(&self) -> Vec<(FlowId, u64)> {
        self.held_by_flow.iter().map(|(&flow, &count)| (flow, count)).collect()
    }

    /// Stops waiting for the packets whose hold time ends by `until`. Such a packet has arrived if
    /// the node has turned out to have its destination address. Otherwise the kernel has dropped
    /// it.
    pub fn expire(&mut self, context: &mut NodeContext, until: Instant) {
        while let Some((_, key)) = self.deadlines.pop_front_if(|(deadline, _)| *deadline <= until) {
            let Some(held) = self.release(key).filter(|held| !held.is_flood) else { continue };
            let envelope = held.forwarded.envelope;
            match envelope.id {
                Some(id) if context.tracker.is_local(held.destination) => {
                    context.stats.record_arrival(context.now, id, held.arrived_at)
                }
                _ => {
                    let packet = DroppedPacket::InKernel { flow_sent_at: held.flow_sent_at };
                    context.drop_packet(None, envelope, Cause::ExternalRouter, packet);
                }
            }
        }
    }
}
