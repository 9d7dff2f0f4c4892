//! Ethernet framing for TAP devices and packet captures.
//!
//! A radio's link address is its station number, and its MAC address is only an encoding of that
//! number and the network's. An Ethernet header that follows from those does not go on air. Any
//! other frame of an `external` node is [wrapped](wrap), and goes on air whole.

use std::net::{IpAddr, Ipv4Addr};

use bytes::Bytes;
use etherparse::{
    ArpEthIpv4Packet, ArpOperation, ArpPacket, EtherType, Ethernet2Header, Icmpv6Type, IpNumber,
    PacketBuilder,
};
pub use hoplab_formats::ethernet::{ip_packet, untagged_ip};
use hoplab_formats::ip::Headers;
use hoplab_formats::ip::packet::{addresses, is_ipv6};
use hoplab_proto::{Station, WRAPPED_ETHERNET};
use ipnet::Ipv4Net;

use crate::settings::InterfaceSettings;

/// The first two bytes of every MAC address: the "locally administered" bit, and `h` for hoplab.
const MAC_PREFIX: [u8; 2] = [0x02, b'h'];

/// Returns the MAC address of `station` on the interface's network: the prefix, and then the
/// network's and the station's numbers, each counted from 1.
pub fn mac_address(interface: &InterfaceSettings, station: Station) -> [u8; 6] {
    let [n0, n1] = (interface.network.0 + 1).to_be_bytes();
    let [s0, s1] = station.0.wrapping_add(1).to_be_bytes();
    [MAC_PREFIX[0], MAC_PREFIX[1], n0, n1, s0, s1]
}

/// Puts an IP packet in the Ethernet frame that would have carried it. If `to` is `None`, the frame
/// goes to the packet's multicast group or to the broadcast address.
pub fn encode_frame(
    interface: &InterfaceSettings,
    from: Station,
    to: Option<Station>,
    packet: &[u8],
) -> Bytes {
    [&header_for(interface, from, to, packet).to_bytes(), packet].concat().into()
}

/// The header that [`encode_frame`] gives a packet.
pub fn header_for(
    interface: &InterfaceSettings,
    from: Station,
    to: Option<Station>,
    packet: &[u8],
) -> Ethernet2Header {
    let destination = match to {
        Some(station) => mac_address(interface, station),
        None => group_address(packet).unwrap_or([0xff; 6]),
    };
    let ether_type = if is_ipv6(packet) { EtherType::IPV6 } else { EtherType::IPV4 };
    Ethernet2Header { source: mac_address(interface, from), destination, ether_type }
}

/// Returns the MAC address of the multicast group that a packet is for, by RFC 1112, section 6.4,
/// for IPv4, and by RFC 2464, section 7, for IPv6, which has no other kind of broadcast.
fn group_address(packet: &[u8]) -> Option<[u8; 6]> {
    match addresses(packet)?.destination {
        IpAddr::V4(group) => {
            let [_, b, c, d] = group.octets();
            group.is_multicast().then_some([0x01, 0x00, 0x5e, b & 0x7f, c, d])
        }
        IpAddr::V6(group) => {
            let [.., a, b, c, d] = group.octets();
            Some([0x33, 0x33, a, b, c, d])
        }
    }
}

/// Who gets a frame with this destination: a station, or with `Some(None)` all stations. Returns
/// `None` for a unicast address that is no radio's.
pub fn addressee(interface: &InterfaceSettings, destination: [u8; 6]) -> Option<Option<Station>> {
    let [first, .., s0, s1] = destination;
    let station = Station(u16::from_be_bytes([s0, s1]).wrapping_sub(1));
    match first & 1 == 1 {
        true => Some(None),
        false => (station.0 < interface.stations && destination == mac_address(interface, station))
            .then_some(Some(station)),
    }
}

/// Whether a frame belongs to a routing protocol that does not use IP: IS-IS, or the originator and
/// neighbour messages of batman-adv.
pub fn is_routing(frame: &[u8]) -> bool {
    matches!(frame.get(12..), Some([..=5, _, 0xfe, 0xfe, ..] | [0x43, 0x05, 0 | 3 | 4, ..]))
}

