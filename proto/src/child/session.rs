//! A child process's side of `Lab.Join`: the handshake, the reports and the farewell.

use std::path::{Path, PathBuf};
use std::time::Duration as HostDuration;

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use tonic::transport::Channel;

use super::clock_offset::ClockOffset;
#[allow(deprecated)]
pub use crate::compat::session::*;
use crate::endpoint::LabEndpoint;
pub use crate::endpoint::{LabGone, connect, listen};
use crate::pacing::{ModelClock, host_nanos};
use crate::stats::StatsCollector;
use crate::v1::lab_client::LabClient;
use crate::v1::{self, command, report};
use crate::{Duration, Instant, admission, tls, usage};

/// How often a child reports, by the host's clock. Those that have little to say do so only at every
/// so many of these, which is also how often all say what they cost.
const REPORT_INTERVAL: HostDuration = HostDuration::from_secs(1);
const REPORTS_PER_USAGE: u64 = 5;

/// The most that a message from the orchestrator or the emulator may hold.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// A child on another host asks for the clock so many times before it is ready, and then each second.
const FIRST_CLOCK_QUESTIONS: usize = 4;

/// A frame that is this late, in model time, has its time and lateness reported.
const VERY_LATE: Duration = Duration::from_millis(100);

/// A child that has its configuration and is setting itself up.
pub struct Handshake {
    reports: mpsc::Sender<v1::Report>,
    commands: mpsc::Receiver<command::Kind>,
    /// The emulator's figures and a remote child's clock cannot wait for long.
    is_talkative: bool,
    way: LabEndpoint,
    offset: ClockOffset,
    radio_address: String,
    /// For the emulator, where to serve agents on other hosts.
    pub listen: Option<v1::Listen>,
    /// Where the emulator serves `Radio` on its own host.
    pub radio_socket: PathBuf,
    /// For the emulator, each node's key.
    pub node_keys: Vec<String>,
    /// Whether an agent should attach by a [lane](crate::unix).
    pub uses_lanes: bool,
}

impl Handshake {
    /// Joins the lab at `socket`.
    pub async fn new<C: DeserializeOwned>(socket: &Path, hello: v1::Hello) -> Result<(Self, C)> {
        Self::join(&LabEndpoint::Local(socket.into()), hello).await
    }

    /// Makes one attempt to join the lab.
    pub async fn join<C: DeserializeOwned>(
        way: &LabEndpoint,
        hello: v1::Hello,
    ) -> Result<(Self, C)> {
        let (reports, outgoing) = mpsc::channel(16);
        let is_talkative = hello.node.is_none() || matches!(way, LabEndpoint::Remote(..));
        reports.send(v1::Report { kind: Some(report::Kind::Hello(hello)) }).await?;
        let mut lab =
            LabClient::new(way.connect().await?).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let mut stream =
            lab.join(admission::with_key(ReceiverStream::new(outgoing))).await?.into_inner();
        // A driver looks for a command each time it wakes, and a channel is much cheaper to look at.
        let (forward, commands) = mpsc::channel(16);
        tokio::spawn(async move {
            while let Ok(Some(v1::Command { kind: Some(kind) })) = tokio::select! {
                command = stream.message() => command,
                () = forward.closed() => Ok(None),
            } {
                forward.send(kind).await.ok();
            }
        });
        let mut joined = Self {
            is_talkative,
            reports,
            commands,
            way: way.clone(),
            offset: ClockOffset::default(),
            radio_address: String::new(),
            listen: None,
            radio_socket: PathBuf::new(),
            node_keys: Vec::new(),
            uses_lanes: false,
        };
        let command::Kind::Configure(configure) = joined.command().await? else {
            bail!("the orchestrator sent no configuration");
        };
        (joined.node_keys, joined.listen) = (configure.node_keys, configure.listen);
        match way {
            LabEndpoint::Local(socket) => {
                (joined.radio_socket, joined.uses_lanes) =
                    (socket.with_file_name(configure.radio_socket), configure.uses_lanes)
            }
            LabEndpoint::Remote(lab, _) => {
                let host =
                    lab.rsplit_once(':').filter(|_| configure.radio_address.starts_with(':'));
                joined.radio_address =
                    format!("{}{}", host.unwrap_or_default().0, configure.radio_address);
            }
        }
        let config = serde_json::from_str(&configure.config_json)
            .context("cannot read the configuration; are all processes the same hoplab?")?;
        Ok((joined, config))
    }

    async fn command(&mut self) -> Result<command::Kind> {
        let command = self.commands.recv().await.ok_or(LabGone)?;
        if let command::Kind::ClockAnswer(answer) = command {
            self.offset.add(answer, host_nanos());
        }
        Ok(command)
    }

    /// A connection to the emulator's `Radio`.
    pub async fn connect_to_radio(&self) -> Result<Channel> {
        match &self.way {
            LabEndpoint::Local(_) => connect(&self.radio_socket).await,
            LabEndpoint::Remote(_, credential) => {
                credential.connect(&self.radio_address, &tls::name(0)).await
            }
        }
    }

    /// Says whether there was any need to.
    async fn ask_for_clock(&self) -> Result<bool> {
        let is_remote = matches!(self.way, LabEndpoint::Remote(..));
        if is_remote {
            self.send(report::Kind::ClockQuestion(v1::ClockQuestion { asked_ns: host_nanos() }))
                .await?;
        }
        Ok(is_remote)
    }

