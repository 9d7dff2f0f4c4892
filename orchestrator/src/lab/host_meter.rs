//! What a lab costs its host, and whether the host keeps up.

use std::collections::BTreeMap;
use std::time::Instant;

use hoplab_proto::v1::refusal::Reason;
use hoplab_proto::{usage, v1};

use super::stall_log::StallLog;
use crate::results::{Host, LatencyHistogram, MemoryGrowth};
use crate::runtime::child::Child;
use crate::topology::Plan;

/// A host keeps up while 99% of frames, each way, are at most this late in model time. It is less
/// than the frame of a 24-node network, so lateness costs such a packet one turn at most.
const USUAL_LATENESS_MS: f64 = 50.0;
/// No frame may be later than this, which is half of the usual hello interval.
const WORST_LATENESS_MS: f64 = 1000.0;

#[derive(Default)]
struct Meter {
    latest: v1::Usage,
    /// That of the processes that this one has replaced.
    earlier_cpu_s: f64,
    has_left: bool,
}

pub struct HostMeter {
    runtime: String,
    speed: f64,
    began: Instant,
    startup_s: f64,
    usage: BTreeMap<Child, Meter>,
    own: v1::Usage,
    peak_pss_kib: u64,
    growth: MemoryGrowth,
    memory_growth: Option<f64>,
    lateness: LatencyHistogram,
    uplink_lateness: LatencyHistogram,
    spells: StallLog,
    refused: BTreeMap<Reason, u64>,
}

impl HostMeter {
    pub fn new(runtime: &str, speed: f64, plan: &Plan) -> Self {
        Self {
            runtime: runtime.into(),
            speed,
            began: Instant::now(),
            startup_s: 0.0,
            usage: Child::all(plan).map(|child| (child, Default::default())).collect(),
            own: v1::Usage::default(),
            peak_pss_kib: 0,
            growth: MemoryGrowth::new(plan),
            memory_growth: None,
            lateness: LatencyHistogram::default(),
            uplink_lateness: LatencyHistogram::default(),
            spells: StallLog::default(),
            refused: Reason::all().map(|reason| (reason, 0)).collect(),
        }
    }

    /// Since the launch.
    pub fn age(&self) -> std::time::Duration {
        self.began.elapsed()
    }

    /// Every child is up.
    pub fn started(&mut self) {
        self.startup_s = self.began.elapsed().as_secs_f64();
    }

    /// Gives the child's usage if the report has it, with the CPU time of its forerunners.
    pub fn add(&mut self, child: Child, progress: &v1::Progress) -> Option<v1::Usage> {
        let spread =
            if child == Child::Emulator { &mut self.uplink_lateness } else { &mut self.lateness };
        progress.lateness_us.iter().for_each(|&micros| spread.record(micros.saturating_mul(1_000)));
        progress
            .agents_lateness_us
            .iter()
            .for_each(|&micros| self.lateness.record(micros.saturating_mul(1_000)));
        progress.late.into_iter().for_each(|late| self.spells.add(late));
        let Meter { latest, earlier_cpu_s, has_left } = self.usage.get_mut(&child)?;
        let usage = progress
            .usage
            .filter(|it| it.cpu_s.is_finite() && it.pss_kib.max(it.anonymous_kib) < 1 << 40)?;
        // One that has only lost its connection counts on from where it was.
        if std::mem::take(has_left) && usage.cpu_s + *earlier_cpu_s < latest.cpu_s {
            *earlier_cpu_s = latest.cpu_s;
        }
        *latest = v1::Usage { cpu_s: usage.cpu_s + *earlier_cpu_s, ..usage };
        Some(*latest)
    }

    /// A child has gone, and any that replaces it counts from zero.
    pub fn retire(&mut self, child: Child) {
        self.usage.entry(child).and_modify(|meter| meter.has_left = true);
    }

    pub fn refuse(&mut self, reason: Reason, count: u64) {
        *self.refused.entry(reason).or_default() += count;
    }

    fn total(&self) -> v1::Usage {
        self.usage.values().fold(self.own, |sum, Meter { latest: usage, .. }| v1::Usage {
            cpu_s: sum.cpu_s + usage.cpu_s,
            pss_kib: sum.pss_kib + usage.pss_kib,
            anonymous_kib: sum.anonymous_kib + usage.anonymous_kib,
        })
    }

    /// Measures the orchestrator, and gives its usage and that of all.
    pub fn sample(&mut self, now: hoplab_proto::Instant) -> [v1::Usage; 2] {
        self.own = usage::measure();
        let total = self.total();
        self.peak_pss_kib = self.peak_pss_kib.max(total.pss_kib);
        if self.usage.values().all(|meter| meter.latest.anonymous_kib > 0) {
            self.memory_growth = self.growth.measure(now, total.anonymous_kib);
        }
        [self.own, total]
    }

    pub fn host(&self) -> Host {
        let (lateness_ms, uplink_lateness_ms) =
            (self.lateness.quantiles(), self.uplink_lateness.quantiles());
        let (late, times_late) = self.spells.list();
        let is_usually_on_time = [lateness_ms, uplink_lateness_ms]
            .iter()
            .all(|it| it.p99.unwrap_or(0.0) <= USUAL_LATENESS_MS);
        Host {
            runtime: self.runtime.clone(),
            speed: Some(self.speed),
            processes: self.usage.len() + 1,
            startup_s: self.startup_s,
            wall_s: self.began.elapsed().as_secs_f64(),
            cpu_s: self.total().cpu_s,
            peak_pss_mib: self.peak_pss_kib as f64 / 1024.0,
            memory_growth: self.memory_growth,
            lateness_ms,
            uplink_lateness_ms,
            kept_up: is_usually_on_time
                && late.iter().all(|spell| spell.by_ms <= WORST_LATENESS_MS),
            late,
            times_late,
            refused: self.refused.iter().map(|(reason, &count)| (reason.key(), count)).collect(),
        }
    }
}
