//! Conversions between the plain types and their protobuf messages.

use std::net::IpAddr;

use bytes::Bytes;

use super::v1;
use crate::{
    Class, Envelope, Fix, FlowId, Instant, LinkFeedback, NetworkId, PacketId, Protocol, RadioFrame,
    RadioNotice, Station,
};

impl From<RadioFrame> for v1::Frame {
    fn from(frame: RadioFrame) -> Self {
        let protocol = match frame.protocol {
            Protocol::Ip => v1::Protocol::Ip,
            Protocol::Mesh => v1::Protocol::Mesh,
            Protocol::MeshControl => v1::Protocol::MeshControl,
            Protocol::Discovery => v1::Protocol::Discovery,
        };
        let class = match frame.class {
            Class::Application => v1::Class::Application,
            Class::Traffic(_) => v1::Class::Traffic,
            Class::Routing => v1::Class::Routing,
            Class::LinkControl => v1::Class::LinkControl,
        };
        Self {
            network: frame.network.0.into(),
            from: frame.from.0.into(),
            to: frame.to.map(|station| station.0.into()),
            protocol: protocol.into(),
            class: class.into(),
            flow: frame.class.flow().map(|flow| flow.0.into()),
            payload: frame.payload,
            packet_id: frame.id.map_or(0, PacketId::to_bits),
        }
    }
}

/// Converts an IP address to the 4 or 16 bytes of a protobuf field.
pub fn address_to_bytes(address: IpAddr) -> Bytes {
    match address {
        IpAddr::V4(address) => Bytes::copy_from_slice(&address.octets()),
        IpAddr::V6(address) => Bytes::copy_from_slice(&address.octets()),
    }
}

/// Converts a protobuf field to an IP address. Returns `None` unless it has 4 or 16 bytes.
pub fn address_from_bytes(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

impl v1::Frame {
    /// Converts the message to a [`RadioFrame`]. Returns `None` if a field is out of range.
    pub fn into_plain(self) -> Option<RadioFrame> {
        let narrow = |number: Option<u32>| number.map(u16::try_from).transpose().ok();
        let network = NetworkId(self.network.try_into().ok()?);
        let from = Station(self.from.try_into().ok()?);
        let to = narrow(self.to)?.map(Station);
        let protocol = match self.protocol.try_into().ok()? {
            v1::Protocol::Ip => Protocol::Ip,
            v1::Protocol::Mesh => Protocol::Mesh,
            v1::Protocol::MeshControl => Protocol::MeshControl,
            v1::Protocol::Discovery => Protocol::Discovery,
        };
        let class = match self.class.try_into().ok()? {
            v1::Class::Application => Class::Application,
            v1::Class::Traffic => Class::Traffic(narrow(self.flow)?.map(FlowId)),
            v1::Class::Routing => Class::Routing,
            v1::Class::LinkControl => Class::LinkControl,
        };
        let envelope = Envelope::new(class, PacketId::from_bits(self.packet_id));
        Some(RadioFrame::new(network, from, to, protocol, envelope, self.payload))
    }
}

impl v1::Notice {
    /// Creates the message for a notice that is due at model time `at`.
    pub fn new(at: Instant, notice: RadioNotice) -> Self {
        let kind = match notice {
            RadioNotice::Frame(frame) => v1::notice::Kind::Frame(frame.into()),
            RadioNotice::Power(on) => v1::notice::Kind::Power(on),
            RadioNotice::Fix(Fix { position, velocity }) => v1::notice::Kind::Fix(v1::Fix {
                position: position.into(),
                velocity: velocity.into(),
            }),
            RadioNotice::Link(LinkFeedback { network, to, error_rate, is_broken }) => {
                v1::notice::Kind::Link(v1::LinkFeedback {
                    network: network.0.into(),
                    to: to.0.into(),
                    error_rate,
                    is_broken,
                })
            }
        };
        Self { at_ns: at.as_nanos(), kind: Some(kind) }
    }

    /// Converts the message to its model time and a [`RadioNotice`]. Returns `None` if a field is
    /// missing or out of range.
    pub fn into_plain(self) -> Option<(Instant, RadioNotice)> {
        let notice = match self.kind? {
            v1::notice::Kind::Frame(frame) => RadioNotice::Frame(frame.into_plain()?),
            v1::notice::Kind::Power(on) => RadioNotice::Power(on),
            v1::notice::Kind::Fix(fix) => RadioNotice::Fix(Fix {
                position: fix.position.try_into().ok()?,
                velocity: fix.velocity.try_into().ok()?,
            }),
            v1::notice::Kind::Link(link) => RadioNotice::Link(LinkFeedback {
                network: NetworkId(link.network.try_into().ok()?),
                to: Station(link.to.try_into().ok()?),
                error_rate: link.error_rate,
                is_broken: link.is_broken,
            }),
        };
        Some((Instant::from_nanos(self.at_ns), notice))
    }
}

impl From<std::net::Ipv6Addr> for v1::Ipv6Address {
    fn from(address: std::net::Ipv6Addr) -> Self {
        Self { high: (address.to_bits() >> 64) as u64, low: address.to_bits() as u64 }
    }
}

impl From<v1::Ipv6Address> for std::net::Ipv6Addr {
    fn from(address: v1::Ipv6Address) -> Self {
        (u128::from(address.high) << 64 | u128::from(address.low)).into()
    }
}

impl v1::Route {
    /// The first of the routes to `address` with the longest prefix. If that route has no next hop,
    /// because its prefix is on the link, the result has `address` as its next hop.
    pub fn look_up<'a>(routes: impl IntoIterator<Item = &'a Self>, address: u32) -> Option<Self> {
        let covers = |route: &&Self| {
            route.ipv6_destination.is_none()
                && (route.destination ^ address).leading_zeros() >= route.prefix_length
        };
        let best = routes
            .into_iter()
            .filter(covers)
            .min_by_key(|route| std::cmp::Reverse(route.prefix_length))?;
        Some(Self { next_hop: if best.next_hop == 0 { address } else { best.next_hop }, ..*best })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame() -> RadioFrame {
        RadioFrame {
            network: NetworkId(3),
            from: Station(1),
            to: Some(Station(0)),
            protocol: Protocol::Mesh,
            class: Class::Traffic(Some(FlowId(0))),
            id: Some(PacketId::new(crate::NodeId(2), 9)),
            payload: "payload".into(),
        }
    }

    #[test]
    fn a_notice_is_unchanged_by_conversion_to_protobuf_and_back() {
        let at = Instant::from_nanos(7);
        let notice = RadioNotice::Frame(frame());
        assert_eq!(v1::Notice::new(at, notice.clone()).into_plain(), Some((at, notice)));
    }

    #[test]
    fn an_address_out_of_range_is_refused_rather_than_truncated() {
        assert_eq!(v1::Frame { to: Some(65_536), ..frame().into() }.into_plain(), None);
    }
}
