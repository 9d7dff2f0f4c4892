//! Parses, builds, forwards and fragments IPv4 packets.

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::{IpNumber, Ipv4Header, Ipv4Slice, UdpHeader, UdpSlice};
use hoplab_proto::Dscp;

use crate::ip_options;

/// The bytes that the IPv4 and UDP headers add to a payload.
pub const UDP_OVERHEAD: usize = Ipv4Header::MIN_LEN + UdpHeader::LEN;
/// The initial time to live of the routable packets that the node builds.
pub const DEFAULT_TTL: u8 = 64;

/// A view of an IPv4 packet whose header is complete and has a correct checksum.
pub struct Packet<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    bytes: &'a [u8],
    slice: Ipv4Slice<'a>,
}

impl<'a> Packet<'a> {
    /// Returns `None` if `bytes` are not an IPv4 packet, or if the header checksum is wrong.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let slice = Ipv4Slice::from_slice(bytes).ok()?;
        let header = slice.header();
        let is_intact =
            etherparse::checksum::Sum16BitWords::new().add_slice(header.slice()).ones_complement()
                == 0;
        let (source, destination) = (header.source_addr(), header.destination_addr());
        is_intact.then_some(Self { source, destination, bytes, slice })
    }

    /// Returns the destination port and the payload, if the packet is an unfragmented UDP datagram.
    pub fn udp(&self) -> Option<(u16, &'a [u8])> {
        let payload = self.slice.payload();
        let is_udp = payload.ip_number == IpNumber::UDP && !payload.fragmented;
        let udp = UdpSlice::from_slice(payload.payload).ok().filter(|_| is_udp)?;
        Some((udp.destination_port(), udp.payload()))
    }

    /// Returns a copy of the packet with its time to live decremented, for the next hop. Returns
    /// `None` if the time to live has run out.
    pub fn forwarded(&self) -> Option<Bytes> {
        (self.ttl() > 1).then(|| self.rewritten(|header| header.time_to_live -= 1))
    }

    /// Returns a copy of the packet with `change` applied to its header, and the checksum updated.
    pub fn rewritten(&self, change: impl FnOnce(&mut Ipv4Header)) -> Bytes {
        let mut header = self.header();
        change(&mut header);
        assemble(header, self.body())
    }

    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Whether the packet is multicast that may leave its link. Packets for 224.0.0.0/24 may not, whatever
    /// their time to live (RFC 5771, section 4).
    pub fn is_routable_multicast(&self) -> bool {
        self.destination.is_multicast() && self.destination.octets()[..3] != [224, 0, 0]
    }

    pub fn has_options(&self) -> bool {
        !self.slice.header().options().is_empty()
    }

    pub fn ttl(&self) -> u8 {
        self.slice.header().ttl()
    }

    pub fn identification(&self) -> u16 {
        self.slice.header().identification()
    }

    pub fn header(&self) -> Ipv4Header {
        self.slice.header().to_header()
    }

    /// Splits the packet into fragments of at most `mtu` bytes (RFC 791, section 3.2). Returns
    /// `None` if the Don't Fragment flag is set, or if a fragment's offset would overflow.
    pub fn fragments(&self, mtu: usize) -> Option<Vec<Bytes>> {
        let original = Some(self.header()).filter(|header| !header.dont_fragment)?;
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

    /// Returns the IP payload: the bytes after the header, up to the packet's total length.
    pub fn body(&self) -> &'a [u8] {
        let header = self.slice.header();
        &self.bytes[header.slice().len()..header.total_len().into()]
    }

    pub fn is_fragment(&self) -> bool {
        self.slice.header().is_fragmenting_payload()
    }

    /// Returns the four parts of the packet that forwarding does not change: the length,
    /// identification, flags and fragment offset; the protocol; the two addresses; and the payload.
    pub fn immutable_parts(&self) -> [&'a [u8]; 4] {
        [&self.bytes[2..8], &self.bytes[9..10], &self.bytes[12..20], self.body()]
    }
}

/// Sets the code point of an IPv4 packet that has none.
pub fn with_dscp(bytes: Bytes, dscp: Dscp) -> Bytes {
    let Some(packet) = (dscp != Dscp::default()).then(|| Packet::parse(&bytes)).flatten() else {
        return bytes;
    };
    packet.rewritten(|header| header.dscp = dscp.value().try_into().expect("a DSCP has six bits"))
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
        let builder = etherparse::PacketBuilder::ipv4(
            self.source.octets(),
            self.destination.octets(),
            self.ttl,
        )
        .udp(self.port, self.port);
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
    fn a_header_with_any_bit_flipped_is_rejected() {
        for bit in 0..160 {
            let mut bytes = example();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(Packet::parse(&bytes).is_none(), "bit {bit}");
        }
    }
}
