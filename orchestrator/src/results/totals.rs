//! Adds up the `Tally` messages of the emulator and the nodes, over one second or over a whole run.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::{Cause, NetworkTally, Tally};
use hoplab_proto::{Instant, NodeId};
use indexmap::IndexMap;

use super::histogram::LatencyHistogram;
use super::packet_event::{Outcome, PacketEvent};
use crate::topology::Plan;

/// The key under `lost` for the receivers that a broadcast or a multicast missed. Such a packet has
/// many copies, so its loss has no single cause.
pub const NOT_REACHED: &str = "not_reached";

/// Numbers of dropped packets, by cause.
#[derive(Clone, Default)]
pub struct Drops(BTreeMap<Cause, u64>);

impl Drops {
    pub fn count(&mut self, cause: Cause, count: u64) {
        *self.0.entry(cause).or_default() += count;
    }

    pub fn of(&self, cause: Cause) -> u64 {
        self.0.get(&cause).copied().unwrap_or(0)
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }
}

/// The packet counts of one flow, or of a part of the applications' traffic.
#[derive(Clone, Default)]
pub struct FlowTotals {
    pub sent: u64,
    pub expected: u64,
    pub received: u64,
    pub latency_sum_ns: u128,
    dropped: Drops,
    /// How many dropped packets were delivered after all, by a copy that a router resent.
    recovered: i64,
    /// The payload that has arrived. This and the next fields count only tracked packets.
    pub payload_bytes: u64,
    /// The intended arrivals of broadcasts and multicasts, minus those that have happened.
    flood_balance: i64,
    /// TCP's connections, retransmissions and resets.
    pub tcp: [u64; 3],
    lost_by_node: BTreeMap<NodeId, i64>,
    /// The times of the first and the last sending or arrival.
    active: Option<(Instant, Instant)>,
}

impl FlowTotals {
    /// Counts what has happened to a tracked packet.
    pub fn record(&mut self, &PacketEvent { at, is_flood, outcome, .. }: &PacketEvent) {
        match outcome {
            Outcome::Sent { expected, tcp } => {
                self.sent += 1;
                self.expected += expected;
                self.flood_balance += if is_flood { expected as i64 } else { 0 };
                for (count, flag) in self.tcp.iter_mut().zip(tcp) {
                    *count += u64::from(flag);
                }
            }
            Outcome::Arrived { sent, payload_bytes, earlier_loss } => {
                self.count_arrival((at - sent).as_nanos());
                self.payload_bytes += u64::from(payload_bytes);
                self.flood_balance -= i64::from(is_flood);
                if let Some(loss) = earlier_loss {
                    self.recovered += 1;
                    if let Some(node) = loss.node {
                        *self.lost_by_node.entry(node).or_default() -= 1;
                    }
                }
            }
            Outcome::Lost(loss) => {
                if let Some(node) = loss.node {
                    *self.lost_by_node.entry(node).or_default() += 1;
                }
                return self.dropped.count(loss.cause, 1);
            }
        }
        self.active =
            Some(self.active.map_or((at, at), |(first, last)| (first.min(at), last.max(at))));
    }

    fn count_arrival(&mut self, latency_ns: u64) {
        self.received += 1;
        self.latency_sum_ns += u128::from(latency_ns);
    }

    /// How many receivers the tracked broadcasts and multicasts have not reached.
    pub fn not_reached(&self) -> u64 {
        self.flood_balance.max(0).unsigned_abs()
    }

    /// The losses under each cause's key, followed by [`Self::not_reached`].
    pub fn lost_by_key(&self) -> IndexMap<String, u64> {
        let lost = self.lost();
        let causes = Cause::all().map(|cause| (cause.key(), lost.of(cause)));
        causes.chain([(NOT_REACHED.into(), self.not_reached())]).collect()
    }

    /// The tracked packets' losses by the name of the node where they happened, the most first.
    pub fn lost_at(&self, plan: &Plan) -> IndexMap<String, u64> {
        let places = self.lost_by_node.iter().filter(|(_, count)| **count > 0);
        let mut places = IndexMap::from_iter(
            places.map(|(&node, &count)| (plan.name_of(node).into(), count as u64)),
        );
        places.sort_by(|_, a, _, b| b.cmp(a));
        places
    }

    /// The tracked packets' payload in bit/s, over the time for which they were active or one
    /// second.
    pub fn goodput_bps(&self) -> f64 {
        let seconds = self.active.map_or(0.0, |(first, last)| (last - first).as_secs_f64());
        8.0 * self.payload_bytes as f64 / seconds.max(1.0)
    }

    /// The flow's losses by cause: its drops, minus the packets that a resent copy delivered after
    /// all. The cause of those packets' drops is not known, so they are subtracted first from the
    /// causes that mean a broken link.
    pub fn lost(&self) -> Drops {
        let mut lost = self.dropped.clone();
        let mut left = self.recovered.max(0).unsigned_abs();
        if left == 0 {
            return lost;
        }
        for cause in
            [Cause::WeakSignal, Cause::LinkCut, Cause::Interference].into_iter().chain(Cause::all())
        {
            if let Some(count) = lost.0.get_mut(&cause) {
                let subtracted = left.min(*count);
                *count -= subtracted;
                left -= subtracted;
            }
        }
        lost
    }
}

