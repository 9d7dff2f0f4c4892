//! Answers a DNS query from the text of a hosts file.

use std::net::IpAddr;

use simple_dns::rdata::{PTR, RData};
use simple_dns::{CLASS, Name, OPCODE, Packet, PacketFlag, QTYPE, RCODE, ResourceRecord, TYPE};

/// How long a resolver may keep an answer, in seconds.
const TTL_S: u32 = 60;
const HEADER_BYTES: usize = 12;
/// Where the header has the numbers of answer, authority and additional records.
const RECORD_COUNTS: std::ops::Range<usize> = 6..12;

/// Returns the reply to `query`, or `None` if that is no query.
pub fn answer(query: &[u8], hosts: &str) -> Option<Vec<u8>> {
    let header = query.get(..HEADER_BYTES)?;
    if simple_dns::header_buffer::has_flags(header, PacketFlag::RESPONSE).ok()? {
        return None;
    }
    // Only the question matters. A client that offers EDNS sees from the reply that the server has
    // none. A reply has two records at most, so it needs no truncation.
    let mut query = query.to_vec();
    query[RECORD_COUNTS].fill(0);
    let unknown_type = replace_unknown_type(&mut query);

    let mut reply = Packet::new_reply(simple_dns::header_buffer::id(header).ok()?);
    // Without these flags, glibc and Go take an empty answer for a referral, and ask again.
    reply.set_flags(PacketFlag::AUTHORITATIVE_ANSWER | PacketFlag::RECURSION_AVAILABLE);
    match Packet::parse(&query) {
        Ok(query) if query.opcode() != OPCODE::StandardQuery => {
            *reply.opcode_mut() = query.opcode();
            *reply.rcode_mut() = RCODE::NotImplemented;
        }
        Ok(query) if query.questions.len() == 1 => add_answer(&mut reply, query, hosts),
        _ => *reply.rcode_mut() = RCODE::FormatError,
    }
    let mut bytes = reply.build_bytes_vec_compressed().ok()?;
    // A resolver ignores a reply whose question differs from its own.
    if let Some((offset, code)) = unknown_type
        && let Some(field) = bytes.get_mut(offset..offset + code.len())
    {
        field.copy_from_slice(&code);
    }
    Some(bytes)
}

/// Makes a question for a type that the parser would refuse, such as TLSA, one for the type NULL.
/// No name has records of either. Returns the type's offset in the message, and its code.
fn replace_unknown_type(query: &mut [u8]) -> Option<(usize, [u8; 2])> {
    let mut offset = HEADER_BYTES;
    while *query.get(offset)? != 0 {
        offset += 1 + usize::from(query[offset]);
    }
    offset += 1;
    let field = query.get_mut(offset..)?.first_chunk_mut()?;
    if QTYPE::try_from(u16::from_be_bytes(*field)).is_ok() {
        return None;
    }
    Some((offset, std::mem::replace(field, u16::from(TYPE::NULL).to_be_bytes())))
}

/// Completes the reply to a query that has one question.
fn add_answer<'a>(reply: &mut Packet<'a>, query: Packet<'a>, hosts: &'a str) {
    if query.has_flags(PacketFlag::RECURSION_DESIRED) {
        reply.set_flags(PacketFlag::RECURSION_DESIRED);
    }
    reply.questions = query.questions;
    let question = &reply.questions[0];
    let records = records_of(&question.qname, hosts);
    let is_known = !records.is_empty();
    for data in records {
        let record = ResourceRecord::new(question.qname.clone(), CLASS::IN, TTL_S, data);
        if record.match_qtype(question.qtype) && record.match_qclass(question.qclass) {
            reply.answers.push(record);
        }
    }
    // Every resolver takes NXDOMAIN as final, whereas musl waits out its timeout after REFUSED. A
    // known name must not get it for a type that it lacks, or musl drops its other addresses too.
    if !is_known {
        *reply.rcode_mut() = RCODE::NameError;
    }
}

/// The lines of a hosts file, each as its address and its names.
fn entries(hosts: &str) -> impl Iterator<Item = (&str, impl Iterator<Item = &str>)> {
    hosts.lines().filter_map(|line| {
        let mut words = line.split('#').next()?.split_ascii_whitespace();
        Some((words.next()?, words))
    })
}

/// The records of a name: its first IPv4 and its first IPv6 address, or for a name in a reverse
/// zone the first name of that address.
fn records_of<'a>(name: &Name, hosts: &'a str) -> Vec<RData<'a>> {
    let labels = Vec::from_iter(name.as_bytes().map(<[u8]>::to_ascii_lowercase));
    if let Some(wanted) = reversed_address(&labels) {
        let mut lines = entries(hosts).filter(|(address, _)| address.parse() == Ok(wanted));
        let name = lines.find_map(|(_, mut names)| names.next());
        return Vec::from_iter(name.map(|name| RData::PTR(PTR(Name::new_unchecked(name)))));
    }
    let wanted = labels.join(&b'.');
    let addresses: Vec<IpAddr> = entries(hosts)
        .filter_map(|(address, mut names)| {
            let is_wanted = names.any(|name| name.as_bytes().eq_ignore_ascii_case(&wanted));
            is_wanted.then(|| address.parse().ok())?
        })
        .collect();
    let firsts = [IpAddr::is_ipv4, IpAddr::is_ipv6].map(|is| addresses.iter().find(|it| is(it)));
    let record = |address: &IpAddr| match *address {
        IpAddr::V4(address) => RData::A(address.into()),
        IpAddr::V6(address) => RData::AAAA(address.into()),
    };
    firsts.into_iter().flatten().map(record).collect()
}

