//! The sending end of the built-in flows that follow a script: a replay, or an MGEN script.
//!
//! Their packets are UDP datagrams of zeros, to the discard port. They carry no flow header, and so
//! can have any size: they are tracked as applications' packets are.

use std::iter::Peekable;
use std::net::Ipv4Addr;
use std::ops::Range;
use std::sync::Arc;

use etherparse::{IpNumber, Ipv4Header, UdpHeader};
use hoplab_formats::mgen;
use hoplab_proto::contract::v1::{self, SentPacket};
use hoplab_proto::{Class, Duration, Envelope, FlowId, Instant, Seed};
use serde::{Deserialize, Serialize};

use super::{GeneratedPacket, PORT};
use crate::context::NodeContext;
use crate::ip::UDP_OVERHEAD;

/// One packet of a script. In JSON it is a list of its fields, because a replay has many.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(from = "PacketFields", into = "PacketFields")]
#[non_exhaustive]
pub struct ScriptedPacket {
    /// When the packet is sent, counted from the start of the script.
    pub time: Duration,
    /// A node's address, a subnet's broadcast address or a multicast group.
    pub destination: Ipv4Addr,
    /// The UDP source port, by which a fair queue tells one exchange from another.
    pub port: u16,
    /// The size of the IP packet in bytes. A packet is never smaller than its 28 bytes of headers.
    pub ip_bytes: u16,
    /// How many of those bytes count as goodput.
    pub payload_bytes: u16,
    /// The IP header's type-of-service byte.
    pub tos: u8,
    /// The IP header's time to live.
    pub ttl: u8,
    /// The IP header's Don't Fragment flag.
    pub dont_fragment: bool,
}

type PacketFields = (u64, Ipv4Addr, u16, u16, u16, u8, u8, bool);

impl From<PacketFields> for ScriptedPacket {
    fn from(
        (ns, destination, port, ip_bytes, payload_bytes, tos, ttl, dont_fragment): PacketFields,
    ) -> Self {
        let time = Duration::from_nanos(ns);
        Self { time, destination, port, ip_bytes, payload_bytes, tos, ttl, dont_fragment }
    }
}

impl From<ScriptedPacket> for PacketFields {
    fn from(packet: ScriptedPacket) -> Self {
        let ScriptedPacket {
            time,
            destination,
            port,
            ip_bytes,
            payload_bytes,
            tos,
            ttl,
            dont_fragment,
        } = packet;
        (time.as_nanos(), destination, port, ip_bytes, payload_bytes, tos, ttl, dont_fragment)
    }
}

impl ScriptedPacket {
    /// Creates a packet of only its headers, with a time to live of 64.
    pub fn new(time: Duration, destination: Ipv4Addr) -> Self {
        (time.as_nanos(), destination, PORT, 0, 0, 0, crate::ip::DEFAULT_TTL, false).into()
    }

    fn from_mgen(message: mgen::Message) -> Self {
        Self {
            time: message.time,
            destination: *message.destination.ip(),
            port: message.destination.port(),
            ip_bytes: message.size + UDP_OVERHEAD as u16,
            payload_bytes: message.size,
            tos: message.tos,
            ttl: message.ttl,
            dont_fragment: message.dont_fragment,
        }
    }

    fn encode(&self, source: Ipv4Addr, identification: u16) -> Vec<u8> {
        let length = self.ip_bytes.max(UDP_OVERHEAD as u16) - Ipv4Header::MIN_LEN as u16;
        let mut header = Ipv4Header::new(
            length,
            self.ttl,
            IpNumber::UDP,
            source.octets(),
            self.destination.octets(),
        )
        .expect("the packet's size fits 16 bits");
        header.identification = identification;
        header.dont_fragment = self.dont_fragment;
        header.dscp = (self.tos >> 2).try_into().expect("a DSCP has six bits");
        header.header_checksum = header.calc_header_checksum();
        let udp = UdpHeader { source_port: self.port, destination_port: PORT, length, checksum: 0 };
        let mut bytes = [&header.to_bytes()[..], &udp.to_bytes()].concat();
        bytes.resize(header.total_len.into(), 0);
        bytes
    }
}

/// The packets that one node sends for a flow.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Script {
    /// These packets, which must be in the order of their times.
    Packets(Arc<[ScriptedPacket]>),
    /// The messages of one flow of an MGEN script.
    Mgen(mgen::Flow),
}

/// The settings for one node's sending of one script.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScriptSettings {
    /// The flow that the packets belong to.
    pub flow: FlowId,
    /// The packets to send.
    pub script: Script,
    /// The seed for a script that has random sizes or gaps.
    pub seed: Seed,
    /// The model times from which, and before which, packets are sent.
    pub period: Range<Instant>,
    /// The time in the script that is played at the start of `period`. Earlier packets are skipped.
    pub offset: Duration,
}

impl ScriptSettings {
    /// Creates the settings to play `script` from its start, during `period`.
    pub fn new(flow: FlowId, script: Script, seed: Seed, period: Range<Instant>) -> Self {
        Self { flow, script, seed, period, offset: Duration::ZERO }
    }

    /// Returns the packets that are sent, each with its model time.
    pub fn packets(&self) -> impl Iterator<Item = (Instant, ScriptedPacket)> + use<> {
        let all: Box<dyn Iterator<Item = ScriptedPacket>> = match self.script.clone() {
            Script::Packets(packets) => {
                Box::new((0..packets.len()).map(move |index| packets[index]))
            }
            Script::Mgen(flow) => Box::new(flow.messages(self.seed).map(ScriptedPacket::from_mgen)),
        };
        let Range { start, end } = self.period.clone();
        let offset = self.offset;
        all.skip_while(move |packet| packet.time < offset)
            .map(move |packet| (start + (packet.time - offset), packet))
            .take_while(move |(at, _)| *at < end)
    }
}

/// Generates one node's packets of one script.
pub struct ScriptedSource {
    flow: FlowId,
    packets: Peekable<Box<dyn Iterator<Item = (Instant, ScriptedPacket)>>>,
}

impl ScriptedSource {
    pub fn new(settings: &ScriptSettings) -> Self {
        let packets: Box<dyn Iterator<Item = _>> = Box::new(settings.packets());
        Self { flow: settings.flow, packets: packets.peekable() }
    }

    /// Returns the model time at which the next packet is due.
    pub fn poll_timeout(&mut self) -> Instant {
        self.packets.peek().map_or(Instant::NEVER, |(at, _)| *at)
    }

    /// Skips the packet that is due.
    pub fn skip(&mut self) {
        self.packets.next();
    }

    /// Generates and reports the packet that is due. Returns `None` for a packet to this node
    /// itself, which a script that several nodes share may have.
    pub fn generate(
        &mut self,
        source: Ipv4Addr,
        context: &mut NodeContext,
    ) -> Option<GeneratedPacket> {
        let (_, packet) = self.packets.next()?;
        if context.tracker.is_local(packet.destination.into()) {
            return None;
        }
        let id = context.tracker.next_id(context.now);
        let report = SentPacket {
            id: id.to_bits(),
            at_ns: context.now.as_nanos(),
            flow: Some(self.flow.0.into()),
            destination: v1::address_to_bytes(packet.destination.into()),
            ip_bytes: packet.ip_bytes.into(),
            payload_bytes: packet.payload_bytes.into(),
            ..SentPacket::default()
        };
        context.stats.record_sent(context.now, report);
        Some(GeneratedPacket {
            destination: packet.destination,
            envelope: Envelope::new(Class::Traffic(None), Some(id)),
            packet: packet.encode(source, id.to_bits() as u16).into(),
        })
    }
}
