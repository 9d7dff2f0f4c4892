//! Parses, builds, forwards and fragments IP packets.

use std::net::{Ipv4Addr, Ipv6Addr};

use bytes::Bytes;
use etherparse::{
    IpNumber, Ipv4Header, Ipv4HeaderSlice, Ipv6Header, Ipv6HeaderSlice, PacketBuilder, UdpHeader,
    UdpSlice,
};
use hoplab_formats::ip::Headers;
use hoplab_proto::Dscp;

use crate::ip_options;
use crate::twin::{ipv4_twin, ipv6_twin};

/// The bytes that the IPv4 and UDP headers add to a payload.
pub const UDP_OVERHEAD: usize = Ipv4Header::MIN_LEN + UdpHeader::LEN;
/// The initial time to live of the routable packets that the node builds.
pub const DEFAULT_TTL: u8 = 64;
/// The position of the hop limit in an IPv6 header.
const HOP_LIMIT: usize = 7;
/// What stands for an IPv6 group that stays on its link, and for one that may leave it.
const LINK_LOCAL_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ROUTABLE_GROUP: Ipv4Addr = Ipv4Addr::new(239, 0, 0, 1);

/// A view of an IP packet whose headers are complete and, for IPv4, have a correct checksum.
///
/// Routers know only IPv4 addresses. An IPv6 packet therefore shows the IPv4 twins of its addresses, an
/// IPv4 group of the same scope for a group, and 0.0.0.0 for an address that has no twin.
pub struct Packet<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    bytes: &'a [u8],
    /// The header, if the packet is IPv4.
    v4: Option<Ipv4HeaderSlice<'a>>,
    /// The protocol and the data after all IP headers, and whether that data is a fragment.
    payload: (IpNumber, &'a [u8], bool),
}

/// The IPv4 address that stands for an IPv6 address.
fn stand_in(address: Ipv6Addr) -> Ipv4Addr {
    match address.octets() {
        // The scope is in the low four bits of the second byte (RFC 4291, section 2.7).
        [0xff, flags, ..] if flags & 0xf <= 2 => LINK_LOCAL_GROUP,
        [0xff, ..] => ROUTABLE_GROUP,
        _ => ipv4_twin(address)
            .filter(|twin| !twin.is_multicast() && !twin.is_broadcast())
            .unwrap_or(Ipv4Addr::UNSPECIFIED),
    }
}

