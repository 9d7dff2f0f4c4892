//! One node's sending of one flow.

use std::net::Ipv4Addr;

use bytes::Bytes;
use hoplab_proto::ledger::Ledger;
use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Class, Duration, FlowId, Instant, Rng, Seed};
use ipnet::Ipv4Net;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{PORT, Stamp};
use crate::ip::{DEFAULT_TTL, Datagram};

/// One node's part in a flow.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SourceConfig {
    /// The flow.
    pub flow: FlowId,
    /// Its name, which seeds its draws.
    pub name: String,
    /// Who the packets are for.
    pub target: Target,
    /// Packets a second, above zero.
    pub rate: Rate,
    /// The UDP payload of each.
    pub size: Size,
    /// How they are spaced.
    pub arrivals: Arrivals,
    /// None is sent before this.
    pub start: Instant,
    /// None is sent from this on.
    pub stop: Instant,
}

/// Who a source's packets are for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Target {
    /// One of these, drawn for each packet. There must be one.
    Unicast(Vec<Ipv4Addr>),
    /// The sender's first network, where this many are meant to receive it.
    Broadcast(u64),
    /// The flow's own group, which is flooded to all and has this many other members.
    Multicast(u64),
}

/// How a source spaces its packets.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Arrivals {
    /// Evenly, from a random phase.
    #[default]
    Periodic,
    /// As a Poisson process.
    Poisson,
}

/// A packet that a source has made.
pub struct Emission {
    pub destination: Ipv4Addr,
    pub class: Class,
    pub packet: Bytes,
    flow: FlowId,
    receivers: u64,
}

impl Emission {
    pub fn count(&self, now: Instant, ledger: &mut Ledger) {
        let tally = ledger.flow(now, self.flow);
        tally.sent += 1;
        tally.expected += self.receivers;
    }
}

pub struct Source {
    config: SourceConfig,
    rng: Rng,
    sequence: u32,
    /// The time of the next packet, in mean intervals after the start. Counting in intervals keeps
    /// a periodic source from drifting by the rounding of each one.
    intervals: f64,
    next: Instant,
}

impl Source {
    pub fn new(config: SourceConfig, seed: Seed) -> Self {
        let mut rng = seed.named(&config.name).rng();
        let first =
            if config.arrivals == Arrivals::Periodic { rng.unit() } else { rng.exponential() };
        let mut source = Self { config, rng, sequence: 0, intervals: 0.0, next: Instant::NEVER };
        source.wait(first);
        source
    }

    fn wait(&mut self, intervals: f64) {
        self.intervals += intervals;
        let next = self.config.start + Duration::from_secs_f64(self.intervals / self.config.rate.0);
        self.next = if next < self.config.stop { next } else { Instant::NEVER };
    }

    pub fn poll_timeout(&self) -> Instant {
        self.next
    }

    /// Makes the packet that is due, from the node's main address.
    pub fn emit(&mut self, own: Ipv4Net) -> Emission {
        let flow = self.config.flow;
        let (destination, receivers, class) = match &self.config.target {
            Target::Unicast(all) => {
                (all[self.rng.below(all.len() as u64) as usize], 1, Class::Traffic(Some(flow)))
            }
            Target::Broadcast(receivers) => (own.broadcast(), *receivers, Class::Traffic(None)),
            Target::Multicast(receivers) => {
                let [high, low] = flow.0.to_be_bytes();
                (Ipv4Addr::new(239, 104, high, low), *receivers, Class::Traffic(None))
            }
        };
        let payload =
            &Stamp { flow, sequence: self.sequence, sent: self.next }.encode(self.config.size.0);
        let packet =
            Datagram { source: own.addr(), destination, ttl: DEFAULT_TTL, port: PORT, payload }
                .encode();
        self.advance();
        Emission { destination, class, packet, flow, receivers }
    }

    /// Lets the packet that is due go unsent, with the same draws.
    pub fn skip(&mut self) {
        if let Target::Unicast(all) = &self.config.target {
            self.rng.below(all.len() as u64);
        }
        self.advance();
    }

    fn advance(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        let gap =
            if self.config.arrivals == Arrivals::Periodic { 1.0 } else { self.rng.exponential() };
        self.wait(gap);
    }
}
