//! DLEP's signals, messages and data items (RFC 8175, sections 11 to 13).

#![allow(missing_docs, reason = "the constants have the RFC's names")]

/// The types of signals.
pub mod signal {
    pub const PEER_DISCOVERY: u16 = 1;
    pub const PEER_OFFER: u16 = 2;
}

/// The types of messages.
pub mod message {
    pub const SESSION_INITIALIZATION: u16 = 1;
    pub const SESSION_INITIALIZATION_RESPONSE: u16 = 2;
    pub const SESSION_UPDATE: u16 = 3;
    pub const SESSION_UPDATE_RESPONSE: u16 = 4;
    pub const SESSION_TERMINATION: u16 = 5;
    pub const SESSION_TERMINATION_RESPONSE: u16 = 6;
    pub const DESTINATION_UP: u16 = 7;
    pub const DESTINATION_UP_RESPONSE: u16 = 8;
    pub const DESTINATION_ANNOUNCE: u16 = 9;
    pub const DESTINATION_ANNOUNCE_RESPONSE: u16 = 10;
    pub const DESTINATION_DOWN: u16 = 11;
    pub const DESTINATION_DOWN_RESPONSE: u16 = 12;
    pub const DESTINATION_UPDATE: u16 = 13;
    pub const LINK_CHARACTERISTICS_REQUEST: u16 = 14;
    pub const LINK_CHARACTERISTICS_RESPONSE: u16 = 15;
    pub const HEARTBEAT: u16 = 16;
}

/// The types of data items.
pub mod item {
    pub const STATUS: u16 = 1;
    pub const IPV4_CONNECTION_POINT: u16 = 2;
    pub const IPV6_CONNECTION_POINT: u16 = 3;
    pub const PEER_TYPE: u16 = 4;
    pub const HEARTBEAT_INTERVAL: u16 = 5;
    pub const EXTENSIONS_SUPPORTED: u16 = 6;
    pub const MAC_ADDRESS: u16 = 7;
    pub const IPV4_ADDRESS: u16 = 8;
    pub const IPV6_ADDRESS: u16 = 9;
    pub const IPV4_ATTACHED_SUBNET: u16 = 10;
    pub const IPV6_ATTACHED_SUBNET: u16 = 11;
    pub const MAXIMUM_RATE_RECEIVE: u16 = 12;
    pub const MAXIMUM_RATE_TRANSMIT: u16 = 13;
    pub const CURRENT_RATE_RECEIVE: u16 = 14;
    pub const CURRENT_RATE_TRANSMIT: u16 = 15;
    pub const LATENCY: u16 = 16;
    pub const RESOURCES: u16 = 17;
    pub const LINK_QUALITY_RECEIVE: u16 = 18;
    pub const LINK_QUALITY_TRANSMIT: u16 = 19;
    pub const MTU: u16 = 20;
}

/// The status codes. Those from `UNKNOWN_MESSAGE` on end the session.
pub mod status {
    pub const SUCCESS: u8 = 0;
    pub const REQUEST_DENIED: u8 = 2;
    pub const UNKNOWN_MESSAGE: u8 = 128;
    pub const UNEXPECTED_MESSAGE: u8 = 129;
    pub const INVALID_DATA: u8 = 130;
    pub const INVALID_DESTINATION: u8 = 131;
    pub const TIMED_OUT: u8 = 132;
}

/// What a signal has before its type.
pub const SIGNAL_PREFIX: &[u8] = b"DLEP";
/// The flag of an address or subnet that is added, and not dropped.
pub const ADD: u8 = 1;

/// A type and a value. A message, the rest of a signal, and a data item all have this form.
pub type Tlv<'a> = (u16, &'a [u8]);

/// Splits the first [`Tlv`] off `bytes`. Returns `None` if it is not complete.
pub fn split_tlv(bytes: &[u8]) -> Option<(Tlv<'_>, &[u8])> {
    let (&[t0, t1, l0, l1], rest) = bytes.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes([l0, l1]).into())?;
    Some(((u16::from_be_bytes([t0, t1]), value), rest))
}

/// Encodes a [`Tlv`], whose value must be shorter than 64 KiB.
pub fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    [&kind.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
}

/// Parses the data items of a message or signal. Returns `None` if one that the RFC defines is
/// invalid.
pub fn items(mut bytes: &[u8]) -> Option<Vec<Tlv<'_>>> {
    let mut items = Vec::new();
    while !bytes.is_empty() {
        let item;
        (item, bytes) = split_tlv(bytes)?;
        items.push(Some(item).filter(is_valid)?);
    }
    Some(items)
}

fn is_valid(&(kind, value): &Tlv) -> bool {
    match kind {
        item::STATUS | item::PEER_TYPE => !value.is_empty(),
        item::IPV4_CONNECTION_POINT => matches!(value.len(), 5 | 7),
        item::IPV6_CONNECTION_POINT => matches!(value.len(), 17 | 19),
        item::HEARTBEAT_INTERVAL => value.len() == 4 && value != [0; 4],
        item::EXTENSIONS_SUPPORTED => value.len() % 2 == 0,
        // All addresses of a session have the format of the modem's own, which is EUI-48.
        item::MAC_ADDRESS => value.len() == 6,
        item::IPV4_ADDRESS => value.len() == 5,
        item::IPV6_ADDRESS => value.len() == 17,
        item::IPV4_ATTACHED_SUBNET => value.len() == 6 && value[5] <= 32,
        item::IPV6_ATTACHED_SUBNET => value.len() == 18 && value[17] <= 128,
        item::MAXIMUM_RATE_RECEIVE..=item::LATENCY => value.len() == 8,
        item::RESOURCES..=item::LINK_QUALITY_TRANSMIT => matches!(value, [..=100]),
        item::MTU => value.len() == 2,
        _ => true,
    }
}

/// Whether `items` has one of each `required` type, at most one of each `optional` type, and
/// otherwise only different values of the `repeatable` types.
pub fn has_only(items: &[Tlv], required: &[u16], optional: &[u16], repeatable: &[u16]) -> bool {
    let count = |kind: &u16| items.iter().filter(|item| item.0 == *kind).count();
    required.iter().all(|kind| count(kind) == 1)
        && optional.iter().all(|kind| count(kind) <= 1)
        && items.iter().all(|(kind, _)| {
            [required, optional, repeatable].iter().any(|kinds| kinds.contains(kind))
        })
        && std::collections::BTreeSet::from_iter(items).len() == items.len()
}

/// The value of the first item of this type.
pub fn value_of<'a>(items: &[Tlv<'a>], kind: u16) -> Option<&'a [u8]> {
    items.iter().find(|item| item.0 == kind).map(|item| item.1)
}
