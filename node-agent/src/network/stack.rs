//! IPv4 forwarding between a node's link layers and its applications, steered by its router.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Fix, FlowId, Frame, Instant, LinkFeedback, Station};
use hoplab_routing::{Addressee, Origin, Router, Traffic, Verdict};
use ipnet::Ipv4Net;
use smallvec::SmallVec;

use super::copies::Copies;
use super::icmp::{DUMMY_SOURCE, Fault, Icmp};
use super::interface::Interface;
use super::layer::NetworkLayer;
use super::multicast::Floods;
use super::waiting::Waiting;
use crate::ethernet::is_ipv6;
use crate::ip::{Datagram, Packet};
use crate::link::Arrival;
use crate::outlet::{Outlet, ToKernel};
use crate::traffic::Emission;

/// How far a destination address reaches, seen from this node.
enum Scope {
    Local,
    /// The members of this interface's network.
    Link(usize),
    Multicast,
    Remote,
}

pub struct Stack {
    interfaces: SmallVec<[Interface; 1]>,
    router: Box<dyn Router>,
    announced: Vec<Ipv4Net>,
    floods: Floods,
    icmp: Icmp,
    waiting: Waiting,
    copies: Copies,
}

impl Stack {
    pub fn new(
        interfaces: Vec<Interface>,
        router: Box<dyn Router>,
        announced: Vec<Ipv4Net>,
    ) -> Self {
        Self {
            interfaces: interfaces.into(),
            router,
            announced,
            floods: Floods::new(),
            icmp: Icmp::default(),
            waiting: Waiting::default(),
            copies: Copies::default(),
        }
    }

    fn interface_with(&self, address: Ipv4Addr) -> Option<usize> {
        self.interfaces.iter().position(|interface| interface.config.address().addr() == address)
    }

    fn scope(&mut self, packet: &Packet) -> Scope {
        let destination = packet.destination;
        let subnet = self
            .interfaces
            .iter()
            .position(|interface| interface.config.subnet.broadcast() == destination);
        match subnet {
            Some(interface) => Scope::Link(interface),
            None if destination.is_multicast() => Scope::Multicast,
            None if destination.is_broadcast() => {
                Scope::Link(self.interface_with(packet.source).unwrap_or(0))
            }
            None if self.is_ours(destination) => Scope::Local,
            None => Scope::Remote,
        }
    }

    /// Whether the address is the node's, or in a prefix that it announces with no route nearer.
    fn is_ours(&mut self, address: Ipv4Addr) -> bool {
        self.interface_with(address).is_some()
            || (self.announced.iter().any(|prefix| prefix.contains(&address))
                && self.router.route(address).is_none())
    }

    /// Sends a packet that starts at this node.
    fn originate(&mut self, outlet: &mut Outlet, class: Class, bytes: Bytes) {
        let Some(packet) = Packet::parse(&bytes) else {
            return outlet.lose(None, class, Cause::Malformed);
        };
        match self.scope(&packet) {
            Scope::Link(interface) => self.output(outlet, interface, None, class, bytes),
            Scope::Multicast => {
                let bytes = self.floods.originate(outlet.now, bytes);
                (0..self.interfaces.len())
                    .for_each(|onto| self.output(outlet, onto, None, class, bytes.clone()));
            }
            Scope::Local | Scope::Remote => self.route(outlet, class, &packet, None, bytes.clone()),
        }
    }

    /// Sends `bytes`, which are `packet` as the next hop should get it.
    fn route(
        &mut self,
        outlet: &mut Outlet,
        class: Class,
        packet: &Packet,
        previous_hop: Option<(usize, Ipv4Addr)>,
        bytes: Bytes,
    ) {
        let traffic =
            Traffic { source: packet.source, destination: packet.destination, previous_hop };
        let route = match self.router.forward(outlet.now, &traffic) {
            Verdict::Send(route) => Some(route),
            Verdict::SendAndKeep(route, time) => {
                self.copies.keep(outlet.now, time, route, class, bytes.clone());
                Some(route)
            }
            Verdict::NoRoute => None,
            Verdict::Wait(search) => {
                if !self.waiting.push(search, class, bytes) {
                    outlet.lose(None, class, Cause::QueueFull);
                }
                return;
            }
        };
        let hop = route.and_then(|route| {
            Some((
                route.interface,
                self.interfaces[route.interface].config.station_of(route.next_hop)?,
            ))
        });
        let Some((interface, station)) = hop else {
            return self.refuse(outlet, class, packet, Fault::Unreachable);
        };
        match self.interfaces[interface].config.mtu {
            mtu if bytes.len() > mtu && packet.header().dont_fragment => {
                self.refuse(outlet, class, packet, Fault::TooBig { mtu })
            }
            _ => self.output(outlet, interface, Some(station), class, bytes),
        }
    }

