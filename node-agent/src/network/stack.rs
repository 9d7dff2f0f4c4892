//! hoplab's own IP stack. It forwards packets between a node's link layers, applications and
//! built-in flows, along the routes that the node's router chooses.

mod equipment;
mod external_neighbors;

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_formats::ip::options::InvalidOption;
use hoplab_formats::ip::packet::is_ipv6;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Class, Envelope, Fix, FlowId, Instant, LinkFeedback, RadioFrame, Station};
use hoplab_routing::{Addressee, Origin, Router, Traffic, Verdict};
use ipnet::Ipv4Net;
use smallvec::SmallVec;

use super::icmp::{DUMMY_SOURCE, IcmpError, IcmpGenerator};
use super::interface::Interface;
use super::layer::NetworkLayer;
use super::multicast::DuplicateDetector;
use super::pending::{PendingPacket, PendingPackets};
use super::plug::PlugPort;
use super::salvage::SalvageBuffer;
use crate::context::{NodeContext, ToKernel};
use crate::ip::{Datagram, Packet};
use crate::link::ReceivedPacket;
use crate::logging::{self, DroppedPacket};
use crate::settings::NodeSettings;
use crate::traffic::{GeneratedPacket, is_scripted};

/// The reason that is logged for an IPv6 packet.
const NO_IPV6: &str = "the built-in routers carry IPv6 only with `ipv6: true`";

/// The kind of destination that a packet has, seen from this node.
enum Scope {
    /// An address of this node.
    Local,
    /// A broadcast to the network of the interface with this index.
    Link(usize),
    /// A multicast group, whose packets are flooded.
    Multicast,
    /// A unicast address of another node.
    Remote,
}

/// How a packet leaves on an interface.
#[derive(Clone, Copy)]
enum Delivery {
    To(Station),
    /// To this host of the equipment that is plugged in here.
    Plug(Ipv4Addr),
    Broadcast,
    /// As a broadcast that passes another node's flood on.
    Relay,
}

/// The interface on which a unicast packet leaves, and how.
#[derive(Clone, Copy)]
struct Hop {
    interface: usize,
    delivery: Delivery,
}

/// The network layer of a node that runs one of the built-in routing protocols.
pub struct IpStack {
    interfaces: SmallVec<[Interface; 1]>,
    router: Box<dyn Router>,
    /// The prefixes that the node announces itself as a gateway to.
    announced: Vec<Ipv4Net>,
    duplicates: DuplicateDetector,
    icmp: IcmpGenerator,
    pending: PendingPackets,
    salvage: SalvageBuffer,
    plugs: Vec<PlugPort>,
    carries_ipv6: bool,
}

impl IpStack {
    pub fn new(
        interfaces: Vec<Interface>,
        router: Box<dyn Router>,
        settings: &NodeSettings,
    ) -> Self {
        let plugged =
            (0..interfaces.len()).filter(|&index| interfaces[index].settings.has_own_plug());
        Self {
            carries_ipv6: settings.ipv6,
            plugs: plugged.map(PlugPort::new).collect(),
            interfaces: interfaces.into(),
            router,
            announced: settings.routing.announced().into(),
            duplicates: DuplicateDetector::new(),
            icmp: IcmpGenerator::default(),
            pending: PendingPackets::default(),
            salvage: SalvageBuffer::default(),
        }
    }

    /// Returns the index of the interface that has `address`.
    fn interface_with(&self, address: Ipv4Addr) -> Option<usize> {
        self.interfaces.iter().position(|interface| interface.settings.address().addr() == address)
    }

    fn scope(&mut self, packet: &Packet) -> Scope {
        let destination = packet.destination;
        let subnet = self
            .interfaces
            .iter()
            .position(|interface| interface.settings.subnet.broadcast() == destination);
        match subnet {
            Some(interface) => Scope::Link(interface),
            None if destination.is_multicast() => Scope::Multicast,
            None if destination.is_broadcast() => {
                Scope::Link(self.interface_with(packet.source).unwrap_or(0))
            }
            None if packet.is_ipv6() && destination.is_unspecified() => Scope::Remote,
            None if self.is_local(destination) => Scope::Local,
            None => Scope::Remote,
        }
    }

