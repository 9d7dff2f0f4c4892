//! Address compression (the FOI report, section 3.2), in the format of `docs/models/routing.md`.
//!
//! A list of addresses is sent as *runs* of consecutive addresses. A run holds its first address,
//! its length less one, and then a field of a few bits for each address. A field of all ones marks
//! an address that is not in the list.

use std::net::Ipv4Addr;

use crate::router::Malformed;

const RUN_HEADER_BYTES: usize = 5;
const MAX_RUN_LENGTH: u32 = 256;
/// The most bytes that one address can take, which happens when it needs a run of its own.
pub const MAX_BYTES_PER_ADDRESS: usize = RUN_HEADER_BYTES + 1;

/// Appends `entries` to `bytes` with a field of `BITS` bits each, and pads `bytes` to a multiple of
/// four. `entries` must be sorted by address, and `BITS` must divide eight.
pub fn encode<const BITS: u32>(entries: &[(Ipv4Addr, u8)], bytes: &mut Vec<u8>) {
    let absent = u8::MAX >> (8 - BITS);
    let mut rest = entries;
    while let Some(&(first, _)) = rest.first() {
        let offset = |address: Ipv4Addr| u32::from(address) - u32::from(first);
        // A run continues across a gap if that takes less space than starting a new run.
        let joins = |pair: &&[(Ipv4Addr, u8)]| {
            let last = offset(pair[0].0);
            let next = offset(pair[1].0);
            next < MAX_RUN_LENGTH && (next - last) * BITS <= 8 * RUN_HEADER_BYTES as u32
        };
        let run;
        (run, rest) = rest.split_at(1 + rest.windows(2).take_while(joins).count());
        let last = offset(run[run.len() - 1].0);
        bytes.extend(first.octets());
        bytes.push(last as u8);
        let vector = bytes.len();
        bytes.resize(vector + ((last + 1) * BITS).div_ceil(8) as usize, u8::MAX);
        for &(address, value) in run {
            let bit = offset(address) * BITS;
            bytes[vector + bit as usize / 8] &= !((absent ^ value) << (8 - BITS - bit % 8));
        }
    }
    bytes.resize(bytes.len().next_multiple_of(4), 0);
}

/// Decodes runs with fields of `BITS` bits. Returns each listed address with the value of its
/// field.
pub fn decode<const BITS: u32>(mut bytes: &[u8]) -> Result<Vec<(Ipv4Addr, u8)>, Malformed> {
    let absent = u8::MAX >> (8 - BITS);
    let mut entries = Vec::new();
    while bytes.len() >= 4 {
        let (&[a, b, c, d, last], rest) =
            bytes.split_first_chunk().ok_or(Malformed("truncated address run"))?;
        let first = u32::from_be_bytes([a, b, c, d]);
        let last = u32::from(last);
        first.checked_add(last).ok_or(Malformed("address run goes past 255.255.255.255"))?;
        let vector;
        (vector, bytes) = rest
            .split_at_checked(((last + 1) * BITS).div_ceil(8) as usize)
            .ok_or(Malformed("truncated address run"))?;
        for offset in 0..=last {
            let bit = offset * BITS;
            let value = vector[bit as usize / 8] >> (8 - BITS - bit % 8) & absent;
            if value != absent {
                entries.push(((first + offset).into(), value));
            }
        }
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn twelve_consecutive_addresses_compress_to_twelve_bytes() {
        let entries: Vec<_> = (1..=12).map(|host| (Ipv4Addr::new(10, 1, 0, host), 6)).collect();
        let mut bytes = Vec::new();
        encode::<4>(&entries, &mut bytes);
        assert_eq!(bytes, [10, 1, 0, 1, 11, 0x66, 0x66, 0x66, 0x66, 0x66, 0x66, 0]);
    }

    #[test]
    fn a_short_gap_is_bridged_and_a_long_one_starts_a_run() {
        let entries = [1, 3, 200].map(|host| (Ipv4Addr::new(10, 1, 0, host), 0));
        let mut bytes = Vec::new();
        encode::<1>(&entries, &mut bytes);
        assert_eq!(bytes, [10, 1, 0, 1, 2, 0b0101_1111, 10, 1, 0, 200, 0, 0b0111_1111]);
        assert_eq!(decode::<1>(&bytes).unwrap(), entries);
    }
}