    /// Hands a packet to a link layer, in fragments if it is above the MTU.
    fn output(
        &mut self,
        outlet: &mut Outlet,
        interface: usize,
        to: Option<Station>,
        class: Class,
        bytes: Bytes,
    ) {
        let interface = &mut self.interfaces[interface];
        if bytes.len() <= interface.config.mtu {
            return interface.send(outlet, to, class, bytes);
        }
        match Packet::parse(&bytes).and_then(|packet| packet.fragments(interface.config.mtu)) {
            Some(fragments) => fragments
                .into_iter()
                .for_each(|fragment| interface.send(outlet, to, class, fragment)),
            None => outlet.lose(Some(interface.config.network), class, Cause::TooBig),
        }
    }

    /// Drops a unicast packet, and tells the application that sent it why.
    fn refuse(&mut self, outlet: &mut Outlet, class: Class, packet: &Packet, fault: Fault) {
        let cause = match fault {
            Fault::Unreachable => Cause::NoRoute,
            Fault::TimeExceeded => Cause::TtlExpired,
            Fault::TooBig { .. } => Cause::TooBig,
        };
        outlet.lose(None, class, cause);
        if class != Class::Application {
            return;
        }
        let is_own = self.is_ours(packet.source);
        let from = if is_own { DUMMY_SOURCE } else { self.interfaces[0].config.address().addr() };
        match self.icmp.error(outlet.now, from, packet, fault) {
            Some(error) if is_own => outlet.hand_to_host(ToKernel::Device(0, error)),
            Some(error) => self.originate(outlet, class, error),
            None => {}
        }
    }

    /// Relays a multicast packet if it came from an MPR selector, and says whether it is new.
    fn handle_multicast(
        &mut self,
        outlet: &mut Outlet,
        from: usize,
        neighbor: Ipv4Addr,
        class: Class,
        packet: &Packet,
    ) -> bool {
        let (is_new, flooding) = self.floods.record(outlet.now, packet);
        let onto =
            (0..self.interfaces.len()).filter(|&onto| self.router.relays(from, neighbor, onto));
        // 224.0.0.0/24 stays on its link, whatever its time to live (RFC 5771, section 4).
        let is_routable = packet.destination.octets()[..3] != [224, 0, 0];
        if flooding.consider(from, || is_routable && onto.clone().next().is_some())
            && let Some(forwarded) = packet.forwarded()
        {
            for onto in onto.collect::<Vec<_>>() {
                self.output(outlet, onto, None, class, forwarded.clone());
            }
        }
        is_new
    }

    fn handle_packet(
        &mut self,
        outlet: &mut Outlet,
        interface: usize,
        class: Class,
        arrival: Arrival,
    ) {
        let config = &self.interfaces[interface].config;
        let (network, neighbor) = (Some(config.network), config.address_of(arrival.from));
        let Some(packet) = Packet::parse(&arrival.packet) else {
            // IPv6 is for the external nodes on the network.
            return if !is_ipv6(&arrival.packet) {
                outlet.lose(network, class, Cause::Malformed)
            };
        };
        let scope = self.scope(&packet);
        match scope {
            Scope::Remote => {
                return match packet.forwarded() {
                    Some(forwarded) => {
                        self.route(outlet, class, &packet, Some((interface, neighbor)), forwarded)
                    }
                    None => self.refuse(outlet, class, &packet, Fault::TimeExceeded),
                };
            }
            Scope::Multicast
                if !self.handle_multicast(outlet, interface, neighbor, class, &packet) =>
            {
                return;
            }
            _ => {}
        }
        match packet.udp() {
            Some((port, payload)) if Some(port) == self.router.port() => {
                let origin = Origin {
                    interface,
                    source: neighbor,
                    ttl: packet.ttl(),
                    is_broadcast: arrival.to.is_none(),
                };
                if self.router.handle_packet(outlet.now, origin, payload).is_err() {
                    outlet.lose(network, class, Cause::Malformed);
                }
            }
            _ => {
                if let Scope::Local = scope {
                    let (source, destination) = (packet.source, packet.destination);
                    self.router.handle_delivery(
                        outlet.now,
                        &Traffic { source, destination, previous_hop: Some((interface, neighbor)) },
                    );
                }
                if !outlet.count_arrival(&packet, matches!(scope, Scope::Local).then_some(class)) {
                    outlet.hand_to_host(ToKernel::Device(0, arrival.packet));
                }
            }
        }
    }

