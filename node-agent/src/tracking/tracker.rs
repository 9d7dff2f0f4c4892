//! Gives ids to the tracked packets that start at a node, and tells when one has arrived whole.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use hoplab_formats::ip::{DatagramKey, Headers};
use hoplab_proto::contract::v1::{self, SentPacket};
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::{Class, Envelope, Instant, NodeId, PacketId};
use ipnet::Ipv4Net;

use super::connections::Connections;
use super::recent_map::RecentMap;

/// The fragments of one datagram that have arrived.
#[derive(Default)]
struct Reassembly {
    /// The start and the end of each fragment's part of the datagram's body.
    parts: BTreeSet<(usize, usize)>,
    /// The size of the datagram's body, once the last fragment has arrived.
    length: Option<usize>,
}

impl Reassembly {
    /// Adds a fragment, and returns whether the datagram is then complete.
    fn add(&mut self, headers: &Headers) -> bool {
        let end = headers.offset + headers.body_bytes;
        self.parts.insert((headers.offset, end));
        self.length = self.length.or((!headers.has_more_fragments).then_some(end));
        self.length.is_some_and(|length| {
            let extend = |covered: usize, &(start, end): &(usize, usize)| {
                (start <= covered).then_some(covered.max(end))
            };
            self.parts.iter().try_fold(0, extend).is_some_and(|covered| covered >= length)
        })
    }
}

/// One node's part in tracking packets. It survives when the node is switched off, as the
/// applications' connections do.
pub struct Tracker {
    node: NodeId,
    /// The address of each interface.
    addresses: Vec<Ipv4Net>,
    /// The further addresses that the node's kernel has.
    pub kernel_addresses: BTreeSet<IpAddr>,
    /// Whether the kernel has sent a sign that its multicast groups have changed.
    pub are_groups_stale: bool,
    latest_number: u64,
    connections: Connections,
    /// The reports of the datagrams whose first fragment has left the kernel, but not their last.
    outgoing: RecentMap<DatagramKey, SentPacket>,
    incoming: RecentMap<PacketId, Reassembly>,
}

impl Tracker {
    pub fn new(node: NodeId, addresses: &[Ipv4Net]) -> Self {
        Self {
            node,
            addresses: addresses.into(),
            kernel_addresses: BTreeSet::new(),
            are_groups_stale: false,
            latest_number: 0,
            connections: Connections::default(),
            outgoing: RecentMap::default(),
            incoming: RecentMap::default(),
        }
    }

    /// Whether the node is known to have this unicast address.
    pub fn is_local(&self, address: IpAddr) -> bool {
        let v4 = match address {
            IpAddr::V4(address) => Some(address),
            IpAddr::V6(address) => crate::twin::ipv4_twin(address),
        };
        self.addresses.iter().any(|own| Some(own.addr()) == v4)
            || self.kernel_addresses.contains(&address)
    }

    /// Whether an address is a multicast group, or a broadcast to one of the node's networks.
    pub fn is_flood(&self, address: IpAddr) -> bool {
        address.is_multicast()
            || address == Ipv4Addr::BROADCAST
            || self.addresses.iter().any(|own| address == own.broadcast())
    }

    /// Returns the id for a new packet. Its number follows the clock, so that the numbers of an
    /// agent that has restarted are above those of its predecessor.
    pub fn next_id(&mut self, now: Instant) -> PacketId {
        self.latest_number = (self.latest_number + 1).max(now.as_nanos() / 1_000);
        PacketId::new(self.node, self.latest_number)
    }

    /// Replaces 255.255.255.255 by the broadcast address of the network on which it is sent.
    fn destination(&self, headers: &Headers) -> IpAddr {
        let own = || self.addresses.iter().find(|own| own.addr() == headers.source);
        match headers.destination == Ipv4Addr::BROADCAST {
            true => own().unwrap_or(&self.addresses[0]).broadcast().into(),
            false => headers.destination,
        }
    }

    /// Reports a packet that has left the kernel, and returns its envelope.
    pub fn handle_outgoing(
        &mut self,
        now: Instant,
        headers: &Headers,
        stats: &mut StatsCollector,
    ) -> Envelope {
        if headers.is_kernel_signalling() {
            self.are_groups_stale |= headers.is_group_management();
            return Class::Application.into();
        }
        let ip_bytes = headers.datagram_bytes() as u32;
        let payload_bytes = headers.payload_bytes() as u32;
        if headers.offset > 0 {
            let key = headers.datagram_key();
            let id = self.outgoing.get_mut(&key).and_then(|first| PacketId::from_bits(first.id));
            if !headers.has_more_fragments
                && let Some(first) = self.outgoing.remove(&key)
            {
                stats.record_sent(
                    now,
                    SentPacket { ip_bytes, payload_bytes, is_partial: false, ..first },
                );
            }
            return Envelope::new(Class::Application, id);
        }
        let id = self.next_id(now);
        let mut report = SentPacket {
            id: id.to_bits(),
            at_ns: now.as_nanos(),
            destination: v1::address_to_bytes(self.destination(headers)),
            protocol: headers.protocol.into(),
            tos: headers.tos.into(),
            ttl: headers.ttl.into(),
            ip_bytes,
            payload_bytes,
            is_partial: headers.has_more_fragments,
            ..SentPacket::default()
        };
        self.connections.handle_outgoing(headers, &mut report);
        if report.is_partial {
            self.outgoing.insert(headers.datagram_key(), report.clone());
        }
        stats.record_sent(now, report);
        Envelope::new(Class::Application, Some(id))
    }

    /// Notes a tracked packet or fragment that has reached the node. Returns whether the whole
    /// packet is now there.
    pub fn handle_incoming(&mut self, id: PacketId, headers: &Headers) -> bool {
        self.connections.handle_incoming(headers);
        if !headers.is_fragment() {
            return true;
        }
        let mut reassembly = self.incoming.remove(&id).unwrap_or_default();
        let is_complete = reassembly.add(headers);
        if !is_complete {
            self.incoming.insert(id, reassembly);
        }
        is_complete
    }
}
