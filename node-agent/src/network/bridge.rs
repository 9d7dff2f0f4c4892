//! `protocol: external`: each radio is a TAP device, and the node's kernel does the routing.

use std::collections::BTreeMap;

use bytes::Bytes;
use etherparse::{IpNumber, SlicedPacket, TransportSlice};
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, FlowId, Frame, Instant, LinkFeedback};

use super::interface::Interface;
use super::layer::NetworkLayer;
use crate::ethernet::{self, Request};
use crate::ip::Packet;
use crate::outlet::{Outlet, ToKernel};
use crate::traffic::{self, Emission};

/// The UDP ports of MANET protocols (OLSRv2 among them), RIP, RIPng, AODV, OLSR and Babel.
const ROUTING_PORTS: [u16; 6] = [269, 520, 521, 654, 698, 6696];

pub struct Bridge {
    interfaces: Vec<Interface>,
    /// The packets of each unicast flow that have gone into the kernel and not come out.
    in_kernel: BTreeMap<FlowId, u64>,
}

/// The size of the routing message in a packet, if it holds one.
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

impl Bridge {
    pub fn new(interfaces: Vec<Interface>) -> Self {
        Self { interfaces, in_kernel: BTreeMap::new() }
    }

    fn enter_kernel(&mut self, outlet: &mut Outlet, class: Class, item: ToKernel) {
        if let Some(flow) = class.flow() {
            *self.in_kernel.entry(flow).or_default() += 1;
        }
        outlet.hand_to_host(item);
    }

    /// Whose a packet that comes out of the kernel is.
    fn classify(
        &mut self,
        outlet: &mut Outlet,
        device: usize,
        is_unicast: bool,
        bytes: &[u8],
    ) -> Class {
        if let Some(size) = routing_bytes(bytes) {
            let tally = outlet.ledger.network(outlet.now, self.interfaces[device].config.network);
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

impl NetworkLayer for Bridge {
    fn send(&mut self, outlet: &mut Outlet, emission: Emission) {
        let payload = emission.packet.slice(crate::ip::UDP_OVERHEAD..);
        self.enter_kernel(
            outlet,
            emission.class,
            ToKernel::Datagram(emission.destination, payload),
        );
    }

    fn handle_kernel(&mut self, outlet: &mut Outlet, device: usize, frame: Bytes) {
        let config = &self.interfaces[device].config;
        match ethernet::unwrap(config, &frame) {
            Some(Request::Send(to, packet)) => {
                let class = self.classify(outlet, device, to.is_some(), &packet);
                self.interfaces[device].send(outlet, to, class, packet);
            }
            Some(Request::Answer(reply)) => outlet.hand_to_host(ToKernel::Device(device, reply)),
            Some(Request::Ignore) => {}
            None => outlet.lose(Some(config.network), Class::Application, Cause::Malformed),
        }
    }

    fn handle_frame(&mut self, outlet: &mut Outlet, interface: usize, frame: Frame) {
        let class = frame.class;
        let Some(arrival) = self.interfaces[interface].handle_frame(outlet, frame) else { return };
        if let Some(packet) = Packet::parse(&arrival.packet) {
            let is_ours = self
                .interfaces
                .iter()
                .any(|each| each.config.address().addr() == packet.destination);
            if (is_ours || arrival.to.is_none())
                && outlet.count_arrival(&packet, is_ours.then_some(class))
            {
                return;
            }
        }
        let frame = ethernet::wrap(
            &self.interfaces[interface].config,
            arrival.from,
            arrival.to,
            &arrival.packet,
        );
        self.enter_kernel(outlet, class, ToKernel::Device(interface, frame));
    }

    fn handle_feedback(&mut self, outlet: &mut Outlet, interface: usize, feedback: LinkFeedback) {
        self.interfaces[interface].handle_feedback(outlet, interface, feedback);
    }

    fn handle_timeout(&mut self, outlet: &mut Outlet) {
        for interface in &mut self.interfaces {
            interface.handle_timeout(outlet);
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

    fn abandon(&mut self, outlet: &mut Outlet, _: Cause) {
        for (flow, count) in std::mem::take(&mut self.in_kernel) {
            (0..count)
                .for_each(|_| outlet.lose(None, Class::Traffic(Some(flow)), Cause::ExternalRouter));
        }
    }
}
