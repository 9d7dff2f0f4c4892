//! The network layer for `protocol: external`. Each radio is bridged to a TAP device, and the
//! node's kernel does the routing, usually with a routing daemon of the user's.

use std::collections::BTreeMap;

use bytes::Bytes;
use etherparse::{IpNumber, SlicedPacket, TransportSlice};
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, FlowId, Frame, Instant, LinkFeedback};

use super::interface::Interface;
use super::layer::NetworkLayer;
use crate::context::{NodeContext, ToKernel};
use crate::ethernet::{self, KernelFrame};
use crate::ip::Packet;
use crate::logging::DroppedPacket;
use crate::traffic::{self, GeneratedPacket};

/// The UDP ports that mark a packet as routing traffic. In order: the MANET protocols (OLSRv2 among
/// them), RIP, RIPng, AODV, OLSR and Babel.
const ROUTING_PORTS: [u16; 6] = [269, 520, 521, 654, 698, 6696];

/// Passes packets between each interface and the TAP device with the same index.
pub struct TapBridge {
    interfaces: Vec<Interface>,
    /// For each unicast flow, how many packets have gone into the kernel and not come out again.
    in_kernel: BTreeMap<FlowId, u64>,
}

/// Returns the size in bytes of the routing message in an IP packet, or `None` if the packet is
/// neither OSPF nor UDP to a routing port.
fn routing_bytes(packet: &[u8]) -> Option<usize> {
    let sliced = SlicedPacket::from_ip(packet).ok()?;
    match &sliced.transport {
        Some(TransportSlice::Udp(udp)) => {
            ROUTING_PORTS.contains(&udp.destination_port()).then(|| udp.payload().len())
        }
        _ => sliced
            .ip_payload()
            .filter(|payload| payload.ip_number == IpNumber::OSPFIGP)
            .map(|ospf| ospf.payload.len()),
    }
}

impl TapBridge {
    pub fn new(interfaces: Vec<Interface>) -> Self {
        Self { interfaces, in_kernel: BTreeMap::new() }
    }

    /// Gives a packet to the kernel, and counts it as held there if it belongs to a unicast flow.
    fn enter_kernel(&mut self, context: &mut NodeContext, class: Class, item: ToKernel) {
        if let Some(flow) = class.flow() {
            *self.in_kernel.entry(flow).or_default() += 1;
        }
        context.send_to_kernel(item);
    }

    /// Works out the class of a packet that the kernel sends, from the packet's bytes. Also counts
    /// routing overhead, and notes that a flow's packet has left the kernel.
    fn classify(
        &mut self,
        context: &mut NodeContext,
        device: usize,
        is_unicast: bool,
        bytes: &[u8],
    ) -> Class {
        if let Some(size) = routing_bytes(bytes) {
            let tally = context.stats.network(context.now, self.interfaces[device].config.network);
            tally.l3_packets += 1;
            tally.l3_bytes += size as u64;
            return Class::Routing;
        }
        let Some(flow) = Packet::parse(bytes).and_then(|packet| traffic::flow_of(&packet)) else {
            return Class::Application;
        };
        let held = self.in_kernel.get_mut(&flow).filter(|held| is_unicast && **held > 0);
        Class::Traffic(held.map(|held| *held -= 1).map(|()| flow))
    }
}

impl NetworkLayer for TapBridge {
    fn send(&mut self, context: &mut NodeContext, generated: GeneratedPacket) {
        let payload = generated.packet.slice(crate::ip::UDP_OVERHEAD..);
        self.enter_kernel(
            context,
            generated.class,
            ToKernel::Datagram(generated.destination, payload),
        );
    }

    fn handle_kernel(&mut self, context: &mut NodeContext, device: usize, frame: Bytes) {
        let config = &self.interfaces[device].config;
        match ethernet::parse_frame(config, &frame) {
            Some(KernelFrame::Ip(to, packet)) => {
                let class = self.classify(context, device, to.is_some(), &packet);
                self.interfaces[device].send(context, to, class, packet);
            }
            Some(KernelFrame::ArpReply(reply)) => {
                context.send_to_kernel(ToKernel::Device(device, reply))
            }
            Some(KernelFrame::Ignored) => {}
            None => context.drop_packet(
                Some(config.network),
                Class::Application,
                Cause::Malformed,
                DroppedPacket::Ethernet(&frame),
            ),
        }
    }

    fn handle_frame(&mut self, context: &mut NodeContext, interface: usize, frame: Frame) {
        let class = frame.class;
        let Some(received) = self.interfaces[interface].handle_frame(context, frame) else {
            return;
        };
        if let Some(packet) = Packet::parse(&received.packet) {
            let is_local = self
                .interfaces
                .iter()
                .any(|each| each.config.address().addr() == packet.destination);
            if (is_local || received.to.is_none())
                && context.deliver_to_sink(&packet, is_local.then_some(class))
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
        self.enter_kernel(context, class, ToKernel::Device(interface, frame));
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
    }

    fn poll_timeout(&self) -> Instant {
        self.interfaces.iter().map(Interface::poll_timeout).fold(Instant::NEVER, Instant::min)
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
        for (flow, count) in std::mem::take(&mut self.in_kernel) {
            (0..count).for_each(|_| {
                context.drop_packet(
                    None,
                    Class::Traffic(Some(flow)),
                    Cause::ExternalRouter,
                    DroppedPacket::Unknown,
                )
            });
        }
    }
}
