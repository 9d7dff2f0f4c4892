//! A child process's side of `Lab.Join`.
//!
//! A child starts with a [`Handshake`], which gets its configuration. Once the child has set itself
//! up, [`Handshake::ready`] gives a [`Session`], through which it receives commands and sends
//! reports until the run ends.

use std::time::Duration as HostDuration;

use anyhow::Result;

use super::connection::LabConnection;
pub use super::handshake::Handshake;
#[allow(deprecated)]
pub use crate::compat::session::*;
pub use crate::endpoint::{LabGone, connect, listen};
use crate::pacing::{ModelClock, host_nanos};
use crate::stats::StatsCollector;
use crate::usage::UsageSampler;
use crate::v1::{self, command, report};
use crate::{Duration, Instant, Seed};

/// The largest message that a child accepts from the orchestrator or the emulator, in bytes.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// How often the emulator, and each child on another host, sends a progress report, in the host's
/// time. Other children report once in [`REPORTS_PER_USAGE`] of these intervals.
pub(super) const REPORT_INTERVAL: HostDuration = HostDuration::from_secs(1);

/// Every child reports its CPU time and memory once in this many report intervals. The agents and
/// runners on the orchestrator's host send no regular reports in between.
const REPORTS_PER_USAGE: u64 = 5;

/// Input that is handled this late or later, in model time, is reported in `Progress.late`.
const VERY_LATE: Duration = Duration::from_millis(100);

/// A report is sent early once this many lateness samples are waiting, which bounds its size.
const MAX_LATENESS_SAMPLES: usize = 1 << 17;

/// A child process's connection to a running lab. It holds the run's clock, receives the
/// orchestrator's commands, and sends reports when they are due.
pub struct Session {
    connection: LabConnection,
    /// Whether a report is due at every [`REPORT_INTERVAL`]. Otherwise one is due only once in
    /// [`REPORTS_PER_USAGE`] intervals.
    reports_frequently: bool,
    /// The clock that gives the run's model time.
    pub clock: ModelClock,
    /// The model time at which this child begins: zero, unless it joins late or has been fast-forwarded.
    pub begin: Instant,
    /// The model time at which the run ends. A `Stop` command can bring it forward.
    pub end: Instant,
    /// Whether the agent's node is an OLSR multipoint relay (MPR). Each report carries this value.
    pub is_mpr: bool,
    /// When the next report is due, in scheduled time ([`ModelClock::due`]), which stalls do not
    /// delay.
    next_report: Instant,
    interval: Duration,
    reports_sent: u64,
    /// The position, within each cycle of [`REPORTS_PER_USAGE`] reports, of the report that carries
    /// the CPU time and memory.
    usage_phase: u64,
    sampler: UsageSampler,
    /// The next progress report, while it is being assembled. A child may add to it. The session
    /// fills in the tallies, the CPU time and the memory when it sends the report.
    pub progress: v1::Progress,
}

impl Session {
    /// Begins the session that the orchestrator's `Start` command describes.
    pub(super) fn new(
        connection: LabConnection,
        start: &v1::Start,
        reports_frequently: bool,
    ) -> Self {
        let mut clock = ModelClock::new(start);
        clock.set_offset(connection.clock_offset_ns());
        // Each child reports at a random phase, so that the children do not all wake at once.
        let (begin, phase) =
            (Instant::from_nanos(start.begin_ns), Seed(host_nanos()).numbered(0).0);
        let interval =
            clock.scale(REPORT_INTERVAL) * if reports_frequently { 1 } else { REPORTS_PER_USAGE };
        Self {
            connection,
            reports_frequently,
            interval,
            clock,
            begin,
            end: Instant::from_nanos(start.end_ns),
            is_mpr: false,
            next_report: begin + interval * (phase % 1_000 + 1) / 1_000,
            reports_sent: 0,
            usage_phase: (phase >> 32) % REPORTS_PER_USAGE,
            sampler: UsageSampler::default(),
            progress: v1::Progress::default(),
        }
    }

    /// Returns the model time by which the child must wake: for its next report, or the run's end.
    pub fn deadline(&self) -> Instant {
        self.report_deadline().min(self.end)
    }

    /// Returns the model time at which the next report is due.
    pub fn report_deadline(&self) -> Instant {
        self.clock.at(self.next_report)
    }

    /// Whether a report should be sent now, because its time has come or because many lateness
    /// samples are waiting.
    pub fn is_report_due(&self) -> bool {
        self.is_report_due_at(self.clock.due())
    }

