//! Ethernet framing for TAP devices and packet captures.
//!
//! Ethernet headers never go on air. A radio's link address is its station number, and its MAC
//! address is only an encoding of that number and the network's.

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::{ArpEthIpv4Packet, ArpOperation, ArpPacket, EtherType, Ethernet2Header};
use hoplab_proto::Station;

use crate::config::InterfaceConfig;

/// The first two bytes of every MAC address: the "locally administered" bit, and `h` for hoplab.
const MAC_PREFIX: [u8; 2] = [0x02, b'h'];

/// Returns the MAC address of `station` on the interface's network: the prefix, and then the
/// network's and the station's numbers, each counted from 1.
pub fn mac_address(interface: &InterfaceConfig, station: Station) -> [u8; 6] {
    let ([n0, n1], [s0, s1]) =
        ((interface.network.0 + 1).to_be_bytes(), station.0.wrapping_add(1).to_be_bytes());
    [MAC_PREFIX[0], MAC_PREFIX[1], n0, n1, s0, s1]
}

/// Whether the version field of an IP packet is 6.
pub fn is_ipv6(packet: &[u8]) -> bool {
    packet.first().is_some_and(|byte| byte >> 4 == 6)
}

/// Puts an IP packet in the Ethernet frame that would have carried it. If `to` is `None`, the frame
/// goes to the packet's multicast group or to the broadcast address.
pub fn encode_frame(
    interface: &InterfaceConfig,
    from: Station,
    to: Option<Station>,
    packet: &[u8],
) -> Bytes {
    let destination = match (to, is_ipv6(packet), packet.get(16..20), packet.get(36..40)) {
        (Some(station), ..) => mac_address(interface, station),
        // Multicast groups map to MAC addresses by RFC 2464, section 7, for IPv6, and by RFC 1112,
        // section 6.4, for IPv4.
        (None, true, _, Some(&[a, b, c, d])) => [0x33, 0x33, a, b, c, d],
        (None, false, Some(&[224..=239, b, c, d]), _) => [0x01, 0x00, 0x5e, b & 0x7f, c, d],
        _ => [0xff; 6],
    };
    let ether_type = if is_ipv6(packet) { EtherType::IPV6 } else { EtherType::IPV4 };
    [
        &Ethernet2Header { source: mac_address(interface, from), destination, ether_type }
            .to_bytes(),
        packet,
    ]
    .concat()
    .into()
}

/// What the node must do with an Ethernet frame that its kernel has sent on a TAP device.
pub enum KernelFrame {
    /// Send this IP packet to a station, or to all stations if `None`.
    Ip(Option<Station>, Bytes),
    /// Write this ARP reply back to the TAP device.
    ArpReply(Bytes),
    /// Do nothing. The frame is ARP, but is not a request for another station's address.
    Ignored,
}

/// Interprets an Ethernet frame from the kernel. Returns `None` if no radio can carry the frame: it
/// is truncated, is neither IP nor ARP, or has a MAC address from outside the network. `resolve`
/// gives the station on whose behalf an ARP request for an address is answered.
pub fn parse_frame(
    interface: &InterfaceConfig,
    frame: &Bytes,
    resolve: impl Fn(Ipv4Addr) -> Option<Station>,
) -> Option<KernelFrame> {
    let (header, payload) = Ethernet2Header::from_slice(frame).ok()?;
    match header.ether_type {
        EtherType::ARP => Some(
            arp_reply(interface, payload, resolve)
                .map_or(KernelFrame::Ignored, KernelFrame::ArpReply),
        ),
        EtherType::IPV4 | EtherType::IPV6 => {
            let [first, .., s0, s1] = header.destination;
            let station = Station(u16::from_be_bytes([s0, s1]).wrapping_sub(1));
            let is_group = first & 1 == 1;
            let is_known = is_group || header.destination == mac_address(interface, station);
            is_known
                .then(|| KernelFrame::Ip((!is_group).then_some(station), frame.slice_ref(payload)))
        }
        _ => None,
    }
}

/// Builds the reply to an ARP request for another station's address (RFC 826). The node answers on
/// that station's behalf, whether or not the station is in range.
fn arp_reply(
    interface: &InterfaceConfig,
    request: &[u8],
    resolve: impl Fn(Ipv4Addr) -> Option<Station>,
) -> Option<Bytes> {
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
