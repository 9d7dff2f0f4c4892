//! The sending end of built-in flows. A source generates one node's packets of one flow, on a
//! periodic or a Poisson schedule.

use std::net::{Ipv4Addr, Ipv6Addr};

use bytes::Bytes;
use hoplab_formats::ip::packet::{addresses, is_ipv6};
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Class, Dscp, Duration, Envelope, FlowId, Instant, Rng, Seed};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{FlowHeader, PORT};
use crate::ip::{DEFAULT_TTL, Datagram};

/// The settings for one node's sending of one built-in flow.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SourceSettings {
    /// The flow that the packets belong to.
    pub flow: FlowId,
    /// The flow's name, which seeds the source's random numbers.
    pub name: String,
    /// Where the packets are sent.
    pub target: Target,
    /// The mean number of packets a second, which must be above zero.
    pub rate: Rate,
    /// The size of each packet's UDP payload, which must be within
    /// [`PAYLOAD_BYTES`](crate::PAYLOAD_BYTES).
    pub size: Size,
    /// How the packets are spaced in time.
    pub arrivals: Arrivals,
    /// The model time before which no packet is sent.
    pub start: Instant,
    /// The model time from which no more packets are sent.
    pub stop: Instant,
    /// When the source sends and is silent. Each sender starts at a random point of the cycle.
    /// `on` must be above zero.
    pub bursts: Option<Bursts>,
    /// The code point in the packets' IP headers.
    pub dscp: Dscp,
    /// Whether the packets are IPv6, between the twins of their addresses.
    pub ipv6: bool,
}

impl SourceSettings {
    /// Creates the settings of a source that sends evenly spaced IPv4 packets for the whole run.
    pub fn new(flow: FlowId, name: String, target: Target, rate: Rate, size: Size) -> Self {
        Self {
            flow,
            name,
            target,
            rate,
            size,
            arrivals: Arrivals::default(),
            start: Instant::ZERO,
            stop: Instant::NEVER,
            bursts: None,
            dscp: Dscp::default(),
            ipv6: false,
        }
    }
}

/// Where a source sends its packets.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Target {
    /// Each packet goes to one of these addresses, chosen at random. The list must not be empty.
    Unicast(Vec<Ipv4Addr>),
    /// Each packet is broadcast on the sender's first network. The number is how many nodes are
    /// meant to receive it.
    Broadcast(u64),
    /// Each packet goes to the flow's own multicast group, and is flooded to all nodes. The number
    /// is how many members the group has besides the sender.
    Multicast(u64),
}

/// How a flow's packets are spaced in time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Arrivals {
    /// Packets are evenly spaced. Each sender starts at a random point in the first interval, so
    /// that senders are not in step.
    #[default]
    Periodic,
    /// The gaps between packets are random and exponentially distributed, as in a Poisson process.
    /// The flow's rate is the average.
    Poisson,
}

/// Periods of sending and of silence that alternate, as in push-to-talk speech.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Bursts {
    /// How long each burst lasts, such as `3s`. During a burst, a sender sends at the flow's
    /// `rate`.
    pub on: Duration,
    /// How long a sender is silent after each burst, such as `12s`.
    pub off: Duration,
}

impl Bursts {
    /// The share of the time for which a sender sends.
    pub fn duty_cycle(self) -> f64 {
        self.on.as_secs_f64() / (self.on + self.off).as_secs_f64()
    }

    /// Returns how long it takes to spend `active` in bursts, from `phase` into a cycle on.
    fn elapsed(self, phase: Duration, active: Duration) -> Duration {
        let active = active + phase.min(self.on);
        active + self.off * (active.as_nanos() / self.on.as_nanos()) - phase
    }
}

/// A packet that a source has generated, ready to be sent.
pub struct GeneratedPacket {
    pub destination: Ipv4Addr,
    pub envelope: Envelope,
    pub packet: Bytes,
}

impl GeneratedPacket {
    /// Whether the packet is for all nodes of the sender's first network, and is IPv6, which has no
    /// address that says so.
    pub fn is_ipv6_broadcast(&self) -> bool {
        is_ipv6(&self.packet)
            && addresses(&self.packet).is_some_and(|addresses| addresses.destination == ALL_NODES)
    }
}