    /// Like [`Self::is_report_due`], for a caller that has just read [`ModelClock::due`] and wants
    /// to avoid reading the clock again.
    pub fn is_report_due_at(&self, due: Instant) -> bool {
        due >= self.next_report
            || self.progress.lateness_us.len() + self.progress.agents_lateness_us.len()
                >= MAX_LATENESS_SAMPLES
    }

    /// Returns the last model time that belongs to the run, which is one nanosecond before its end.
    pub fn last_moment(&self) -> Instant {
        self.end.just_before()
    }

    /// Waits for the orchestrator's next command. A `Stop` also updates [`Self::end`]. Fails with
    /// [`LabGone`] if the stream has ended. It is cancel safe.
    pub async fn command(&mut self) -> Result<command::Kind> {
        let command = self.connection.receive().await?;
        self.clock.set_offset(self.connection.clock_offset_ns());
        if let command::Kind::Stop(stop) = &command {
            self.end = self.end.min(Instant::from_nanos(stop.end_ns));
        }
        Ok(command)
    }

    /// Sends one message to the orchestrator now, for example the answer to a command.
    pub async fn send(&self, report: report::Kind) -> Result<()> {
        self.connection.send(report).await
    }

    /// Records the lateness of a frame that was due at model time `due`, and that this process
    /// received at `now`.
    pub fn note_lateness(&mut self, now: Instant, due: Instant) {
        self.progress.lateness_us.push((now - due).as_nanos() / 1_000);
        self.note_delay(now, due);
    }

    /// Records that something due at model time `due` was handled at `now`, if that is 100 ms or
    /// more late. Unlike [`Self::note_lateness`], it adds no sample to the lateness of frames.
    pub fn note_delay(&mut self, now: Instant, due: Instant) {
        if now - due >= VERY_LATE {
            let late = self.progress.late.get_or_insert(v1::Late {
                from_ns: u64::MAX,
                to_ns: 0,
                by_ns: 0,
            });
            (late.from_ns, late.to_ns) = (late.from_ns.min(due.as_nanos()), now.as_nanos());
            late.by_ns = late.by_ns.max((now - due).as_nanos());
        }
    }

    /// Sends a progress report if one is due, with the tallies taken from `stats`. `reached` is the
    /// model time that the child's node or medium has reached.
    pub async fn report_if_due(
        &mut self,
        reached: Instant,
        stats: &mut StatsCollector,
    ) -> Result<()> {
        if !self.is_report_due() {
            return Ok(());
        }
        let (now, interval) = (self.clock.due(), self.interval);
        if now >= self.next_report {
            self.next_report +=
                interval * ((now - self.next_report).as_nanos() / interval.as_nanos() + 1);
        }
        self.reports_sent += 1;
        self.connection.ask_for_clock().await?;
        let usage = !self.reports_frequently
            || self.reports_sent == 1
            || self.reports_sent % REPORTS_PER_USAGE == self.usage_phase;
        self.report(reached, stats, usage).await
    }

    /// Sends a progress report now, with the tallies taken from `stats`. If `usage` is true, the
    /// report includes this process's CPU time and memory.
    pub async fn report(
        &mut self,
        reached: Instant,
        stats: &mut StatsCollector,
        usage: bool,
    ) -> Result<()> {
        let progress = v1::Progress {
            tallies: stats.take(),
            complete_before_s: reached.as_secs(),
            usage: usage.then(|| self.sampler.read(reached)),
            heap_kib: usage.then(crate::usage::heap_kib).flatten().unwrap_or(0),
            is_mpr: self.is_mpr,
            ..std::mem::take(&mut self.progress)
        };
        self.send(report::Kind::Progress(progress)).await
    }

    /// Sends the final report and an agent's `routes`, and waits until the orchestrator has every
    /// child's final report.
    ///
    /// The wait keeps the final memory figures right. Each child measures its proportional set size
    /// (PSS), which divides shared pages among the processes that map them. If one child exited
    /// early, the PSS of the children that have yet to measure would rise.
    pub async fn finish(
        mut self,
        stats: &mut StatsCollector,
        routes: Vec<v1::Route>,
    ) -> Result<()> {
        self.sampler.reset();
        self.report(self.end, stats, true).await?;
        self.send(report::Kind::Finished(v1::Finished { routes })).await?;
        self.connection.wait_until_closed().await;
        Ok(())
    }
}