    /// Tells the router whom a link layer reaches, if it wants to know and that has changed.
    fn pass_peers(&mut self, outlet: &mut Outlet, number: usize) {
        let interface = &mut self.interfaces[number];
        if self.router.uses_peers()
            && let Some(stations) = interface.poll_peers(outlet)
        {
            let peers: Vec<_> =
                stations.into_iter().map(|station| interface.config.address_of(station)).collect();
            self.router.handle_peers(outlet.now, number, &peers);
        }
    }

    /// Does what the router wants done, after anything that it has been told.
    fn follow_router(&mut self, outlet: &mut Outlet) {
        self.send_control(outlet);
        while let Some(recall) = self.router.poll_recall() {
            for (class, bytes) in self.copies.take(outlet.now, recall) {
                self.originate(outlet, class, bytes);
            }
        }
        while let Some((search, has_route)) = self.router.poll_search() {
            for (class, bytes) in self.waiting.take(Some(search)) {
                match Packet::parse(&bytes) {
                    Some(packet) if !has_route => {
                        self.refuse(outlet, class, &packet, Fault::Unreachable)
                    }
                    _ => self.originate(outlet, class, bytes),
                }
            }
        }
    }

    fn send_control(&mut self, outlet: &mut Outlet) {
        while let Some(transmit) = self.router.poll_transmit()
            && let Some(port) = self.router.port()
        {
            let interface = &mut self.interfaces[transmit.interface];
            let tally = outlet.ledger.network(outlet.now, interface.config.network);
            tally.l3_packets += 1;
            tally.l3_bytes += transmit.payload.len() as u64;
            tally.l3_hello_bytes += transmit.hello_bytes as u64;
            tally.l3_tc_bytes += transmit.tc_bytes as u64;
            let address = interface.config.address();
            let (destination, to) = match transmit.to {
                Addressee::Subnet => (address.broadcast(), None),
                Addressee::All => (Ipv4Addr::BROADCAST, None),
                Addressee::Neighbor(neighbor) => (neighbor, interface.config.station_of(neighbor)),
            };
            let datagram = Datagram {
                source: address.addr(),
                destination,
                ttl: transmit.ttl,
                port,
                payload: &transmit.payload,
            };
            interface.send(outlet, to, Class::Routing, datagram.encode());
        }
    }
}

impl NetworkLayer for Stack {
    fn send(&mut self, outlet: &mut Outlet, emission: Emission) {
        self.originate(outlet, emission.class, emission.packet);
        self.follow_router(outlet);
    }

    fn handle_kernel(&mut self, outlet: &mut Outlet, _device: usize, bytes: Bytes) {
        // The kernel looks for IPv6 routers on every device.
        if !is_ipv6(&bytes) {
            self.originate(outlet, Class::Application, bytes);
            self.follow_router(outlet);
        }
    }

    fn handle_frame(&mut self, outlet: &mut Outlet, interface: usize, frame: Frame) {
        let class = frame.class;
        match self.interfaces[interface].handle_frame(outlet, frame) {
            Some(arrival) => self.handle_packet(outlet, interface, class, arrival),
            None => self.pass_peers(outlet, interface),
        }
        self.follow_router(outlet);
    }

    fn handle_feedback(&mut self, outlet: &mut Outlet, interface: usize, feedback: LinkFeedback) {
        match self.interfaces[interface].handle_feedback(outlet, interface, feedback) {
            Some(report) => self.router.handle_link_report(outlet.now, report),
            None => self.pass_peers(outlet, interface),
        }
        self.follow_router(outlet);
    }

    fn handle_fix(&mut self, outlet: &mut Outlet, fix: Fix) {
        self.router.handle_fix(outlet.now, fix);
    }

    fn held_packets(&self) -> Vec<(FlowId, u64)> {
        self.waiting.flows().map(|flow| (flow, 1)).collect()
    }

    fn abandon(&mut self, outlet: &mut Outlet, cause: Cause) {
        self.waiting.take(None).into_iter().for_each(|(class, _)| outlet.lose(None, class, cause));
    }

    fn handle_timeout(&mut self, outlet: &mut Outlet) {
        for interface in 0..self.interfaces.len() {
            if self.interfaces[interface].handle_timeout(outlet) {
                self.pass_peers(outlet, interface);
            }
        }
        if self.router.poll_timeout() <= outlet.now {
            self.router.handle_timeout(outlet.now);
        }
        self.follow_router(outlet);
    }

    fn poll_timeout(&self) -> Instant {
        self.interfaces
            .iter()
            .map(Interface::poll_timeout)
            .fold(self.router.poll_timeout(), Instant::min)
    }

    fn router(&mut self, interface: Option<usize>) -> Option<&mut dyn Router> {
        match interface {
            Some(interface) => self.interfaces[interface].router(),
            None => Some(self.router.as_mut()),
        }
    }
}
