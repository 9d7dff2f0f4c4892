//! OLSR's wire format (RFC 3626, sections 3.3, 5.1, 6.1, 9.1 and 12.1). This module only encodes
//! and decodes, and holds no protocol behaviour.
//!
//! A [`Packet`] leaves the bodies of its messages as bytes, because most flooded messages are
//! duplicates, and because a relay must forward even the types that it cannot read.
//! [`Body::decode`] decodes a body.

mod body;
mod extended;
mod packet;
mod runs;
pub(super) mod summary;
mod vtime;

pub use body::{
    Body, Content, Foreign, Hello, LinkCode, LinkMessage, LinkType, NeighborType, Tc, kind,
};
pub use extended::{Cia, FastHello, Htc, Motion, Role};
pub(crate) use packet::BodyLimit;
pub use packet::{
    Header, MAX_BODY_BYTES, MAX_PACKET_BYTES, MESSAGE_HEADER_BYTES, Message, PACKET_HEADER_BYTES,
    Packet,
};
pub use vtime::Vtime;

/// OLSR's UDP port (RFC 3626, section 3.1).
pub const PORT: u16 = 698;

/// The willingness of a node that is never selected as a relay (RFC 3626, section 18.8).
pub const WILL_NEVER: u8 = 0;
/// The willingness that a node has unless it is configured otherwise.
pub const WILL_DEFAULT: u8 = 3;
/// The willingness of a node that is always selected as a relay.
pub const WILL_ALWAYS: u8 = 7;

/// Returns whether the sequence number `a` is more recent than `b`, allowing for wrap-around (RFC
/// 3626, section 19).
pub fn is_newer(a: u16, b: u16) -> bool {
    const HALF: u16 = u16::MAX / 2;
    (a > b && a - b <= HALF) || (b > a && b - a > HALF)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequence_numbers_wrap() {
        assert!(is_newer(0, 65_535) && !is_newer(65_535, 0));
        assert!(is_newer(32_767, 0) && !is_newer(32_768, 0));
        assert!(!is_newer(5, 5));
    }
}
