//! The `olsr` link layer: a layer-2 mesh.
//!
//! The mesh runs its own instance of OLSR. It relays unicast packets along that router's routes and
//! floods broadcasts through its multipoint relays (MPRs), so layer 3 sees the whole network as one
//! hop.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{
    Class, Duration, Envelope, Instant, MESH_HEADER_BYTES, Protocol, RadioFrame, Seed, Station,
};
use hoplab_routing::olsr::{Olsr, OlsrSettings};
use hoplab_routing::{LinkReport, Origin, Router, RouterContext};

use super::context::LinkContext;
use super::layer::{LinkLayer, ReceivedPacket};
use crate::flood_jitter::FloodJitter;
use crate::ip::UDP_OVERHEAD;
use crate::logging;
use crate::sequence_window::SequenceWindow;
use crate::settings::InterfaceSettings;

/// The most hops that a packet can travel in the mesh.
const INITIAL_TTL: u8 = 64;

/// Where a mesh packet is going.
#[derive(Debug, Clone, Copy)]
enum Destination {
    Unicast(Station),
    /// To all stations. The number is the origin's sequence number, for duplicate detection.
    Flood(u16),
}

/// The mesh header. On the wire it is a flood flag (1 byte), the TTL (1 byte), the origin (2
/// bytes), and the destination station or the flood's sequence number (2 bytes), all big-endian.
#[derive(Debug, Clone, Copy)]
struct Header {
    ttl: u8,
    origin: Station,
    destination: Destination,
}

impl Header {
    fn decode(bytes: &[u8]) -> Option<Self> {
        let &[is_flood, ttl, o0, o1, h0, h1] = bytes.first_chunk()?;
        let destination = match (is_flood, u16::from_be_bytes([h0, h1])) {
            (0, station) => Destination::Unicast(Station(station)),
            (1, sequence) => Destination::Flood(sequence),
            _ => return None,
        };
        Some(Self { ttl, origin: Station(u16::from_be_bytes([o0, o1])), destination })
    }

    /// Returns a frame's payload: this header, followed by the IP packet.
    fn encode_with(self, packet: &[u8]) -> Bytes {
        let (is_flood, number) = match self.destination {
            Destination::Unicast(station) => (0, station.0),
            Destination::Flood(sequence) => (1, sequence),
        };
        [&[is_flood, self.ttl], &self.origin.0.to_be_bytes(), &number.to_be_bytes(), packet]
            .concat()
            .into()
    }
}

/// The sequence numbers of one origin's recent floods.
#[derive(Clone, Default)]
struct RecentFloods {
    /// The floods that have arrived at all, and so have been delivered.
    received: SequenceWindow,
    /// The floods that have arrived from a symmetric neighbour, and so have been considered for
    /// relaying. A copy over a one-way link does not count (RFC 3626, section 3.4.1, step 1).
    considered: SequenceWindow,
    /// When the last new flood arrived.
    last_new_at: Instant,
}

/// One radio's part in the mesh.
pub struct Mesh {
    router: Olsr,
    /// The recent floods of each origin station.
    floods: Vec<RecentFloods>,
    jitter: Option<Box<FloodJitter>>,
    /// How long an origin's sequence numbers are remembered after its last new flood.
    flood_hold_time: Duration,
    /// The sequence number of this station's last flood.
    sequence: u16,
}

impl Mesh {
    pub fn new(
        now: Instant,
        settings: &OlsrSettings,
        interface: &InterfaceSettings,
        seed: Seed,
    ) -> Self {
        let _span = logging::enter_mesh(interface);
        let router_context = RouterContext {
            interfaces: vec![interface.address()],
            radios: Vec::new(),
            aliases: Vec::new(),
            seed,
        };
        Self {
            router: Olsr::from_settings(now, settings.clone(), router_context),
            floods: vec![Default::default(); interface.stations.into()],
            jitter: FloodJitter::new(interface.flood_jitter_per_byte, seed.named("mesh jitter")),
            flood_hold_time: settings.duplicate_hold_time,
            // A random first number keeps a restarted node's floods from being discarded as
            // duplicates of its earlier ones.
            sequence: seed.named("floods").0 as u16,
        }
    }

    fn send_control(&mut self, link: &mut LinkContext) {
        while let Some(transmit) = self.router.poll_transmit() {
            link.transmit(None, Protocol::MeshControl, Class::LinkControl.into(), transmit.payload);
        }
    }

    /// Sends a packet to the next hop towards its destination, or to all neighbours if it is a
    /// flood.
    fn send_to_next_hop(
        &mut self,
        link: &mut LinkContext,
        header: Header,
        envelope: Envelope,
        packet: &[u8],
    ) {
        let next = match header.destination {
            Destination::Flood(_) => None,
            Destination::Unicast(destination) => {
                let route = self.router.route(link.interface.address_of(destination));
                match route.and_then(|route| link.interface.station_of(route.next_hop)) {
                    None => return link.drop_packet(envelope, Cause::NoLinkRoute, packet),
                    next => next,
                }
            }
        };
        link.transmit(next, Protocol::Mesh, envelope, header.encode_with(packet));
    }