    /// Whether packets for `address` end at this node. They do if an interface has the address, or
    /// if it is in a prefix that the node announces and the router has no route to it.
    fn is_local(&mut self, address: Ipv4Addr) -> bool {
        self.interface_with(address).is_some()
            || (self.announced.iter().any(|prefix| prefix.contains(&address))
                && self.hop_to_equipment(address).is_none()
                && self.router.route(address).is_none())
    }

    /// Sends a packet without decrementing its time to live. The packet either starts at this node,
    /// or has been held here and is being routed again.
    fn originate(&mut self, context: &mut NodeContext, envelope: Envelope, bytes: Bytes) {
        let Some(packet) = Packet::parse(&bytes) else {
            return context.drop_packet(
                None,
                envelope,
                Cause::Malformed,
                DroppedPacket::Ip(&bytes),
            );
        };
        match self.scope(&packet) {
            Scope::Link(interface) => {
                self.copy_to_equipment(context, interface, &bytes);
                self.output(context, interface, Delivery::Broadcast, envelope, bytes)
            }
            Scope::Multicast => {
                self.copy_to_all_equipment(context, &bytes);
                let bytes = self.duplicates.originate(context.now, bytes);
                self.broadcast_on_all_interfaces(context, envelope, &bytes);
            }
            Scope::Local | Scope::Remote => {
                self.route(context, envelope, &packet, None, bytes.clone())
            }
        }
    }

    fn broadcast_on_all_interfaces(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        bytes: &Bytes,
    ) {
        for onto in 0..self.interfaces.len() {
            self.output(context, onto, Delivery::Broadcast, envelope, bytes.clone());
        }
    }

    /// Asks the router what to do with a unicast packet, and does it. `packet` is the packet as it
    /// arrived, which an ICMP error quotes, and `bytes` are what the next hop should receive.
    fn route(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        packet: &Packet,
        previous_hop: Option<(usize, Ipv4Addr)>,
        bytes: Bytes,
    ) {
        if packet.is_ipv6() {
            if packet.destination.is_unspecified() {
                return self.reject(context, envelope, packet, IcmpError::NetworkUnreachable);
            }
            if packet.is_link_local() && previous_hop.is_some() {
                return self.reject(context, envelope, packet, IcmpError::BeyondScope);
            }
        } else if let Some(hop) = self.hop_to_equipment(packet.destination) {
            return self.send_on(context, hop, envelope, packet, bytes);
        }
        let traffic =
            Traffic { source: packet.source, destination: packet.destination, previous_hop };
        let route = match self.router.forward(context.now, &traffic) {
            Verdict::Send(route) => Some(route),
            Verdict::SendAndKeep(route, hold_time) => {
                self.salvage.push(context.now, hold_time, route, envelope, bytes.clone());
                Some(route)
            }
            Verdict::NoRoute => None,
            Verdict::Wait(target) => {
                if !self.pending.push(target, PendingPacket { envelope, previous_hop, bytes }) {
                    context.drop_packet(
                        None,
                        envelope,
                        Cause::QueueFull,
                        DroppedPacket::Ip(packet.as_bytes()),
                    );
                }
                return;
            }
        };
        let hop = route.and_then(|route| {
            let station = self.interfaces[route.interface].settings.station_of(route.next_hop)?;
            Some(Hop { interface: route.interface, delivery: Delivery::To(station) })
        });
        match hop {
            Some(hop) => self.send_on(context, hop, envelope, packet, bytes),
            None => self.reject_unroutable(context, envelope, packet),
        }
    }

