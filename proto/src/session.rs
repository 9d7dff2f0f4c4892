//! A child process's side of `Lab.Join`: the handshake, the reports and the farewell.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration as HostDuration;

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use tokio::net::UnixListener;
use tokio::sync::mpsc;
use tokio_stream::wrappers::{ReceiverStream, UnixListenerStream};
use tonic::Streaming;
use tonic::transport::{Channel, Endpoint};

use crate::ledger::Ledger;
use crate::pacing::ModelClock;
use crate::v1::lab_client::LabClient;
use crate::v1::{self, command, report};
use crate::{Duration, Instant, admission, usage};

/// How often a child reports, by the host's clock.
const REPORT_INTERVAL: HostDuration = HostDuration::from_secs(1);
/// Reading the set size walks the page tables, so only every so many reports carry it.
const REPORTS_PER_USAGE: u64 = 5;

/// The most that a message from the orchestrator or the emulator may hold.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// The lab has ended, or its orchestrator has died. That is no fault of the child's.
#[derive(Debug, thiserror::Error)]
#[error("the orchestrator has gone")]
pub struct LabGone;

/// A frame that is this late, in model time, has its time and lateness reported.
const VERY_LATE: Duration = Duration::from_millis(100);

/// Listens on a Unix socket, in place of any that an earlier run left. Its directory decides who
/// can reach it, since a container's user may be anybody.
pub fn listen(socket: &Path) -> Result<UnixListenerStream> {
    std::fs::remove_file(socket).ok();
    let listener = UnixListener::bind(socket)
        .with_context(|| format!("cannot listen on {}", socket.display()))?;
    std::fs::set_permissions(socket, PermissionsExt::from_mode(0o666))?;
    Ok(UnixListenerStream::new(listener))
}

/// Connects to a gRPC server on a Unix socket.
pub async fn connect(socket: &Path) -> Result<Channel> {
    let endpoint = Endpoint::from_shared(format!("unix://{}", socket.display()))?;
    endpoint.connect().await.with_context(|| format!("cannot connect to {}", socket.display()))
}

/// A child that has its configuration and is setting itself up.
pub struct Joined {
    reports: mpsc::Sender<v1::Report>,
    commands: Streaming<v1::Command>,
    /// Where the emulator serves `Radio`.
    pub radio_socket: PathBuf,
    /// For the emulator, each node's key.
    pub node_keys: Vec<String>,
    /// Whether an agent should attach by a [lane](crate::lane).
    pub uses_lanes: bool,
}

impl Joined {
    /// Joins the lab at `socket`.
    pub async fn new<C: DeserializeOwned>(socket: &Path, hello: v1::Hello) -> Result<(Self, C)> {
        let (reports, outgoing) = mpsc::channel(16);
        reports.send(v1::Report { kind: Some(report::Kind::Hello(hello)) }).await?;
        let mut lab = LabClient::new(connect(socket).await.context(LabGone)?)
            .max_decoding_message_size(MAX_MESSAGE_BYTES);
        let commands =
            lab.join(admission::with_key(ReceiverStream::new(outgoing))).await?.into_inner();
        let mut joined = Self {
            reports,
            commands,
            radio_socket: PathBuf::new(),
            node_keys: Vec::new(),
            uses_lanes: false,
        };
        let command::Kind::Configure(configure) = joined.command().await? else {
            bail!("the orchestrator sent no configuration");
        };
        joined.radio_socket = socket.with_file_name(configure.radio_socket);
        (joined.node_keys, joined.uses_lanes) = (configure.node_keys, configure.uses_lanes);
        let config = serde_json::from_str(&configure.config_json)
            .context("cannot read the configuration; are all processes the same hoplab?")?;
        Ok((joined, config))
    }

    async fn command(&mut self) -> Result<command::Kind> {
        let command = self.commands.message().await.ok().flatten();
        Ok(command.and_then(|command| command.kind).ok_or(LabGone)?)
    }

    async fn send(&self, kind: report::Kind) -> Result<()> {
        Ok(self.reports.send(v1::Report { kind: Some(kind) }).await.map_err(|_| LabGone)?)
    }

    /// Waits for the orchestrator to close the stream.
    async fn linger(&mut self) {
        while self.command().await.is_ok() {}
    }

    /// Passes on the outcome of setting up, and tells the orchestrator if it is a failure.
    pub async fn or_report<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome {
            self.send(report::Kind::Failed(v1::Failed { message: format!("{error:#}") })).await?;
            self.linger().await;
        }
        outcome.context(LabGone)
    }

    /// Says that the child is ready, and waits for the run to start.
    pub async fn ready(mut self) -> Result<Session> {
        self.send(report::Kind::Ready(v1::Ready {})).await?;
        let command::Kind::Start(start) = self.command().await? else {
            bail!("the orchestrator did not start the run");
        };
        let clock = ModelClock::new(&start);
        // Each child has its own moment to report at, or they would all wake at once.
        let (begin, turn) = (
            Instant::from_nanos(start.begin_ns),
            crate::Seed(crate::pacing::host_nanos()).numbered(0).0,
        );
        Ok(Session {
            joined: self,
            clock,
            begin,
            end: Instant::from_nanos(start.end_ns),
            is_mpr: false,
            next_report: begin + clock.scale(REPORT_INTERVAL) * (turn % 1_000 + 1) / 1_000,
            reports_sent: 0,
            usage_turn: (turn >> 32) % REPORTS_PER_USAGE,
            progress: v1::Progress::default(),
        })
    }
}

/// A child's part in a running lab.
pub struct Session {
    joined: Joined,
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
    reports_sent: u64,
    usage_turn: u64,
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
        self.clock.due() >= self.next_report || self.progress.lateness_us.len() >= 1 << 17
    }

    /// The last moment that belongs to the run.
    pub fn last_moment(&self) -> Instant {
        self.end.just_before()
    }

    /// Waits for the next command, and takes note of a new end. Safe to cancel.
    pub async fn command(&mut self) -> Result<command::Kind> {
        let command = self.joined.command().await?;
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
    pub async fn report_if_due(&mut self, reached: Instant, ledger: &mut Ledger) -> Result<()> {
        if !self.is_report_due() {
            return Ok(());
        }
        let (now, interval) = (self.clock.due(), self.clock.scale(REPORT_INTERVAL));
        if now >= self.next_report {
            self.next_report +=
                interval * ((now - self.next_report).as_nanos() / interval.as_nanos() + 1);
        }
        self.reports_sent += 1;
        let usage =
            self.reports_sent == 1 || self.reports_sent % REPORTS_PER_USAGE == self.usage_turn;
        self.report(reached, ledger, usage).await
    }

    /// Reports now, with or without what the process costs.
    pub async fn report(
        &mut self,
        reached: Instant,
        ledger: &mut Ledger,
        usage: bool,
    ) -> Result<()> {
        let progress = v1::Progress {
            tallies: ledger.take(),
            complete_before_s: reached.as_secs(),
            usage: usage.then(usage::measure),
            is_mpr: self.is_mpr,
            ..std::mem::take(&mut self.progress)
        };
        self.send(report::Kind::Progress(progress)).await
    }

    /// Sends the last figures, and waits until the orchestrator has everybody's. Leaving earlier
    /// would raise the others' share of the common pages while they measure it.
    pub async fn finish(mut self, ledger: &mut Ledger, routes: Vec<v1::Route>) -> Result<()> {
        self.report(self.end, ledger, true).await?;
        self.send(report::Kind::Finished(v1::Finished { routes })).await?;
        self.joined.linger().await;
        Ok(())
    }
}
