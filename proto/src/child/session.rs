//! A child process's side of `Lab.Join` while the lab runs: it receives commands and sends reports.

use anyhow::Result;

use super::connection::LabConnection;
use super::pauses::{BusyTime, PauseWatch};
use super::report_schedule::ReportSchedule;
use super::usage::{self, UsageSampler};
use crate::contract::v1::{self, command, report};
use crate::messages::stats::StatsCollector;
use crate::pacing::ModelClock;
use crate::{Duration, Instant};

/// Input that is handled this late or later, in model time, is reported in `Progress.late`.
const VERY_LATE: Duration = Duration::from_millis(100);

/// A child process's connection to a running lab. It holds the run's clock, receives the
/// orchestrator's commands, and sends reports when they are due.
pub struct Session {
    connection: LabConnection,
    pub(crate) schedule: ReportSchedule,
    /// The clock that gives the run's model time.
    pub clock: ModelClock,
    /// The model time at which this child begins: zero, unless it joins late or has been
    /// fast-forwarded.
    pub begin: Instant,
    /// The model time at which the run ends. A `Stop` command can bring it forward.
    pub end: Instant,
    /// Whether the agent's node is an OLSR multipoint relay (MPR). Each report carries this value.
    pub is_mpr: bool,
    sampler: UsageSampler,
    pauses: PauseWatch,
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
        wake_interval: std::time::Duration,
        busy: BusyTime,
    ) -> Self {
        let mut clock = ModelClock::from_start(start);
        clock.set_offset(connection.clock_offset_ns());
        let begin = Instant::from_nanos(start.begin_ns);
        Self {
            connection,
            schedule: ReportSchedule::new(&clock, begin, reports_frequently),
            clock,
            begin,
            end: Instant::from_nanos(start.end_ns),
            is_mpr: false,
            sampler: UsageSampler::default(),
            pauses: PauseWatch::start(clock, begin, wake_interval, busy),
            progress: v1::Progress::default(),
        }
    }

    /// Returns the model time by which the child must wake: for its next report, or the run's end.
    pub fn deadline(&self) -> Instant {
        self.report_deadline().min(self.end)
    }

    /// Returns the model time at which the next report is due.
    pub fn report_deadline(&self) -> Instant {
        self.clock.at(self.schedule.next_report())
    }

    /// Whether a report should be sent now, because its time has come or because many lateness
    /// samples are waiting.
    pub fn is_report_due(&self) -> bool {
        self.is_report_due_at(self.clock.due())
    }

    /// Like [`Self::is_report_due`], for a caller that has just read [`ModelClock::due`] and wants
    /// to avoid reading the clock again.
    pub fn is_report_due_at(&self, due: Instant) -> bool {
        let samples = self.progress.lateness_us.len() + self.progress.agents_lateness_us.len();
        self.schedule.is_due(due, samples)
    }

    /// Returns the last model time that belongs to the run, which is one nanosecond before its end.
    pub fn last_moment(&self) -> Instant {
        self.end.just_before()
    }

    /// Waits for the orchestrator's next command. A `Stop` also updates [`Self::end`]. Fails with
    /// [`LabGone`](crate::endpoint::LabGone) if the stream has ended. It is cancel safe.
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
            late.from_ns = late.from_ns.min(due.as_nanos());
            late.to_ns = now.as_nanos();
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
        let usage = self.begin_due_report().await?;
        self.report(reached, stats, usage).await
    }

    /// Schedules the report after the one that is due, and samples the orchestrator's clock.
    /// Returns whether the due report should carry the CPU time and memory.
    pub(crate) async fn begin_due_report(&mut self) -> Result<bool> {
        let usage = self.schedule.advance(self.clock.due());
        self.connection.ask_for_clock().await?;
        Ok(usage)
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
            heap_kib: usage.then(usage::heap_kib).flatten().unwrap_or(0),
            is_mpr: self.is_mpr,
            pauses: self.pauses.take(self.clock),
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
