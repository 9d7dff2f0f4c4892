//! What passes between a node and the medium: frames in both directions, and notices to the node.

use bytes::Bytes;

use super::dscp::Dscp;
use super::envelope::{Envelope, PacketId};
use super::frame::{Class, Fix, LinkFeedback, NetworkId, Protocol, Station};

/// A link-layer packet with its envelope, as a node hands it to a radio or receives it from one.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RadioFrame {
    /// The network that the frame travels on.
    pub network: NetworkId,
    /// The radio that sends the frame.
    pub from: Station,
    /// The radio that the frame is addressed to, or `None` for a broadcast.
    pub to: Option<Station>,
    /// The format of the payload.
    pub protocol: Protocol,
    // The envelope's two fields lie in the frame itself. As a nested `Envelope`, their padding
    // would grow every queued frame from 56 bytes to 64.
    /// What kind of sender produced the frame.
    pub class: Class,
    /// The id of the tracked packet in the frame, if there is one. A relay must keep it.
    pub id: Option<PacketId>,
    /// The bytes that the frame carries. All receivers share one copy.
    pub payload: Bytes,
}

impl RadioFrame {
    /// Creates a frame from the radio `from` to the radio `to`, or to all radios if that is `None`.
    /// For a packet that is not tracked, a [`Class`] converts into its envelope.
    #[inline]
    pub fn new(
        network: NetworkId,
        from: Station,
        to: Option<Station>,
        protocol: Protocol,
        envelope: Envelope,
        payload: Bytes,
    ) -> Self {
        let Envelope { class, id } = envelope;
        Self { network, from, to, protocol, class, id, payload }
    }

    /// The envelope of the packet in the frame, under which its arrival or loss is counted.
    #[inline]
    pub fn envelope(&self) -> Envelope {
        Envelope { class: self.class, id: self.id }
    }

    /// The IP packet in the frame, if the frame's protocol carries one.
    pub fn ip_packet(&self) -> Option<&[u8]> {
        self.protocol.ip_packet(&self.payload)
    }

    /// The code point of the IP packet in the frame, or zero if there is no such packet.
    pub fn dscp(&self) -> Dscp {
        self.protocol.dscp(&self.payload)
    }
}

/// One input from the medium to a node.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum RadioNotice {
    /// One of the node's radios received this frame.
    Frame(RadioFrame),
    /// The node was switched on (`true`) or off (`false`).
    Power(bool),
    /// One of the node's radios reports on its link to a neighbour.
    Link(LinkFeedback),
    /// The node's position and velocity. Only nodes that are configured to use fixes get them.
    Fix(Fix),
}
