//! The network layer for `protocol: external`. Each radio is bridged to a TAP device, and the
//! node's kernel does the routing, usually with a routing daemon of the user's.

use std::collections::BTreeMap;

use bytes::Bytes;
use etherparse::{EtherType, Ethernet2Header};
use hoplab_formats::ip::Headers;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Envelope, FlowId, Frame, Instant, LinkFeedback, Station};

use super::interface::Interface;
use super::layer::NetworkLayer;
use super::mac_table::MacTable;
use super::transit::Transit;
use crate::context::{NodeContext, ToKernel};
use crate::dlep::Modem;
use crate::ethernet::{self};
use crate::ip::Packet;
use crate::logging::DroppedPacket;
use crate::traffic::{self, GeneratedPacket};

/// Passes packets between each interface and the TAP device with the same index.
pub struct TapBridge {
    interfaces: Vec<Interface>,
    /// For each unicast flow, how many packets have gone into the kernel and not come out again.
    in_kernel: BTreeMap<FlowId, u64>,
    transit: Transit,
    /// For each interface, the station behind each MAC address that is no radio's.
    mac_tables: Vec<MacTable>,
    /// For each interface, its DLEP modem if it has one.
    modems: Vec<Option<Modem>>,
}

impl TapBridge {
    pub fn new(now: Instant, interfaces: Vec<Interface>, has_ipv6: bool) -> Self {
        let modems = interfaces.iter().map(|each| {
            let (options, own) =
                (each.neighbor_options().filter(|it| it.dlep)?, each.config.station);
            Some(Modem::new(now, &each.config, *options.rates.get(own.index())?, has_ipv6))
        });
        Self {
            modems: modems.collect(),
            mac_tables: interfaces.iter().map(|_| MacTable::default()).collect(),
            interfaces,
            in_kernel: BTreeMap::new(),
            transit: Transit::default(),
        }
    }

    /// Lets the modem of one interface act, and passes its frames to the kernel.
    fn run_modem(&mut self, context: &mut NodeContext, device: usize) {
        let (Some(modem), interface) = (&mut self.modems[device], &mut self.interfaces[device])
        else {
            return;
        };
        modem.handle_timeout(context.now, || interface.neighbors(context.now));
        while let Some(frame) = modem.poll_frame() {
            interface.capture_frame(context, &frame);
            context.send_to_kernel(ToKernel::Device(device, frame));
        }
    }

    /// Sends a frame of the kernel over the air: only its IP packet if the header follows from the link
    /// addresses, and otherwise whole.
    fn transmit(
        &mut self,
        context: &mut NodeContext,
        device: usize,
        header: &Ethernet2Header,
        frame: &Bytes,
    ) {
        let config = &self.interfaces[device].config;
        let to = ethernet::addressee(config, header.destination)
            .unwrap_or_else(|| self.mac_tables[device].station_of(context.now, header.destination));
        let bare = ethernet::untagged_ip(frame).filter(|packet| {
            Headers::parse(packet).is_some()
                && *header == ethernet::header_for(config, config.station, to, packet)
        });
        let payload = bare.map_or_else(|| ethernet::wrap(frame), |packet| frame.slice_ref(packet));
        let envelope = match ethernet::ip_packet(frame) {
            Some(packet) => self.classify(context, device, to.is_some(), packet),
            None if ethernet::is_routing(frame) => {
                self.count_routing(context, device, frame.len() - Ethernet2Header::LEN)
            }
            None => Class::Application.into(),
        };
        self.interfaces[device].send(context, to, envelope, payload);
    }

    fn count_routing(&self, context: &mut NodeContext, device: usize, bytes: usize) -> Envelope {
        let tally = context.stats.network(context.now, self.interfaces[device].config.network);
        tally.l3_packets += 1;
        tally.l3_bytes += bytes as u64;
        Class::Routing.into()
    }

    /// Counts an IP packet that has been received, which was addressed to `to`. Returns whether it ends
    /// here, and so is not for the kernel.
    fn count_received(
        &mut self,
        context: &mut NodeContext,
        envelope: Envelope,
        to: Option<Station>,
        bytes: &[u8],
    ) -> bool {
        if Self::track(context, &mut self.transit, envelope, to.is_none(), bytes) {
            return true;
        }
        let Some(packet) = Packet::parse(bytes) else { return false };
        let is_local =
            self.interfaces.iter().any(|each| each.addresses.own().addr() == packet.destination);
        let is_counted = (is_local || to.is_none())
            && context.deliver_to_sink(&packet, is_local.then_some(envelope.class));
        // The user's multicast router may forward a flow's packet.
        is_counted && !packet.is_routable_multicast()
    }

    /// Gives a packet to the kernel, and counts it as held there if it belongs to a unicast flow.
    fn enter_kernel(&mut self, context: &mut NodeContext, envelope: Envelope, item: ToKernel) {
        if let Some(flow) = envelope.class.flow() {
            *self.in_kernel.entry(flow).or_default() += 1;
        }
        context.send_to_kernel(item);
    }

