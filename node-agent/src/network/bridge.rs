//! The network layer for `protocol: external`. Each radio is bridged to a TAP device, and the
//! node's kernel does the routing, usually with a routing daemon of the user's.

use std::collections::BTreeMap;

use bytes::Bytes;
use hoplab_formats::ip::Headers;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Envelope, FlowId, Frame, Instant, LinkFeedback};

use super::interface::Interface;
use super::layer::NetworkLayer;
use super::transit::Transit;
use crate::context::{NodeContext, ToKernel};
use crate::ethernet::{self, KernelFrame};
use crate::ip::Packet;
use crate::link::ReceivedPacket;
use crate::logging::DroppedPacket;
use crate::traffic::{self, GeneratedPacket};

/// Passes packets between each interface and the TAP device with the same index.
pub struct TapBridge {
    interfaces: Vec<Interface>,
    /// For each unicast flow, how many packets have gone into the kernel and not come out again.
    in_kernel: BTreeMap<FlowId, u64>,
    transit: Transit,
}

impl TapBridge {
    pub fn new(interfaces: Vec<Interface>) -> Self {
        Self { interfaces, in_kernel: BTreeMap::new(), transit: Transit::default() }
    }

    /// Gives a packet to the kernel, and counts it as held there if it belongs to a unicast flow.
    fn enter_kernel(&mut self, context: &mut NodeContext, envelope: Envelope, item: ToKernel) {
        if let Some(flow) = envelope.class.flow() {
            *self.in_kernel.entry(flow).or_default() += 1;
        }
        context.send_to_kernel(item);
    }

    /// Works out the envelope of a packet that the kernel sends, from the packet's bytes. Also counts
    /// routing overhead, and notes that a flow's packet has left the kernel.
    fn classify(
        &mut self,
        context: &mut NodeContext,
        device: usize,
        is_unicast: bool,
        bytes: &[u8],
    ) -> Envelope {
        let Some(headers) = Headers::parse(bytes) else { return Class::Application.into() };
        if headers.is_routing() {
            let tally = context.stats.network(context.now, self.interfaces[device].config.network);
            tally.l3_packets += 1;
            tally.l3_bytes += headers.payload_bytes() as u64;
            return Class::Routing.into();
        }
        if let Some(forwarded) = self.transit.leave(&headers) {
            return forwarded;
        }
        let Some(flow) = Packet::parse(bytes).and_then(|packet| traffic::flow_of(&packet)) else {
            return context.track_application_packet(bytes);
        };
        let held = self.in_kernel.get_mut(&flow).filter(|held| is_unicast && **held > 0);
        Class::Traffic(held.map(|held| *held -= 1).map(|()| flow)).into()
    }

    /// Reports a tracked packet that has reached this node, or notes that the kernel may forward it.
    /// Returns whether the packet belongs to a built-in flow and ends here.
    fn track(
        context: &mut NodeContext,
        transit: &mut Transit,
        envelope: Envelope,
        received: &ReceivedPacket,
    ) -> bool {
        let Some(headers) = envelope.id.and_then(|_| Headers::parse(&received.packet)) else {
            return false;
        };
        if context.tracker.is_local(headers.destination) {
            return context.track_arrival(envelope, &received.packet);
        }
        let is_flood = received.to.is_none();
        if is_flood {
            context.track_arrival(envelope, &received.packet);
        }
        if !is_flood || headers.destination.is_multicast() && headers.ttl > 1 {
            transit.enter(context, envelope, &headers, is_flood);
        }
        false
    }
}

impl NetworkLayer for TapBridge {
    fn send(&mut self, context: &mut NodeContext, generated: GeneratedPacket) {
        let payload = generated.packet.slice(crate::ip::UDP_OVERHEAD..);
        self.enter_kernel(
            context,
            generated.envelope,
            ToKernel::Datagram(generated.destination, payload),
        );
    }

    fn handle_kernel(&mut self, context: &mut NodeContext, device: usize, frame: Bytes) {
        let Interface { config, addresses, .. } = &self.interfaces[device];
        let resolve =
            |address| addresses.resolve(address).filter(|&station| station != config.station);
        match ethernet::parse_frame(config, &frame, resolve) {
            Some(KernelFrame::Ip(to, packet)) => {
                let envelope = self.classify(context, device, to.is_some(), &packet);
                self.interfaces[device].send(context, to, envelope, packet);
            }
            Some(KernelFrame::ArpReply(reply)) => {
                context.send_to_kernel(ToKernel::Device(device, reply))
            }
            Some(KernelFrame::Ignored) => {}
            None => context.drop_packet(
                Some(config.network),
                Class::Application.into(),
                Cause::Malformed,
                DroppedPacket::Ethernet(&frame),
            ),
        }
    }

    fn handle_frame(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        frame: Frame,
        envelope: Envelope,
    ) {
        let Some(received) = self.interfaces[interface].handle_frame(context, frame, envelope)
        else {
            return;
        };
        if Self::track(context, &mut self.transit, envelope, &received) {
            return;
        }
        if let Some(packet) = Packet::parse(&received.packet) {
            let is_local = self
                .interfaces
                .iter()
                .any(|each| each.addresses.own().addr() == packet.destination);
            if (is_local || received.to.is_none())
                && context.deliver_to_sink(&packet, is_local.then_some(envelope.class))
            {
                return;
            }
        }
        let frame = ethernet::encode_frame(
            &self.interfaces[interface].config,
            received.from,
            received.to,
            &received.packet,
        );
        self.enter_kernel(context, envelope, ToKernel::Device(interface, frame));
    }

    fn handle_feedback(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        feedback: LinkFeedback,
    ) {
        self.interfaces[interface].handle_feedback(context, interface, feedback);
    }

    fn handle_timeout(&mut self, context: &mut NodeContext) {
        for interface in &mut self.interfaces {
            interface.handle_timeout(context);
        }
        self.transit.expire(context, context.now);
    }

    fn poll_timeout(&self) -> Instant {
        self.interfaces
            .iter()
            .map(Interface::poll_timeout)
            .fold(self.transit.poll_timeout(), Instant::min)
    }

    fn router(&mut self, interface: Option<usize>) -> Option<&mut dyn hoplab_routing::Router> {
        self.interfaces[interface?].router()
    }

    fn held_packets(&self) -> Vec<(FlowId, u64)> {
        self.in_kernel.iter().map(|(&flow, &count)| (flow, count)).collect()
    }

    fn drop_held_packets(&mut self, context: &mut NodeContext, _: Cause) {
        // The kernel does not say which packets it has dropped, or why. Whatever has not come out
        // by now is therefore put down to the external router.
        self.transit.expire(context, Instant::NEVER);
        for (flow, count) in std::mem::take(&mut self.in_kernel) {
            (0..count).for_each(|_| {
                context.drop_packet(
                    None,
                    Class::Traffic(Some(flow)).into(),
                    Cause::ExternalRouter,
                    DroppedPacket::Unknown,
                )
            });
        }
    }
}
