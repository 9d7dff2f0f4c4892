//! A node's network layer: IPv4 forwarding between its link layers, steered by its router.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Instant};
use hoplab_routing::{Identity, Route, Router};
use ipnet::Ipv4Net;

use crate::config::{InterfaceConfig, NodeConfig};
use crate::ip::{Datagram, Packet};
use crate::link::{self, Arrival, LinkLayer, Outlet, Port};
use crate::multicast::Floods;

struct Interface {
    config: InterfaceConfig,
    link: Box<dyn LinkLayer>,
}

impl Interface {
    fn open<'a>(
        &'a mut self,
        now: Instant,
        outlet: &'a mut Outlet,
    ) -> (&'a mut dyn LinkLayer, Port<'a>) {
        (self.link.as_mut(), Port { now, interface: &self.config, outlet })
    }
}

/// How far a destination address reaches, seen from this node.
enum Scope {
    Local,
    /// The members of this interface's network.
    Link(usize),
    Multicast,
    Remote,
}

/// All of a node that is lost when it is switched off.
pub struct Stack {
    interfaces: Vec<Interface>,
    router: Box<dyn Router>,
    announced: Vec<Ipv4Net>,
    floods: Floods,
}

impl Stack {
    pub fn boot(now: Instant, config: &NodeConfig) -> Self {
        let seed = config.seed.named("node").named(&config.name).numbered(now.as_nanos());
        let identity = Identity {
            interfaces: config.interfaces.iter().map(InterfaceConfig::address).collect(),
            aliases: config.aliases.clone(),
            seed: seed.named("router"),
        };
        let interfaces = config.interfaces.iter().map(|interface| Interface {
            link: link::build(now, interface, seed.named("link").named(&interface.name)),
            config: interface.clone(),
        });
        Self {
            interfaces: interfaces.collect(),
            router: config.routing.build(now, identity),
            announced: config.routing.announced().into(),
            floods: Floods::new(),
        }
    }

    pub fn routes(&mut self) -> Vec<(Ipv4Net, Route)> {
        self.router.routes()
    }

    fn scope(&self, destination: Ipv4Addr) -> Scope {
        if destination.is_multicast() {
            return Scope::Multicast;
        }
        let mut configs = self.interfaces.iter().map(|interface| &interface.config);
        if configs.clone().any(|config| config.address().addr() == destination) {
            return Scope::Local;
        }
        let is_broadcast = |config: &InterfaceConfig| {
            destination.is_broadcast() || config.subnet.broadcast() == destination
        };
        configs.position(is_broadcast).map_or(Scope::Remote, Scope::Link)
    }

    /// Sends a packet of the node's own.
    pub fn send(
        &mut self,
        now: Instant,
        outlet: &mut Outlet,
        destination: Ipv4Addr,
        class: Class,
        packet: Bytes,
    ) {
        let (interface, to) = match self.scope(destination) {
            Scope::Link(interface) => (interface, None),
            Scope::Multicast => {
                let packet = self.floods.originate(now, packet);
                return self.flood(now, outlet, 0..self.interfaces.len(), class, &packet);
            }
            Scope::Local | Scope::Remote => {
                let hop = self.router.route(destination).and_then(|route| {
                    Some((
                        route.interface,
                        self.interfaces[route.interface].config.station_of(route.next_hop)?,
                    ))
                });
                let Some((interface, station)) = hop else {
                    return outlet.ledger.dropped(now, None, class, Cause::NoRoute);
                };
                (interface, Some(station))
            }
        };
        let (link, mut port) = self.interfaces[interface].open(now, outlet);
        link.send(&mut port, to, class, packet);
    }

    fn flood(
        &mut self,
        now: Instant,
        outlet: &mut Outlet,
        onto: impl IntoIterator<Item = usize>,
        class: Class,
        packet: &Bytes,
    ) {
        for interface in onto {
            let (link, mut port) = self.interfaces[interface].open(now, outlet);
            link.send(&mut port, None, class, packet.clone());
        }
    }

    /// Relays a multicast packet if it came from an MPR selector, and says whether it is new.
    fn handle_multicast(
        &mut self,
        now: Instant,
        outlet: &mut Outlet,
        (from, neighbor): (usize, Ipv4Addr),
        class: Class,
        packet: &Packet,
    ) -> bool {
        let (is_new, flooding) = self.floods.record(now, packet);
        let onto =
            (0..self.interfaces.len()).filter(|&onto| self.router.relays(from, neighbor, onto));
        // 224.0.0.0/24 stays on its link, whatever its time to live (RFC 5771, section 4).
        let is_routable = packet.destination.octets()[..3] != [224, 0, 0];
        if flooding.consider(from, || is_routable && onto.clone().next().is_some())
            && let Some(forwarded) = packet.forwarded()
        {
            let onto: Vec<_> = onto.collect();
            self.flood(now, outlet, onto, class, &forwarded);
        }
        is_new
    }

