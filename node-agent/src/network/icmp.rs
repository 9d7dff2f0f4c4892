//! Builds the ICMP errors that a router sends when it drops an application's packet (RFC 792; RFC
//! 1812, section 4.3; RFC 4443).

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::icmpv4::{DestUnreachableHeader, ParameterProblemHeader, TimeExceededCode};
use etherparse::{Icmpv4Type, Icmpv6Type, Ipv4Header, PacketBuilder, icmpv6};
use hoplab_formats::ip::Headers;
use hoplab_formats::ip::options::InvalidOption;
use hoplab_formats::ip::packet::Addresses;
use hoplab_proto::Instant;

use super::icmp_limit::IcmpLimiter;
use crate::ip::{DEFAULT_TTL, Packet};
use crate::twin::ipv6_twin;

/// The source address of ICMP errors for the node's own applications. The kernel would drop an
/// incoming packet from one of its own addresses, and RFC 7600 reserves this address for errors
/// from a sender that has no other.
pub const DUMMY_SOURCE: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
/// How many bytes of the dropped packet's payload an error quotes, which is enough for the sender
/// to recognise the packet. RFC 1812 allows more and RFC 4443 asks for more, but airtime is scarce.
const QUOTED_BODY_BYTES: usize = 64;
/// The most errors about open TCP connections that one destination gets in a burst, as under Linux.
const CONNECTION_BURST: u64 = 6;
/// The most errors of any kind that one destination gets in a burst. It is larger than Linux's six,
/// so that several traceroutes in a row are answered.
const BURST: u64 = 20;

/// The reason for an ICMP error.
pub enum IcmpError {
    /// There is no route to the destination, which is on none of this node's networks.
    NetworkUnreachable,
    /// There is no route to the destination, although it is on one of this node's networks.
    HostUnreachable,
    /// The packet has a link-local IPv6 address, and would have to be forwarded.
    BeyondScope,
    /// An IP option is invalid.
    ParameterProblem(InvalidOption),
    /// The packet's time to live has run out.
    TimeExceeded,
    /// The packet exceeds the next network's MTU, in bytes, and must not be fragmented.
    TooBig { mtu: usize },
}

impl IcmpError {
    fn for_ipv6(&self) -> Option<Icmpv6Type> {
        let unreachable = Icmpv6Type::DestinationUnreachable;
        Some(match *self {
            Self::NetworkUnreachable => unreachable(icmpv6::DestUnreachableCode::NoRoute),
            Self::HostUnreachable => unreachable(icmpv6::DestUnreachableCode::Address),
            Self::BeyondScope => unreachable(icmpv6::DestUnreachableCode::BeyondScope),
            Self::TimeExceeded => {
                Icmpv6Type::TimeExceeded(icmpv6::TimeExceededCode::HopLimitExceeded)
            }
            Self::TooBig { mtu } => Icmpv6Type::PacketTooBig { mtu: mtu as u32 },
            Self::ParameterProblem(_) => return None,
        })
    }
}

/// Builds one node's ICMP errors, and limits their rate.
#[derive(Default)]
pub struct IcmpGenerator {
    limiter: IcmpLimiter,
}

impl IcmpGenerator {
    /// Whether Linux would send an error from `from` about the packet with these `headers` now.
    ///
    /// Each "unreachable" undoes one step of TCP's back-off (RFC 6069, section 4.2). A connection
    /// that got one for every segment would retransmit at its shortest timeout all through an
    /// outage.
    fn is_due(
        &mut self,
        now: Instant,
        from: Ipv4Addr,
        headers: &Headers,
        reason: &IcmpError,
    ) -> bool {
        let is_of_open_connection = headers.tcp().is_some_and(|segment| !segment.syn);
        match reason {
            // Path MTU discovery depends on these errors, so Linux exempts them from its limits.
            IcmpError::TooBig { .. } => true,
            // A kernel without a route fails every `connect` and `sendto`, and lets its open
            // connections back off. The node's own router stands in for that kernel's table.
            IcmpError::NetworkUnreachable | IcmpError::HostUnreachable if from == DUMMY_SOURCE => {
                !is_of_open_connection
            }
            _ if from == DUMMY_SOURCE => true,
            _ => {
                let burst = if is_of_open_connection { CONNECTION_BURST } else { BURST };
                self.limiter.allows(now, headers.source, burst)
            }
        }
    }

    /// Builds an ICMP error from the address `from` about a dropped unicast packet.
    ///
    /// Returns `None` if the error is [not due](Self::is_due), or if RFC 1812, section 4.3.2.7,
    /// forbids an error: the packet is itself an ICMP error, has no unicast source, or is a
    /// fragment other than the first.
    pub fn build_error(
        &mut self,
        now: Instant,
        from: Ipv4Addr,
        dropped: &Packet,
        reason: IcmpError,
    ) -> Option<Bytes> {
        let headers = Headers::parse(dropped.as_bytes())?;
        let has_unicast_source = !(headers.source.is_multicast()
            || dropped.source.is_broadcast()
            || headers.source.is_unspecified());
        if headers.is_icmp_error()
            || !has_unicast_source
            || headers.offset != 0
            || !self.is_due(now, from, &headers, &reason)
        {
            return None;
        }
        let quote =
            &dropped.as_bytes()[..headers.header_bytes + headers.body.len().min(QUOTED_BODY_BYTES)];
        let mut bytes = Vec::new();
        if let Some(Addresses { source, .. }) = dropped.ipv6_addresses() {
            let builder =
                PacketBuilder::ipv6(ipv6_twin(from).octets(), source.octets(), DEFAULT_TTL);
            builder.icmpv6(reason.for_ipv6()?).write(&mut bytes, quote).ok()?;
            return Some(bytes.into());
        }
        let kind = match reason {
            IcmpError::BeyondScope => return None,
            IcmpError::NetworkUnreachable => {
                Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::Network)
            }
            IcmpError::ParameterProblem(InvalidOption(offset)) => {
                let pointer = (Ipv4Header::MIN_LEN + offset) as u8;
                Icmpv4Type::ParameterProblem(ParameterProblemHeader::PointerIndicatesError(pointer))
            }
            IcmpError::HostUnreachable => {
                Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::Host)
            }
            IcmpError::TimeExceeded => {
                Icmpv4Type::TimeExceeded(TimeExceededCode::TtlExceededInTransit)
            }
            IcmpError::TooBig { mtu } => {
                Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::FragmentationNeeded {
                    next_hop_mtu: mtu as u16,
                })
            }
        };
        PacketBuilder::ipv4(from.octets(), dropped.source.octets(), DEFAULT_TTL)
            .icmpv4(kind)
            .write(&mut bytes, quote)
            .ok()?;
        Some(bytes.into())
    }
}
