//! Finds the IP packet in an Ethernet frame.

use etherparse::{EtherType, Ethernet2Header};

/// The IP packet in a frame without VLAN tags.
pub fn untagged_ip(frame: &[u8]) -> Option<&[u8]> {
    let (header, payload) = Ethernet2Header::from_slice(frame).ok()?;
    [EtherType::IPV4, EtherType::IPV6].contains(&header.ether_type).then_some(payload)
}

/// The IP packet in a frame, behind any VLAN tags.
pub fn ip_packet(mut frame: &[u8]) -> Option<&[u8]> {
    while let [0x81, 0x00, ..] | [0x88, 0xa8, ..] = frame.get(12..)? {
        frame = frame.get(4..)?;
    }
    untagged_ip(frame)
}