/// The load and the drops of one network.
#[derive(Clone, Default)]
pub struct NetworkTotals {
    pub load: NetworkTally,
    pub dropped: Drops,
}

/// Traffic that has figures of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stream {
    /// The built-in flow with this index.
    Flow(usize),
    /// The part of the applications' traffic with this index in `Plan::measures`.
    Apps(usize),
}

/// Packet counts over some period, for each flow, each measure and each network.
#[derive(Clone)]
pub struct Counts {
    pub flows: Vec<FlowTotals>,
    pub measures: Vec<FlowTotals>,
    pub networks: Vec<NetworkTotals>,
    /// All drops, including those of packets that belong to no flow.
    pub dropped: Drops,
}

impl Counts {
    pub fn new(plan: &Plan) -> Self {
        Self {
            flows: vec![FlowTotals::default(); plan.flows.len()],
            measures: vec![FlowTotals::default(); plan.measures.len()],
            networks: vec![NetworkTotals::default(); plan.networks.len()],
            dropped: Drops::default(),
        }
    }

    /// Adds a tally. Counts for a flow or network that does not exist are ignored.
    pub fn add(&mut self, tally: &Tally) {
        self.add_without_arrivals(tally);
        for part in &tally.flows {
            let Some(flow) = self.flows.get_mut(part.flow as usize) else { continue };
            for &nanos in &part.latency_ns {
                flow.count_arrival(nanos);
            }
        }
    }

    /// Adds a tally, except for the packets of built-in flows that have arrived.
    pub fn add_without_arrivals(&mut self, tally: &Tally) {
        for part in &tally.flows {
            let Some(flow) = self.flows.get_mut(part.flow as usize) else { continue };
            flow.sent += part.sent;
            flow.recovered += part.recovered;
            flow.expected += part.expected;
        }
        for part in &tally.networks {
            let Some(NetworkTotals { load, .. }) = self.networks.get_mut(part.network as usize)
            else {
                continue;
            };
            load.l3_packets += part.l3_packets;
            load.l3_bytes += part.l3_bytes;
            load.l3_hello_bytes += part.l3_hello_bytes;
            load.l3_tc_bytes += part.l3_tc_bytes;
            load.l3_relayed_bytes += part.l3_relayed_bytes;
            load.l2_bytes += part.l2_bytes;
            load.mac_bytes += part.mac_bytes;
            load.slot_collisions += part.slot_collisions;
            load.data_transmissions += part.data_transmissions;
            load.airtime_ns += part.airtime_ns;
        }
        for part in &tally.drops {
            let flow = part
                .flow
                .and_then(|flow| self.flows.get_mut(flow as usize))
                .map(|flow| &mut flow.dropped);
            let network = part
                .network
                .and_then(|id| self.networks.get_mut(id as usize))
                .map(|network| &mut network.dropped);
            for drops in [flow, network, Some(&mut self.dropped)].into_iter().flatten() {
                drops.count(part.cause(), part.count);
            }
        }
    }

    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        match stream {
            Stream::Flow(index) => self.flows[index].record(event),
            Stream::Apps(index) => self.measures[index].record(event),
        }
    }

    /// Sums one figure over all flows.
    pub fn sum(&self, figure: impl Fn(&FlowTotals) -> u64) -> u64 {
        self.flows.iter().map(figure).sum()
    }
}

/// The counts of a run or of a window of it, and the latency histogram of each flow and each
/// measure.
pub struct Totals {
    /// When counting began.
    pub since: Instant,
    pub counts: Counts,
    pub latencies: Vec<LatencyHistogram>,
    pub app_latencies: Vec<LatencyHistogram>,
    /// When the flows with `start: routed` have started.
    pub routed_at: Option<hoplab_proto::Instant>,
}

impl Totals {
    pub fn new(plan: &Plan) -> Self {
        Self {
            since: Instant::ZERO,
            routed_at: None,
            counts: Counts::new(plan),
            latencies: vec![LatencyHistogram::default(); plan.flows.len()],
            app_latencies: vec![LatencyHistogram::default(); plan.measures.len()],
        }
    }

    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        self.counts.record(stream, event);
        if let Outcome::Arrived { sent, .. } = event.outcome {
            let histogram = match stream {
                Stream::Flow(index) => &mut self.latencies[index],
                Stream::Apps(index) => &mut self.app_latencies[index],
            };
            histogram.record((event.at - sent).as_nanos());
        }
    }

    pub fn add(&mut self, tally: &Tally) {
        self.counts.add_without_arrivals(tally);
        for part in &tally.flows {
            for &nanos in &part.latency_ns {
                self.add_arrival(part.flow as usize, nanos);
            }
        }
    }

    /// Counts a packet of the built-in flow with this index, if there is such a flow.
    pub fn add_arrival(&mut self, flow: usize, latency_ns: u64) {
        if let Some(histogram) = self.latencies.get_mut(flow) {
            histogram.record(latency_ns);
            self.counts.flows[flow].count_arrival(latency_ns);
        }
    }
}