    /// Works out the envelope of a packet that the kernel sends, from the packet's bytes. Also counts
    /// routing overhead, and notes that a flow's packet has left the kernel.
    fn classify(
        &mut self,
        context: &mut NodeContext,
        device: usize,
        is_unicast: bool,
        bytes: &[u8],
    ) -> Envelope {
        let Some(headers) = Headers::parse(bytes) else { return Class::Application.into() };
        if headers.is_routing() {
            return self.count_routing(context, device, headers.payload_bytes());
        }
        if let Some(forwarded) = self.transit.leave(&headers) {
            return forwarded;
        }
        let Some(flow) = Packet::parse(bytes).and_then(|packet| traffic::flow_of(&packet)) else {
            return context.track_application_packet(bytes);
        };
        let held = self.in_kernel.get_mut(&flow).filter(|held| is_unicast && **held > 0);
        Class::Traffic(held.map(|held| *held -= 1).map(|()| flow)).into()
    }

    /// Reports a tracked packet that has reached this node, or notes that the kernel may forward it.
    /// Returns whether the packet belongs to a built-in flow and ends here.
    fn track(
        context: &mut NodeContext,
        transit: &mut Transit,
        envelope: Envelope,
        is_flood: bool,
        packet: &[u8],
    ) -> bool {
        let Some(headers) = envelope.id.and_then(|_| Headers::parse(packet)) else {
            return false;
        };
        if context.tracker.is_local(headers.destination) {
            return context.track_arrival(envelope, packet);
        }
        if is_flood {
            context.track_arrival(envelope, packet);
        }
        if !is_flood || headers.destination.is_multicast() && headers.ttl > 1 {
            transit.enter(context, envelope, &headers, is_flood);
        }
        false
    }
}

impl NetworkLayer for TapBridge {
    fn send(&mut self, context: &mut NodeContext, generated: GeneratedPacket) {
        // A kernel has no route for a group unless the user gives it one, so these go straight to the radios.
        if generated.destination.is_multicast() || generated.is_ipv6_broadcast() {
            let count = if generated.is_ipv6_broadcast() { 1 } else { self.interfaces.len() };
            for interface in &mut self.interfaces[..count] {
                interface.send(context, None, generated.envelope, generated.packet.clone());
            }
            return;
        }
        let datagram = Packet::parse(&generated.packet).and_then(|packet| packet.udp());
        let payload = generated.packet.slice_ref(datagram.map_or(&[], |(_, payload)| payload));
        self.enter_kernel(
            context,
            generated.envelope,
            ToKernel::Datagram(generated.destination, payload),
        );
    }

    fn handle_kernel(&mut self, context: &mut NodeContext, device: usize, frame: Bytes) {
        let interface = &self.interfaces[device];
        let Interface { config, addresses, .. } = interface;
        let Ok((header, _)) = Ethernet2Header::from_slice(&frame) else {
            let (envelope, dropped) = (Class::Application.into(), DroppedPacket::Ethernet(&frame));
            return context.drop_packet(Some(config.network), envelope, Cause::Malformed, dropped);
        };
        if let Some(modem) =
            self.modems[device].as_mut().filter(|modem| modem.is_addressed_by(&frame))
        {
            interface.capture_frame(context, &frame);
            modem.handle_frame(context.now, frame);
            return self.run_modem(context, device);
        }
        let resolve = |address| {
            let station = if interface.has_real_arp {
                addresses.plug_for(address)
            } else {
                addresses.resolve(address)
            };
            station.filter(|&station| station != config.station)
        };
        match (header.ether_type == EtherType::ARP)
            .then(|| ethernet::arp_reply(config, &frame, resolve))
            .flatten()
        {
            Some(reply) => context.send_to_kernel(ToKernel::Device(device, reply)),
            None => self.transmit(context, device, &header, &frame),
        }
    }

    fn handle_frame(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        frame: Frame,
        envelope: Envelope,
    ) {
        let Some(received) = self.interfaces[interface].handle_frame(context, frame, envelope)
        else {
            return;
        };
        let frame = match ethernet::unwrap(&received.packet) {
            Some(frame) => {
                self.mac_tables[interface].learn(context.now, &frame, received.from);
                frame
            }
            None => ethernet::encode_frame(
                &self.interfaces[interface].config,
                received.from,
                received.to,
                &received.packet,
            ),
        };
        if ethernet::ip_packet(&frame)
            .is_some_and(|packet| self.count_received(context, envelope, received.to, packet))
        {
            return;
        }
        self.enter_kernel(context, envelope, ToKernel::Device(interface, frame));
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
        (0..self.modems.len()).for_each(|device| self.run_modem(context, device));
        self.transit.expire(context, context.now);
    }

    fn poll_timeout(&self) -> Instant {
        self.interfaces
            .iter()
            .map(Interface::poll_timeout)
            .chain(self.modems.iter().flatten().map(Modem::poll_timeout))
            .fold(self.transit.poll_timeout(), Instant::min)
    }

    fn interfaces(&mut self) -> &mut [Interface] {
        &mut self.interfaces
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
        self.transit.expire(context, Instant::NEVER);
        for (flow, count) in std::mem::take(&mut self.in_kernel) {
            (0..count).for_each(|_| {
                context.drop_packet(
                    None,
                    Class::Traffic(Some(flow)).into(),
                    Cause::ExternalRouter,
                    DroppedPacket::Unknown,
                )
            });
        }
    }
}