impl<'a> Packet<'a> {
    /// Returns `None` if `bytes` are not an IP packet, or if the header checksum is wrong.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let Ok(header) = Ipv4HeaderSlice::from_slice(bytes) else { return Self::parse_v6(bytes) };
        let body = bytes.get(header.slice().len()..header.total_len().into())?;
        let is_intact =
            etherparse::checksum::Sum16BitWords::new().add_slice(header.slice()).ones_complement()
                == 0;
        is_intact.then(|| Self {
            source: header.source_addr(),
            destination: header.destination_addr(),
            bytes,
            v4: Some(header),
            payload: (header.protocol(), body, header.is_fragmenting_payload()),
        })
    }

    #[cold]
    fn parse_v6(bytes: &'a [u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(bytes).ok()?;
        let all = Headers::parse(bytes).filter(|all| all.body.len() == all.body_bytes)?;
        // A length of zero with further bytes is that of a jumbogram, which no network here can carry.
        (header.payload_length() > 0 || bytes.len() == Ipv6Header::LEN).then(|| Self {
            source: stand_in(header.source_addr()),
            destination: stand_in(header.destination_addr()),
            bytes,
            v4: None,
            payload: (IpNumber(all.protocol), all.body, all.is_fragment()),
        })
    }

    pub fn is_ipv6(&self) -> bool {
        self.v4.is_none()
    }

    /// The source and the destination, if the packet is IPv6.
    pub fn ipv6_addresses(&self) -> Option<[Ipv6Addr; 2]> {
        let address =
            |at: usize| self.bytes.get(at..)?.first_chunk::<16>().copied().map(Ipv6Addr::from);
        Some([address(8).filter(|_| self.is_ipv6())?, address(24)?])
    }

    /// Returns the destination port and the payload, if the packet is an unfragmented UDP datagram.
    pub fn udp(&self) -> Option<(u16, &'a [u8])> {
        let (IpNumber::UDP, data, false) = self.payload else { return None };
        let udp = UdpSlice::from_slice(data).ok()?;
        Some((udp.destination_port(), udp.payload()))
    }

    /// Returns a copy of the packet with its time to live decremented, for the next hop. Returns
    /// `None` if the time to live has run out.
    pub fn forwarded(&self) -> Option<Bytes> {
        (self.ttl() > 1).then(|| {
            self.rewritten(|header| header.time_to_live -= 1, |header| header[HOP_LIMIT] -= 1)
        })
    }

    /// Returns a copy of the packet with a change to its header: `v4` or, to the bytes, `v6`.
    pub fn rewritten(&self, v4: impl FnOnce(&mut Ipv4Header), v6: impl FnOnce(&mut [u8])) -> Bytes {
        let Some(mut header) = self.header() else {
            let mut bytes = self.bytes.to_vec();
            v6(&mut bytes[..Ipv6Header::LEN]);
            return bytes.into();
        };
        v4(&mut header);
        assemble(header, self.body())
    }

    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Whether the packet is multicast that may leave its link. Packets for 224.0.0.0/24 may not, whatever
    /// their time to live (RFC 5771, section 4), and nor may any from a link-local IPv6 address.
    pub fn is_routable_multicast(&self) -> bool {
        self.destination.is_multicast()
            && self.destination.octets()[..3] != [224, 0, 0]
            && !self.is_link_local()
    }

    /// Whether the packet has a link-local IPv6 address, and so must not be forwarded (RFC 4291, section 2.5.6).
    pub fn is_link_local(&self) -> bool {
        self.ipv6_addresses().is_some_and(|ends| ends.iter().any(Ipv6Addr::is_unicast_link_local))
    }

    pub fn has_options(&self) -> bool {
        self.v4.is_some_and(|header| !header.options().is_empty())
    }

    /// The time to live, or the hop limit.
    pub fn ttl(&self) -> u8 {
        self.v4.map_or_else(|| self.bytes[HOP_LIMIT], |header| header.ttl())
    }

    /// The identification, or the last 16 bits of the flow label.
    pub fn identification(&self) -> u16 {
        self.v4.map_or_else(
            || u16::from_be_bytes([self.bytes[2], self.bytes[3]]),
            |header| header.identification(),
        )
    }

    /// Returns a copy of the packet with another [`Self::identification`].
    pub fn with_identification(&self, number: u16) -> Bytes {
        self.rewritten(
            |header| header.identification = number,
            |header| header[2..4].copy_from_slice(&number.to_be_bytes()),
        )
    }

    /// The header, if the packet is IPv4.
    pub fn header(&self) -> Option<Ipv4Header> {
        self.v4.map(|header| header.to_header())
    }

    /// Whether a router may fragment the packet, which for IPv6 it never may.
    pub fn may_be_fragmented(&self) -> bool {
        self.v4.is_some_and(|header| !header.dont_fragment())
    }

    /// Splits the packet into fragments of at most `mtu` bytes (RFC 791, section 3.2). Returns
    /// `None` if the packet may not be fragmented, or if a fragment's offset would overflow.
    pub fn fragments(&self, mtu: usize) -> Option<Vec<Bytes>> {
        let original = self.header().filter(|_| self.may_be_fragmented())?;
        let blocks = (mtu - original.header_len()) / 8;
        let chunks = self.body().chunks(8 * blocks);
        let last = chunks.len().saturating_sub(1);
        let fragment = |(number, chunk): (usize, &[u8])| {
            let mut header = original.clone();
            if number > 0 {
                header.options =
                    ip_options::for_later_fragments(&original.options)[..].try_into().ok()?;
            }
            header.fragment_offset =
                (original.fragment_offset.value() + (number * blocks) as u16).try_into().ok()?;
            header.more_fragments |= number < last;
            header.set_payload_len(chunk.len()).ok()?;
            Some(assemble(header, chunk))
        };
        chunks.enumerate().map(fragment).collect()
    }

    /// The size of the IPv4 header with its options, or of the fixed IPv6 header.
    pub fn header_bytes(&self) -> usize {
        self.v4.map_or(Ipv6Header::LEN, |header| header.slice().len())
    }

    /// Returns the bytes after [`Self::header_bytes`], up to the packet's total length.
    pub fn body(&self) -> &'a [u8] {
        &self.bytes[self.header_bytes()
            ..self.v4.map_or(self.bytes.len(), |header| header.total_len().into())]
    }

    pub fn is_fragment(&self) -> bool {
        self.payload.2
    }

    /// Returns the four parts of the packet that forwarding does not change: the fields before the time to
    /// live, apart from the code point; the protocol; the two addresses; and the payload.
    pub fn immutable_parts(&self) -> [&'a [u8]; 4] {
        let bytes = self.bytes;
        match self.v4 {
            Some(_) => [&bytes[2..8], &bytes[9..10], &bytes[12..20], self.body()],
            None => [&bytes[2..6], &bytes[6..7], &bytes[8..40], self.body()],
        }
    }
}

