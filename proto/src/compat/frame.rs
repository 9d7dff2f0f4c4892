//! The frame and the notice that have no place for the id of a tracked packet.

use bytes::Bytes;

use crate::{
    Class, Dscp, Envelope, Fix, LinkFeedback, NetworkId, PacketId, Protocol, RadioFrame,
    RadioNotice, Station,
};

/// A link-layer packet, as a node hands it to a radio or receives it from one.
#[derive(Debug, Clone, PartialEq, Eq)]
#[deprecated(note = "use `RadioFrame`")]
pub struct Frame {
    /// The network that the frame travels on.
    pub network: NetworkId,
    /// The radio that sends the frame.
    pub from: Station,
    /// The radio that the frame is addressed to, or `None` for a broadcast.
    pub to: Option<Station>,
    /// The format of the payload.
    pub protocol: Protocol,
    /// What kind of sender produced the frame.
    pub class: Class,
    /// The bytes that the frame carries. All receivers share one copy.
    pub payload: Bytes,
}

impl Frame {
    /// The IP packet in the frame, if the frame's protocol carries one.
    pub fn ip_packet(&self) -> Option<&[u8]> {
        self.protocol.ip_packet(&self.payload)
    }

    /// The code point of the IP packet in the frame, or zero if there is no such packet.
    pub fn dscp(&self) -> Dscp {
        self.protocol.dscp(&self.payload)
    }

    /// Converts the frame to a [`RadioFrame`], which holds the tracked packet `id` if there is one.
    pub fn with_id(self, id: Option<PacketId>) -> RadioFrame {
        let Self { network, from, to, protocol, class, payload } = self;
        RadioFrame::new(network, from, to, protocol, Envelope::new(class, id), payload)
    }
}

impl From<Frame> for RadioFrame {
    fn from(frame: Frame) -> Self {
        frame.with_id(None)
    }
}

impl RadioFrame {
    /// Splits the frame into a released frame and the id of the tracked packet in it.
    #[doc(hidden)]
    pub fn into_released(self) -> (Frame, Option<PacketId>) {
        let Self { network, from, to, protocol, class, id, payload, .. } = self;
        (Frame { network, from, to, protocol, class, payload }, id)
    }
}

/// One input from the medium to a node.
#[derive(Debug, Clone, PartialEq)]
#[deprecated(note = "use `RadioNotice`")]
pub enum Notice {
    /// One of the node's radios received this frame.
    Frame(Frame),
    /// The node was switched on (`true`) or off (`false`).
    Power(bool),
    /// One of the node's radios reports on its link to a neighbour.
    Link(LinkFeedback),
    /// The node's position and velocity. Only nodes that are configured to use fixes get them.
    Fix(Fix),
}

impl Notice {
    /// Converts the notice to a [`RadioNotice`]. If it has a frame, that frame gets the `id`.
    pub fn with_id(self, id: Option<PacketId>) -> RadioNotice {
        match self {
            Self::Frame(frame) => RadioNotice::Frame(frame.with_id(id)),
            Self::Power(on) => RadioNotice::Power(on),
            Self::Link(feedback) => RadioNotice::Link(feedback),
            Self::Fix(fix) => RadioNotice::Fix(fix),
        }
    }
}

impl From<Notice> for RadioNotice {
    fn from(notice: Notice) -> Self {
        notice.with_id(None)
    }
}

impl RadioNotice {
    /// Splits the notice into a released notice and the id of the tracked packet in its frame.
    /// Returns `None` for a kind of notice that release 0.1.1 does not have.
    #[doc(hidden)]
    pub fn into_released(self) -> Option<(Notice, Option<PacketId>)> {
        match self {
            Self::Frame(frame) => {
                let (frame, id) = frame.into_released();
                Some((Notice::Frame(frame), id))
            }
            Self::Power(on) => Some((Notice::Power(on), None)),
            Self::Link(feedback) => Some((Notice::Link(feedback), None)),
            Self::Fix(fix) => Some((Notice::Fix(fix), None)),
            #[allow(unreachable_patterns, reason = "a new kind of notice must need no edit here")]
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_and_a_notice_are_no_larger_than_the_pairs_that_they_replace() {
        assert!(size_of::<RadioFrame>() <= size_of::<(Frame, Option<PacketId>)>());
        assert!(size_of::<RadioNotice>() <= size_of::<(Notice, Option<PacketId>)>());
    }

    #[test]
    fn notices_without_a_frame_are_unchanged_by_conversion_and_back() {
        let link = LinkFeedback {
            network: NetworkId(1),
            to: Station(2),
            error_rate: 0.5,
            is_broken: true,
        };
        let fix = Fix { position: [1.0, 2.0, 3.0], velocity: [4.0, 5.0, 6.0] };
        for notice in [Notice::Power(true), Notice::Link(link), Notice::Fix(fix)] {
            assert_eq!(RadioNotice::from(notice.clone()).into_released(), Some((notice, None)));
        }
    }
}