    /// Sends a unicast packet to its next hop. `packet` and `bytes` are as for [`Self::route`].
    fn send_on(
        &mut self,
        context: &mut NodeContext,
        Hop { interface, delivery }: Hop,
        envelope: Envelope,
        packet: &Packet,
        bytes: Bytes,
    ) {
        let mtu = self.interfaces[interface].settings.mtu;
        if bytes.len() > mtu && !packet.may_be_fragmented() {
            return self.reject(context, envelope, packet, IcmpError::TooBig { mtu });
        }
        let is_forwarded = packet.has_options() && !self.is_local(packet.source);
        match if is_forwarded { self.record_hop(context.now, interface, bytes) } else { Ok(bytes) }
        {
            Ok(bytes) => self.output(context, interface, delivery, envelope, bytes),
            Err(option) => {
                self.reject(context, envelope, packet, IcmpError::ParameterProblem(option))
            }
        }
    }

    /// Fills in the IP options of a packet that is forwarded on the interface `onto`.
    fn record_hop(&self, now: Instant, onto: usize, bytes: Bytes) -> Result<Bytes, InvalidOption> {
        let Some(packet) = Packet::parse(&bytes).filter(|packet| packet.has_options()) else {
            return Ok(bytes);
        };
        let outgoing = self.interfaces[onto].settings.address().addr();
        let is_own = |address| self.interface_with(address).is_some();
        packet.with_hop_recorded(now, outgoing, is_own).map(Bytes::from)
    }

    /// Passes a packet to the link layer of `interface`, in fragments if it exceeds the MTU.
    fn output(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        delivery: Delivery,
        envelope: Envelope,
        bytes: Bytes,
    ) {
        let mut plug = self.plugs.iter_mut().find(|plug| plug.interface == interface);
        let interface = &mut self.interfaces[interface];
        let mtu = interface.settings.mtu;
        let network = interface.settings.network;
        let mut send = |packet| match delivery {
            Delivery::To(station) => interface.send(context, Some(station), envelope, packet),
            Delivery::Plug(host) => plug
                .as_mut()
                .expect("only a node with a plug sends to it")
                .send(context, interface, host, envelope, packet),
            Delivery::Broadcast => interface.send(context, None, envelope, packet),
            Delivery::Relay => interface.relay_flood(context, envelope, packet),
        };
        if bytes.len() <= mtu {
            return send(bytes);
        }
        let packet = Packet::parse(&bytes);
        if let Some(fragments) = packet.as_ref().and_then(|packet| packet.fragments(mtu)) {
            for fragment in fragments {
                send(fragment.into());
            }
            return;
        }
        context.drop_packet(Some(network), envelope, Cause::TooBig, DroppedPacket::Ip(&bytes));
        // IPv6 reports this error for multicast too (RFC 4443, section 3.2).
        if let Some(packet) = packet.filter(|packet| packet.is_ipv6())
            && envelope.class == Class::Application
        {
            self.send_error(context, &packet, IcmpError::TooBig { mtu });
        }
    }

    /// Rejects a packet that has no route, with the code that RFC 1812, section 4.3.3.1, gives.
    fn reject_unroutable(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        packet: &Packet,
    ) {
        let reason = match self.interface_on_subnet_of(packet.destination) {
            Some(_) => IcmpError::HostUnreachable,
            None => IcmpError::NetworkUnreachable,
        };
        self.reject(context, envelope, packet, reason);
    }

    fn interface_on_subnet_of(&self, address: Ipv4Addr) -> Option<usize> {
        self.interfaces.iter().position(|interface| interface.settings.subnet.contains(&address))
    }

    /// Returns the source address for an ICMP error to `destination`: that of the interface on
    /// which the error will leave (RFC 1812, section 4.3.2.4). An on-demand router may not know
    /// that yet.
    fn error_source(&mut self, destination: Ipv4Addr) -> Ipv4Addr {
        let routed = self.router.route(destination).map(|route| route.interface);
        let interface = routed.or_else(|| self.interface_on_subnet_of(destination)).unwrap_or(0);
        self.interfaces[interface].settings.address().addr()
    }

