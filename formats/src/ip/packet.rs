//! Reads and rewrites whole IP packets, as a router does. This module is for hoplab's node agent,
//! and is not promised.
//!
//! A node calls these functions for every packet that it forwards, so they are `#[inline]`, and
//! read a field only when they are asked for it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4Header, Ipv4HeaderSlice, Ipv6Header, Ipv6HeaderSlice, UdpSlice};
use hoplab_proto::{Dscp, Instant};

use super::headers::Headers;
use super::options::{self, InvalidOption};

// The places of fields in an IPv4 header (RFC 791, section 3.1).
const V4_LENGTH_TO_OFFSET: Range<usize> = 2..8;
const V4_PROTOCOL: Range<usize> = 9..10;
const V4_SOURCE: Range<usize> = 12..16;
const V4_DESTINATION: Range<usize> = 16..20;

// The places of fields in an IPv6 header (RFC 8200, section 3).
const V6_END_OF_FLOW_LABEL: Range<usize> = 2..4;
const V6_LENGTH: Range<usize> = 4..6;
const V6_NEXT_HEADER: Range<usize> = 6..7;
const V6_HOP_LIMIT: usize = 7;
const V6_SOURCE: Range<usize> = 8..24;
const V6_DESTINATION: Range<usize> = 24..40;

/// The source and the destination of a packet.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Addresses<A> {
    /// The source address.
    pub source: A,
    /// The destination address.
    pub destination: A,
}

/// Whether the version field of an IP packet is 6.
#[inline]
pub fn is_ipv6(packet: &[u8]) -> bool {
    packet.first().is_some_and(|byte| byte >> 4 == 6)
}

/// Reads the addresses from an IPv4 or IPv6 header, without checking the rest of the packet.
#[inline]
pub fn addresses(packet: &[u8]) -> Option<Addresses<IpAddr>> {
    match packet.first()? >> 4 {
        4 => read_addresses::<4, _>(packet, V4_SOURCE, V4_DESTINATION),
        6 => read_addresses::<16, _>(packet, V6_SOURCE, V6_DESTINATION),
        _ => None,
    }
}

#[inline]
fn read_addresses<const BYTES: usize, A: From<[u8; BYTES]>>(
    packet: &[u8],
    source: Range<usize>,
    destination: Range<usize>,
) -> Option<Addresses<A>> {
    let read = |place| <[u8; BYTES]>::try_from(packet.get(place)?).ok().map(A::from);
    Some(Addresses { source: read(source)?, destination: read(destination)? })
}

/// A view of an IP packet that has all its bytes and, if it is IPv4, a correct header checksum.
pub struct WholePacket<'a> {
    bytes: &'a [u8],
    /// The header, if the packet is IPv4.
    v4: Option<Ipv4HeaderSlice<'a>>,
    /// The data after all IP headers, including IPv6's extension headers.
    payload: &'a [u8],
    /// The protocol of `payload`.
    protocol: IpNumber,
    is_fragment: bool,
}

impl<'a> WholePacket<'a> {
    /// Returns `None` if `bytes` are not a whole IPv4 packet, or if the header checksum is wrong.
    #[inline]
    pub fn parse_v4(bytes: &'a [u8]) -> Option<Self> {
        let header = Ipv4HeaderSlice::from_slice(bytes).ok()?;
        let payload = bytes.get(header.slice().len()..header.total_len().into())?;
        let is_intact = Sum16BitWords::new().add_slice(header.slice()).ones_complement() == 0;
        is_intact.then(|| Self {
            bytes,
            v4: Some(header),
            payload,
            protocol: header.protocol(),
            is_fragment: header.is_fragmenting_payload(),
        })
    }

    /// Returns `None` if `bytes` are not a whole IPv6 packet.
    #[inline]
    pub fn parse_v6(bytes: &'a [u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
        let all = Headers::parse(bytes).filter(|all| all.body.len() == all.body_bytes)?;
        // A length of zero with further bytes is that of a jumbogram, which no network can carry.
        (header.payload_length() > 0 || bytes.len() == Ipv6Header::LEN).then(|| Self {
            bytes,
            v4: None,
            payload: all.body,
            protocol: IpNumber(all.protocol),
            is_fragment: all.is_fragment(),
        })
    }

    /// Returns the bytes that were parsed.
    #[inline]
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Whether the packet is IPv6, and not IPv4.
    #[inline]
    pub fn is_ipv6(&self) -> bool {
        self.v4.is_none()
    }

    /// Returns the addresses, if the packet is IPv4.
    #[inline]
    pub fn ipv4_addresses(&self) -> Option<Addresses<Ipv4Addr>> {
        let header = self.v4?;
        Some(Addresses { source: header.source_addr(), destination: header.destination_addr() })
    }

    /// Returns the addresses, if the packet is IPv6.
    #[inline]
    pub fn ipv6_addresses(&self) -> Option<Addresses<Ipv6Addr>> {
        match self.v4 {
            Some(_) => None,
            None => read_addresses::<16, _>(self.bytes, V6_SOURCE, V6_DESTINATION),
        }
    }

