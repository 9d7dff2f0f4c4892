//! OLSR's wire format (RFC 3626, sections 3.3, 5.1, 6.1, 9.1 and 12.1), apart from its behaviour.
//!
//! A [`Packet`] leaves its messages' bodies as bytes, because most flooded messages are duplicates
//! and a relay must pass on even those it cannot read. [`Body::decode`] opens one.

mod body;
mod extended;
mod packet;
mod runs;
mod vtime;

pub use body::{
    Body, Content, Foreign, Hello, LinkCode, LinkMessage, LinkType, NeighborType, Tc, kind,
};
pub use extended::{Cia, FastHello, Htc, Motion, Role};
pub use packet::{
    Header, MAX_BODY_BYTES, MAX_PACKET_BYTES, MESSAGE_HEADER_BYTES, Message, PACKET_HEADER_BYTES,
    Packet,
};
pub use vtime::Vtime;

/// OLSR's UDP port (3.1).
pub const PORT: u16 = 698;

/// A node that is never a relay (18.8).
pub const WILL_NEVER: u8 = 0;
/// The usual willingness.
pub const WILL_DEFAULT: u8 = 3;
/// A node that is always a relay.
pub const WILL_ALWAYS: u8 = 7;

/// Whether the sequence number `a` is more recent than `b`, across wrap-around (19).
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