    /// Drops a unicast packet. If an application sent the packet, also sends an ICMP error to its
    /// source.
    fn reject(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        packet: &Packet,
        reason: IcmpError,
    ) {
        let cause = match reason {
            IcmpError::NetworkUnreachable | IcmpError::HostUnreachable | IcmpError::BeyondScope => {
                Cause::NoRoute
            }
            IcmpError::ParameterProblem(_) => Cause::Malformed,
            IcmpError::TimeExceeded => Cause::TtlExpired,
            IcmpError::TooBig { .. } => Cause::TooBig,
        };
        context.drop_packet(None, envelope, cause, DroppedPacket::Ip(packet.as_bytes()));
        if envelope.class == Class::Application {
            self.send_error(context, packet, reason);
        }
    }

    fn send_error(&mut self, context: &mut NodeContext, packet: &Packet, reason: IcmpError) {
        // Only this node's own kernel can be reached at an IPv6 address that has no twin.
        let is_local_source =
            self.is_local(packet.source) || (packet.is_ipv6() && packet.source.is_unspecified());
        let from = if is_local_source { DUMMY_SOURCE } else { self.error_source(packet.source) };
        match self.icmp.build_error(context.now, from, packet, reason) {
            Some(error) if is_local_source => context.send_to_kernel(ToKernel::Device(0, error)),
            Some(error) => self.originate(context, Class::Application.into(), error),
            None => {}
        }
    }

    /// Relays a multicast packet if it came from an MPR selector. Returns whether the packet is
    /// new, and so should be delivered locally too.
    fn handle_multicast(
        &mut self,
        context: &mut NodeContext,
        from: usize,
        neighbor: Ipv4Addr,
        envelope: Envelope,
        packet: &Packet,
    ) -> bool {
        let (is_new, flood_state) = self.duplicates.record(context.now, packet);
        let onto =
            (0..self.interfaces.len()).filter(|&onto| self.router.relays(from, neighbor, onto));
        let is_routable = packet.is_routable_multicast();
        // A copy over a one-way link must not stop the relaying of a later copy from an MPR
        // selector (RFC 3626, section 3.4.1, step 1).
        if self.router.accepts_floods_from(from, neighbor)
            && flood_state.consider(from, || is_routable && onto.clone().next().is_some())
            && let Some(forwarded) = packet.forwarded()
        {
            for onto in onto.collect::<Vec<_>>() {
                match self.record_hop(context.now, onto, forwarded.clone()) {
                    Ok(bytes) => self.output(context, onto, Delivery::Relay, envelope, bytes),
                    Err(_) => context.drop_packet(
                        None,
                        envelope,
                        Cause::Malformed,
                        DroppedPacket::Ip(&forwarded),
                    ),
                }
            }
        }
        is_new
    }

    /// Handles an IP packet from a link layer: forwards it, or delivers it to the router, the
    /// traffic sink or the kernel.
    fn handle_packet(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        envelope: Envelope,
        received: ReceivedPacket,
    ) {
        let settings = &self.interfaces[interface].settings;
        let network = Some(settings.network);
        let neighbor = settings.address_of(received.from);
        let Some(packet) = Packet::parse(&received.packet) else {
            return self.handle_other_payload(context, interface, envelope, received);
        };
        if packet.is_ipv6() && !self.admits_ipv6(context, interface, envelope, &received) {
            return;
        }
        let scope = self.scope(&packet);
        match scope {
            // A router neither forwards a link-layer broadcast nor answers it with an error (RFC
            // 1812, sections 5.3.4 and 4.3.2.7).
            Scope::Remote if received.to.is_none() => {
                let dropped = DroppedPacket::Ip(packet.as_bytes());
                return context.drop_packet(network, envelope, Cause::NoRoute, dropped);
            }
            Scope::Remote => {
                return match packet.forwarded() {
                    Some(forwarded) => self.route(
                        context,
                        envelope,
                        &packet,
                        Some((interface, neighbor)),
                        forwarded,
                    ),
                    None => self.reject(context, envelope, &packet, IcmpError::TimeExceeded),
                };
            }
            Scope::Multicast
                if !self.handle_multicast(context, interface, neighbor, envelope, &packet) =>
            {
                return;
            }
            Scope::Multicast => self.copy_to_all_equipment(context, &received.packet),
            Scope::Link(_) => self.copy_to_equipment(context, interface, &received.packet),
            Scope::Local => {}
        }
        let arrival = context.track_arrival(envelope, packet.as_bytes());
        match packet.udp() {
            Some((port, payload)) if Some(port) == self.router.port() && !packet.is_ipv6() => {
                let origin = Origin {
                    interface,
                    source: neighbor,
                    ttl: packet.ttl(),
                    is_broadcast: received.to.is_none(),
                };
                if self.router.handle_packet(context.now, origin, payload).is_err() {
                    let dropped = DroppedPacket::Ip(packet.as_bytes());
                    context.drop_packet(network, envelope, Cause::Malformed, dropped);
                }
            }
            _ => {
                if let Scope::Local = scope {
                    let traffic = Traffic {
                        source: packet.source,
                        destination: packet.destination,
                        previous_hop: Some((interface, neighbor)),
                    };
                    self.router.handle_delivery(context.now, &traffic);
                }
                let unicast = matches!(scope, Scope::Local).then_some(envelope.class);
                if !(is_scripted(envelope) || context.deliver_to_sink(&packet, unicast)) {
                    context.deliver_to_kernel(ToKernel::Device(0, received.packet), arrival);
                }
            }
        }
    }

