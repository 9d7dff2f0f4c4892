//! The IPv4 options that a router must act on (RFC 791, section 3.1; RFC 1812, section 5.3.13).
//!
//! This module is for hoplab's node agent, and is not promised.

use std::net::Ipv4Addr;
use std::ops::Range;

use hoplab_proto::Instant;

const END_OF_LIST: u8 = 0;
const NO_OPERATION: u8 = 1;
const RECORD_ROUTE: u8 = 7;
const TIMESTAMP: u8 = 68;
/// The bit of an option's type that says that every fragment must carry the option.
const COPIED: u8 = 0x80;
/// The bit of a timestamp that says that it does not count from midnight UT.
const NON_STANDARD_TIME: u32 = 1 << 31;

/// An invalid option. The number is the offset of the wrong byte within the options.
#[derive(Debug, PartialEq)]
pub struct InvalidOption(pub usize);

/// Returns the place of each option that has a length.
fn split(options: &[u8]) -> Result<Vec<Range<usize>>, InvalidOption> {
    let mut places = Vec::new();
    let mut start = 0;
    loop {
        start += match options[start..] {
            [] | [END_OF_LIST, ..] => return Ok(places),
            [NO_OPERATION, ..] => 1,
            [_, length, ..] if length >= 2 && start + usize::from(length) <= options.len() => {
                places.push(start..start + usize::from(length));
                length.into()
            }
            _ => return Err(InvalidOption(start)),
        };
    }
}

/// Returns the options that the fragments after the first carry, padded to whole words.
pub(super) fn for_later_fragments(options: &[u8]) -> Vec<u8> {
    let all = split(options).unwrap_or_default().into_iter().map(|place| &options[place]);
    let mut copied =
        Vec::from_iter(all.filter(|option| option[0] & COPIED != 0).flatten().copied());
    copied.resize(copied.len().next_multiple_of(4), END_OF_LIST);
    copied
}

/// Fills in the Record Route and Timestamp options of a packet that is forwarded on the interface
/// with the address `outgoing`. `is_own` says whether an address belongs to this node.
pub(super) fn record_hop(
    options: &mut [u8],
    now: Instant,
    outgoing: Ipv4Addr,
    is_own: impl Fn(Ipv4Addr) -> bool,
) -> Result<(), InvalidOption> {
    for place in split(options)? {
        let option = &mut options[place.clone()];
        let outcome = match option[0] {
            RECORD_ROUTE => next_entry(option, 3, 4).map(|entry| {
                if let Some(entry) = entry {
                    append(option, entry, &outgoing.octets());
                }
            }),
            TIMESTAMP => record_time(option, now, outgoing, &is_own),
            _ => Ok(()),
        };
        outcome.map_err(|InvalidOption(offset)| InvalidOption(place.start + offset))?;
    }
    Ok(())
}

/// Returns the place of the next free entry of `size` bytes in an option whose first `fixed` bytes
/// are not entries, or `None` if the option is full. The third byte points at it, counting from 1.
fn next_entry(
    option: &[u8],
    fixed: usize,
    size: usize,
) -> Result<Option<Range<usize>>, InvalidOption> {
    if option.len() < fixed {
        return Err(InvalidOption(1));
    }
    match usize::from(option[2]) {
        pointer if pointer > option.len() => Ok(None),
        pointer if pointer > fixed && pointer - 1 + size <= option.len() => {
            Ok(Some(pointer - 1..pointer - 1 + size))
        }
        _ => Err(InvalidOption(2)),
    }
}

fn append(option: &mut [u8], entry: Range<usize>, bytes: &[u8]) {
    option[2] = entry.end as u8 + 1;
    option[entry].copy_from_slice(bytes);
}