/// Sets the code point of a packet that has none.
pub fn with_dscp(bytes: Bytes, dscp: Dscp) -> Bytes {
    let Some(packet) = (dscp != Dscp::default()).then(|| Packet::parse(&bytes)).flatten() else {
        return bytes;
    };
    packet.rewritten(
        |header| header.dscp = dscp.value().try_into().expect("a DSCP has six bits"),
        |header| {
            (header[0], header[1]) =
                (header[0] | dscp.to_tos() >> 4, header[1] | dscp.to_tos() << 4)
        },
    )
}

/// Joins a header and a payload, and fills in the header checksum.
fn assemble(mut header: Ipv4Header, body: &[u8]) -> Bytes {
    header.header_checksum = header.calc_header_checksum();
    [&header.to_bytes(), body].concat().into()
}

/// A UDP datagram to be encoded, whose source port and destination port are both `port`.
pub struct Datagram<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub ttl: u8,
    pub port: u16,
    pub payload: &'a [u8],
}

impl Datagram<'_> {
    /// Returns the datagram as an IPv4 packet.
    pub fn encode(&self) -> Bytes {
        self.encode_under(PacketBuilder::ipv4(
            self.source.octets(),
            self.destination.octets(),
            self.ttl,
        ))
    }

    /// Returns the datagram as an IPv6 packet from the twin of its source, to `destination`.
    pub fn encode_ipv6(&self, destination: Ipv6Addr) -> Bytes {
        self.encode_under(PacketBuilder::ipv6(
            ipv6_twin(self.source).octets(),
            destination.octets(),
            self.ttl,
        ))
    }

    fn encode_under(&self, ip: etherparse::PacketBuilderStep<etherparse::IpHeaders>) -> Bytes {
        let builder = ip.udp(self.port, self.port);
        let mut bytes = Vec::with_capacity(builder.size(self.payload.len()));
        builder
            .write(&mut bytes, self.payload)
            .expect("flows and routers keep their payloads below the UDP limit");
        bytes.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The widely quoted worked example of the IPv4 header checksum, followed by the 95 bytes of
    /// payload that its length field calls for.
    fn example() -> Vec<u8> {
        let header = [0x4500, 0x0073, 0, 0x4000, 0x4011, 0xb861, 0xc0a8, 0x0001, 0xc0a8, 0x00c7u16];
        header.iter().flat_map(|word| word.to_be_bytes()).chain([0; 95]).collect()
    }

    #[test]
    fn forwarding_decrements_the_ttl_and_updates_the_checksum() {
        let (before, mut after) = (example(), example());
        (after[8], after[10]) = (0x3f, 0xb9);
        assert_eq!(Packet::parse(&before).unwrap().forwarded().unwrap(), after);
    }

    #[test]
    fn a_packet_with_a_ttl_of_one_is_not_forwarded() {
        let at = Ipv4Addr::LOCALHOST;
        let bytes =
            Datagram { source: at, destination: at, ttl: 1, port: 9, payload: b"x" }.encode();
        let packet = Packet::parse(&bytes).unwrap();
        assert_eq!((packet.udp(), packet.forwarded()), (Some((9, &b"x"[..])), None));
    }

    #[test]
    fn the_data_of_a_later_fragment_is_not_read_as_an_extension_header() {
        // The fragment header names Destination Options, which are in the first fragment only.
        let (start, fragment) = ([0x60, 0, 0, 0, 0, 16, 44, 9], [60, 0, 0, 8, 0, 0, 0, 1]);
        let bytes = [&start[..], &[0xfd; 32], &fragment, &[0xff; 8]].concat();
        assert!(Packet::parse(&bytes).unwrap().is_fragment());
    }

    #[test]
    fn a_header_with_any_bit_flipped_is_rejected() {
        for bit in 0..160 {
            let mut bytes = example();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(Packet::parse(&bytes).is_none(), "bit {bit}");
        }
    }
}
