//! Finds the IP packet in an Ethernet frame.

use etherparse::{EtherType, Ethernet2Header, SingleVlanHeader};

/// The IP packet in a frame without VLAN tags.
pub fn untagged_ip(frame: &[u8]) -> Option<&[u8]> {
    let (header, payload) = Ethernet2Header::from_slice(frame).ok()?;
    [EtherType::IPV4, EtherType::IPV6].contains(&header.ether_type).then_some(payload)
}

/// The IP packet in a frame, behind any VLAN tags.
pub fn ip_packet(frame: &[u8]) -> Option<&[u8]> {
    let (header, payload) = Ethernet2Header::from_slice(frame).ok()?;
    ip_in_payload(header.ether_type, payload)
}

/// The IP packet in a link layer's payload of the type `ether_type`, behind any VLAN tags.
pub(crate) fn ip_in_payload(mut ether_type: EtherType, mut payload: &[u8]) -> Option<&[u8]> {
    loop {
        match ether_type {
            EtherType::IPV4 | EtherType::IPV6 => return Some(payload),
            EtherType::VLAN_TAGGED_FRAME | EtherType::PROVIDER_BRIDGING => {
                let (tag, rest) = SingleVlanHeader::from_slice(payload).ok()?;
                ether_type = tag.ether_type;
                payload = rest;
            }
            _ => return None,
        }
    }
}
