//! The `olsr` link layer. Its own OLSR routes unicast and floods broadcast through MPRs, so that
//! layer 3 sees the whole network as one hop.

use bytes::Bytes;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Duration, Frame, Instant, Protocol, Seed, Station};
use hoplab_routing::olsr::{Olsr, OlsrConfig};
use hoplab_routing::{Identity, LinkReport, Origin, Router};

use super::config::MESH_HEADER_BYTES;
use super::layer::{Arrival, LinkLayer};
use super::port::Port;
use crate::config::InterfaceConfig;
use crate::ip::UDP_OVERHEAD;
use crate::window::Window;

const INITIAL_TTL: u8 = 64;

/// Where a mesh packet is going.
#[derive(Debug, Clone, Copy)]
enum Heading {
    To(Station),
    /// To everybody, under this sequence number.
    Flood(u16),
}

/// On the wire: a flood flag, the TTL, the origin, and the destination or the sequence number.
#[derive(Debug, Clone, Copy)]
struct Header {
    ttl: u8,
    origin: Station,
    heading: Heading,
}

impl Header {
    fn decode(bytes: &[u8]) -> Option<Self> {
        let &[is_flood, ttl, o0, o1, h0, h1] = bytes.first_chunk()?;
        let heading = match (is_flood, u16::from_be_bytes([h0, h1])) {
            (0, station) => Heading::To(Station(station)),
            (1, sequence) => Heading::Flood(sequence),
            _ => return None,
        };
        Some(Self { ttl, origin: Station(u16::from_be_bytes([o0, o1])), heading })
    }

    fn before(self, packet: &[u8]) -> Bytes {
        let (is_flood, number) = match self.heading {
            Heading::To(station) => (0, station.0),
            Heading::Flood(sequence) => (1, sequence),
        };
        [&[is_flood, self.ttl], &self.origin.0.to_be_bytes(), &number.to_be_bytes(), packet]
            .concat()
            .into()
    }
}

pub struct Mesh {
    router: Olsr,
    /// By origin: what has been seen, and when the last new one came.
    floods: Vec<(Window, Instant)>,
    flood_hold: Duration,
    sequence: u16,
}

impl Mesh {
    pub fn new(now: Instant, config: &OlsrConfig, interface: &InterfaceConfig, seed: Seed) -> Self {
        let identity = Identity {
            interfaces: vec![interface.address()],
            radios: Vec::new(),
            aliases: Vec::new(),
            seed,
        };
        Self {
            router: Olsr::new(now, config.clone(), identity),
            floods: vec![Default::default(); interface.stations.into()],
            flood_hold: config.duplicate_hold_time,
            // A restarted node's floods must not be taken for its earlier ones.
            sequence: seed.named("floods").0 as u16,
        }
    }

    fn send_control(&mut self, port: &mut Port) {
        while let Some(transmit) = self.router.poll_transmit() {
            port.transmit(None, Protocol::MeshControl, Class::LinkControl, transmit.payload);
        }
    }

    fn pass_on(&mut self, port: &mut Port, header: Header, class: Class, packet: &[u8]) {
        let next = match header.heading {
            Heading::Flood(_) => None,
            Heading::To(destination) => {
                let route = self.router.route(port.interface.address_of(destination));
                match route.and_then(|route| port.interface.station_of(route.next_hop)) {
                    None => return port.lose(class, Cause::NoLinkRoute),
                    next => next,
                }
            }
        };
        port.transmit(next, Protocol::Mesh, class, header.before(packet));
    }

    fn relay(&mut self, port: &mut Port, header: Header, class: Class, packet: &[u8]) {
        if header.ttl <= 1 {
            return port.lose(class, Cause::TtlExpired);
        }
        if class == Class::Routing {
            port.tally().l3_relayed_bytes += packet.len().saturating_sub(UDP_OVERHEAD) as u64;
        }
        self.pass_on(port, Header { ttl: header.ttl - 1, ..header }, class, packet);
    }

    fn is_new(&mut self, now: Instant, origin: Station, sequence: u16) -> bool {
        let Some((window, renewed)) = self.floods.get_mut(origin.index()) else { return false };
        // An origin that has restarted just behind its old numbers is not ignored for long.
        if now - *renewed > self.flood_hold {
            *window = Window::default();
        }
        let is_new = window.record(sequence);
        if is_new {
            *renewed = now;
        }
        is_new
    }

    fn handle_data(&mut self, port: &mut Port, header: Header, frame: Frame) -> Option<Arrival> {
        let (own, packet) = (port.interface.station, frame.payload.slice(MESH_HEADER_BYTES..));
        match header.heading {
            Heading::To(destination) if destination == own => {}
            Heading::To(_) => {
                self.relay(port, header, frame.class, &packet);
                return None;
            }
            Heading::Flood(sequence) => {
                if header.origin == own || !self.is_new(port.now, header.origin, sequence) {
                    return None;
                }
                if self.router.relays(0, port.interface.address_of(frame.from), 0) {
                    self.relay(port, header, frame.class, &packet);
                }
            }
        }
        Some(Arrival {
            from: header.origin,
            to: matches!(header.heading, Heading::To(_)).then_some(own),
            packet,
        })
    }
}

impl LinkLayer for Mesh {
    fn send(&mut self, port: &mut Port, to: Option<Station>, class: Class, packet: Bytes) {
        let heading = to.map(Heading::To).unwrap_or_else(|| {
            self.sequence = self.sequence.wrapping_add(1);
            Heading::Flood(self.sequence)
        });
        self.pass_on(
            port,
            Header { ttl: INITIAL_TTL, origin: port.interface.station, heading },
            class,
            &packet,
        );
    }

    fn handle_frame(&mut self, port: &mut Port, frame: Frame) -> Option<Arrival> {
        let is_understood = match (frame.protocol, Header::decode(&frame.payload)) {
            (Protocol::Mesh, Some(header)) => return self.handle_data(port, header, frame),
            (Protocol::MeshControl, _) => {
                let source = port.interface.address_of(frame.from);
                self.router
                    .handle_packet(port.now, Origin::neighbor(0, source), &frame.payload)
                    .is_ok()
            }
            _ => false,
        };
        if !is_understood {
            port.lose(frame.class, Cause::Malformed);
        }
        self.send_control(port);
        None
    }

    /// Its neighbours are not layer 3's, which it may well reach another way.
    fn handle_feedback(&mut self, port: &mut Port, report: LinkReport) -> bool {
        self.router.handle_link_report(port.now, LinkReport { interface: 0, ..report });
        self.send_control(port);
        false
    }

    fn handle_timeout(&mut self, port: &mut Port) {
        self.router.handle_timeout(port.now);
        self.send_control(port);
    }

    fn poll_timeout(&self) -> Instant {
        self.router.poll_timeout()
    }

    fn router(&mut self) -> Option<&mut dyn Router> {
        Some(&mut self.router)
    }

    fn poll_peers(&mut self, port: &Port) -> Option<Vec<Station>> {
        let routes = self.router.take_routes_changed().then(|| self.router.routes(port.now))?;
        Some(
            routes
                .iter()
                .filter_map(|(destination, _)| port.interface.station_of(destination.addr()))
                .collect(),
        )
    }
}
