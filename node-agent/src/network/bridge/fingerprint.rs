//! What tells a packet from others while a kernel forwards it.

use std::hash::BuildHasher;

use bytes::Bytes;
use etherparse::IpNumber;
use hoplab_formats::flow_header::FlowHeader;
use hoplab_formats::ip::Headers;
use rustc_hash::FxBuildHasher;

use crate::ethernet;
use crate::ip::Packet;

/// How many bytes of a packet's body go into its fingerprint.
const BODY_BYTES: usize = 32;

/// Returns a packet's label: its IPv4 identification, or the end of its IPv6 flow label.
pub fn label(packet: &[u8]) -> u16 {
    Packet::parse(packet).map_or(0, |packet| packet.identification())
}

/// Returns a copy of an Ethernet frame in which the IP packet has another [`label`].
pub fn with_label(frame: &Bytes, label: u16) -> Bytes {
    let Some(bytes) = ethernet::ip_packet(frame) else { return frame.clone() };
    let Some(packet) = Packet::parse(bytes) else { return frame.clone() };
    let header = &frame[..frame.len() - bytes.len()];
    [header, &packet.with_identification(label)].concat().into()
}

/// Returns a hash of the parts of a packet that stay the same when a router forwards it, makes it
/// the first of several fragments, or translates its source address.
pub fn of(headers: &Headers, label: u16) -> u64 {
    if let Some(header) = FlowHeader::of_packet(headers) {
        // The sender's kernel writes the IP and UDP headers anew, and this header is unique.
        return FxBuildHasher.hash_one(header);
    }
    let part = |start: usize, end: usize| {
        headers.body.get(start..end.min(headers.body.len())).unwrap_or_default()
    };
    // Source NAT rewrites the source port or an echo's identifier, and with it the checksum. A
    // router may also lower the maximum segment size among TCP's options.
    let parts = match IpNumber(headers.protocol) {
        IpNumber::UDP => [part(2, 6), part(8, BODY_BYTES)],
        IpNumber::TCP => [part(2, 16), &[]],
        // NAT also rewrites the packet that an error quotes.
        IpNumber::ICMP | IpNumber::IPV6_ICMP if headers.is_icmp_error() => [part(0, 2), &[]],
        IpNumber::ICMP | IpNumber::IPV6_ICMP => [part(0, 2), part(6, BODY_BYTES)],
        _ => [part(0, BODY_BYTES), &[]],
    };
    // Only the fragments of an IPv6 datagram have an identification beside their label.
    let fragment_id = if headers.destination.is_ipv6() { headers.identification } else { 0 };
    FxBuildHasher.hash_one((headers.destination, headers.protocol, label, fragment_id, parts))
}
