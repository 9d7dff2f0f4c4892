//! Measures the CPU time and memory that a lab uses, and whether the host keeps up with real time.

use std::collections::BTreeMap;
use std::time::Instant;

use hoplab_proto::contract::v1;
use hoplab_proto::contract::v1::refusal::Reason;
use hoplab_proto::internal::usage;

use super::stall_log::StallLog;
use crate::results::{Host, HostFaults, LatencyHistogram, MemoryGrowth};
use crate::runtime::child::Child;
use crate::topology::Plan;

/// A host has kept up only if 99% of frames, in each direction, are at most this late in model
/// time. The limit is shorter than the TDMA frame of a 24-node network, so lateness makes a packet
/// on such a network miss at most one turn to send.
const MAX_P99_LATENESS_MS: f64 = 50.0;
/// A host has kept up only if no frame is later than this, which is half the usual hello interval.
const MAX_LATENESS_MS: f64 = 1000.0;
/// The longest name that Linux allows a TCP congestion control.
const MAX_ALGORITHM_BYTES: usize = 15;

/// The resource usage of one child, across its restarts.
#[derive(Default)]
struct ChildUsage {
    latest: v1::Usage,
    /// The memory that the child has allocated, or else the size of its heap and stacks.
    allocated_kib: u64,
    /// The CPU time of the child's earlier processes, before its last restart.
    earlier_cpu_s: f64,
    /// Whether the child has disconnected since its last report of usage.
    has_disconnected: bool,
}

/// Collects the figures for the `host` section of a lab's summary.
pub struct HostMeter {
    runtime: String,
    speed: f64,
    began: Instant,
    startup_s: f64,
    started_at: Option<jiff::Timestamp>,
    usage: BTreeMap<Child, ChildUsage>,
    /// The usage of the orchestrator itself.
    own: v1::Usage,
    peak_pss_kib: u64,
    growth: MemoryGrowth,
    lateness: LatencyHistogram,
    uplink_lateness: LatencyHistogram,
    stalls: StallLog,
    refused: BTreeMap<Reason, u64>,
    /// Each node's name and its latest TCP congestion control, if it has reported one.
    congestion_controls: Vec<(String, Option<String>)>,
    pub faults: HostFaults,
}

impl HostMeter {
    pub fn new(runtime: &str, speed: f64, plan: &Plan) -> Self {
        Self {
            runtime: runtime.into(),
            speed,
            began: Instant::now(),
            startup_s: 0.0,
            started_at: None,
            usage: Child::all(plan).map(|child| (child, Default::default())).collect(),
            own: v1::Usage::default(),
            peak_pss_kib: 0,
            growth: MemoryGrowth::new(plan),
            lateness: LatencyHistogram::default(),
            uplink_lateness: LatencyHistogram::default(),
            stalls: StallLog::default(),
            refused: Reason::all().map(|reason| (reason, 0)).collect(),
            congestion_controls: plan.nodes.iter().map(|node| (node.name.clone(), None)).collect(),
            faults: HostFaults::default(),
        }
    }

    /// The host time since the lab was launched.
    pub fn elapsed(&self) -> std::time::Duration {
        self.began.elapsed()
    }

    /// Records the start-up time. Call this when every child is ready.
    pub fn record_startup(&mut self) {
        self.startup_s = self.began.elapsed().as_secs_f64();
    }

    /// Records the wall-clock time of model time zero, given the monotonic clock's `epoch_ns`.
    pub fn record_epoch(&mut self, epoch_ns: u64) {
        // The epoch is a little ahead, or after a fast-forward may be before the host's boot.
        let ahead_ns = epoch_ns.wrapping_sub(hoplab_proto::pacing::host_nanos()).cast_signed();
        let ahead = jiff::SignedDuration::from_nanos(ahead_ns);
        self.started_at = jiff::Timestamp::now().checked_add(ahead).ok();
    }

