//! Keeps count of the packets that pass through the kernel of an `external` node.
//!
//! On air, a packet has an envelope, which says what the packet counts as. The kernel takes and
//! gives only bytes, and does not say which packets it drops. So [`Transit`] remembers the envelope
//! of each packet that goes in, by the packet's content. A unicast packet that goes in and never
//! comes out is put down to the external router.

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::Ethernet2Header;
use hoplab_formats::flow_header::FlowHeader;
use hoplab_formats::ip::Headers;
use hoplab_proto::{Class, Envelope, FlowId, Instant, NetworkId};

use super::fingerprint;
use super::transit::Transit;
use crate::context::NodeContext;
use crate::ethernet;
use crate::ip::Packet;
use crate::tracking::Arrival;
use crate::traffic;

/// The packets that have gone into a node's kernel, and have not come out again.
pub struct KernelAccount {
    /// The addresses of the node's radios.
    addresses: Vec<Ipv4Addr>,
    transit: Transit,
}

/// An Ethernet frame for the kernel, with the arrival of a tracked packet that it completes.
pub struct ForKernel {
    pub frame: Bytes,
    pub arrival: Option<Arrival>,
}

impl KernelAccount {
    pub fn new(addresses: Vec<Ipv4Addr>) -> Self {
        Self { addresses, transit: Transit::default() }
    }

    /// Counts a frame that a radio has received, by a link-layer broadcast or addressed to this
    /// station. Returns what the kernel is to get, which is nothing if a built-in flow has consumed
    /// the packet.
    pub fn handle_incoming(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        is_broadcast: bool,
        frame: Bytes,
    ) -> Option<ForKernel> {
        let Some(bytes) = ethernet::ip_packet(&frame) else {
            return Some(ForKernel { frame, arrival: None });
        };
        if let Some(packet) = Packet::parse(bytes) {
            let is_local = self.addresses.contains(&packet.destination);
            let is_of_flow = (is_local || is_broadcast)
                && context.deliver_to_sink(&packet, is_local.then_some(envelope.class));
            // The kernel gets a flow's multicast as well, because the user's router may forward it.
            if is_of_flow && !packet.is_routable_multicast() {
                return None;
            }
        }

        let is_counted = envelope.id.is_some() || envelope.class.flow().is_some();
        let Some(headers) = Headers::parse(bytes).filter(|_| is_counted) else {
            return Some(ForKernel { frame, arrival: None });
        };
        if envelope.id.is_some() && context.tracker.is_local(headers.destination) {
            let arrival = context.track_arrival(envelope, bytes);
            return (!traffic::is_scripted(envelope)).then_some(ForKernel { frame, arrival });
        }
        if is_broadcast {
            // The packet has reached this node, and the kernel may forward a multicast too.
            let arrival = context.track_arrival(envelope, bytes);
            if headers.destination.is_multicast() && headers.ttl > 1 {
                self.transit.enter_flood(context, envelope, bytes, &headers);
            }
            return Some(ForKernel { frame, arrival });
        }
        let frame = match self.transit.enter_unicast(context, envelope, bytes, &headers) {
            Some(label) => fingerprint::with_label(&frame, label),
            None => frame,
        };
        Some(ForKernel { frame, arrival: None })
    }

    /// Counts a built-in flow's packet that the node sends through its kernel.
    pub fn handle_generated(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        bytes: &[u8],
    ) {
        if let Some(headers) = Headers::parse(bytes).filter(|_| envelope.class.flow().is_some()) {
            self.transit.enter_unicast(context, envelope, bytes, &headers);
        }
    }

    /// Counts an Ethernet frame that the kernel sends on `network`, to one station or to all.
    /// Returns its envelope, and the frame as it is to go on air.
    pub fn handle_outgoing(
        &mut self,
        context: &mut NodeContext,
        network: NetworkId,
        is_unicast: bool,
        frame: Bytes,
    ) -> (Envelope, Bytes) {
        let Some(bytes) = ethernet::ip_packet(&frame) else {
            if ethernet::is_routing(&frame) {
                return (
                    count_routing(context, network, frame.len() - Ethernet2Header::LEN),
                    frame,
                );
            }
            return (Class::Application.into(), frame);
        };
        let Some(headers) = Headers::parse(bytes) else {
            return (Class::Application.into(), frame);
        };
        if headers.is_routing() {
            return (count_routing(context, network, headers.payload_bytes()), frame);
        }
        let is_of_flow = FlowHeader::of_packet(&headers).is_some();
        if (is_unicast || !is_of_flow)
            && let Some(forwarded) = self.transit.leave(bytes, &headers)
        {
            return match forwarded.own_label {
                Some(label) => (forwarded.envelope, fingerprint::with_label(&frame, label)),
                None => (forwarded.envelope, frame),
            };
        }
        if is_of_flow {
            // A broadcast, or an extra copy, names no flow. Its loss is then not counted against
            // the flow.
            return (Class::Traffic(None).into(), frame);
        }
        // The kernel is not forwarding the packet, so one of the node's programs has sent it.
        (context.track_application_packet(bytes), frame)
    }

    /// Stops waiting for the packets that have been in the kernel for too long.
    pub fn handle_timeout(&mut self, context: &mut NodeContext) {
        self.transit.expire(context, context.now);
    }

    pub fn poll_timeout(&self) -> Instant {
        self.transit.poll_timeout()
    }

    /// Returns how many packets of each unicast flow are in the kernel.
    pub fn held_packets(&self) -> Vec<(FlowId, u64)> {
        self.transit.held_packets()
    }

    /// Counts whatever has not come out of the kernel as dropped by the external router.
    pub fn drop_held_packets(&mut self, context: &mut NodeContext) {
        self.transit.expire(context, Instant::NEVER);
    }
}

/// Counts a routing daemon's packet of `bytes` as layer-3 overhead, and returns its envelope.
fn count_routing(context: &mut NodeContext, network: NetworkId, bytes: usize) -> Envelope {
    let tally = context.stats.network(context.now, network);
    tally.l3_packets += 1;
    tally.l3_bytes += bytes as u64;
    Class::Routing.into()
}
