//! Adds up the `Tally` messages of the emulator and the nodes, over one second or over a whole run.

use std::collections::BTreeMap;

use hoplab_proto::v1::{Cause, NetworkTally, Tally};

use super::histogram::LatencyHistogram;
use crate::topology::Plan;

/// Numbers of dropped packets, by cause.
#[derive(Clone, Default)]
pub struct Drops(BTreeMap<Cause, u64>);

impl Drops {
    fn count(&mut self, cause: Cause, count: u64) {
        *self.0.entry(cause).or_default() += count;
    }

    pub fn of(&self, cause: Cause) -> u64 {
        self.0.get(&cause).copied().unwrap_or(0)
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }
}

/// The packet counts of one flow.
#[derive(Clone, Default)]
pub struct FlowTotals {
    pub sent: u64,
    pub expected: u64,
    pub received: u64,
    pub latency_sum_ns: u128,
    dropped: Drops,
    /// How many dropped packets were delivered after all, by a copy that a router resent.
    recovered: i64,
}

impl FlowTotals {
    /// The flow's losses by cause: its drops, minus the packets that a resent copy delivered after
    /// all. The cause of those packets' drops is not known, so they are subtracted first from the
    /// causes that mean a broken link.
    pub fn lost(&self) -> Drops {
        let (mut lost, mut left) = (self.dropped.clone(), self.recovered.max(0).unsigned_abs());
        if left == 0 {
            return lost;
        }
        for cause in
            [Cause::WeakSignal, Cause::LinkCut, Cause::Interference].into_iter().chain(Cause::all())
        {
            if let Some(count) = lost.0.get_mut(&cause) {
                let subtracted = left.min(*count);
                (*count, left) = (*count - subtracted, left - subtracted);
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

/// Packet counts over some period, for each flow and each network.
#[derive(Clone)]
pub struct Counts {
    pub flows: Vec<FlowTotals>,
    pub networks: Vec<NetworkTotals>,
    /// All drops, including those of packets that belong to no flow.
    pub dropped: Drops,
}

impl Counts {
    pub fn new(plan: &Plan) -> Self {
        Self {
            flows: vec![FlowTotals::default(); plan.flows.len()],
            networks: vec![NetworkTotals::default(); plan.networks.len()],
            dropped: Drops::default(),
        }
    }

    /// Adds a tally. Counts for a flow or network that does not exist are ignored.
    pub fn add(&mut self, tally: &Tally) {
        for part in &tally.flows {
            let Some(flow) = self.flows.get_mut(part.flow as usize) else { continue };
            flow.sent += part.sent;
            flow.recovered += part.recovered;
            flow.expected += part.expected;
            flow.received += part.latency_ns.len() as u64;
            flow.latency_sum_ns +=
                part.latency_ns.iter().map(|&nanos| u128::from(nanos)).sum::<u128>();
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

    /// Sums one figure over all flows.
    pub fn sum(&self, figure: impl Fn(&FlowTotals) -> u64) -> u64 {
        self.flows.iter().map(figure).sum()
    }
}

/// The counts of a whole run, and each flow's latency histogram.
pub struct Totals {
    pub counts: Counts,
    pub latencies: Vec<LatencyHistogram>,
}

impl Totals {
    pub fn new(plan: &Plan) -> Self {
        Self {
            counts: Counts::new(plan),
            latencies: vec![LatencyHistogram::default(); plan.flows.len()],
        }
    }

    pub fn add(&mut self, tally: &Tally) {
        self.counts.add(tally);
        for part in &tally.flows {
            if let Some(histogram) = self.latencies.get_mut(part.flow as usize) {
                part.latency_ns.iter().for_each(|&nanos| histogram.record(nanos));
            }
        }
    }
}
