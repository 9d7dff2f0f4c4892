//! The envelope that accompanies a packet through the nodes and the medium, so that the packet's
//! arrival or loss can be counted. An envelope is not part of a frame's bytes, and takes no
//! airtime.

use std::num::NonZeroU64;

use super::frame::{Class, NodeId};

/// How many bits of a [`PacketId`] hold the packet's number.
const NUMBER_BITS: u32 = 48;

/// Identifies one *tracked* packet in a run: a packet of an application, a replay or an MGEN
/// script.
///
/// The packet's origin reports what the packet is and when it was sent. Whoever receives or drops
/// the packet reports only this id. All fragments and copies of a packet have the same id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PacketId(NonZeroU64);

impl PacketId {
    /// Creates the id of the packet of `origin` that has this `number`, from 1 to 2^48 - 1. A
    /// node's numbers must rise from one packet to the next, across restarts too.
    pub fn new(origin: NodeId, number: u64) -> Self {
        let bits = u64::from(origin.0) << NUMBER_BITS | number & ((1 << NUMBER_BITS) - 1);
        Self(NonZeroU64::new(bits).unwrap_or(NonZeroU64::MIN))
    }

    /// Converts the value of a protobuf field, in which zero means that the packet is not tracked.
    pub fn from_bits(bits: u64) -> Option<Self> {
        NonZeroU64::new(bits).map(Self)
    }

    /// The value for a protobuf field.
    pub fn to_bits(self) -> u64 {
        self.0.get()
    }

    /// The node at which the packet started.
    pub fn origin(self) -> NodeId {
        NodeId((self.0.get() >> NUMBER_BITS) as u16)
    }
}

/// What is known of a packet besides its bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Envelope {
    /// What kind of sender produced the packet.
    pub class: Class,
    /// The packet's id, if the packet is tracked.
    pub id: Option<PacketId>,
}

impl Envelope {
    /// Creates the envelope of a packet of this class, which is tracked if it has an id.
    pub const fn new(class: Class, id: Option<PacketId>) -> Self {
        Self { class, id }
    }
}

impl From<Class> for Envelope {
    fn from(class: Class) -> Self {
        Self { class, id: None }
    }
}