    /// Returns the time to live, or the hop limit.
    #[inline]
    pub fn ttl(&self) -> u8 {
        self.v4.map_or_else(|| self.bytes[V6_HOP_LIMIT], |header| header.ttl())
    }

    /// Returns the identification, or the last 16 bits of the flow label.
    #[inline]
    pub fn identification(&self) -> u16 {
        match self.v4 {
            Some(header) => header.identification(),
            None => {
                let field = self.bytes[V6_END_OF_FLOW_LABEL].try_into();
                u16::from_be_bytes(field.expect("the range has two bytes"))
            }
        }
    }

    /// Whether the packet has IPv4 options.
    #[inline]
    pub fn has_options(&self) -> bool {
        self.v4.is_some_and(|header| !header.options().is_empty())
    }

    /// Whether the packet is one of several fragments of a datagram.
    #[inline]
    pub fn is_fragment(&self) -> bool {
        self.is_fragment
    }

    /// Whether a router may fragment the packet, which for IPv6 it never may.
    #[inline]
    pub fn may_be_fragmented(&self) -> bool {
        self.v4.is_some_and(|header| !header.dont_fragment())
    }

    /// Returns the size of the IPv4 header with its options, or of the fixed IPv6 header.
    #[inline]
    pub fn header_bytes(&self) -> usize {
        self.v4.map_or(Ipv6Header::LEN, |header| header.slice().len())
    }

    /// Returns the bytes after [`Self::header_bytes`], up to the packet's total length.
    #[inline]
    pub fn body(&self) -> &'a [u8] {
        match self.v4 {
            Some(_) => self.payload,
            None => &self.bytes[Ipv6Header::LEN..],
        }
    }

    /// Returns the destination port and the payload, if the packet is an unfragmented UDP datagram.
    #[inline]
    pub fn udp(&self) -> Option<(u16, &'a [u8])> {
        if self.protocol != IpNumber::UDP || self.is_fragment {
            return None;
        }
        let udp = UdpSlice::from_slice(self.payload).ok()?;
        Some((udp.destination_port(), udp.payload()))
    }

    /// Returns the parts of the packet that forwarding does not change, to be hashed: the fields
    /// between the code point and the time to live, the protocol, the two addresses, and the body.
    #[inline]
    pub fn immutable_parts(&self) -> [&'a [u8]; 4] {
        let bytes = self.bytes;
        match self.v4 {
            Some(_) => [
                &bytes[V4_LENGTH_TO_OFFSET],
                &bytes[V4_PROTOCOL],
                &bytes[V4_SOURCE.start..V4_DESTINATION.end],
                self.body(),
            ],
            None => [
                &bytes[V6_END_OF_FLOW_LABEL.start..V6_LENGTH.end],
                &bytes[V6_NEXT_HEADER],
                &bytes[V6_SOURCE.start..V6_DESTINATION.end],
                self.body(),
            ],
        }
    }

    /// Returns a copy of the packet with its time to live decremented, for the next hop. Returns
    /// `None` if the time to live has run out.
    #[inline]
    pub fn forwarded(&self) -> Option<Vec<u8>> {
        (self.ttl() > 1).then(|| {
            self.rewritten(|header| header.time_to_live -= 1, |header| header[V6_HOP_LIMIT] -= 1)
        })
    }

    /// Returns a copy of the packet with another [`Self::identification`].
    pub fn with_identification(&self, number: u16) -> Vec<u8> {
        self.rewritten(
            |header| header.identification = number,
            |header| header[V6_END_OF_FLOW_LABEL].copy_from_slice(&number.to_be_bytes()),
        )
    }

    /// Returns a copy of a packet that has no code point, with the code point `dscp`.
    pub fn with_dscp(&self, dscp: Dscp) -> Vec<u8> {
        self.rewritten(
            |header| header.dscp = dscp.value().try_into().expect("a DSCP has six bits"),
            |header| {
                // The traffic class follows the four bits of the version, and so spans two bytes.
                header[0] |= dscp.to_tos() >> 4;
                header[1] |= dscp.to_tos() << 4;
            },
        )
    }

    /// Returns a copy of the packet with its Record Route and Timestamp options filled in by a node
    /// that forwards it on the interface with the address `outgoing`. `is_own` says whether an
    /// address belongs to that node.
    pub fn with_hop_recorded(
        &self,
        now: Instant,
        outgoing: Ipv4Addr,
        is_own: impl Fn(Ipv4Addr) -> bool,
    ) -> Result<Vec<u8>, InvalidOption> {
        let Some(header) = self.v4 else { return Ok(self.bytes.to_vec()) };
        let mut header = header.to_header();
        options::record_hop(header.options.as_mut_slice(), now, outgoing, is_own)?;
        Ok(assemble(header, self.payload))
    }

    /// Returns a copy of the packet with a change to its header: `v4`, or `v6` to the bytes.
    #[inline]
    fn rewritten(&self, v4: impl FnOnce(&mut Ipv4Header), v6: impl FnOnce(&mut [u8])) -> Vec<u8> {
        let Some(header) = self.v4 else {
            let mut bytes = self.bytes.to_vec();
            v6(&mut bytes[..Ipv6Header::LEN]);
            return bytes;
        };
        let mut header = header.to_header();
        v4(&mut header);
        assemble(header, self.payload)
    }

    /// Splits the packet into fragments of at most `mtu` bytes (RFC 791, section 3.2). Returns
    /// `None` if the packet may not be fragmented, or if a fragment's offset would overflow.
    pub fn fragments(&self, mtu: usize) -> Option<Vec<Vec<u8>>> {
        let original = self.v4.filter(|_| self.may_be_fragmented())?.to_header();
        // Offsets count in blocks of eight bytes.
        let blocks = (mtu - original.header_len()) / 8;
        let chunks = self.payload.chunks(8 * blocks);
        let count = chunks.len();
        let mut fragments = Vec::with_capacity(count);
        for (number, chunk) in chunks.enumerate() {
            let mut header = original.clone();
            if number > 0 {
                header.options =
                    options::for_later_fragments(&original.options)[..].try_into().ok()?;
            }
            // The packet may itself be a fragment, with an offset and with more to follow.
            header.fragment_offset =
                (original.fragment_offset.value() + (number * blocks) as u16).try_into().ok()?;
            header.more_fragments |= number + 1 < count;
            header.set_payload_len(chunk.len()).ok()?;
            fragments.push(assemble(header, chunk));
        }
        Some(fragments)
    }
}