/// The IPv6 group of all nodes on a link.
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

/// Generates one node's packets of one flow.
pub struct Source {
    settings: SourceSettings,
    /// How far into its cycle of bursts the source is at the flow's start.
    burst_phase: Duration,
    rng: Rng,
    sequence: u32,
    /// The time of the next packet, in mean intervals after the flow's start. Adding up rounded
    /// durations instead would make a periodic source drift.
    intervals: f64,
    /// The model time of the next packet, or `Instant::NEVER` once the flow has stopped.
    next: Instant,
}

impl Source {
    pub fn new(settings: SourceSettings, seed: Seed) -> Self {
        let mut rng = seed.named(&settings.name).rng();
        let first =
            if settings.arrivals == Arrivals::Periodic { rng.unit() } else { rng.exponential() };
        let burst_phase =
            settings.bursts.map_or(Duration::ZERO, |Bursts { on, off }| rng.within(on + off));
        let mut source =
            Self { settings, burst_phase, rng, sequence: 0, intervals: 0.0, next: Instant::NEVER };
        source.schedule_after(first);
        source
    }

    /// Schedules the next packet, this many mean intervals after the previous one.
    fn schedule_after(&mut self, intervals: f64) {
        self.intervals += intervals;
        let active = Duration::from_secs_f64(self.intervals / self.settings.rate.0);
        let next = self.settings.start
            + self
                .settings
                .bursts
                .map_or(active, |bursts| bursts.elapsed(self.burst_phase, active));
        self.next = if next < self.settings.stop { next } else { Instant::NEVER };
    }

    /// Returns the model time at which the next packet is due.
    pub fn poll_timeout(&self) -> Instant {
        self.next
    }

    /// Generates and counts the packet that is due, and schedules the next. `main_address` is the
    /// node's main address with its prefix length.
    pub fn generate(
        &mut self,
        main_address: Ipv4Net,
        stats: &mut StatsCollector,
    ) -> GeneratedPacket {
        let flow = self.settings.flow;
        let (destination, receivers, class) = match &self.settings.target {
            Target::Unicast(addresses) => (
                addresses[self.rng.below(addresses.len() as u64) as usize],
                1,
                Class::Traffic(Some(flow)),
            ),
            Target::Broadcast(receivers) => {
                (main_address.broadcast(), *receivers, Class::Traffic(None))
            }
            Target::Multicast(receivers) => {
                let [high, low] = flow.0.to_be_bytes();
                (Ipv4Addr::new(239, 104, high, low), *receivers, Class::Traffic(None))
            }
        };
        let payload = &FlowHeader { flow, sequence: self.sequence, sent: self.next }
            .encode(self.settings.size.0);
        let datagram = Datagram {
            source: main_address.addr(),
            destination,
            ttl: DEFAULT_TTL,
            port: PORT,
            payload,
        };
        let packet = match self.settings.target {
            _ if !self.settings.ipv6 => datagram.encode(),
            Target::Unicast(_) => datagram.encode_ipv6(crate::twin::ipv6_twin(destination)),
            Target::Broadcast(_) => datagram.encode_ipv6(ALL_NODES),
            Target::Multicast(_) => {
                datagram.encode_ipv6(Ipv6Addr::new(0xff15, 0, 0, 0, 0, 0, 0x68, flow.0))
            }
        };
        let packet = crate::ip::with_dscp(packet, self.settings.dscp);
        // The packet counts at the time in its header, as its arrival and its loss will.
        stats.flow(self.next, flow).count_sent(self.next, receivers);
        self.advance();
        GeneratedPacket { destination, envelope: class.into(), packet }
    }

    /// Skips the packet that is due. This draws the same random numbers as `generate`, so that
    /// later packets are the same either way.
    pub fn skip(&mut self) {
        if let Target::Unicast(addresses) = &self.settings.target {
            self.rng.below(addresses.len() as u64);
        }
        self.advance();
    }

    fn advance(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        let gap =
            if self.settings.arrivals == Arrivals::Periodic { 1.0 } else { self.rng.exponential() };
        self.schedule_after(gap);
    }
}
