//! The IPv6 twins of IPv4 addresses.
//!
//! A twin holds its IPv4 address in its last 32 bits. The built-in routers look those bits up in
//! the tables that they have for IPv4, and so carry IPv6 without knowing of it.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};

/// The first 96 bits of a twin, from the unique local addresses of RFC 4193.
const PREFIX: u128 = 0xfd68 << 112;
const LINK_LOCAL_PREFIX: u128 = 0xfe80 << 112;
/// The length of those prefixes, in bits.
pub const PREFIX_LENGTH: u8 = 96;

/// Returns the IPv6 twin of an IPv4 address: `fd68::a01:2` for 10.1.0.2.
pub fn ipv6_twin(address: Ipv4Addr) -> Ipv6Addr {
    (PREFIX | u128::from(address.to_bits())).into()
}

/// Returns the IPv4 address whose twin, or link-local twin, this is.
pub fn ipv4_twin(address: Ipv6Addr) -> Option<Ipv4Addr> {
    let last_bits = address.to_bits() as u32;
    [PREFIX, LINK_LOCAL_PREFIX]
        .contains(&(address.to_bits() - u128::from(last_bits)))
        .then(|| last_bits.into())
}

/// The twin of an interface's address, and its link-local twin. Both have the prefix of the
/// interface's subnet, by which a kernel with several networks picks the right source address.
pub fn of_interface(address: Ipv4Net) -> [Ipv6Net; 2] {
    let link_local = LINK_LOCAL_PREFIX | u128::from(address.addr().to_bits());
    [ipv6_twin(address.addr()), link_local.into()]
        .map(|twin| Ipv6Net::new_assert(twin, PREFIX_LENGTH + address.prefix_len()))
}