/// The address that a name under `in-addr.arpa` (RFC 1035, section 3.5) or `ip6.arpa` (RFC 3596,
/// section 2.5) stands for. The labels are in lower case.
fn reversed_address(labels: &[Vec<u8>]) -> Option<IpAddr> {
    let labels: Option<Vec<_>> = labels.iter().rev().map(|it| str::from_utf8(it).ok()).collect();
    match &labels?[..] {
        ["arpa", "in-addr", octets @ ..] => octets.join(".").parse().ok().map(IpAddr::V4),
        ["arpa", "ip6", digits @ ..] if digits.len() == 32 => {
            let digits = Some(digits.concat()).filter(|all| all.len() == digits.len())?;
            Some(IpAddr::V6(u128::from_str_radix(&digits, 16).ok()?.into()))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const HOSTS: &str = "10.1.0.1 a a.red\nfd00::1 a a.red\n10.1.0.2 Bé_2 # old\n\
                         # Services\n10.1.0.2 db\n10.1.0.1 db\n";
    const A: u16 = 1;
    const AAAA: u16 = 28;

    /// A query with the id 7 that asks for recursion, as RFC 1035 lays it out in section 4.1.
    fn query(name: &str, kind: u16) -> Vec<u8> {
        let mut bytes = vec![0, 7, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0];
        for label in name.split('.') {
            bytes.push(label.len() as u8);
            bytes.extend(label.bytes());
        }
        [&bytes[..], &[0], &kind.to_be_bytes(), &[0, 1]].concat()
    }

    /// The response code of a query, and the data of its answer, if it has one.
    fn ask(name: &str, kind: u16) -> (u8, Option<Vec<u8>>) {
        let query = query(name, kind);
        let reply = answer(&query, HOSTS).unwrap();
        // The id, the flags QR, AA, RD and RA, and the question in its own letter case.
        assert_eq!([reply[0], reply[1], reply[2], reply[3] & 0xf0], [0, 7, 0x85, 0x80]);
        assert_eq!(reply[HEADER_BYTES..query.len()], query[HEADER_BYTES..]);
        assert_eq!(usize::from(reply[7]), usize::from(reply.len() > query.len()));
        // A record has a pointer to its name, and ten more bytes before its data.
        (reply[3] & 0xf, reply.get(query.len() + 12..).map(Vec::from))
    }

    #[test]
    fn a_name_in_any_case_gets_its_first_address_of_each_kind() {
        assert_eq!(ask("A.Red", A), (0, Some(vec![10, 1, 0, 1])));
        assert_eq!(ask("bé_2", A), (0, Some(vec![10, 1, 0, 2])));
        assert_eq!(ask("db", A), (0, Some(vec![10, 1, 0, 2])));
        let twin = "fd00::1".parse::<std::net::Ipv6Addr>().unwrap().octets();
        assert_eq!(ask("a", AAAA), (0, Some(twin.into())));
    }

    #[test]
    fn an_address_gets_its_first_name() {
        let pointer = 12;
        assert_eq!(ask("1.0.1.10.IN-ADDR.arpa", pointer), (0, Some(vec![1, b'a', 0])));
        let reversed = format!("1.{}0.0.D.F.ip6.arpa", "0.".repeat(27));
        assert_eq!(ask(&reversed, pointer), (0, Some(vec![1, b'a', 0])));
        assert_eq!(ask("9.0.1.10.in-addr.arpa", pointer), (3, None));
    }

    #[test]
    fn only_an_unknown_name_does_not_exist_whatever_the_type() {
        let tlsa = 52;
        let private = 65_300;
        for kind in [AAAA, tlsa, private] {
            assert_eq!(ask("db", kind), (0, None));
            assert_eq!(ask("metrics.internal", kind), (3, None));
        }
        assert_eq!([ask("old", A), ask("Services", A)], [(3, None), (3, None)]);
    }

    #[test]
    fn a_reply_is_not_answered_and_a_broken_query_is_a_format_error() {
        let query = query("a", A);
        assert_eq!(answer(&answer(&query, HOSTS).unwrap(), HOSTS), None);
        assert_eq!(answer(&query[..HEADER_BYTES - 1], HOSTS), None);
        assert_eq!(answer(&query[..query.len() - 1], HOSTS).unwrap()[3] & 0xf, 1);
        let looping = [&query[..HEADER_BYTES], &[0xc0, 12, 0, 1, 0, 1]].concat();
        assert_eq!(answer(&looping, HOSTS).unwrap()[3] & 0xf, 1);
    }

    proptest! {
        #[test]
        fn a_damaged_query_causes_no_panic_and_no_long_reply(
            damage in prop::collection::vec((0..39_usize, any::<u8>()), 0..8),
        ) {
            let mut query = query("1.0.1.10.in-addr.arpa", 255);
            for (offset, byte) in damage {
                query[offset] = byte;
            }
            prop_assert!(answer(&query, HOSTS).is_none_or(|reply| reply.len() <= 512));
        }
    }
}