/// Makes a frame into a payload for a link layer: [`WRAPPED_ETHERNET`], the type of service of any
/// IP packet in it, and the frame.
pub fn wrap(frame: &[u8]) -> Bytes {
    let tos = ip_packet(frame).and_then(Headers::parse).map_or(0, |headers| headers.tos);
    [&[WRAPPED_ETHERNET, tos], frame].concat().into()
}

/// The frame in a payload that [`wrap`] has made.
pub fn unwrap(payload: &Bytes) -> Option<Bytes> {
    (payload.first() == Some(&WRAPPED_ETHERNET) && payload.len() >= 2 + Ethernet2Header::LEN)
        .then(|| payload.slice(2..))
}

/// Builds the answer to a neighbour solicitation for the twin of the interface's `address` (RFC
/// 4861, sections 4.3 and 4.4).
pub fn neighbor_advertisement(
    interface: &InterfaceSettings,
    address: Ipv4Net,
    packet: &[u8],
) -> Option<Bytes> {
    const SOLICITATION: u8 = 135;
    const ADVERTISEMENT: u8 = 136;
    /// The Router, Solicited and Override flags.
    const FLAGS: [u8; 4] = [0xe0, 0, 0, 0];
    /// The type and the length of the option for the target's MAC address.
    const OPTION: [u8; 2] = [2, 1];

    // Another hop limit or code makes a solicitation invalid (RFC 4861, section 7.1.1).
    let headers = Headers::parse(packet).filter(|it| {
        it.protocol == IpNumber::IPV6_ICMP.0
            && (it.offset, it.ttl) == (0, u8::MAX)
            && it.body.starts_with(&[SOLICITATION, 0])
    })?;
    let target = *headers.body.get(8..)?.first_chunk::<16>()?;
    let is_own = crate::twin::of_interface(address).iter().any(|own| own.addr().octets() == target);
    let IpAddr::V6(asker) =
        Some(headers.source).filter(|source| is_own && !source.is_unspecified())?
    else {
        return None;
    };
    let kind = Icmpv6Type::Unknown { type_u8: ADVERTISEMENT, code_u8: 0, bytes5to8: FLAGS };
    let body = [&target[..], &OPTION, &mac_address(interface, interface.station)].concat();
    let mut bytes = Vec::new();
    PacketBuilder::ipv6(target, asker.octets(), u8::MAX)
        .icmpv6(kind)
        .write(&mut bytes, &body)
        .ok()?;
    Some(bytes.into())
}

/// Builds the reply to a frame that is an ARP request (RFC 826), on behalf of the station that
/// `resolve` gives for the requested address.
pub fn arp_reply(
    interface: &InterfaceSettings,
    frame: &[u8],
    resolve: impl Fn(Ipv4Addr) -> Option<Station>,
) -> Option<Bytes> {
    let (_, request) =
        Ethernet2Header::from_slice(frame).ok().filter(|it| it.0.ether_type == EtherType::ARP)?;
    let request = ArpPacket::from_slice(request).ok()?.try_eth_ipv4().ok()?;
    let station = resolve(Ipv4Addr::from(request.target_ipv4))?;
    let reply = ArpEthIpv4Packet {
        operation: ArpOperation::REPLY,
        sender_mac: mac_address(interface, station),
        sender_ipv4: request.target_ipv4,
        target_mac: request.sender_mac,
        target_ipv4: request.sender_ipv4,
    };
    (request.operation == ArpOperation::REQUEST).then(|| encode_arp(&reply, reply.target_mac))
}

/// Puts an ARP message in an Ethernet frame.
pub fn encode_arp(message: &ArpEthIpv4Packet, destination: [u8; 6]) -> Bytes {
    let header =
        Ethernet2Header { source: message.sender_mac, destination, ether_type: EtherType::ARP };
    [&header.to_bytes()[..], &message.to_bytes()].concat().into()
}
