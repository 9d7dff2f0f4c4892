//! The network layer for `protocol: external`, under which the node's kernel does the routing,
//! usually with a routing daemon of the user's.
//!
//! Each radio is bridged to a TAP device, so that the kernel takes it for an Ethernet port:
//!
//! ```text
//!   kernel <--- Ethernet frames ---> Port <--- IP packets or wrapped frames ---> link layer
//! ```
//!
//! A [`Port`] converts between the two sides, and answers the frames that need not go on air. The
//! [`KernelAccount`] keeps count of the packets that pass into and out of the kernel.

mod account;
mod fingerprint;
mod mac_table;
mod port;
mod transit;

use bytes::Bytes;
use etherparse::Ethernet2Header;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Class, FlowId, Instant, LinkFeedback, RadioFrame};
use hoplab_routing::Router;

use super::interface::Interface;
use super::layer::NetworkLayer;
use crate::context::{NodeContext, ToKernel};
use crate::ip::Packet;
use crate::logging::DroppedPacket;
use crate::traffic::GeneratedPacket;
use account::{ForKernel, KernelAccount};
use port::Port;

/// Passes packets between each of a node's radios and the TAP device with the same index.
pub struct TapBridge {
    ports: Vec<Port>,
    account: KernelAccount,
}

impl TapBridge {
    pub fn new(now: Instant, interfaces: Vec<Interface>, has_ipv6: bool) -> Self {
        let addresses = interfaces.iter().map(|each| each.settings.address().addr()).collect();
        let ports = interfaces
            .into_iter()
            .enumerate()
            .map(|(device, interface)| Port::new(now, device, interface, has_ipv6))
            .collect();
        Self { ports, account: KernelAccount::new(addresses) }
    }
}

impl NetworkLayer for TapBridge {
    fn send(&mut self, context: &mut NodeContext, generated: GeneratedPacket) {
        let is_ipv6_broadcast = generated.is_ipv6_broadcast();
        let GeneratedPacket { destination, envelope, packet } = generated;

        // A kernel has no route for a group unless the user gives it one, so packets to a group go
        // straight to the radios. An IPv6 broadcast is for the node's first network only.
        if is_ipv6_broadcast {
            self.ports[0].interface.send(context, None, envelope, packet);
        } else if destination.is_multicast() {
            for port in &mut self.ports {
                port.interface.send(context, None, envelope, packet.clone());
            }
        } else {
            // The agent sends the payload from a socket, and the kernel chooses the next hop.
            let datagram = Packet::parse(&packet).and_then(|packet| packet.udp());
            let payload = packet.slice_ref(datagram.map_or(&[], |(_, payload)| payload));
            self.account.handle_generated(context, envelope, &packet);
            context.send_to_kernel(ToKernel::Datagram(destination, payload));
        }
    }

    fn handle_kernel(&mut self, context: &mut NodeContext, device: usize, frame: Bytes) {
        let port = &mut self.ports[device];
        let network = port.interface.settings.network;
        let Ok((header, _)) = Ethernet2Header::from_slice(&frame) else {
            let envelope = Class::Application.into();
            let dropped = DroppedPacket::Ethernet(&frame);
            return context.drop_packet(Some(network), envelope, Cause::Malformed, dropped);
        };
        if port.answer_locally(context, &frame) {
            return;
        }
        let to = port.station_for(context.now, header.destination);
        let (envelope, frame) = self.account.handle_outgoing(context, network, to.is_some(), frame);
        let payload = port.payload_for_air(&header, to, &frame);
        port.interface.send(context, to, envelope, payload);
    }

    fn handle_frame(&mut self, context: &mut NodeContext, interface: usize, frame: RadioFrame) {
        let port = &mut self.ports[interface];
        let envelope = frame.envelope();
        let Some(received) = port.interface.handle_frame(context, frame) else {
            return;
        };
        let frame = port.frame_for_kernel(context.now, &received);
        let is_broadcast = received.to.is_none();
        if let Some(ForKernel { frame, arrival }) =
            self.account.handle_incoming(context, envelope, is_broadcast, frame)
        {
            context.deliver_to_kernel(ToKernel::Device(interface, frame), arrival);
        }
    }

    fn handle_feedback(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        feedback: LinkFeedback,
    ) {
        // The node has no layer-3 router of its own to pass the resulting report to.
        self.ports[interface].interface.handle_feedback(context, interface, feedback);
    }

    fn handle_timeout(&mut self, context: &mut NodeContext) {
        for port in &mut self.ports {
            port.interface.handle_timeout(context);
        }
        for port in &mut self.ports {
            port.run_modem(context);
        }
        self.account.handle_timeout(context);
    }

    fn poll_timeout(&self) -> Instant {
        self.ports.iter().map(Port::poll_timeout).fold(self.account.poll_timeout(), Instant::min)
    }

    fn interface(&mut self, index: usize) -> &mut Interface {
        &mut self.ports[index].interface
    }

    fn router(&mut self, interface: Option<usize>) -> Option<&mut dyn Router> {
        self.ports[interface?].interface.router()
    }

    fn held_packets(&self) -> Vec<(FlowId, u64)> {
        self.account.held_packets()
    }

    fn drop_held_packets(&mut self, context: &mut NodeContext, _: Cause) {
        self.account.drop_held_packets(context);
    }
}
