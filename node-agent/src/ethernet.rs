//! Ethernet framing, for TAP devices and captures. None of it goes on air: a link address is a
//! station's number, and a MAC address only spells that out.

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::{ArpEthIpv4Packet, ArpOperation, ArpPacket, EtherType, Ethernet2Header};
use hoplab_proto::Station;

use crate::config::InterfaceConfig;

/// Locally administered, and an `h`.
const PREFIX: [u8; 2] = [0x02, b'h'];

pub fn mac(interface: &InterfaceConfig, station: Station) -> [u8; 6] {
    let ([n0, n1], [s0, s1]) =
        ((interface.network.0 + 1).to_be_bytes(), station.0.wrapping_add(1).to_be_bytes());
    [PREFIX[0], PREFIX[1], n0, n1, s0, s1]
}

pub fn is_ipv6(packet: &[u8]) -> bool {
    packet.first().is_some_and(|byte| byte >> 4 == 6)
}

/// An IP packet in the frame that would have carried it.
pub fn wrap(
    interface: &InterfaceConfig,
    from: Station,
    to: Option<Station>,
    packet: &[u8],
) -> Bytes {
    let destination = match (to, is_ipv6(packet), packet.get(16..20), packet.get(36..40)) {
        (Some(station), ..) => mac(interface, station),
        // RFC 2464, section 7, and RFC 1112, section 6.4.
        (None, true, _, Some(&[a, b, c, d])) => [0x33, 0x33, a, b, c, d],
        (None, false, Some(&[224..=239, b, c, d]), _) => [0x01, 0x00, 0x5e, b & 0x7f, c, d],
        _ => [0xff; 6],
    };
    let ether_type = if is_ipv6(packet) { EtherType::IPV6 } else { EtherType::IPV4 };
    [&Ethernet2Header { source: mac(interface, from), destination, ether_type }.to_bytes(), packet]
        .concat()
        .into()
}

/// What a frame from the kernel asks for.
pub enum Request {
    /// Send this IP packet to a member, or to all.
    Send(Option<Station>, Bytes),
    /// Hand this ARP reply back.
    Answer(Bytes),
    /// Nothing: it asked after an address that no other member has.
    Ignore,
}

/// `None` for a frame that no radio can carry.
pub fn unwrap(interface: &InterfaceConfig, frame: &Bytes) -> Option<Request> {
    let (header, payload) = Ethernet2Header::from_slice(frame).ok()?;
    match header.ether_type {
        EtherType::ARP => Some(answer(interface, payload).map_or(Request::Ignore, Request::Answer)),
        EtherType::IPV4 | EtherType::IPV6 => {
            let [first, .., s0, s1] = header.destination;
            let station = Station(u16::from_be_bytes([s0, s1]).wrapping_sub(1));
            let is_for_all = first & 1 == 1;
            let is_known = is_for_all || header.destination == mac(interface, station);
            is_known
                .then(|| Request::Send((!is_for_all).then_some(station), frame.slice_ref(payload)))
        }
        _ => None,
    }
}

/// Answers an ARP request for any other member, whether or not it is within reach (RFC 826).
fn answer(interface: &InterfaceConfig, request: &[u8]) -> Option<Bytes> {
    let request = ArpPacket::from_slice(request).ok()?.try_eth_ipv4().ok()?;
    let station = interface.station_of(Ipv4Addr::from(request.target_ipv4))?;
    let reply = ArpEthIpv4Packet {
        operation: ArpOperation::REPLY,
        sender_mac: mac(interface, station),
        sender_ipv4: request.target_ipv4,
        target_mac: request.sender_mac,
        target_ipv4: request.sender_ipv4,
    };
    let header = Ethernet2Header {
        source: reply.sender_mac,
        destination: reply.target_mac,
        ether_type: EtherType::ARP,
    };
    let is_due = request.operation == ArpOperation::REQUEST && station != interface.station;
    is_due.then(|| [&header.to_bytes()[..], &reply.to_bytes()].concat().into())
}
