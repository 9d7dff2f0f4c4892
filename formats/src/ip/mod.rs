//! Reads the headers of IPv4 and IPv6 packets, and of the UDP and TCP in them.
//!
//! [`Headers`] has what measuring and replaying traffic need. It accepts a packet that is cut
//! short, as in a capture.

mod headers;
#[doc(hidden)]
pub mod options;
#[doc(hidden)]
pub mod packet;

use etherparse::IpNumber;

pub use headers::{DatagramKey, Headers, TcpSegment};

/// The IP protocol number of TCP.
pub const TCP: u8 = IpNumber::TCP.0;
/// The IP protocol number of UDP.
pub const UDP: u8 = IpNumber::UDP.0;
const ICMP: u8 = IpNumber::ICMP.0;
const ICMP_V6: u8 = IpNumber::IPV6_ICMP.0;

/// The protocols that have a name in topologies and results.
const PROTOCOL_NAMES: [(&str, u8); 7] = [
    ("tcp", TCP),
    ("udp", UDP),
    ("icmp", ICMP),
    ("icmpv6", ICMP_V6),
    ("gre", IpNumber::GRE.0),
    ("esp", IpNumber::ENCAPSULATING_SECURITY_PAYLOAD.0),
    ("sctp", IpNumber::SCTP.0),
];

/// Returns an IP protocol's name, such as `tcp`, or else its number as text.
pub fn protocol_name(protocol: u8) -> String {
    let named = PROTOCOL_NAMES.iter().find(|(_, number)| *number == protocol);
    named.map_or_else(|| protocol.to_string(), |(name, _)| (*name).into())
}

/// Parses what [`protocol_name`] returns, in any case.
pub fn protocol_number(text: &str) -> Option<u8> {
    let named = PROTOCOL_NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    named.map(|(_, number)| *number).or(text.parse().ok())
}