/// Fills in a Timestamp option with the model time in milliseconds.
fn record_time(
    option: &mut [u8],
    now: Instant,
    outgoing: Ipv4Addr,
    is_own: impl Fn(Ipv4Addr) -> bool,
) -> Result<(), InvalidOption> {
    const TIME_ONLY: u8 = 0;
    const WITH_ADDRESS: u8 = 1;
    const GIVEN_ADDRESSES: u8 = 3;
    let time = ((now.as_nanos() / 1_000_000) as u32 | NON_STANDARD_TIME).to_be_bytes();
    // The fourth byte holds the count of routers that found no room, and then the form.
    let form = option.get(3).ok_or(InvalidOption(1))? & 0xf;
    let Some(entry) = next_entry(option, 4, if form == TIME_ONLY { 4 } else { 8 })? else {
        option[3] = option[3].checked_add(0x10).ok_or(InvalidOption(3))?;
        return Ok(());
    };
    match form {
        TIME_ONLY => append(option, entry, &time),
        WITH_ADDRESS => append(option, entry, &[outgoing.octets(), time].concat()),
        GIVEN_ADDRESSES => {
            let given: [u8; 4] = std::array::from_fn(|index| option[entry.start + index]);
            if is_own(given.into()) {
                append(option, entry, &[given, time].concat());
            }
        }
        _ => return Err(InvalidOption(3)),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use hoplab_proto::Seed;

    use super::*;

    /// Forwards at 258 ms, on the interface 10.2.0.1 of a node that also has 10.1.0.2.
    fn forwarded(options: &[u8]) -> Result<Vec<u8>, InvalidOption> {
        let mut options = options.to_vec();
        let outgoing = Ipv4Addr::new(10, 2, 0, 1);
        let is_own = |address| address == outgoing || address == Ipv4Addr::new(10, 1, 0, 2);
        record_hop(&mut options, Instant::from_nanos(258_000_000), outgoing, is_own)
            .map(|()| options)
    }

    #[test]
    fn record_route_gains_the_outgoing_address_until_it_is_full() {
        let full = [1, 7, 7, 8, 10, 2, 0, 1];
        assert_eq!(forwarded(&[1, 7, 7, 4, 0, 0, 0, 0]), Ok(full.into()));
        assert_eq!(forwarded(&full), Ok(full.into()));
        assert_eq!(forwarded(&[1, 7, 7, 5, 0, 0, 0, 0]), Err(InvalidOption(3)));
    }

    #[test]
    fn a_timestamp_is_recorded_in_each_of_its_three_forms() {
        assert_eq!(forwarded(&[68, 8, 5, 0, 0, 0, 0, 0]).unwrap(), [68, 8, 9, 0, 0x80, 0, 1, 2]);
        let with_address = forwarded(&[68, 12, 5, 1, 0, 0, 0, 0, 0, 0, 0, 0]).unwrap();
        assert_eq!(with_address, [68, 12, 13, 1, 10, 2, 0, 1, 0x80, 0, 1, 2]);
        let for_this_node = forwarded(&[68, 12, 5, 3, 10, 1, 0, 2, 0, 0, 0, 0]).unwrap();
        assert_eq!(for_this_node, [68, 12, 13, 3, 10, 1, 0, 2, 0x80, 0, 1, 2]);
        let for_another = [68, 12, 5, 3, 10, 1, 0, 3, 0, 0, 0, 0];
        assert_eq!(forwarded(&for_another).unwrap(), for_another);
    }

    #[test]
    fn a_full_timestamp_option_counts_up_to_fifteen_more_routers() {
        assert_eq!(forwarded(&[68, 4, 5, 0xe0]), Ok(vec![68, 4, 5, 0xf0]));
        assert_eq!(forwarded(&[68, 4, 5, 0xf0]), Err(InvalidOption(3)));
    }

    #[test]
    fn later_fragments_keep_router_alert_but_not_record_route() {
        assert_eq!(for_later_fragments(&[7, 7, 4, 0, 0, 0, 0, 148, 4, 0, 0, 0]), [148, 4, 0, 0]);
    }

    #[test]
    fn arbitrary_options_are_forwarded_or_refused_at_one_of_their_own_bytes() {
        let mut rng = Seed(1).rng();
        let mut refused = 0;
        for _ in 0..20_000 {
            let bytes = (0..4 * rng.below(5))
                .map(|_| [0, 1, 2, 3, 4, 5, 7, 8, 12, 68, 255][rng.below(11) as usize]);
            let options = Vec::from_iter(bytes);
            if let Err(InvalidOption(offset)) = forwarded(&options) {
                assert!(offset < options.len(), "{options:?}");
                refused += 1;
            }
        }
        assert!((1_000..19_000).contains(&refused), "{refused}");
    }
}
