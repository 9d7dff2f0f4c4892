//! The last minutes of a run second by second, for the live view's plots.

use std::collections::BTreeMap;

use hoplab_proto::v1::Tally;
use serde::Serialize;

const SECONDS_KEPT: u64 = 300;

#[derive(Serialize, Clone, Copy, Default)]
pub struct Moment {
    time_s: u64,
    /// Of the packets sent in this second, whenever they arrive.
    expected: u64,
    received: u64,
    /// Of the packets that arrived in it.
    arrivals: u64,
    latency_sum_ms: f64,
    control_bits: u64,
    /// The worst.
    lateness_ms: f64,
}

#[derive(Default)]
pub struct RecentHistory {
    moments: BTreeMap<u64, Moment>,
    complete_before: u64,
}

impl RecentHistory {
    fn at(&mut self, time_s: u64) -> &mut Moment {
        self.moments.entry(time_s).or_default()
    }

    pub fn add(&mut self, tally: &Tally) {
        for flow in &tally.flows {
            flow.sent_second.iter().for_each(|&sent| self.at(sent.min(tally.second)).received += 1);
            let moment = self.at(tally.second);
            moment.expected += flow.expected;
            moment.arrivals += flow.latency_ns.len() as u64;
            moment.latency_sum_ms += flow.latency_ns.iter().map(|&ns| ns as f64 / 1e6).sum::<f64>();
        }
        for network in &tally.networks {
            self.at(tally.second).control_bits += 8 * (network.l3_bytes + network.l2_bytes);
        }
    }

    pub fn add_lateness(&mut self, second: u64, micros: &[u64]) {
        let worst = &mut self.at(second).lateness_ms;
        *worst = worst.max(micros.iter().max().map_or(0.0, |&most| most as f64 / 1e3));
    }

    pub fn complete_before(&mut self, second: u64) {
        self.complete_before = self.complete_before.max(second);
        self.moments = self.moments.split_off(&self.complete_before.saturating_sub(SECONDS_KEPT));
    }

    /// What has been expected and received of the seconds that some have yet to report.
    pub fn pending(&self) -> [u64; 2] {
        let moments = self.moments.range(self.complete_before..);
        moments
            .fold([0; 2], |sum, (_, moment)| [sum[0] + moment.expected, sum[1] + moment.received])
    }

    pub fn moments(&self) -> Vec<Moment> {
        let seconds = self.complete_before.saturating_sub(SECONDS_KEPT)..self.complete_before;
        let moment =
            |time_s| Moment { time_s, ..self.moments.get(&time_s).copied().unwrap_or_default() };
        seconds.map(moment).collect()
    }
}