/// Joins a header and a payload, and fills in the header checksum.
#[inline]
fn assemble(mut header: Ipv4Header, payload: &[u8]) -> Vec<u8> {
    header.header_checksum = header.calc_header_checksum();
    [&header.to_bytes(), payload].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(bytes: &[u8]) -> Option<WholePacket<'_>> {
        WholePacket::parse_v4(bytes).or_else(|| WholePacket::parse_v6(bytes))
    }

    /// The widely quoted worked example of the IPv4 header checksum, followed by the 95 bytes of
    /// payload that its length field calls for.
    fn example() -> Vec<u8> {
        let header = [0x4500, 0x0073, 0, 0x4000, 0x4011, 0xb861, 0xc0a8, 0x0001, 0xc0a8, 0x00c7u16];
        header.iter().flat_map(|word| word.to_be_bytes()).chain([0; 95]).collect()
    }

    #[test]
    fn forwarding_decrements_the_ttl_and_updates_the_checksum() {
        let before = example();
        let mut after = example();
        after[8] = 0x3f;
        after[10] = 0xb9;
        assert_eq!(parse(&before).unwrap().forwarded().unwrap(), after);
    }

    #[test]
    fn a_packet_with_a_ttl_of_one_is_not_forwarded() {
        let builder = etherparse::PacketBuilder::ipv4([10, 1, 0, 1], [10, 1, 0, 2], 1).udp(9, 9);
        let mut bytes = Vec::new();
        builder.write(&mut bytes, b"x").unwrap();
        let packet = parse(&bytes).unwrap();
        assert_eq!((packet.udp(), packet.forwarded()), (Some((9, &b"x"[..])), None));
    }

    #[test]
    fn the_data_of_a_later_fragment_is_not_read_as_an_extension_header() {
        // The fragment header names Destination Options, which are in the first fragment only.
        let start = [0x60, 0, 0, 0, 0, 16, 44, 9];
        let fragment = [60, 0, 0, 8, 0, 0, 0, 1];
        let bytes = [&start[..], &[0xfd; 32], &fragment, &[0xff; 8]].concat();
        assert!(parse(&bytes).unwrap().is_fragment());
    }

    #[test]
    fn a_header_with_any_bit_flipped_is_rejected() {
        for bit in 0..160 {
            let mut bytes = example();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(parse(&bytes).is_none(), "bit {bit}");
        }
    }

    #[test]
    fn an_ipv6_packet_is_rewritten_in_the_fields_of_rfc_8200() {
        let source = Ipv6Addr::new(0xfd68, 0, 0, 0, 0, 0, 0, 1);
        let destination = Ipv6Addr::new(0xff15, 0, 0, 0, 0, 0, 0, 7);
        let with_start =
            |start: [u8; 8]| [&start[..], &source.octets(), &destination.octets()].concat();
        let bytes = with_start([0x60, 0, 0, 0, 0, 0, 59, 9]);
        let packet = parse(&bytes).unwrap();
        assert_eq!(
            addresses(&bytes),
            Some(Addresses { source: source.into(), destination: destination.into() })
        );
        assert_eq!(packet.forwarded().unwrap(), with_start([0x60, 0, 0, 0, 0, 0, 59, 8]));
        assert_eq!(packet.with_identification(0x0102), with_start([0x60, 0, 1, 2, 0, 0, 59, 9]));
        let expedited = Dscp::from_tos(0xb8);
        assert_eq!(packet.with_dscp(expedited), with_start([0x6b, 0x80, 0, 0, 0, 0, 59, 9]));
    }
}
