//! The counters of the last few minutes of a run, second by second, for the live view's plots.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::Tally;
use serde::Serialize;

use super::packet_event::{Outcome, PacketEvent};

pub const SECONDS_KEPT: u64 = 300;

/// The counters of all flows and networks for one second of model time.
#[derive(Serialize, Clone, Copy, Default)]
pub struct SecondCounts {
    time_s: u64,
    /// The number of intended deliveries of the packets that were sent in this second.
    expected: u64,
    /// How many of the intended deliveries have happened, in this second or later.
    received: u64,
    /// The number of packets that arrived in this second, whenever they were sent.
    arrivals: u64,
    /// The sum of the latencies of the packets that arrived in this second.
    latency_sum_ms: f64,
    /// The bits of layer-2 and layer-3 control traffic.
    control_bits: u64,
    /// The worst lateness that was reported in this second.
    lateness_ms: f64,
}

/// The counters of the last `SECONDS_KEPT` complete seconds, and of the seconds after those.
#[derive(Default)]
pub struct RecentHistory {
    seconds: BTreeMap<u64, SecondCounts>,
    /// The first second for which tallies may still arrive.
    complete_before: u64,
}

impl RecentHistory {
    fn at(&mut self, time_s: u64) -> &mut SecondCounts {
        self.seconds.entry(time_s).or_default()
    }

    pub fn add_load(&mut self, tally: &Tally) {
        for network in &tally.networks {
            self.at(tally.second).control_bits +=
                8 * (network.l3_bytes + network.l2_bytes + network.mac_bytes);
        }
    }

    pub fn record(&mut self, event: &PacketEvent) {
        match event.outcome {
            Outcome::Sent { expected, .. } => self.at(event.sent.as_secs()).expected += expected,
            Outcome::Arrived { latencies_ns, .. } => {
                self.at(event.sent.as_secs()).received += latencies_ns.len() as u64;
                let counts = self.at(event.at.as_secs());
                counts.arrivals += latencies_ns.len() as u64;
                counts.latency_sum_ms +=
                    latencies_ns.iter().map(|&ns| ns as f64 / 1e6).sum::<f64>();
            }
            _ => {}
        }
    }

    pub fn add_lateness(&mut self, second: u64, micros: &[u64]) {
        let worst = &mut self.at(second).lateness_ms;
        *worst = worst.max(micros.iter().max().map_or(0.0, |&max| max as f64 / 1e3));
    }

    /// Declares that every tally for the seconds before `second` has arrived, and forgets the
    /// seconds that are now too old.
    pub fn complete_before(&mut self, second: u64) {
        self.complete_before = self.complete_before.max(second);
        self.seconds = self.seconds.split_off(&self.complete_before.saturating_sub(SECONDS_KEPT));
    }

    /// The `[expected, received]` counts of the seconds that are not complete yet, because some
    /// process has still to report them.
    pub fn pending(&self) -> [u64; 2] {
        let seconds = self.seconds.range(self.complete_before..);
        seconds
            .fold([0; 2], |sum, (_, counts)| [sum[0] + counts.expected, sum[1] + counts.received])
    }

    /// The counters of each complete second that is kept, oldest first and without gaps.
    pub fn complete_seconds(&self) -> Vec<SecondCounts> {
        let kept = self.complete_before.saturating_sub(SECONDS_KEPT)..self.complete_before;
        let counts = |time_s| SecondCounts {
            time_s,
            ..self.seconds.get(&time_s).copied().unwrap_or_default()
        };
        kept.map(counts).collect()
    }
}
