//! Reading, building and forwarding IPv4 packets.

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::{IpNumber, Ipv4Header, Ipv4Slice, UdpHeader, UdpSlice};

/// What IP and UDP add to a payload.
pub const UDP_OVERHEAD: usize = Ipv4Header::MIN_LEN + UdpHeader::LEN;
/// The time to live of a packet that is to be routed.
pub const DEFAULT_TTL: u8 = 64;

/// A packet whose header is whole and has the right checksum.
pub struct Packet<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    bytes: &'a [u8],
    slice: Ipv4Slice<'a>,
}

impl<'a> Packet<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let slice = Ipv4Slice::from_slice(bytes).ok()?;
        let header = slice.header();
        let is_intact =
            etherparse::checksum::Sum16BitWords::new().add_slice(header.slice()).ones_complement()
                == 0;
        let (source, destination) = (header.source_addr(), header.destination_addr());
        is_intact.then_some(Self { source, destination, bytes, slice })
    }

    /// The destination port and the payload, if it is a whole UDP datagram.
    pub fn udp(&self) -> Option<(u16, &'a [u8])> {
        let payload = self.slice.payload();
        let is_udp = payload.ip_number == IpNumber::UDP && !payload.fragmented;
        let udp = UdpSlice::from_slice(payload.payload).ok().filter(|_| is_udp)?;
        Some((udp.destination_port(), udp.payload()))
    }

    /// The packet as the next hop should get it, or `None` if its time to live has run out.
    pub fn forwarded(&self) -> Option<Bytes> {
        (self.ttl() > 1).then(|| self.rewritten(|header| header.time_to_live -= 1))
    }

    /// A copy with a change to its header.
    pub fn rewritten(&self, change: impl FnOnce(&mut Ipv4Header)) -> Bytes {
        let mut header = self.header();
        change(&mut header);
        assemble(header, self.body())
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

    /// The packet in pieces of at most `mtu` bytes, unless it forbids that (RFC 791, section 3.2).
    pub fn fragments(&self, mtu: usize) -> Option<Vec<Bytes>> {
        let whole = Some(self.header()).filter(|header| !header.dont_fragment)?;
        let units = (mtu - whole.header_len()) / 8;
        let pieces = self.body().chunks(8 * units);
        let last = pieces.len().saturating_sub(1);
        let fragment = |(number, piece): (usize, &[u8])| {
            let mut header = whole.clone();
            header.fragment_offset =
                (whole.fragment_offset.value() + (number * units) as u16).try_into().ok()?;
            header.more_fragments |= number < last;
            header.set_payload_len(piece.len()).ok()?;
            Some(assemble(header, piece))
        };
        pieces.enumerate().map(fragment).collect()
    }

    /// All that follows the header.
    pub fn body(&self) -> &'a [u8] {
        let header = self.slice.header();
        &self.bytes[header.slice().len()..header.total_len().into()]
    }

    pub fn is_fragment(&self) -> bool {
        self.slice.header().is_fragmenting_payload()
    }

    /// What no router changes: the length, the identification and the fragment's place; the
    /// protocol; the addresses; and the body.
    pub fn immutable(&self) -> [&'a [u8]; 4] {
        [&self.bytes[2..8], &self.bytes[9..10], &self.bytes[12..20], self.body()]
    }
}

fn assemble(mut header: Ipv4Header, body: &[u8]) -> Bytes {
    header.header_checksum = header.calc_header_checksum();
    [&header.to_bytes(), body].concat().into()
}

/// A UDP datagram from and to the same port.
pub struct Datagram<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub ttl: u8,
    pub port: u16,
    pub payload: &'a [u8],
}

impl Datagram<'_> {
    pub fn encode(&self) -> Bytes {
        let builder = etherparse::PacketBuilder::ipv4(
            self.source.octets(),
            self.destination.octets(),
            self.ttl,
        )
        .udp(self.port, self.port);
        let mut bytes = Vec::with_capacity(builder.size(self.payload.len()));
        builder.write(&mut bytes, self.payload).expect("our payloads fit in a datagram");
        bytes.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The widely quoted worked example of the header checksum, with its 95 bytes of payload.
    fn example() -> Vec<u8> {
        let header = [0x4500, 0x0073, 0, 0x4000, 0x4011, 0xb861, 0xc0a8, 0x0001, 0xc0a8, 0x00c7u16];
        header.iter().flat_map(|word| word.to_be_bytes()).chain([0; 95]).collect()
    }

    #[test]
    fn forwarding_lowers_the_ttl_and_mends_the_checksum() {
        let (before, mut after) = (example(), example());
        (after[8], after[10]) = (0x3f, 0xb9);
        assert_eq!(Packet::parse(&before).unwrap().forwarded().unwrap(), after);
    }

    #[test]
    fn a_packet_with_a_ttl_of_one_goes_no_further() {
        let at = Ipv4Addr::LOCALHOST;
        let bytes =
            Datagram { source: at, destination: at, ttl: 1, port: 9, payload: b"x" }.encode();
        let packet = Packet::parse(&bytes).unwrap();
        assert_eq!((packet.udp(), packet.forwarded()), (Some((9, &b"x"[..])), None));
    }

    #[test]
    fn any_flipped_bit_of_the_header_is_noticed() {
        for bit in 0..160 {
            let mut bytes = example();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(Packet::parse(&bytes).is_none(), "bit {bit}");
        }
    }
}
