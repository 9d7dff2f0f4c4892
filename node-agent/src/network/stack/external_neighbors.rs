//! How the IP stack deals with what the kernels of `external` neighbours send besides IP packets
//! for it to route: whole Ethernet frames, ARP, and IPv6's neighbour discovery.

use hoplab_formats::ip::Headers;
use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Class, Envelope};

use super::{IpStack, NO_IPV6};
use crate::context::NodeContext;
use crate::ethernet;
use crate::link::ReceivedPacket;
use crate::logging::{self, DroppedPacket};

impl IpStack {
    /// Handles something from a link layer that is not an IP packet.
    #[cold]
    pub(super) fn handle_other_payload(
        &mut self,
        context: &mut NodeContext,
        index: usize,
        envelope: Envelope,
        received: ReceivedPacket,
    ) {
        let interface = &mut self.interfaces[index];
        let network = Some(interface.settings.network);
        let own = interface.settings.station;
        let Some(frame) = ethernet::unwrap(&received.packet) else {
            return context.drop_packet(
                network,
                envelope,
                Cause::Malformed,
                DroppedPacket::Ip(&received.packet),
            );
        };
        let resolve =
            |address| interface.settings.station_of(address).filter(|&station| station == own);
        if let Some(reply) = ethernet::arp_reply(&interface.settings, &frame, resolve) {
            return interface.send(
                context,
                Some(received.from),
                Class::Application.into(),
                ethernet::wrap(&reply),
            );
        }
        let to = frame
            .first_chunk()
            .and_then(|&destination| ethernet::addressee(&interface.settings, destination));
        match (ethernet::untagged_ip(&frame), to.filter(|to| to.is_none_or(|to| to == own))) {
            (Some(packet), Some(to)) => {
                let received =
                    ReceivedPacket { from: received.from, to, packet: frame.slice_ref(packet) };
                self.handle_packet(context, index, envelope, received)
            }
            _ if received.to.is_none() => {
                logging::packet_ignored(context.now, "the frame is for `external` nodes", &frame)
            }
            _ => context.drop_packet(
                network,
                envelope,
                Cause::Unsupported,
                DroppedPacket::Ethernet(&frame),
            ),
        }
    }

    /// Whether an IPv6 packet from a link layer is to be routed or delivered. If not, it has been
    /// dealt with.
    #[cold]
    pub(super) fn admits_ipv6(
        &mut self,
        context: &mut NodeContext,
        index: usize,
        envelope: Envelope,
        received: &ReceivedPacket,
    ) -> bool {
        let interface = &mut self.interfaces[index];
        let packet = &received.packet[..];
        if !self.carries_ipv6 {
            match received.to {
                // Broadcasts are meant for the network's `external` nodes, so they are not lost
                // here.
                None => logging::packet_ignored(context.now, NO_IPV6, packet),
                Some(_) => context.drop_packet(
                    Some(interface.settings.network),
                    envelope,
                    Cause::Unsupported,
                    DroppedPacket::Ip(packet),
                ),
            }
            return false;
        }
        if let Some(answer) = ethernet::neighbor_advertisement(
            &interface.settings,
            interface.settings.address(),
            packet,
        ) {
            interface.send(context, Some(received.from), Class::Application.into(), answer);
        }
        Headers::parse(packet).is_some_and(|headers| !headers.is_kernel_signalling())
    }
}
