//! What a lab costs its host, and whether the host keeps up.

use std::collections::BTreeMap;
use std::time::Instant;

use hoplab_proto::{usage, v1};

use crate::child::Child;
use crate::results::{Host, Spread};

/// A host keeps up while 99% of frames, each way, are at most this late in model time. It is less
/// than the frame of a 24-node network, so lateness costs such a packet one turn at most.
const USUAL_LATENESS_MS: f64 = 50.0;
/// No frame may be later than this, which is half of the usual hello interval.
const WORST_LATENESS_MS: f64 = 1000.0;

pub struct HostMeter {
    runtime: String,
    speed: f64,
    began: Instant,
    startup_s: f64,
    /// The latest of each child.
    usage: BTreeMap<Child, v1::Usage>,
    /// What children that have died had used.
    retired_cpu_s: f64,
    peak_pss_kib: u64,
    lateness: Spread,
    uplink_lateness: Spread,
}

impl HostMeter {
    pub fn new(runtime: &str, speed: f64, children: impl Iterator<Item = Child>) -> Self {
        Self {
            runtime: runtime.into(),
            speed,
            began: Instant::now(),
            startup_s: 0.0,
            usage: children.map(|child| (child, v1::Usage::default())).collect(),
            retired_cpu_s: 0.0,
            peak_pss_kib: 0,
            lateness: Spread::default(),
            uplink_lateness: Spread::default(),
        }
    }

    /// Every child is up.
    pub fn started(&mut self) {
        self.startup_s = self.began.elapsed().as_secs_f64();
    }

    pub fn add(&mut self, child: Child, progress: &v1::Progress) {
        let spread =
            if child == Child::Emulator { &mut self.uplink_lateness } else { &mut self.lateness };
        progress.lateness_us.iter().for_each(|&micros| spread.record(micros.saturating_mul(1_000)));
        if let Some(usage) = progress.usage {
            self.usage.insert(child, usage);
        }
    }

    /// A child has died, and any that replaces it counts from zero.
    pub fn retire(&mut self, child: Child) {
        self.retired_cpu_s +=
            self.usage.insert(child, v1::Usage::default()).unwrap_or_default().cpu_s;
    }

    pub fn measure(&mut self) -> Host {
        let own = usage::measure();
        let all = || self.usage.values().chain([&own]);
        self.peak_pss_kib = self.peak_pss_kib.max(all().map(|usage| usage.pss_kib).sum());
        let (lateness_ms, uplink_lateness_ms) =
            (self.lateness.quantiles(), self.uplink_lateness.quantiles());
        Host {
            runtime: self.runtime.clone(),
            speed: Some(self.speed),
            processes: self.usage.len() + 1,
            startup_s: self.startup_s,
            wall_s: self.began.elapsed().as_secs_f64(),
            cpu_s: self.retired_cpu_s + all().map(|usage| usage.cpu_s).sum::<f64>(),
            peak_pss_mib: self.peak_pss_kib as f64 / 1024.0,
            lateness_ms,
            uplink_lateness_ms,
            kept_up: [lateness_ms, uplink_lateness_ms].iter().all(|late| {
                late.p99.unwrap_or(0.0) <= USUAL_LATENESS_MS
                    && late.max.unwrap_or(0.0) <= WORST_LATENESS_MS
            }),
        }
    }
}