    /// Tells the router whom a link layer reaches, if it wants to know and that has changed.
    fn pass_peers(&mut self, now: Instant, outlet: &mut Outlet, interface: usize) {
        let (link, port) = self.interfaces[interface].open(now, outlet);
        if self.router.uses_peers()
            && let Some(stations) = link.poll_peers(&port)
        {
            let peers: Vec<_> =
                stations.into_iter().map(|station| port.interface.address_of(station)).collect();
            self.router.handle_peers(now, interface, &peers);
            self.send_control(now, outlet);
        }
    }

    /// Takes a frame, and gives the IP packet in it if that is for the layers above.
    pub fn handle_frame(
        &mut self,
        now: Instant,
        outlet: &mut Outlet,
        frame: Frame,
    ) -> Option<Bytes> {
        let (class, network) = (frame.class, frame.network);
        let outcome = match self
            .interfaces
            .iter()
            .position(|interface| interface.config.network == network)
        {
            Some(interface) => {
                let (link, mut port) = self.interfaces[interface].open(now, outlet);
                let Some(arrival) = link.handle_frame(&mut port, frame) else {
                    self.pass_peers(now, outlet, interface);
                    return None;
                };
                self.handle_packet(now, outlet, interface, class, arrival)
            }
            None => Err(Cause::Malformed),
        };
        outcome
            .inspect_err(|&cause| outlet.ledger.dropped(now, Some(network), class, cause))
            .ok()?
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        outlet: &mut Outlet,
        interface: usize,
        class: Class,
        Arrival { from, packet: bytes }: Arrival,
    ) -> Result<Option<Bytes>, Cause> {
        let packet = Packet::parse(&bytes).ok_or(Cause::Malformed)?;
        let destination = packet.destination;
        let source = self.interfaces[interface].config.address_of(from);
        match self.scope(destination) {
            Scope::Remote if !self.is_behind_us(destination) => {
                self.send(
                    now,
                    outlet,
                    destination,
                    class,
                    packet.forwarded().ok_or(Cause::TtlExpired)?,
                );
                return Ok(None);
            }
            Scope::Multicast
                if !self.handle_multicast(now, outlet, (interface, source), class, &packet) =>
            {
                return Ok(None);
            }
            _ => {}
        }
        match packet.udp() {
            Some((port, payload)) if Some(port) == self.router.port() => {
                let outcome = self.router.handle_packet(now, interface, source, payload);
                self.send_control(now, outlet);
                outcome.map(|()| None).map_err(|_| Cause::Malformed)
            }
            _ => Ok(Some(bytes)),
        }
    }

    /// Whether the address lies in a prefix that we announce, with no route that leads nearer.
    fn is_behind_us(&mut self, destination: Ipv4Addr) -> bool {
        self.announced.iter().any(|prefix| prefix.contains(&destination))
            && self.router.route(destination).is_none()
    }

    fn send_control(&mut self, now: Instant, outlet: &mut Outlet) {
        while let Some(transmit) = self.router.poll_transmit()
            && let Some(udp_port) = self.router.port()
        {
            let (link, mut port) = self.interfaces[transmit.interface].open(now, outlet);
            let tally = port.tally();
            tally.l3_packets += 1;
            tally.l3_bytes += transmit.payload.len() as u64;
            tally.l3_hello_bytes += transmit.hello_bytes as u64;
            tally.l3_tc_bytes += transmit.tc_bytes as u64;
            let address = port.interface.address();
            let (source, destination) = (address.addr(), address.broadcast());
            let datagram = Datagram {
                source,
                destination,
                ttl: 1,
                port: udp_port,
                payload: &transmit.payload,
            };
            link.send(&mut port, None, Class::Routing, datagram.encode());
        }
    }

    pub fn handle_timeout(&mut self, now: Instant, outlet: &mut Outlet) {
        for interface in 0..self.interfaces.len() {
            let (link, mut port) = self.interfaces[interface].open(now, outlet);
            if link.poll_timeout() <= now {
                link.handle_timeout(&mut port);
                self.pass_peers(now, outlet, interface);
            }
        }
        if self.router.poll_timeout() <= now {
            self.router.handle_timeout(now);
            self.send_control(now, outlet);
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.interfaces
            .iter()
            .map(|interface| interface.link.poll_timeout())
            .fold(self.router.poll_timeout(), Instant::min)
    }
}
