//! IPv4 forwarding between a node's link layers and its applications, steered by its router.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Instant, Station};
use hoplab_routing::{Route, Router};
use ipnet::Ipv4Net;

use super::icmp::{DUMMY_SOURCE, Fault, Icmp};
use super::interface::Interface;
use super::layer::NetworkLayer;
use super::multicast::Floods;
use crate::ethernet::is_ipv6;
use crate::ip::{Datagram, Packet};
use crate::link::Arrival;
use crate::outlet::{Outlet, ToHost};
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
    interfaces: Vec<Interface>,
    router: Box<dyn Router>,
    announced: Vec<Ipv4Net>,
    floods: Floods,
    icmp: Icmp,
}

impl Stack {
    pub fn new(
        interfaces: Vec<Interface>,
        router: Box<dyn Router>,
        announced: Vec<Ipv4Net>,
    ) -> Self {
        Self { interfaces, router, announced, floods: Floods::new(), icmp: Icmp::default() }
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
            Scope::Local | Scope::Remote => self.route(outlet, class, &packet, bytes.clone()),
        }
    }

    /// Sends `bytes`, which are `packet` as the next hop should get it.
    fn route(&mut self, outlet: &mut Outlet, class: Class, packet: &Packet, bytes: Bytes) {
        let hop = self.router.route(packet.destination).and_then(|route| {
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
            Some(error) if is_own => outlet.hand_to_host(ToHost::Device(0, error)),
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
        match self.scope(&packet) {
            Scope::Remote => {
                return match packet.forwarded() {
                    Some(forwarded) => self.route(outlet, class, &packet, forwarded),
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
                if self.router.handle_packet(outlet.now, interface, neighbor, payload).is_err() {
                    outlet.lose(network, class, Cause::Malformed);
                }
                self.send_control(outlet);
            }
            _ if outlet.count_arrival(&packet) => {}
            _ => outlet.hand_to_host(ToHost::Device(0, arrival.packet)),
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
            self.send_control(outlet);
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
            let (source, destination) = (address.addr(), address.broadcast());
            let datagram =
                Datagram { source, destination, ttl: 1, port, payload: &transmit.payload };
            interface.send(outlet, None, Class::Routing, datagram.encode());
        }
    }
}

impl NetworkLayer for Stack {
    fn send(&mut self, outlet: &mut Outlet, emission: Emission) {
        self.originate(outlet, emission.class, emission.packet);
    }

    fn handle_host(&mut self, outlet: &mut Outlet, _device: usize, bytes: Bytes) {
        // The kernel looks for IPv6 routers on every device.
        if !is_ipv6(&bytes) {
            self.originate(outlet, Class::Application, bytes);
        }
    }

    fn handle_frame(&mut self, outlet: &mut Outlet, interface: usize, frame: Frame) {
        let class = frame.class;
        match self.interfaces[interface].handle_frame(outlet, frame) {
            Some(arrival) => self.handle_packet(outlet, interface, class, arrival),
            None => self.pass_peers(outlet, interface),
        }
    }

    fn handle_timeout(&mut self, outlet: &mut Outlet) {
        for interface in 0..self.interfaces.len() {
            if self.interfaces[interface].handle_timeout(outlet) {
                self.pass_peers(outlet, interface);
            }
        }
        if self.router.poll_timeout() <= outlet.now {
            self.router.handle_timeout(outlet.now);
            self.send_control(outlet);
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.interfaces
            .iter()
            .map(Interface::poll_timeout)
            .fold(self.router.poll_timeout(), Instant::min)
    }

    fn routes(&mut self) -> Vec<(Ipv4Net, Route)> {
        self.router.routes()
    }
}
