//! The Ethernet port of a node at which real equipment is plugged into a wire.
//!
//! The equipment may take any address of the wire's subnet that no station has. The port finds its
//! MAC addresses with ARP (RFC 826), and answers its requests for the addresses of all stations.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::{ArpEthIpv4Packet, ArpOperation, ArpPacket, EtherType, Ethernet2Header};
use hoplab_formats::ip::Headers;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Envelope, Instant};

use super::interface::Interface;
use crate::context::{NodeContext, ToKernel};
use crate::ethernet;
use crate::ip::Packet;
use crate::link::ReceivedPacket;
use crate::logging::{self, DroppedPacket};

/// How long a MAC address is used after its host last sent anything.
const CACHE_TIME: Duration = Duration::from_secs(30);
const MAX_CACHED: usize = 1024;
/// The time between the requests for one address (RFC 1122, section 2.3.2.1).
const REQUEST_INTERVAL: Duration = Duration::from_secs(1);
const MAX_REQUESTS: u8 = 3;
/// The most packets that wait for replies.
const MAX_WAITING: usize = 256;

/// An address that is being resolved.
struct Query {
    requests: u8,
    next_request: Instant,
    packets: Vec<(Envelope, Bytes)>,
}

pub struct PlugPort {
    /// The index of the node's interface on the wire.
    pub interface: usize,
    /// Each known host's MAC address, and when that expires.
    cache: BTreeMap<Ipv4Addr, ([u8; 6], Instant)>,
    queries: BTreeMap<Ipv4Addr, Query>,
}

impl PlugPort {
    pub fn new(interface: usize) -> Self {
        Self { interface, cache: BTreeMap::new(), queries: BTreeMap::new() }
    }

    fn write(&self, context: &mut NodeContext, frame: Bytes) {
        context.send_to_kernel(ToKernel::Device(1 + self.interface, frame));
    }

    /// Handles a frame from the equipment. Returns the IPv4 packet in it, as if the plug's own
    /// station had put that on the wire.
    pub fn handle_frame(
        &mut self,
        context: &mut NodeContext,
        wire: &Interface,
        frame: &Bytes,
    ) -> Option<ReceivedPacket> {
        let (header, payload) = Ethernet2Header::from_slice(frame).ok()?;
        if header.ether_type == EtherType::ARP {
            let message = ArpPacket::from_slice(payload).ok()?.try_eth_ipv4().ok()?;
            self.learn(context, wire, message.sender_ipv4.into(), message.sender_mac);
        }
        let resolve = |address| wire.settings.station_of(address);
        if let Some(reply) = ethernet::arp_reply(&wire.settings, frame, resolve) {
            self.write(context, reply);
        }
        let packet = Packet::parse(payload)
            .filter(|_| header.ether_type == EtherType::IPV4 && is_carried(payload));
        let (Some(packet), Some(to)) =
            (packet, ethernet::addressee(&wire.settings, header.destination))
        else {
            logging::packet_ignored(
                context.now,
                "a plug carries only the IPv4 packets of hosts",
                payload,
            );
            return None;
        };
        self.learn(context, wire, packet.source, header.source);
        // Ethernet pads short frames.
        let packet = frame.slice_ref(&payload[..packet.header_bytes() + packet.body().len()]);
        Some(ReceivedPacket { from: wire.settings.station, to, packet })
    }

    /// Records the MAC address of a host, and sends the packets that have waited for it.
    fn learn(&mut self, context: &mut NodeContext, wire: &Interface, host: Ipv4Addr, mac: [u8; 6]) {
        if wire.settings.plug_for(host).is_none() {
            return;
        }
        if self.cache.insert(host, (mac, context.now + CACHE_TIME)).is_none()
            && self.cache.len() > MAX_CACHED
        {
            let oldest = self
                .cache
                .iter()
                .filter(|(each, _)| **each != host)
                .min_by_key(|(_, entry)| entry.1);
            if let Some((&oldest, _)) = oldest {
                self.cache.remove(&oldest);
            }
        }
        for (envelope, bytes) in
            self.queries.remove(&host).into_iter().flat_map(|query| query.packets)
        {
            self.send(context, wire, host, envelope, bytes);
        }
    }

    /// Sends an IP packet to one host of the equipment, which counts as its arrival.
    pub fn send(
        &mut self,
        context: &mut NodeContext,
        wire: &Interface,
        host: Ipv4Addr,
        envelope: Envelope,
        bytes: Bytes,
    ) {
        if let Some(&(destination, _)) = self.cache.get(&host).filter(|entry| entry.1 > context.now)
        {
            let source = ethernet::mac_address(&wire.settings, wire.settings.station);
            let header = Ethernet2Header { source, destination, ether_type: EtherType::IPV4 };
            context.arrival_time = context.now;
            context.track_arrival(envelope, &bytes);
            return self.write(context, [&header.to_bytes()[..], &bytes].concat().into());
        }
        if self.queries.values().map(|query| query.packets.len()).sum::<usize>() >= MAX_WAITING {
            return context.drop_packet(
                None,
                envelope,
                Cause::QueueFull,
                DroppedPacket::Ip(&bytes),
            );
        }
        let query = Query { requests: 0, next_request: context.now, packets: Vec::new() };
        self.queries.entry(host).or_insert(query).packets.push((envelope, bytes));
    }

    /// Passes a broadcast or multicast packet on to the equipment, if a plug carries it.
    pub fn broadcast(&self, context: &mut NodeContext, wire: &Interface, packet: &[u8]) {
        if is_carried(packet) {
            self.write(
                context,
                ethernet::encode_frame(&wire.settings, wire.settings.station, None, packet),
            );
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.queries.values().map(|query| query.next_request).fold(Instant::NEVER, Instant::min)
    }

    /// Sends the ARP requests that are due. Returns the packets for the hosts that have not
    /// answered.
    pub fn handle_timeout(
        &mut self,
        context: &mut NodeContext,
        wire: &Interface,
    ) -> Vec<(Envelope, Bytes)> {
        let now = context.now;
        let failed = self
            .queries
            .extract_if(.., |_, query| query.next_request <= now && query.requests == MAX_REQUESTS);
        let failed = failed.flat_map(|(_, query)| query.packets).collect();
        let mut requests = Vec::new();
        for (host, query) in self.queries.iter_mut().filter(|(_, query)| query.next_request <= now)
        {
            query.requests += 1;
            query.next_request = now + REQUEST_INTERVAL;
            requests.push(ArpEthIpv4Packet {
                operation: ArpOperation::REQUEST,
                sender_mac: ethernet::mac_address(&wire.settings, wire.settings.station),
                sender_ipv4: wire.settings.address().addr().octets(),
                target_mac: [0; 6],
                target_ipv4: host.octets(),
            });
        }
        for request in &requests {
            self.write(context, ethernet::encode_arp(request, [0xff; 6]));
        }
        failed
    }

    /// Counts every packet that waits for a reply as dropped.
    pub fn drop_waiting(&mut self, context: &mut NodeContext, cause: Cause) {
        for (envelope, bytes) in
            std::mem::take(&mut self.queries).into_values().flat_map(|query| query.packets)
        {
            context.drop_packet(None, envelope, cause, DroppedPacket::Ip(&bytes));
        }
    }
}

/// Whether a packet is IPv4, and is not a router's.
fn is_carried(packet: &[u8]) -> bool {
    Headers::parse(packet).is_some_and(|headers| headers.source.is_ipv4() && !headers.is_routing())
}
