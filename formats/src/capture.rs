//! Reads the IP packets in a pcap or pcapng file, which may be gzipped.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::BufRead;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use etherparse::EtherType;
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};

use crate::error::{Error, Warnings, ensure};
use crate::ethernet;
use crate::ip::{DatagramKey, Headers};

/// The most datagrams that are read from one file.
pub const MAX_DATAGRAMS: usize = 2_000_000;
/// How long after a packet an identical one with a lower TTL is taken for a forwarded copy of it.
const FORWARDING_TIME: Duration = Duration::from_secs(120);
const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];

/// One IP datagram in a capture. A datagram that was sent in fragments counts once.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Datagram {
    /// When the datagram was captured, counted from the epoch of the file's timestamps.
    pub time: Duration,
    /// The source address.
    pub source: IpAddr,
    /// The destination address.
    pub destination: IpAddr,
    /// The IP protocol number.
    pub protocol: u8,
    /// The source port and the destination port, if the protocol has ports.
    pub ports: Option<(u16, u16)>,
    /// The type-of-service byte, or IPv6's traffic class.
    pub tos: u8,
    /// The time to live.
    pub ttl: u8,
    /// The size with the IP header, in bytes.
    pub ip_bytes: usize,
    /// The size without the IP header and the TCP, UDP or ICMP header, in bytes.
    pub payload_bytes: usize,
}

/// Reads the applications' datagrams from a capture file, in the order of their times.
///
/// A warning counts each kind of packet that is left out: frames that are not IP, routing messages,
/// IGMP and neighbour discovery, and the copies that a router forwarded.
pub fn read(path: &Path, warnings: &mut Warnings) -> Result<Vec<Datagram>, Error> {
    let datagrams = crate::text::open(path).and_then(|file| parse(file.bytes, warnings));
    datagrams.map_err(|error| error.in_file(path))
}

/// Reads a capture as [`read`] does, from its uncompressed bytes.
pub fn parse(mut bytes: impl BufRead, warnings: &mut Warnings) -> Result<Vec<Datagram>, Error> {
    let mut collector = Collector::default();
    let unreadable = |_| Error::new("the file is neither a pcap nor a pcapng capture");
    let damage = if bytes.fill_buf()?.starts_with(&PCAPNG_MAGIC) {
        let mut reader = PcapNgReader::new(bytes).map_err(drop).map_err(unreadable)?;
        loop {
            match reader.next_block() {
                Some(Ok((Block::EnhancedPacket(packet), state))) => {
                    let link = state.interfaces()[packet.interface_id as usize].linktype;
                    collector.add(link, packet.timestamp, &packet.data)?;
                }
                Some(Ok((Block::SimplePacket(_) | Block::Packet(_), _))) => {
                    return Err(Error::new(
                        "its packets are in simple or obsolete blocks; convert it with `editcap`",
                    ));
                }
                Some(Ok(_)) => {}
                last => break last.is_some(),
            }
        }
    } else {
        let mut reader = PcapReader::new(bytes).map_err(drop).map_err(unreadable)?;
        let link = reader.header().datalink;
        loop {
            match reader.next_packet() {
                Some(Ok(packet)) => collector.add(link, packet.timestamp(), packet.data())?,
                last => break last.is_some(),
            }
        }
    };
    if damage {
        let frames = collector.frames;
        warnings.add(format!(
            "the file is cut short or damaged, and is read only up to frame {frames}"
        ));
    }
    Ok(collector.finish(warnings))
}

/// Returns the IP packet in a captured frame, or `None` if the frame holds something else.
fn ip_packet(link: DataLink, frame: &[u8]) -> Result<Option<&[u8]>, Error> {
    // A Linux cooked header has its own length and layout, but names its payload as Ethernet does.
    let cooked = |type_offset: usize, header_bytes: usize| {
        let (header, payload) = frame.split_at_checked(header_bytes)?;
        let ether_type = u16::from_be_bytes(*header[type_offset..].first_chunk()?);
        ethernet::ip_in_payload(EtherType(ether_type), payload)
    };
    match link {
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => Ok(Some(frame)),
        DataLink::NULL | DataLink::LOOP => Ok(frame.get(4..)),
        DataLink::ETHERNET => Ok(ethernet::ip_packet(frame)),
        DataLink::LINUX_SLL => Ok(cooked(14, 16)),
        DataLink::LINUX_SLL2 => Ok(cooked(0, 20)),
        other => Err(Error::new(format!(
            "its link type is {other:?}; only Ethernet, raw IP, loopback and Linux cooked captures are read"
        ))),
    }
}

/// Turns frames into datagrams.
#[derive(Default)]
struct Collector {
    datagrams: Vec<Datagram>,
    /// The index in `datagrams` of each datagram that was sent in fragments.
    fragmented: HashMap<DatagramKey, usize>,
    /// The time and the TTL at which each packet was first seen, by a hash of its fingerprint.
    seen: HashMap<u64, (Duration, u8)>,
    frames: u64,
    not_ip: u64,
    signalling: u64,
    forwarded: u64,
}

impl Collector {
    fn add(&mut self, link: DataLink, time: Duration, frame: &[u8]) -> Result<(), Error> {
        self.frames += 1;
        match ip_packet(link, frame)?.and_then(Headers::parse) {
            None => self.not_ip += 1,
            Some(headers) if headers.is_routing() || headers.is_kernel_signalling() => {
                self.signalling += 1
            }
            Some(headers) if headers.offset > 0 => {
                if let Some(&index) = self.fragmented.get(&headers.datagram_key()) {
                    let datagram = &mut self.datagrams[index];
                    datagram.ip_bytes = datagram.ip_bytes.max(headers.datagram_bytes());
                    datagram.payload_bytes = datagram.payload_bytes.max(headers.payload_bytes());
                }
            }
            Some(headers) if self.is_forwarded_copy(time, &headers) => self.forwarded += 1,
            Some(headers) => self.push(time, &headers),
        }
        ensure(self.datagrams.len() <= MAX_DATAGRAMS, || {
            format!("it has more than the limit of {MAX_DATAGRAMS} packets; cut it with `editcap`")
        })
    }

    fn is_forwarded_copy(&mut self, time: Duration, headers: &Headers) -> bool {
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(headers.fingerprint());
        let (first_time, first_ttl) = self.seen.entry(hash).or_insert((time, headers.ttl));
        let is_copy = headers.ttl < *first_ttl && time.abs_diff(*first_time) < FORWARDING_TIME;
        if !is_copy {
            *first_time = time;
            *first_ttl = headers.ttl;
        }
        is_copy
    }

    fn push(&mut self, time: Duration, headers: &Headers) {
        if headers.has_more_fragments {
            self.fragmented.insert(headers.datagram_key(), self.datagrams.len());
        }
        let Headers { source, destination, protocol, tos, ttl, .. } = *headers;
        self.datagrams.push(Datagram {
            time,
            source,
            destination,
            protocol,
            ports: headers.ports(),
            tos,
            ttl,
            ip_bytes: headers.datagram_bytes(),
            payload_bytes: headers.payload_bytes(),
        });
    }

    fn finish(mut self, warnings: &mut Warnings) -> Vec<Datagram> {
        for (count, what) in [
            (self.not_ip, "frames that are not IP"),
            (self.signalling, "messages of routing protocols, IGMP or neighbour discovery"),
            (self.forwarded, "copies that a router forwarded"),
        ] {
            if count > 0 {
                warnings.add(format!("left out {what}: {count}"));
            }
        }
        self.datagrams.sort_by_key(|datagram| datagram.time);
        self.datagrams
    }
}
