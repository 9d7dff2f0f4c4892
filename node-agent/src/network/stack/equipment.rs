//! How the IP stack exchanges packets with the real equipment on a wire.

use std::net::Ipv4Addr;

use bytes::Bytes;

use super::{Delivery, IpStack};
use crate::context::{NodeContext, ToKernel};
use crate::ip::Packet;
use crate::link::ReceivedPacket;

impl IpStack {
    /// The interface and the next hop for `address`, if equipment on one of the node's wires may have it.
    pub(super) fn hop_to_equipment(&self, address: Ipv4Addr) -> Option<(usize, Delivery)> {
        self.interfaces.iter().enumerate().find_map(|(index, wire)| {
            let station = wire.addresses.plug_for(address)?;
            let is_here = station == wire.config.station;
            Some((index, if is_here { Delivery::Plug(address) } else { Delivery::To(station) }))
        })
    }

    /// Copies a broadcast to the equipment that is plugged in on `interface`, or with `None` a multicast
    /// to all equipment that is plugged in here.
    pub(super) fn copy_to_equipment(
        &self,
        context: &mut NodeContext,
        interface: Option<usize>,
        packet: &[u8],
    ) {
        for plug in self.plugs.iter().filter(|plug| interface.is_none_or(|it| it == plug.interface))
        {
            plug.broadcast(context, &self.interfaces[plug.interface], packet);
        }
    }

    /// Handles an Ethernet frame from the equipment on the wire of `interface`.
    pub(super) fn handle_equipment_frame(
        &mut self,
        context: &mut NodeContext,
        interface: usize,
        frame: &Bytes,
    ) {
        let (wire, plug) = (
            &self.interfaces[interface],
            self.plugs.iter_mut().find(|plug| plug.interface == interface),
        );
        let Some((to, bytes)) = plug.and_then(|plug| plug.handle_frame(context, wire, frame))
        else {
            return;
        };
        let (own, envelope) = (wire.config.station, context.track_application_packet(&bytes));
        context.arrival_time = context.now;
        match to {
            Some(station) if station == own => self.handle_packet(
                context,
                interface,
                envelope,
                ReceivedPacket { from: own, to, packet: bytes },
            ),
            Some(station) => {
                self.output(context, interface, Delivery::To(station), envelope, bytes)
            }
            None => {
                // The equipment is no MPR selector, so this node floods its multicast as its own.
                let flooded = Packet::parse(&bytes)
                    .filter(Packet::is_routable_multicast)
                    .and_then(|it| it.forwarded());
                let (onto, sent) = match flooded {
                    Some(packet) => {
                        (0..self.interfaces.len(), self.duplicates.originate(context.now, packet))
                    }
                    None => (interface..interface + 1, bytes.clone()),
                };
                onto.for_each(|onto| {
                    self.output(context, onto, Delivery::Broadcast, envelope, sent.clone())
                });
                context.send_to_kernel(ToKernel::Device(0, bytes));
            }
        }
    }

    /// Sends the ARP requests that are due, and rejects the packets for hosts that have not answered.
    pub(super) fn handle_plug_timeouts(&mut self, context: &mut NodeContext) {
        for index in 0..self.plugs.len() {
            let plug = &mut self.plugs[index];
            for (envelope, bytes) in plug.handle_timeout(context, &self.interfaces[plug.interface])
            {
                Packet::parse(&bytes)
                    .inspect(|packet| self.reject_unroutable(context, envelope, packet));
            }
        }
    }
}
