//! The headers of a packet that may be cut short, and what they say about its purpose.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice};

use super::{ICMP, ICMP_V6, TCP, UDP};

/// The UDP ports that mark a packet as routing traffic. In order: the MANET protocols (OLSRv2 among
/// them), RIP, RIPng, AODV, OLSR and Babel.
const ROUTING_PORTS: [u16; 6] = [269, 520, 521, 654, 698, 6696];

/// Identifies the datagram that a fragment belongs to: the source, the destination, the protocol
/// and the identification (RFC 791, section 3.2).
pub type DatagramKey = (IpAddr, IpAddr, u8, u32);

/// The headers of one IP packet or fragment.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Headers<'a> {
    /// The source address.
    pub source: IpAddr,
    /// The destination address.
    pub destination: IpAddr,
    /// The protocol of the body, after any IPv6 extension headers.
    pub protocol: u8,
    /// The type-of-service byte, or IPv6's traffic class.
    pub tos: u8,
    /// The time to live, or IPv6's hop limit.
    pub ttl: u8,
    /// The identification field. It is zero in an IPv6 packet that is not a fragment.
    pub identification: u32,
    /// The position of the body in its datagram, in bytes. It is zero except in a later fragment.
    pub offset: usize,
    /// Whether further fragments of the datagram follow.
    pub has_more_fragments: bool,
    /// The size of the IP headers, in bytes.
    pub header_bytes: usize,
    /// The size of the body according to the headers, in bytes.
    pub body_bytes: usize,
    /// The bytes after the IP headers, as far as they are present.
    pub body: &'a [u8],
}

/// The part of a TCP header that tells what a segment does.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct TcpSegment {
    /// The sequence number.
    pub sequence: u32,
    /// The SYN flag.
    pub syn: bool,
    /// The ACK flag.
    pub ack: bool,
    /// The FIN flag.
    pub fin: bool,
    /// The RST flag.
    pub rst: bool,
}