    /// Sends another station's packet on, with its TTL decremented.
    fn relay(&mut self, link: &mut LinkContext, header: Header, envelope: Envelope, packet: &[u8]) {
        if header.ttl <= 1 {
            return link.drop_packet(envelope, Cause::TtlExpired, packet);
        }
        if envelope.class == Class::Routing {
            link.tally().l3_relayed_bytes += packet.len().saturating_sub(UDP_OVERHEAD) as u64;
        }
        let header = Header { ttl: header.ttl - 1, ..header };
        match (header.destination, &mut self.jitter) {
            (Destination::Flood(_), Some(jitter)) => {
                jitter.push(link.now, envelope, header.encode_with(packet))
            }
            _ => self.send_to_next_hop(link, header, envelope, packet),
        }
    }

    /// Records a copy of a flood from `neighbor`. Returns whether the flood is new, and whether to
    /// relay this copy.
    fn record_flood(
        &mut self,
        now: Instant,
        origin: Station,
        sequence: u16,
        neighbor: Ipv4Addr,
    ) -> (bool, bool) {
        let Some(floods) = self.floods.get_mut(origin.index()) else { return (false, false) };
        // An origin may restart with numbers just below its old ones. Expiring the windows limits
        // how long its floods are then taken for duplicates.
        if now - floods.last_new_at > self.flood_hold_time {
            *floods = RecentFloods::default();
        }
        let is_new = floods.received.record(sequence);
        if is_new {
            floods.last_new_at = now;
        }
        let relays = self.router.accepts_floods_from(0, neighbor)
            && floods.considered.record(sequence)
            && self.router.relays(0, neighbor, 0);
        (is_new, relays)
    }

    /// Relays a data frame if necessary, and returns its IP packet if that is for this station.
    fn handle_data(
        &mut self,
        link: &mut LinkContext,
        header: Header,
        frame: RadioFrame,
    ) -> Option<ReceivedPacket> {
        let own = link.interface.station;
        let envelope = frame.envelope();
        let packet = frame.payload.slice(MESH_HEADER_BYTES..);
        match header.destination {
            Destination::Unicast(destination) if destination == own => {}
            Destination::Unicast(_) => {
                self.relay(link, header, envelope, &packet);
                return None;
            }
            Destination::Flood(_) if header.origin == own => return None,
            Destination::Flood(sequence) => {
                let neighbor = link.interface.address_of(frame.from);
                let (is_new, relays) =
                    self.record_flood(link.now, header.origin, sequence, neighbor);
                if relays {
                    self.relay(link, header, envelope, &packet);
                }
                if !is_new {
                    return None;
                }
            }
        }
        Some(ReceivedPacket {
            from: header.origin,
            to: matches!(header.destination, Destination::Unicast(_)).then_some(own),
            packet,
        })
    }
}

impl LinkLayer for Mesh {
    fn send(
        &mut self,
        link: &mut LinkContext,
        to: Option<Station>,
        envelope: Envelope,
        packet: Bytes,
    ) {
        let _span = logging::enter_mesh(link.interface);
        let destination = to.map(Destination::Unicast).unwrap_or_else(|| {
            self.sequence = self.sequence.wrapping_add(1);
            Destination::Flood(self.sequence)
        });
        self.send_to_next_hop(
            link,
            Header { ttl: INITIAL_TTL, origin: link.interface.station, destination },
            envelope,
            &packet,
        );
    }

    fn handle_frame(
        &mut self,
        link: &mut LinkContext,
        frame: RadioFrame,
    ) -> Option<ReceivedPacket> {
        let _span = logging::enter_mesh(link.interface);
        let is_valid = match (frame.protocol, Header::decode(&frame.payload)) {
            (Protocol::Mesh, Some(header)) => {
                return self.handle_data(link, header, frame);
            }
            (Protocol::MeshControl, _) => {
                let source = link.interface.address_of(frame.from);
                self.router
                    .handle_packet(link.now, Origin::neighbor(0, source), &frame.payload)
                    .is_ok()
            }
            _ => false,
        };
        if !is_valid {
            link.drop_malformed(&frame);
        }
        self.send_control(link);
        None
    }

    /// Gives the report to the mesh's router only. A broken radio link does not mean a lost layer-3
    /// neighbour, because the mesh may reach that station by another path.
    fn handle_feedback(&mut self, link: &mut LinkContext, report: LinkReport) -> bool {
        let _span = logging::enter_mesh(link.interface);
        self.router.handle_link_report(link.now, LinkReport { interface: 0, ..report });
        self.send_control(link);
        false
    }

    fn handle_timeout(&mut self, link: &mut LinkContext) {
        let _span = logging::enter_mesh(link.interface);
        while let Some((envelope, payload)) =
            self.jitter.as_mut().and_then(|jitter| jitter.pop_due(link.now))
        {
            link.transmit(None, Protocol::Mesh, envelope, payload);
        }
        if self.router.poll_timeout() <= link.now {
            self.router.handle_timeout(link.now);
        }
        self.send_control(link);
    }

    fn poll_timeout(&self) -> Instant {
        self.router
            .poll_timeout()
            .min(self.jitter.as_deref().map_or(Instant::NEVER, FloodJitter::poll_timeout))
    }

    fn router(&mut self) -> Option<&mut dyn Router> {
        Some(&mut self.router)
    }

    fn poll_peers(&mut self, link: &LinkContext) -> Option<Vec<Station>> {
        let _span = logging::enter_mesh(link.interface);
        let routes = self.router.take_routes_changed().then(|| self.router.routes(link.now))?;
        Some(
            routes
                .iter()
                .filter_map(|(destination, _)| link.interface.station_of(destination.addr()))
                .collect(),
        )
    }
}