    /// Tells the router which stations the link layer of interface `index` reaches, if the router
    /// uses that information and it may have changed.
    fn update_peers(&mut self, context: &mut NodeContext, index: usize) {
        let interface = &mut self.interfaces[index];
        if self.router.uses_peers()
            && let Some(stations) = interface.poll_peers(context)
        {
            let peers: Vec<_> = stations
                .into_iter()
                .map(|station| interface.settings.address_of(station))
                .collect();
            self.router.handle_peers(context.now, index, &peers);
        }
    }

    /// Carries out the router's pending requests: sends its control packets, resends the packets
    /// that it wants salvaged, and releases those whose route discovery has ended. Call this after
    /// giving the router any input.
    fn drain_router(&mut self, context: &mut NodeContext) {
        self.send_control(context);
        while let Some(request) = self.router.poll_recall() {
            for (envelope, bytes) in self.salvage.take(context.now, request) {
                self.originate(context, envelope, bytes);
            }
        }
        while let Some((target, has_route)) = self.router.poll_search() {
            for PendingPacket { envelope, previous_hop, bytes } in self.pending.take(Some(target)) {
                match Packet::parse(&bytes) {
                    Some(packet) if !has_route => {
                        self.reject_unroutable(context, envelope, &packet)
                    }
                    Some(packet) => {
                        self.route(context, envelope, &packet, previous_hop, bytes.clone())
                    }
                    None => self.originate(context, envelope, bytes),
                }
            }
            // Routing the held packets may have made the router queue control packets.
            self.send_control(context);
        }
    }

    /// Sends the router's control packets as UDP datagrams, and counts them as layer-3 overhead.
    fn send_control(&mut self, context: &mut NodeContext) {
        while let Some(transmit) = self.router.poll_transmit()
            && let Some(port) = self.router.port()
        {
            let interface = &self.interfaces[transmit.interface];
            let tally = context.stats.network(context.now, interface.settings.network);
            tally.l3_packets += 1;
            tally.l3_bytes += transmit.payload.len() as u64;
            tally.l3_hello_bytes += transmit.hello_bytes as u64;
            tally.l3_tc_bytes += transmit.tc_bytes as u64;
            let address = interface.settings.address();
            let (destination, to) = match transmit.to {
                Addressee::Subnet => (address.broadcast(), None),
                Addressee::All => (Ipv4Addr::BROADCAST, None),
                Addressee::Neighbor(neighbor) => {
                    (neighbor, interface.settings.station_of(neighbor))
                }
            };
            let datagram = Datagram {
                source: address.addr(),
                destination,
                ttl: transmit.ttl,
                port,
                payload: &transmit.payload,
            };
            let delivery = to.map_or(Delivery::Broadcast, Delivery::To);
            self.output(
                context,
                transmit.interface,
                delivery,
                Class::Routing.into(),
                datagram.encode(),
            );
        }
    }
}