impl<'a> Headers<'a> {
    /// Returns `None` if `packet` does not start with complete IPv4 or IPv6 headers.
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        let mut headers = match packet.first()? >> 4 {
            4 => Self::parse_v4(packet)?,
            _ => Self::parse_v6(packet)?,
        };
        headers.body = &headers.body[..headers.body.len().min(headers.body_bytes)];
        Some(headers)
    }

    fn parse_v4(packet: &'a [u8]) -> Option<Self> {
        let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
        let header_bytes = header.slice().len();
        // A host that leaves TCP's segmentation to its network card captures a length of zero.
        let total = Some(header.total_len().into()).filter(|&total| total > 0);
        Some(Self {
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            protocol: header.protocol().0,
            tos: packet[1],
            ttl: header.ttl(),
            identification: header.identification().into(),
            offset: 8 * usize::from(header.fragments_offset().value()),
            has_more_fragments: header.more_fragments(),
            header_bytes,
            body_bytes: total.unwrap_or(packet.len()).checked_sub(header_bytes)?,
            body: &packet[header_bytes..],
        })
    }

    fn parse_v6(packet: &'a [u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
        let mut headers = Self {
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            protocol: header.next_header().0,
            tos: header.traffic_class(),
            ttl: header.hop_limit(),
            identification: 0,
            offset: 0,
            has_more_fragments: false,
            header_bytes: header.slice().len(),
            body_bytes: header.payload_length().into(),
            body: &packet[header.slice().len()..],
        };
        while headers.offset == 0 {
            let length = match IpNumber(headers.protocol) {
                IpNumber::IPV6_HEADER_HOP_BY_HOP
                | IpNumber::IPV6_ROUTE_HEADER
                | IpNumber::IPV6_DESTINATION_OPTIONS => 8 + 8 * usize::from(*headers.body.get(1)?),
                IpNumber::IPV6_FRAGMENTATION_HEADER => {
                    let fragment = Ipv6FragmentHeaderSlice::from_slice(headers.body).ok()?;
                    headers.identification = fragment.identification();
                    headers.offset = 8 * usize::from(fragment.fragment_offset().value());
                    headers.has_more_fragments = fragment.more_fragments();
                    fragment.slice().len()
                }
                _ => break,
            };
            // Every extension header starts with the protocol of what follows it.
            headers.protocol = headers.body[0];
            headers.body = headers.body.get(length..)?;
            headers.header_bytes += length;
            headers.body_bytes = headers.body_bytes.checked_sub(length)?;
        }
        Some(headers)
    }

    /// Whether the packet is one of several fragments of a datagram.
    pub fn is_fragment(&self) -> bool {
        self.offset > 0 || self.has_more_fragments
    }

    /// Returns what all fragments of the packet's datagram have in common.
    pub fn datagram_key(&self) -> DatagramKey {
        (self.source, self.destination, self.protocol, self.identification)
    }

    /// Returns what tells the packet from others, and stays the same when a router forwards it or
    /// makes it the first of several fragments. The bytes include TCP's or UDP's checksum.
    pub fn fingerprint(&self) -> (DatagramKey, usize, &'a [u8]) {
        (self.datagram_key(), self.offset, &self.body[..self.body.len().min(32)])
    }

    /// The size of the datagram up to the end of this packet, as it would be without fragmentation.
    pub fn datagram_bytes(&self) -> usize {
        self.header_bytes + self.offset + self.body_bytes
    }

    /// The size of the data in the datagram up to the end of this packet, without the TCP, UDP or
    /// ICMP header.
    pub fn payload_bytes(&self) -> usize {
        let transport_header = match (self.protocol, self.body.get(12)) {
            (TCP, Some(words)) if self.offset == 0 => 4 * usize::from(words >> 4),
            (TCP, _) => 20,
            (UDP | ICMP | ICMP_V6, _) => 8,
            _ => 0,
        };
        (self.offset + self.body_bytes).saturating_sub(transport_header)
    }

    /// Returns the source port and the destination port, if the packet has them.
    pub fn ports(&self) -> Option<(u16, u16)> {
        let has_ports = self.offset == 0
            && matches!(IpNumber(self.protocol), IpNumber::TCP | IpNumber::UDP | IpNumber::SCTP);
        let &[a, b, c, d] = self.body.first_chunk().filter(|_| has_ports)?;
        Some((u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])))
    }

    /// Returns the sequence number and the flags, if the packet starts with a TCP header.
    pub fn tcp(&self) -> Option<TcpSegment> {
        let header: &[u8; 14] = self.body.first_chunk()?;
        let flag = |bit: u8| header[13] >> bit & 1 == 1;
        (self.protocol == TCP && self.offset == 0).then(|| TcpSegment {
            sequence: u32::from_be_bytes([header[4], header[5], header[6], header[7]]),
            fin: flag(0),
            syn: flag(1),
            rst: flag(2),
            ack: flag(4),
        })
    }

    /// Whether the packet is OSPF, or UDP to the port of a well-known routing protocol.
    pub fn is_routing(&self) -> bool {
        self.protocol == IpNumber::OSPFIGP.0
            || self.protocol == UDP
                && self.ports().is_some_and(|(_, to)| ROUTING_PORTS.contains(&to))
    }

    /// Whether the body starts with the type of an ICMP error (RFC 792; RFC 4443, section 2.1).
    #[doc(hidden)]
    pub fn is_icmp_error(&self) -> bool {
        matches!(
            (self.protocol, self.body.first()),
            (ICMP, Some(3 | 4 | 5 | 11 | 12)) | (ICMP_V6, Some(..128))
        )
    }

    fn icmp_v6_type(&self) -> Option<u8> {
        self.body.first().copied().filter(|_| self.protocol == ICMP_V6 && self.offset == 0)
    }

    /// Whether the packet is IGMP or MLD, by which a host reports the multicast groups that it
    /// joins and leaves.
    pub fn is_group_management(&self) -> bool {
        self.protocol == IpNumber::IGMP.0 || matches!(self.icmp_v6_type(), Some(130..=132 | 143))
    }

    /// Whether a kernel sends such a packet on its own behalf: IGMP, MLD or neighbour discovery.
    pub fn is_kernel_signalling(&self) -> bool {
        self.is_group_management() || matches!(self.icmp_v6_type(), Some(133..=137))
    }
}
