//! A link layer's view of its node: a radio to pass frames to, and the statistics of its network.

use bytes::Bytes;
use hoplab_proto::contract::v1::{Cause, NetworkTally};
use hoplab_proto::{Class, Envelope, Instant, Protocol, RadioFrame, Station};

use crate::context::NodeContext;
use crate::logging::DroppedPacket;
use crate::settings::InterfaceSettings;

/// What a link layer is given with each call: the model time, its interface's settings and the
/// node's outputs.
pub struct LinkContext<'a> {
    pub now: Instant,
    pub interface: &'a InterfaceSettings,
    pub node: &'a mut NodeContext,
}

impl LinkContext<'_> {
    /// Returns the counters of this interface's network for the current second.
    pub fn tally(&mut self) -> &mut NetworkTally {
        self.node.stats.network(self.now, self.interface.network)
    }

    /// Queues a frame for the radio, and counts it. A `to` of `None` is a broadcast.
    pub fn transmit(
        &mut self,
        to: Option<Station>,
        protocol: Protocol,
        envelope: Envelope,
        payload: Bytes,
    ) {
        match envelope.class {
            Class::Traffic(_) => self.tally().data_transmissions += 1,
            // The radio repeats a discovery message, so the emulator counts each transmission.
            Class::LinkControl if protocol == Protocol::Discovery => {}
            Class::LinkControl => self.tally().l2_bytes += payload.len() as u64,
            Class::Routing | Class::Application => {}
        }
        let InterfaceSettings { network, station: from, .. } = *self.interface;
        let frame = RadioFrame::new(network, from, to, protocol, envelope, payload);
        self.node.frames.push_back((self.now, frame));
    }

    /// Counts an IP packet as dropped on this interface's network.
    pub fn drop_packet(&mut self, envelope: Envelope, cause: Cause, packet: &[u8]) {
        self.node.drop_packet(
            Some(self.interface.network),
            envelope,
            cause,
            DroppedPacket::Ip(packet),
        );
    }

    /// Counts a received frame as dropped, because the link layer cannot parse it.
    pub fn drop_malformed(&mut self, frame: &RadioFrame) {
        let packet = DroppedPacket::Frame(frame, Some(self.interface));
        self.node.drop_packet(
            Some(self.interface.network),
            frame.envelope(),
            Cause::Malformed,
            packet,
        );
    }
}