impl NetworkLayer for IpStack {
    fn send(&mut self, context: &mut NodeContext, generated: GeneratedPacket) {
        match generated.is_ipv6_broadcast() {
            true => {
                self.output(context, 0, Delivery::Broadcast, generated.envelope, generated.packet)
            }
            false => self.originate(context, generated.envelope, generated.packet),
        }
        self.drain_router(context);
    }

    fn handle_kernel(&mut self, context: &mut NodeContext, device: usize, bytes: Bytes) {
        if let Some(interface) = device.checked_sub(1) {
            self.handle_equipment_frame(context, interface, &bytes);
            return self.drain_router(context);
        }
        let envelope = context.track_application_packet(&bytes);
        match (is_ipv6(&bytes), envelope.id) {
            // The kernel sends router solicitations and group reports on every device. They are not
            // drops.
            (true, None) => logging::packet_ignored(
                context.now,
                "no node needs a kernel's IPv6 signalling",
                &bytes,
            ),
            (true, Some(_)) if !self.carries_ipv6 => {
                context.drop_packet(None, envelope, Cause::Unsupported, DroppedPacket::Ip(&bytes));
                if let Some(packet) =
                    Packet::parse(&bytes).filter(|packet| !packet.destination.is_multicast())
                {
                    self.send_error(context, &packet, IcmpError::NetworkUnreachable);
                }
            }
            _ => self.originate(context, envelope, bytes),
        }
        self.drain_router(context);
    }

    fn handle_frame(&mut self, context: &mut NodeContext, interface: usize, frame: RadioFrame) {
        let envelope = frame.envelope();
        match self.interfaces[interface].handle_frame(context, frame) {
            Some(received) => self.handle_packet(context, interface, envelope, received),
            None => self.update_peers(context, interface),
        }
        self.drain_router(context);
    }

    fn handle_feedback(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        feedback: LinkFeedback,
    ) {
        match self.interfaces[interface].handle_feedback(context, interface, feedback) {
            Some(report) => self.router.handle_link_report(context.now, report),
            None => self.update_peers(context, interface),
        }
        self.drain_router(context);
    }

    fn handle_fix(&mut self, context: &mut NodeContext, fix: Fix) {
        self.router.handle_fix(context.now, fix);
    }

    fn held_packets(&self) -> Vec<(FlowId, u64)> {
        self.pending.flows().map(|flow| (flow, 1)).collect()
    }

    fn drop_held_packets(&mut self, context: &mut NodeContext, cause: Cause) {
        for plug in &mut self.plugs {
            plug.drop_waiting(context, cause);
        }
        for PendingPacket { envelope, bytes, .. } in self.pending.take(None) {
            context.drop_packet(None, envelope, cause, DroppedPacket::Ip(&bytes));
        }
    }

    fn handle_timeout(&mut self, context: &mut NodeContext) {
        for interface in 0..self.interfaces.len() {
            if self.interfaces[interface].handle_timeout(context) {
                self.update_peers(context, interface);
            }
        }
        self.handle_plug_timeouts(context);
        if self.router.poll_timeout() <= context.now {
            self.router.handle_timeout(context.now);
        }
        self.drain_router(context);
    }

    fn poll_timeout(&self) -> Instant {
        self.interfaces
            .iter()
            .map(Interface::poll_timeout)
            .chain(self.plugs.iter().map(PlugPort::poll_timeout))
            .fold(self.router.poll_timeout(), Instant::min)
    }

    fn interface(&mut self, index: usize) -> &mut Interface {
        &mut self.interfaces[index]
    }

    fn router(&mut self, interface: Option<usize>) -> Option<&mut dyn Router> {
        match interface {
            Some(interface) => self.interfaces[interface].router(),
            None => Some(self.router.as_mut()),
        }
    }
}
