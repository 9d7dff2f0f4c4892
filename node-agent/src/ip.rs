//! IP packets as a node's routers see them, and the UDP datagrams that a node builds.
//!
//! The headers themselves are read and rewritten by `hoplab_formats::ip`.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Deref;

use bytes::Bytes;
use etherparse::{Ipv4Header, PacketBuilder, UdpHeader};
use hoplab_formats::ip::packet::{Addresses, WholePacket};
use hoplab_proto::Dscp;

use crate::twin::{ipv4_twin, ipv6_twin};

/// The bytes that the IPv4 and UDP headers add to a payload.
pub const UDP_OVERHEAD: usize = Ipv4Header::MIN_LEN + UdpHeader::LEN;
/// The initial time to live of the routable packets that the node builds.
pub const DEFAULT_TTL: u8 = 64;
/// The IPv4 address that stands in for a link-local IPv6 multicast group.
const LINK_LOCAL_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
/// The IPv4 address that stands in for a routed IPv6 multicast group.
const ROUTABLE_GROUP: Ipv4Addr = Ipv4Addr::new(239, 0, 0, 1);

/// A [`WholePacket`], with the addresses by which it is routed.
///
/// Routers know only IPv4 addresses. An IPv6 packet therefore shows the IPv4 twins of its
/// addresses, an IPv4 group of the same scope for a group, and 0.0.0.0 for any other address.
pub struct Packet<'a> {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    whole: WholePacket<'a>,
}

impl<'a> Deref for Packet<'a> {
    type Target = WholePacket<'a>;

    fn deref(&self) -> &Self::Target {
        &self.whole
    }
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
        let Some(whole) = WholePacket::parse_v4(bytes) else { return Self::parse_v6(bytes) };
        let Addresses { source, destination } = whole.ipv4_addresses()?;
        Some(Self { source, destination, whole })
    }

    #[cold]
    fn parse_v6(bytes: &'a [u8]) -> Option<Self> {
        let whole = WholePacket::parse_v6(bytes)?;
        let Addresses { source, destination } = whole.ipv6_addresses()?;
        Some(Self { source: stand_in(source), destination: stand_in(destination), whole })
    }

    /// Returns a copy of the packet with its time to live decremented, for the next hop. Returns
    /// `None` if the time to live has run out.
    pub fn forwarded(&self) -> Option<Bytes> {
        self.whole.forwarded().map(Bytes::from)
    }

    /// Whether the packet is multicast that may leave its link. Packets for 224.0.0.0/24 may not,
    /// whatever their time to live (RFC 5771, section 4), and nor may any from a link-local IPv6
    /// address.
    pub fn is_routable_multicast(&self) -> bool {
        self.destination.is_multicast()
            && self.destination.octets()[..3] != [224, 0, 0]
            && !self.is_link_local()
    }

    /// Whether the packet has a link-local IPv6 address, and so must not be forwarded (RFC 4291,
    /// section 2.5.6).
    pub fn is_link_local(&self) -> bool {
        self.ipv6_addresses().is_some_and(|Addresses { source, destination }| {
            source.is_unicast_link_local() || destination.is_unicast_link_local()
        })
    }
}

/// Sets the code point of a packet that has none.
pub fn with_dscp(bytes: Bytes, dscp: Dscp) -> Bytes {
    if dscp != Dscp::default()
        && let Some(packet) = Packet::parse(&bytes)
    {
        return packet.with_dscp(dscp).into();
    }
    bytes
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
