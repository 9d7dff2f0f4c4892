//! Keeps count of the packets that pass through the kernel of an `external` node.
//!
//! On air, a packet has an envelope, which says what the packet counts as. The kernel takes and
//! gives only bytes, and does not say which packets it drops. So the envelope of each packet that
//! comes out is worked out again, in one of two ways:
//!
//! - A packet of an application or a script has an id. [`Transit`] remembers it by its content.
//! - Any other built-in flow's packet names the flow in its payload, so a count for each flow is
//!   enough.
//!
//! A unicast packet that goes in and never comes out is put down to the external router.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use etherparse::Ethernet2Header;
use hoplab_formats::ip::Headers;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Class, Envelope, FlowId, Instant, NetworkId};

use super::transit::Transit;
use crate::context::NodeContext;
use crate::ethernet;
use crate::ip::Packet;
use crate::logging::DroppedPacket;
use crate::traffic;

/// The packets that have gone into a node's kernel, and have not come out again.
pub struct KernelAccount {
    /// The addresses of the node's radios.
    addresses: Vec<Ipv4Addr>,
    /// How many packets of each unicast flow are in the kernel.
    held: BTreeMap<FlowId, u64>,
    /// The packets with an id that are in the kernel.
    transit: Transit,
}

impl KernelAccount {
    pub fn new(addresses: Vec<Ipv4Addr>) -> Self {
        Self { addresses, held: BTreeMap::new(), transit: Transit::default() }
    }

    /// Counts an IP packet that a radio has received, by a link-layer broadcast or addressed to
    /// this station. Returns whether a built-in flow has consumed it, so that it is not for the
    /// kernel.
    pub fn handle_incoming(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        is_broadcast: bool,
        bytes: &[u8],
    ) -> bool {
        if envelope.id.is_some()
            && let Some(headers) = Headers::parse(bytes)
        {
            if context.tracker.is_local(headers.destination) {
                let is_scripted = context.track_arrival(envelope, bytes);
                if is_scripted {
                    return true;
                }
            } else if is_broadcast {
                // The packet has reached this node, and the kernel may forward a multicast too.
                context.track_arrival(envelope, bytes);
                if headers.destination.is_multicast() && headers.ttl > 1 {
                    self.transit.enter(context, envelope, &headers, is_broadcast);
                }
            } else {
                self.transit.enter(context, envelope, &headers, is_broadcast);
            }
        }

        let Some(packet) = Packet::parse(bytes) else { return false };
        let is_local = self.addresses.contains(&packet.destination);
        if !is_local && !is_broadcast {
            return false;
        }
        let is_of_flow = context.deliver_to_sink(&packet, is_local.then_some(envelope.class));
        // The kernel gets a flow's multicast as well, because the user's router may forward it.
        is_of_flow && !packet.is_routable_multicast()
    }

    /// Counts a packet as held by the kernel, if it belongs to a unicast flow.
    pub fn count_entry(&mut self, envelope: Envelope) {
        if let Some(flow) = envelope.class.flow() {
            *self.held.entry(flow).or_default() += 1;
        }
    }

    /// Counts an Ethernet frame that the kernel sends on `network`, to one station or to all, and
    /// returns its envelope.
    pub fn handle_outgoing(
        &mut self,
        context: &mut NodeContext,
        network: NetworkId,
        is_unicast: bool,
        frame: &[u8],
    ) -> Envelope {
        let Some(bytes) = ethernet::ip_packet(frame) else {
            if ethernet::is_routing(frame) {
                return count_routing(context, network, frame.len() - Ethernet2Header::LEN);
            }
            return Class::Application.into();
        };
        let Some(headers) = Headers::parse(bytes) else { return Class::Application.into() };
        if headers.is_routing() {
            return count_routing(context, network, headers.payload_bytes());
        }
        if let Some(forwarded) = self.transit.leave(&headers) {
            return forwarded;
        }
        match Packet::parse(bytes).and_then(|packet| traffic::flow_of(&packet)) {
            Some(flow) => self.count_exit(flow, is_unicast).into(),
            // The kernel is not forwarding the packet, so one of the node's programs has sent it.
            None => context.track_application_packet(bytes),
        }
    }

    /// Counts a packet of `flow` as having left the kernel, and returns its class.
    fn count_exit(&mut self, flow: FlowId, is_unicast: bool) -> Class {
        match self.held.get_mut(&flow) {
            Some(held) if is_unicast && *held > 0 => {
                *held -= 1;
                Class::Traffic(Some(flow))
            }
            // A broadcast, or an extra copy that the kernel has made, names no flow. Its loss is
            // then not counted against the flow.
            _ => Class::Traffic(None),
        }
    }

    /// Stops waiting for the packets with an id that have been in the kernel for too long.
    pub fn handle_timeout(&mut self, context: &mut NodeContext) {
        self.transit.expire(context, context.now);
    }

    pub fn poll_timeout(&self) -> Instant {
        self.transit.poll_timeout()
    }

    /// Returns how many packets of each unicast flow are in the kernel.
    pub fn held_packets(&self) -> Vec<(FlowId, u64)> {
        self.held.iter().map(|(&flow, &count)| (flow, count)).collect()
    }

    /// Counts whatever has not come out of the kernel as dropped by the external router.
    pub fn drop_held_packets(&mut self, context: &mut NodeContext) {
        self.transit.expire(context, Instant::NEVER);
        for (flow, count) in std::mem::take(&mut self.held) {
            let envelope = Class::Traffic(Some(flow)).into();
            for _ in 0..count {
                context.drop_packet(None, envelope, Cause::ExternalRouter, DroppedPacket::Unknown);
            }
        }
    }
}

/// Counts a routing daemon's packet of `bytes` as layer-3 overhead, and returns its envelope.
fn count_routing(context: &mut NodeContext, network: NetworkId, bytes: usize) -> Envelope {
    let tally = context.stats.network(context.now, network);
    tally.l3_packets += 1;
    tally.l3_bytes += bytes as u64;
    Class::Routing.into()
}
