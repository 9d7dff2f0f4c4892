//! One radio of an `external` node, as the Ethernet port that the node's kernel takes it for.

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::Ethernet2Header;
use hoplab_formats::ip::Headers;
use hoplab_proto::{Instant, Station};

use super::mac_table::MacTable;
use crate::context::{NodeContext, ToKernel};
use crate::dlep::Modem;
use crate::ethernet;
use crate::link::ReceivedPacket;
use crate::network::interface::Interface;

/// Converts between the Ethernet frames of one TAP device and the payloads of one link layer.
pub struct Port {
    pub interface: Interface,
    /// The index of the TAP device.
    device: usize,
    /// The station behind each MAC address that is no radio's.
    mac_table: MacTable,
    /// The DLEP modem that tells the user's router about the radio's neighbours, if there is one.
    modem: Option<Modem>,
}

impl Port {
    pub fn new(now: Instant, device: usize, interface: Interface, has_ipv6: bool) -> Self {
        let settings = &interface.settings;
        let dlep = settings.neighbors.as_ref().filter(|neighbors| neighbors.dlep);
        let own_rates = dlep.and_then(|neighbors| neighbors.rates.get(settings.station.index()));
        let modem = own_rates.map(|&rates| Modem::new(now, settings, rates, has_ipv6));
        Self { interface, device, mac_table: MacTable::default(), modem }
    }

    /// Handles a frame from the kernel if it need not go on air: one for the DLEP modem, or an ARP
    /// request that the node can answer itself. Returns whether the frame was one of those.
    pub fn answer_locally(&mut self, context: &mut NodeContext, frame: &Bytes) -> bool {
        if let Some(modem) = &mut self.modem
            && modem.is_addressed_by(frame)
        {
            self.interface.capture_frame(context, frame);
            modem.handle_frame(context.now, frame.clone());
            self.run_modem(context);
            return true;
        }
        let resolve = |address| self.station_to_answer_for(address);
        let Some(reply) = ethernet::arp_reply(&self.interface.settings, frame, resolve) else {
            return false;
        };
        context.send_to_kernel(ToKernel::Device(self.device, reply));
        true
    }

    /// Returns the station in whose name the port answers an ARP request for `address`.
    fn station_to_answer_for(&self, address: Ipv4Addr) -> Option<Station> {
        let settings = &self.interface.settings;
        let station = match settings.station_of(address) {
            // With `arp: real`, the request crosses the air and the address's owner answers it.
            Some(_) if settings.has_real_arp => None,
            Some(owner) => Some(owner),
            // Plugged-in equipment hears no requests, and is reached through the plug's station.
            None => settings.plug_for(address),
        };
        station.filter(|&station| station != settings.station)
    }

    /// Returns the station that gets the frames for a MAC address, or `None` if they are broadcast.
    pub fn station_for(&self, now: Instant, destination: [u8; 6]) -> Option<Station> {
        ethernet::addressee(&self.interface.settings, destination)
            .unwrap_or_else(|| self.mac_table.station_of(now, destination))
    }

    /// Returns what goes on air for a frame from the kernel, which has `header` and is sent to
    /// `to`.
    ///
    /// That is the bare IP packet if the receiver can rebuild the header from the link addresses.
    /// Any other frame is wrapped, and goes on air whole.
    pub fn payload_for_air(
        &self,
        header: &Ethernet2Header,
        to: Option<Station>,
        frame: &Bytes,
    ) -> Bytes {
        let settings = &self.interface.settings;
        if let Some(packet) = ethernet::untagged_ip(frame)
            && Headers::parse(packet).is_some()
            && *header == ethernet::header_for(settings, settings.station, to, packet)
        {
            return frame.slice_ref(packet);
        }
        ethernet::wrap(frame)
    }

    /// Returns the Ethernet frame for something that the link layer has received. This undoes the
    /// sender's [`Self::payload_for_air`].
    pub fn frame_for_kernel(&mut self, now: Instant, received: &ReceivedPacket) -> Bytes {
        let ReceivedPacket { from, to, packet } = received;
        match ethernet::unwrap(packet) {
            Some(frame) => {
                self.mac_table.learn(now, &frame, *from);
                frame
            }
            None => ethernet::encode_frame(&self.interface.settings, *from, *to, packet),
        }
    }

    /// Lets the DLEP modem do whatever is due, and passes its frames to the kernel.
    pub fn run_modem(&mut self, context: &mut NodeContext) {
        let Some(modem) = &mut self.modem else { return };
        modem.handle_timeout(context.now, || self.interface.neighbors(context.now));
        while let Some(frame) = modem.poll_frame() {
            self.interface.capture_frame(context, &frame);
            context.send_to_kernel(ToKernel::Device(self.device, frame));
        }
    }

    /// Returns the model time at which the next timer of the interface or the modem is due.
    pub fn poll_timeout(&self) -> Instant {
        let modem = self.modem.as_ref().map_or(Instant::NEVER, Modem::poll_timeout);
        self.interface.poll_timeout().min(modem)
    }
}
