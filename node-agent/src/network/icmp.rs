//! The ICMP errors that a router owes to applications (RFC 792; RFC 1812, section 4.3).

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::icmpv4::{DestUnreachableHeader, TimeExceededCode};
use etherparse::{Icmpv4Type, IpNumber, PacketBuilder};
use hoplab_proto::{Duration, Instant};

use crate::ip::{DEFAULT_TTL, Packet};

/// What the agent signs errors to its own node with. The kernel would drop a packet that came in
/// from one of its own addresses, and RFC 7600 sets this one aside for the purpose.
pub const DUMMY_SOURCE: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
/// Enough of a packet for its owner to recognise it. RFC 1812 allows more, but airtime is dear.
const QUOTED_BODY_BYTES: usize = 64;
/// At most ten errors a second, in bursts of up to twenty (4.3.2.8).
const SPACING: Duration = Duration::from_millis(100);
const BURST: u64 = 20;

pub enum Fault {
    Unreachable,
    TimeExceeded,
    TooBig { mtu: usize },
}

#[derive(Default)]
pub struct Icmp {
    /// When the errors sent so far will have been paid for.
    busy_until: Instant,
}

impl Icmp {
    /// The error about a unicast packet, unless the RFC or the rate limit forbids one (4.3.2.7).
    pub fn error(
        &mut self,
        now: Instant,
        from: Ipv4Addr,
        about: &Packet,
        fault: Fault,
    ) -> Option<Bytes> {
        let header = about.header();
        let is_error = header.protocol == IpNumber::ICMP
            && matches!(about.body().first(), Some(3 | 4 | 5 | 11 | 12));
        let has_one_source = !(about.source.is_multicast()
            || about.source.is_broadcast()
            || about.source.is_unspecified());
        if is_error
            || !has_one_source
            || header.fragment_offset.value() != 0
            || self.busy_until - now >= SPACING * BURST
        {
            return None;
        }
        self.busy_until = self.busy_until.max(now) + SPACING;
        let kind = match fault {
            Fault::Unreachable => Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::Host),
            Fault::TimeExceeded => Icmpv4Type::TimeExceeded(TimeExceededCode::TtlExceededInTransit),
            Fault::TooBig { mtu } => {
                Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::FragmentationNeeded {
                    next_hop_mtu: mtu as u16,
                })
            }
        };
        let quote =
            [&header.to_bytes(), &about.body()[..about.body().len().min(QUOTED_BODY_BYTES)]]
                .concat();
        let mut bytes = Vec::new();
        PacketBuilder::ipv4(from.octets(), about.source.octets(), DEFAULT_TTL)
            .icmpv4(kind)
            .write(&mut bytes, &quote)
            .ok()?;
        Some(bytes.into())
    }
}
