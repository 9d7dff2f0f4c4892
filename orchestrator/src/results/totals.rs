//! Adds up the outcomes of packets and the load on the networks, over one second, one window or a
//! whole run.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::{Cause, NetworkTally, Tally};
use hoplab_proto::{Instant, NodeId};
use indexmap::IndexMap;

use super::histogram::LatencyHistogram;
use super::metrics::{MetricEvent, MetricTotals};
use super::packet_event::{Loss, Outcome, PacketEvent, Stream, TcpCounts};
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
    /// The payload that has arrived.
    pub payload_bytes: u64,
    pub tcp: TcpCounts,
    pub unread: u64,
    pub unidentified: u64,
    /// The unicast packets that are lost, by cause and place. Over one second a count can be
    /// negative, if a copy has made up for an earlier second's loss.
    losses: BTreeMap<(Cause, Option<NodeId>), i64>,
    /// The intended arrivals of broadcasts and multicasts, minus those that have happened.
    flood_balance: i64,
    /// The times of the first and the last sending or arrival.
    active: Option<(Instant, Instant)>,
}

impl FlowTotals {
    pub fn record(&mut self, event: &PacketEvent) {
        match event.outcome {
            Outcome::Sent { count, expected, tcp } => {
                self.sent += count;
                self.expected += expected;
                if event.is_flood {
                    self.flood_balance += expected as i64;
                }
                self.tcp.connections += tcp.connections;
                self.tcp.retransmissions += tcp.retransmissions;
                self.tcp.resets += tcp.resets;
                self.note_activity(event.at);
            }
            Outcome::Arrived { latencies_ns, payload_bytes } => {
                let count = latencies_ns.len() as u64;
                self.received += count;
                self.payload_bytes += count * payload_bytes;
                for &nanos in latencies_ns {
                    self.latency_sum_ns += u128::from(nanos);
                }
                if event.is_flood {
                    self.flood_balance -= count as i64;
                }
                self.note_activity(event.at);
            }
            Outcome::Lost { count, loss } => self.count_losses(loss, count as i64),
            Outcome::Recovered { count, loss } => self.count_losses(loss, -(count as i64)),
            Outcome::Unread => self.unread += 1,
            Outcome::Unidentified { count } => self.unidentified += count,
        }
    }

    fn count_losses(&mut self, loss: Loss, count: i64) {
        *self.losses.entry((loss.cause, loss.node)).or_default() += count;
    }

    fn note_activity(&mut self, at: Instant) {
        let (first, last) = self.active.get_or_insert((at, at));
        *first = at.min(*first);
        *last = at.max(*last);
    }

    /// Adds another's counts, apart from the time for which its packets were active.
    pub fn add(&mut self, other: &Self) {
        self.sent += other.sent;
        self.expected += other.expected;
        self.received += other.received;
        self.latency_sum_ns += other.latency_sum_ns;
        self.payload_bytes += other.payload_bytes;
        self.flood_balance += other.flood_balance.max(0);
        for (&(cause, node), &count) in &other.losses {
            self.count_losses(Loss { cause, node }, count);
        }
    }

    /// How many receivers the broadcasts and multicasts have not reached.
    pub fn not_reached(&self) -> u64 {
        self.flood_balance.max(0).unsigned_abs()
    }

    /// The unicast packets that were lost, minus those that were recovered.
    pub fn lost(&self) -> i64 {
        self.losses.values().sum()
    }

    /// The number of lost unicast packets for each cause and place that has any.
    pub fn losses(&self) -> impl Iterator<Item = (Loss, u64)> {
        let positive = self.losses.iter().filter(|(_, count)| **count > 0);
        positive.map(|(&(cause, node), count)| (Loss { cause, node }, count.unsigned_abs()))
    }

    /// The losses under each cause's key, followed by [`Self::not_reached`].
    pub fn lost_by_key(&self) -> IndexMap<String, u64> {
        let mut lost = Drops::default();
        for (loss, count) in self.losses() {
            lost.count(loss.cause, count);
        }
        let causes = Cause::all().map(|cause| (cause.key(), lost.of(cause)));
        causes.chain([(NOT_REACHED.into(), self.not_reached())]).collect()
    }

    /// The losses by the name of the node where they happened, the most first.
    pub fn lost_at(&self, plan: &Plan) -> IndexMap<String, u64> {
        let mut by_node = BTreeMap::<NodeId, u64>::new();
        for (loss, count) in self.losses() {
            if let Some(node) = loss.node {
                *by_node.entry(node).or_default() += count;
            }
        }
        let named = by_node.into_iter().map(|(node, count)| (plan.name_of(node).into(), count));
        let mut places = IndexMap::from_iter(named);
        places.sort_by(|_, a, _, b| b.cmp(a));
        places
    }

    /// The payload in bit/s, over the time for which the packets were active or one second.
    pub fn goodput_bps(&self) -> f64 {
        let seconds = self.active.map_or(0.0, |(first, last)| (last - first).as_secs_f64());
        8.0 * self.payload_bytes as f64 / seconds.max(1.0)
    }
}

/// The load and the drops of one network.
#[derive(Clone, Default)]
pub struct NetworkTotals {
    pub load: NetworkTally,
    pub dropped: Drops,
}

/// Packet counts over some period, for each flow, each measure and each network, and the readings
/// of each metric.
#[derive(Clone)]
pub struct Counts {
    pub flows: Vec<FlowTotals>,
    pub measures: Vec<FlowTotals>,
    pub metrics: Vec<MetricTotals>,
    pub networks: Vec<NetworkTotals>,
    /// All drops, including those of control packets and of copies.
    pub dropped: Drops,
}

impl Counts {
    pub fn new(plan: &Plan) -> Self {
        Self {
            flows: vec![FlowTotals::default(); plan.flows.len()],
            measures: vec![FlowTotals::default(); plan.measures.len()],
            metrics: vec![MetricTotals::default(); plan.metrics.len()],
            networks: vec![NetworkTotals::default(); plan.networks.len()],
            dropped: Drops::default(),
        }
    }

    /// Adds a tally's load and drops. Those of a network that does not exist are ignored.
    pub fn add_load(&mut self, tally: &Tally) {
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
            self.dropped.count(part.cause(), part.count);
            if let Some(network) = part.network.and_then(|id| self.networks.get_mut(id as usize)) {
                network.dropped.count(part.cause(), part.count);
            }
        }
    }

    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        match stream {
            Stream::Flow(index) => self.flows[index].record(event),
            Stream::Apps(index) => self.measures[index].record(event),
        }
    }

    pub fn record_metric(&mut self, event: &MetricEvent) {
        self.metrics[event.metric].record(event.node, event.reading);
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
    pub routed_at: Option<Instant>,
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
        if let Outcome::Arrived { latencies_ns, .. } = event.outcome {
            self.record_latencies(stream, latencies_ns);
        }
    }

    /// Adds to a stream's latency histogram, without counting any packet as received.
    pub fn record_latencies(&mut self, stream: Stream, latencies_ns: &[u64]) {
        let histogram = match stream {
            Stream::Flow(index) => &mut self.latencies[index],
            Stream::Apps(index) => &mut self.app_latencies[index],
        };
        for &nanos in latencies_ns {
            histogram.record(nanos);
        }
    }
}