    /// Records the lateness and usage in a child's report. Returns the child's usage if the report
    /// has a plausible one, with the CPU time of the child's earlier processes added.
    pub fn add(&mut self, child: Child, progress: &v1::Progress) -> Option<v1::Usage> {
        let histogram =
            if child == Child::Emulator { &mut self.uplink_lateness } else { &mut self.lateness };
        for &micros in &progress.lateness_us {
            histogram.record(micros.saturating_mul(1_000));
        }
        for &micros in &progress.agents_lateness_us {
            self.lateness.record(micros.saturating_mul(1_000));
        }
        if let Some(late) = progress.late {
            self.stalls.add(late);
        }
        if let Child::Agent(node) = child
            && (1..=MAX_ALGORITHM_BYTES).contains(&progress.tcp_congestion_control.len())
        {
            let (_, latest) = &mut self.congestion_controls[node.index()];
            *latest = Some(progress.tcp_congestion_control.clone());
        }
        let ChildUsage { latest, allocated_kib, earlier_cpu_s, has_disconnected } =
            self.usage.get_mut(&child)?;
        let usage = progress.usage.filter(|it| {
            it.cpu_s.is_finite()
                && it.pss_kib.max(it.anonymous_kib).max(progress.heap_kib) < 1 << 40
        })?;
        // A restarted child counts CPU time from zero, whereas a child that only lost its
        // connection continues its count.
        if std::mem::take(has_disconnected) && usage.cpu_s + *earlier_cpu_s < latest.cpu_s {
            *earlier_cpu_s = latest.cpu_s;
        }
        *latest = v1::Usage { cpu_s: usage.cpu_s + *earlier_cpu_s, ..usage };
        *allocated_kib =
            if progress.heap_kib > 0 { progress.heap_kib } else { usage.anonymous_kib };
        Some(*latest)
    }

    /// Records that a child has disconnected, so its next report may come from a new process.
    pub fn record_disconnect(&mut self, child: Child) {
        self.usage.entry(child).and_modify(|meter| meter.has_disconnected = true);
    }

    /// Counts inputs from agents that the lab has refused.
    pub fn count_refused(&mut self, reason: Reason, count: u64) {
        *self.refused.entry(reason).or_default() += count;
    }

    fn total(&self) -> v1::Usage {
        self.usage.values().fold(self.own, |sum, ChildUsage { latest: usage, .. }| v1::Usage {
            cpu_s: sum.cpu_s + usage.cpu_s,
            pss_kib: sum.pss_kib + usage.pss_kib,
            anonymous_kib: sum.anonymous_kib + usage.anonymous_kib,
        })
    }

    /// Measures the orchestrator's usage. Returns that usage, and the total of all processes.
    pub fn sample(&mut self, now: hoplab_proto::Instant) -> [v1::Usage; 2] {
        self.own = usage::measure();
        let total = self.total();
        self.peak_pss_kib = self.peak_pss_kib.max(total.pss_kib);
        let allocated = || self.usage.values().map(|meter| meter.allocated_kib);
        if allocated().all(|kib| kib > 0) {
            let own = || usage::heap_kib().unwrap_or(self.own.anonymous_kib);
            self.growth.sample(now, || allocated().sum::<u64>() + own());
        }
        [self.own, total]
    }

    /// The host's figures so far.
    pub fn host(&self) -> Host {
        let lateness_ms = self.lateness.quantiles();
        let uplink_lateness_ms = self.uplink_lateness.quantiles();
        let (late, times_late) = self.stalls.list();
        let is_usually_on_time = [lateness_ms, uplink_lateness_ms]
            .iter()
            .all(|it| it.p99.unwrap_or(0.0) <= MAX_P99_LATENESS_MS);
        Host {
            runtime: self.runtime.clone(),
            speed: Some(self.speed),
            processes: self.usage.len() + 1,
            startup_s: self.startup_s,
            started_at: self.started_at.map(|time| format!("{time:.6}")),
            wall_s: self.began.elapsed().as_secs_f64(),
            cpu_s: self.total().cpu_s,
            peak_pss_mib: self.peak_pss_kib as f64 / 1024.0,
            memory_growth: self.growth.fraction(),
            lateness_ms,
            uplink_lateness_ms,
            kept_up: is_usually_on_time
                && late.iter().all(|stall| stall.by_ms <= MAX_LATENESS_MS)
                && self.faults.agents_frozen == 0,
            late,
            times_late,
            refused: self.refused.iter().map(|(reason, &count)| (reason.key(), count)).collect(),
            faults: self.faults,
            tcp_congestion_control: (self.congestion_controls.iter())
                .filter_map(|(node, latest)| Some((node.clone(), latest.clone()?)))
                .collect(),
        }
    }
}