    async fn send(&self, kind: report::Kind) -> Result<()> {
        Ok(self.reports.send(v1::Report { kind: Some(kind) }).await.map_err(|_| LabGone)?)
    }

    /// Waits for the orchestrator to close the stream.
    async fn linger(&mut self) {
        while self.command().await.is_ok() {}
    }

    /// Passes on the outcome of setting up, and tells the orchestrator if it is a failure.
    pub async fn report_if_failed<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome {
            self.send(report::Kind::Failed(v1::Failed { message: format!("{error:#}") })).await?;
            self.linger().await;
        }
        outcome.context(LabGone)
    }

    /// Says that the child is ready, and waits for the run to start.
    pub async fn ready(mut self) -> Result<Session> {
        for _ in 0..FIRST_CLOCK_QUESTIONS {
            if self.ask_for_clock().await? {
                self.command().await?;
            }
        }
        self.send(report::Kind::Ready(v1::Ready {})).await?;
        // Other hosts may take minutes to join, in which the clocks drift apart.
        let start = loop {
            match tokio::time::timeout(REPORT_INTERVAL, self.command()).await.ok().transpose()? {
                Some(command::Kind::Start(start)) => break start,
                Some(command::Kind::ClockAnswer(_)) => {}
                Some(_) => bail!("the orchestrator did not start the run"),
                None => drop(self.ask_for_clock().await?),
            }
        };
        let mut clock = ModelClock::new(&start);
        clock.set_offset(self.offset.nanos());
        // Each child has its own moment to report at, or they would all wake at once.
        let (begin, turn) =
            (Instant::from_nanos(start.begin_ns), crate::Seed(host_nanos()).numbered(0).0);
        let interval =
            clock.scale(REPORT_INTERVAL) * if self.is_talkative { 1 } else { REPORTS_PER_USAGE };
        Ok(Session {
            joined: self,
            interval,
            clock,
            begin,
            end: Instant::from_nanos(start.end_ns),
            is_mpr: false,
            next_report: begin + interval * (turn % 1_000 + 1) / 1_000,
            reports_sent: 0,
            usage_turn: (turn >> 32) % REPORTS_PER_USAGE,
            sampler: usage::UsageSampler::default(),
            progress: v1::Progress::default(),
        })
    }
}

/// A child's part in a running lab.
pub struct Session {
    joined: Handshake,
    /// The run's clock.
    pub clock: ModelClock,
    /// When this child's part begins: at zero, unless it replaces one that has died.
    pub begin: Instant,
    /// When the run ends.
    pub end: Instant,
    /// What the next report says of the node.
    pub is_mpr: bool,
    /// By the clock that no stall holds up.
    next_report: Instant,
    interval: Duration,
    reports_sent: u64,
    usage_turn: u64,
    sampler: usage::UsageSampler,
    /// What the next report has besides the tallies.
    pub progress: v1::Progress,
}

impl Session {
    /// The latest time at which the driver must wake for the session's sake.
    pub fn deadline(&self) -> Instant {
        self.report_deadline().min(self.end)
    }

    /// When the next report is due.
    pub fn report_deadline(&self) -> Instant {
        self.clock.at(self.next_report)
    }

    /// Whether that has come, or so much waits that it had better go now.
    pub fn is_report_due(&self) -> bool {
        self.is_report_due_at(self.clock.due())
    }

    /// The same, for one who has just read [`ModelClock::due`].
    pub fn is_report_due_at(&self, due: Instant) -> bool {
        due >= self.next_report
            || self.progress.lateness_us.len() + self.progress.agents_lateness_us.len() >= 1 << 17
    }

    /// The last moment that belongs to the run.
    pub fn last_moment(&self) -> Instant {
        self.end.just_before()
    }

    /// Waits for the next command, and takes note of a new end. Safe to cancel.
    pub async fn command(&mut self) -> Result<command::Kind> {
        let command = self.joined.command().await?;
        self.clock.set_offset(self.joined.offset.nanos());
        if let command::Kind::Stop(stop) = &command {
            self.end = self.end.min(Instant::from_nanos(stop.end_ns));
        }
        Ok(command)
    }

    /// Sends a report at once.
    pub async fn send(&self, report: report::Kind) -> Result<()> {
        self.joined.send(report).await
    }

    /// Notes that the process has only `now` got a frame that the model gave it at `due`.
    pub fn note_lateness(&mut self, now: Instant, due: Instant) {
        self.progress.lateness_us.push((now - due).as_nanos() / 1_000);
        self.note_delay(now, due);
    }

    /// The same for something other than a frame.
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

    /// Reports if it is time to. `reached` is how far the child's model has got.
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
        self.joined.ask_for_clock().await?;
        let usage = !self.joined.is_talkative
            || self.reports_sent == 1
            || self.reports_sent % REPORTS_PER_USAGE == self.usage_turn;
        self.report(reached, stats, usage).await
    }

    /// Reports now, with or without what the process costs.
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
            is_mpr: self.is_mpr,
            ..std::mem::take(&mut self.progress)
        };
        self.send(report::Kind::Progress(progress)).await
    }

    /// Sends the last figures, and waits until the orchestrator has everybody's. Leaving earlier
    /// would raise the others' share of the common pages while they measure it.
    pub async fn finish(
        mut self,
        stats: &mut StatsCollector,
        routes: Vec<v1::Route>,
    ) -> Result<()> {
        self.sampler.reset();
        self.report(self.end, stats, true).await?;
        self.send(report::Kind::Finished(v1::Finished { routes })).await?;
        self.joined.linger().await;
        Ok(())
    }
}
