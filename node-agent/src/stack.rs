//! A node's network layer: IPv4 forwarding between its link layers, steered by its router.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Frame, Instant};
use hoplab_routing::{Identity, Route, Router};
use ipnet::Ipv4Net;

use crate::config::{InterfaceConfig, NodeConfig};
use crate::ip::{Datagram, Packet};
use crate::link::{Arrival, LinkLayer, Outlet, Port};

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
    Remote,
}

/// All of a node that is lost when it is switched off.
pub struct Stack {
    interfaces: Vec<Interface>,
    router: Box<dyn Router>,
    announced: Vec<Ipv4Net>,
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
            link: interface.build_link(now, seed.named("link").named(&interface.name)),
            config: interface.clone(),
        });
        Self {
            interfaces: interfaces.collect(),
            router: config.routing.build(now, identity),
            announced: config.routing.announced().into(),
        }
    }

    pub fn routes(&mut self) -> Vec<(Ipv4Net, Route)> {
        self.router.routes()
    }

    fn scope(&self, destination: Ipv4Addr) -> Scope {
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
                let arrival = link.handle_frame(&mut port, frame)?;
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
        if let Scope::Remote = self.scope(destination)
            && !self.is_behind_us(destination)
        {
            self.send(
                now,
                outlet,
                destination,
                class,
                packet.forwarded(&bytes).ok_or(Cause::TtlExpired)?,
            );
            return Ok(None);
        }
        match packet.udp() {
            Some((port, payload)) if Some(port) == self.router.port() => {
                let source = self.interfaces[interface].config.address_of(from);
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
        for interface in
            self.interfaces.iter_mut().filter(|interface| interface.link.poll_timeout() <= now)
        {
            let (link, mut port) = interface.open(now, outlet);
            link.handle_timeout(&mut port);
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
