//! How the IP stack exchanges packets with real equipment, such as a laptop or a camera.
//!
//! A topology can plug equipment into a `wire` network, at one of its stations. The equipment may
//! then take any address of the wire's subnet that no station has. The wire's other stations send
//! the packets for such an address to the station with the plug, whose
//! [`PlugPort`](crate::network::plug::PlugPort) passes them on as Ethernet frames. In the other
//! direction, that station puts the equipment's packets on the wire.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::Envelope;

use super::{Delivery, Hop, IpStack};
use crate::context::{NodeContext, ToKernel};
use crate::ip::Packet;
use crate::link::ReceivedPacket;

impl IpStack {
    /// Returns the next hop towards `address`, if equipment on one of the node's wires may have
    /// that address.
    pub(super) fn hop_to_equipment(&self, address: Ipv4Addr) -> Option<Hop> {
        for (interface, wire) in self.interfaces.iter().enumerate() {
            let Some(plug_station) = wire.settings.plug_for(address) else { continue };
            let delivery = if wire.settings.has_own_plug() {
                Delivery::Plug(address)
            } else {
                Delivery::To(plug_station)
            };
            return Some(Hop { interface, delivery });
        }
        None
    }

    /// Copies a broadcast on the network of `interface` to the equipment, if this node has that
    /// network's plug.
    pub(super) fn copy_to_equipment(
        &self,
        context: &mut NodeContext,
        interface: usize,
        packet: &[u8],
    ) {
        if let Some(plug) = self.plugs.iter().find(|plug| plug.interface == interface) {
            plug.broadcast(context, &self.interfaces[interface], packet);
        }
    }

    /// Copies a multicast to the equipment at each of this node's plugs.
    pub(super) fn copy_to_all_equipment(&self, context: &mut NodeContext, packet: &[u8]) {
        for plug in &self.plugs {
            plug.broadcast(context, &self.interfaces[plug.interface], packet);
        }
    }

    /// Handles an Ethernet frame from the equipment that is plugged into the wire of `interface`.
    pub(super) fn handle_equipment_frame(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        frame: &Bytes,
    ) {
        let wire = &self.interfaces[interface];
        let Some(plug) = self.plugs.iter_mut().find(|plug| plug.interface == interface) else {
            return;
        };
        // The port deals with ARP itself, and passes on only IPv4 packets.
        let Some(received) = plug.handle_frame(context, wire, frame) else { return };

        // The packet enters the emulation here, so it counts as that of an application on this
        // node.
        let envelope = context.track_application_packet(&received.packet);
        context.arrival_time = context.now;

        // The frame's destination MAC address says which of the wire's stations the packet is for.
        match received.to {
            Some(station) if station == wire.settings.station => {
                self.handle_packet(context, interface, envelope, received);
            }
            Some(station) => {
                self.output(context, interface, Delivery::To(station), envelope, received.packet);
            }
            None => self.handle_equipment_broadcast(context, interface, envelope, received),
        }
    }

    /// Passes a broadcast or multicast from the equipment to the other stations, and to this node's
    /// own applications.
    fn handle_equipment_broadcast(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        envelope: Envelope,
        received: ReceivedPacket,
    ) {
        let bytes = received.packet;
        let routable = Packet::parse(&bytes).filter(Packet::is_routable_multicast);
        match routable.and_then(|packet| packet.forwarded()) {
            // A node relays floods only for the neighbours that have chosen it as a multipoint
            // relay. Equipment runs no routing protocol, so this node starts the flood as its own.
            Some(forwarded) => {
                let flood = self.duplicates.originate(context.now, forwarded);
                self.broadcast_on_all_interfaces(context, envelope, &flood);
            }
            // The packet may not leave the wire, because of its address or its time to live.
            None => self.output(context, interface, Delivery::Broadcast, envelope, bytes.clone()),
        }
        context.send_to_kernel(ToKernel::Device(0, bytes));
    }

    /// Sends the plugs' ARP requests that are due, and rejects the packets that have waited for a
    /// host that does not answer.
    pub(super) fn handle_plug_timeouts(&mut self, context: &mut NodeContext) {
        // Rejecting a packet borrows the whole stack, so the loop cannot borrow the plugs.
        for index in 0..self.plugs.len() {
            let plug = &mut self.plugs[index];
            let undeliverable = plug.handle_timeout(context, &self.interfaces[plug.interface]);
            for (envelope, bytes) in undeliverable {
                if let Some(packet) = Packet::parse(&bytes) {
                    self.reject_unroutable(context, envelope, &packet);
                }
            }
        }
    }
}
