//! When a child process sends its progress reports, and which carry its CPU time and memory.

use std::time::Duration as HostDuration;

use crate::pacing::{ModelClock, host_nanos};
use crate::{Duration, Instant, Seed};

/// How often the emulator, and each child on another host, sends a progress report, in the host's
/// time. Other children report once in [`REPORTS_PER_USAGE`] of these intervals.
pub(super) const REPORT_INTERVAL: HostDuration = HostDuration::from_secs(1);

/// Every child reports its CPU time and memory once in this many report intervals. The agents and
/// runners on the orchestrator's host send no regular reports in between.
const REPORTS_PER_USAGE: u64 = 5;

/// A report is sent early once this many lateness samples are waiting, which bounds its size.
const MAX_LATENESS_SAMPLES: usize = 1 << 17;

/// The schedule of one child's progress reports. Its times are scheduled times
/// ([`ModelClock::due`]), which stalls do not delay.
pub(crate) struct ReportSchedule {
    /// Whether a report is due at every [`REPORT_INTERVAL`]. Otherwise one is due only once in
    /// [`REPORTS_PER_USAGE`] intervals.
    is_frequent: bool,
    interval: Duration,
    next_report: Instant,
    reports_sent: u64,
    /// The position, within each cycle of [`REPORTS_PER_USAGE`] reports, of the report that carries
    /// the CPU time and memory.
    usage_phase: u64,
}

impl ReportSchedule {
    /// Creates the schedule of a child that begins at the model time `begin`.
    pub fn new(clock: &ModelClock, begin: Instant, is_frequent: bool) -> Self {
        let intervals = if is_frequent { 1 } else { REPORTS_PER_USAGE };
        let interval = clock.scale(REPORT_INTERVAL) * intervals;
        // Each child reports at a random phase, so that the children do not all wake at once.
        let random = Seed(host_nanos()).numbered(0).0;
        Self {
            is_frequent,
            interval,
            next_report: begin + interval * (random % 1_000 + 1) / 1_000,
            reports_sent: 0,
            usage_phase: (random >> 32) % REPORTS_PER_USAGE,
        }
    }

    /// Returns the time at which the next regular report is due.
    pub fn next_report(&self) -> Instant {
        self.next_report
    }

    /// Whether a child that has `lateness_samples` waiting should send a report at `now`.
    pub fn is_due(&self, now: Instant, lateness_samples: usize) -> bool {
        now >= self.next_report || lateness_samples >= MAX_LATENESS_SAMPLES
    }

    /// Counts a report that is sent at `now`. Returns whether it should carry the CPU time and
    /// memory.
    pub fn advance(&mut self, now: Instant) -> bool {
        // An early report leaves the schedule alone, and a late one stands for all that were
        // missed.
        if now >= self.next_report {
            let missed = (now - self.next_report).as_nanos() / self.interval.as_nanos();
            self.next_report += self.interval * (missed + 1);
        }
        self.reports_sent += 1;
        !self.is_frequent
            || self.reports_sent == 1
            || self.reports_sent % REPORTS_PER_USAGE == self.usage_phase
    }
}
