//! A child process's side of `Lab.Join`, in the frozen messages.
//!
//! A child starts with a [`Handshake`], which gets its configuration. Once the child has set itself
//! up, [`Handshake::ready`] gives a [`Session`], through which it receives commands and sends
//! reports until the run ends.

use std::mem::take;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use tonic::transport::Channel;

use super::stats::StatsCollector;
use super::v1::{self, command, report};
use crate::Instant;
use crate::child::handshake::UNREADABLE_CONFIGURATION;
use crate::contract::v1 as live;
use crate::endpoint::LabEndpoint;
pub use crate::endpoint::{LabGone, connect, listen};
use crate::internal::session as working;
pub use crate::internal::session::MAX_MESSAGE_BYTES;
use crate::pacing::ModelClock;

/// The former name of [`Handshake`].
#[deprecated(note = "renamed to `Handshake`")]
pub type Joined = Handshake;

/// A child process that has joined its lab and received its configuration, and is setting itself
/// up. [`Handshake::ready`] turns it into a [`Session`].
///
/// It gives no version in its `Hello`, and reads `config_json`.
#[deprecated(note = "use `internal::session::Handshake`")]
pub struct Handshake {
    working: working::Handshake,
    /// For the emulator: where to serve agents on other hosts, if there are any.
    pub listen: Option<v1::Listen>,
    /// The Unix socket on which the emulator serves `Radio`. It is empty on other hosts.
    pub radio_socket: PathBuf,
    /// For the emulator: each node's secret key, or an empty string for a node without one.
    pub node_keys: Vec<String>,
    /// Whether an agent should attach by the [`unix`](crate::unix) transport instead of gRPC.
    pub uses_lanes: bool,
}

impl Handshake {
    /// Joins a lab on this host by the orchestrator's Unix socket. See [`Self::join`].
    pub async fn new<C: DeserializeOwned>(socket: &Path, hello: v1::Hello) -> Result<(Self, C)> {
        Self::join(&LabEndpoint::Local(socket.into()), hello).await
    }

    /// Joins the lab as the child that `hello` names, and returns that child's configuration too.
    /// It makes one attempt; [`LabEndpoint::retry`] can repeat it.
    pub async fn join<C: DeserializeOwned>(
        endpoint: &LabEndpoint,
        hello: v1::Hello,
    ) -> Result<(Self, C)> {
        let (mut working, configure) = working::Handshake::open(endpoint, hello.to_live()).await?;
        let config =
            serde_json::from_str(&configure.config_json).context(UNREADABLE_CONFIGURATION)?;
        let handshake = Self {
            listen: working.listen.as_ref().map(live::Listen::to_released),
            radio_socket: take(&mut working.radio_socket),
            node_keys: take(&mut working.node_keys),
            uses_lanes: working.uses_lanes,
            working,
        };
        Ok((handshake, config))
    }

    /// Opens a gRPC channel to the emulator's `Radio` service, on this host or over TLS.
    pub async fn connect_to_radio(&self) -> Result<Channel> {
        self.working.connect_to_radio_at(&self.radio_socket).await
    }

    /// Whether the orchestrator, and so the emulator, is on another host.
    pub fn is_remote(&self) -> bool {
        self.working.is_remote()
    }

    /// Returns the outcome of a set-up step, after reporting a failure to the orchestrator.
    ///
    /// On a failure it waits for the orchestrator to close the stream, and wraps the error in
    /// [`LabGone`]. The orchestrator shows the error to the user, so the child need not.
    pub async fn report_if_failed<T>(&mut self, outcome: Result<T>) -> Result<T> {
        self.working.report_if_failed(outcome).await
    }

    /// Reports that the child is ready, and waits for the orchestrator to start the run.
    pub async fn ready(self) -> Result<Session> {
        self.working.ready().await.map(Session::new)
    }

    /// Like [`Self::ready`], for a child that can be fast-forwarded. `play` gets each `Replay` and
    /// `Routed` command that comes before the start.
    pub async fn ready_to_replay(
        self,
        mut play: impl FnMut(command::Kind) -> Result<()>,
    ) -> Result<Session> {
        let play = |command| play(released_command(command)?);
        self.working.ready_to_replay(play).await.map(Session::new)
    }

    /// The former name of [`Self::join`].
    #[deprecated(note = "renamed to `join`")]
    pub async fn by<C: DeserializeOwned>(
        endpoint: &LabEndpoint,
        hello: v1::Hello,
    ) -> Result<(Self, C)> {
        Self::join(endpoint, hello).await
    }

    /// The former name of [`Self::report_if_failed`].
    #[deprecated(note = "renamed to `report_if_failed`")]
    pub async fn or_report<T>(&mut self, outcome: Result<T>) -> Result<T> {
        self.report_if_failed(outcome).await
    }
}

/// Converts a command to the frozen type. A command that release 0.1.1 does not know gives
/// [`LabGone`], because that release takes it for the end of the stream.
fn released_command(kind: live::command::Kind) -> Result<command::Kind, LabGone> {
    let command = live::Command { kind: Some(kind), ..Default::default() };
    command.to_released().kind.ok_or(LabGone)
}

/// A child process's connection to a running lab. It holds the run's clock, receives the
/// orchestrator's commands, and sends reports when they are due.
#[deprecated(note = "use `internal::session::Session`")]
pub struct Session {
    /// The caller may change the public fields at any time, so they are the true ones. The working
    /// session is given them before each call that reads them.
    working: working::Session,
    /// The clock that gives the run's model time.
    pub clock: ModelClock,
    /// The model time at which this child begins: zero, unless it joins late or has been
    /// fast-forwarded.
    pub begin: Instant,
    /// The model time at which the run ends. A `Stop` command can bring it forward.
    pub end: Instant,
    /// Whether the agent's node is an OLSR multipoint relay (MPR). Each report carries this value.
    pub is_mpr: bool,
    /// The next progress report, while it is being assembled. A child may add to it. The session
    /// fills in the tallies, the CPU time and the memory when it sends the report.
    pub progress: v1::Progress,
}

impl Session {
    fn new(working: working::Session) -> Self {
        Self {
            clock: working.clock,
            begin: working.begin,
            end: working.end,
            is_mpr: working.is_mpr,
            progress: v1::Progress::default(),
            working,
        }
    }

    /// Returns the working session, after copying every public field but `progress` to it.
    fn updated(&mut self) -> &mut working::Session {
        self.working.clock = self.clock;
        self.working.begin = self.begin;
        self.working.end = self.end;
        self.working.is_mpr = self.is_mpr;
        &mut self.working
    }

    /// Returns the model time by which the child must wake: for its next report, or the run's end.
    pub fn deadline(&self) -> Instant {
        self.report_deadline().min(self.end)
    }

    /// Returns the model time at which the next report is due.
    pub fn report_deadline(&self) -> Instant {
        self.clock.at(self.working.schedule.next_report())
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
        self.working.schedule.is_due(due, samples)
    }

    /// Returns the last model time that belongs to the run, which is one nanosecond before its end.
    pub fn last_moment(&self) -> Instant {
        self.end.just_before()
    }

    /// Waits for the orchestrator's next command. A `Stop` also updates [`Self::end`]. Fails with
    /// [`LabGone`] if the stream has ended, or the command is newer than release 0.1.1. It is
    /// cancel safe.
    pub async fn command(&mut self) -> Result<command::Kind> {
        let command = self.updated().command().await?;
        self.clock = self.working.clock;
        self.end = self.working.end;
        Ok(released_command(command)?)
    }

    /// Sends one message to the orchestrator now, for example the answer to a command.
    pub async fn send(&self, report: report::Kind) -> Result<()> {
        let report = v1::Report { kind: Some(report) }.to_live();
        self.working.send(report.kind.expect("the .proto files never lose a kind of report")).await
    }

    /// Records the lateness of a frame that was due at model time `due`, and that this process
    /// received at `now`.
    pub fn note_lateness(&mut self, now: Instant, due: Instant) {
        self.note_with(|working| working.note_lateness(now, due));
    }

    /// Records that something due at model time `due` was handled at `now`, if that is 100 ms or
    /// more late. Unlike [`Self::note_lateness`], it adds no sample to the lateness of frames.
    pub fn note_delay(&mut self, now: Instant, due: Instant) {
        self.note_with(|working| working.note_delay(now, due));
    }

    /// Lets `note` record lateness in the working session, and moves the record to `progress`.
    fn note_with(&mut self, note: impl FnOnce(&mut working::Session)) {
        self.working.progress.late = self.progress.late.map(|late| late.to_live());
        note(&mut self.working);
        self.progress.late = self.working.progress.late.take().map(|late| late.to_released());
        self.progress.lateness_us.append(&mut self.working.progress.lateness_us);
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
        let usage = self.updated().begin_due_report().await?;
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
        self.working.progress = take(&mut self.progress).to_live();
        self.updated().report(reached, stats.as_working(), usage).await
    }

    /// Sends the final report and an agent's `routes`, and waits until the orchestrator has every
    /// child's final report.
    pub async fn finish(
        mut self,
        stats: &mut StatsCollector,
        routes: Vec<v1::Route>,
    ) -> Result<()> {
        self.updated().progress = self.progress.to_live();
        let routes = routes.iter().map(v1::Route::to_live).collect();
        self.working.finish(stats.as_working(), routes).await
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::mpsc;
    use tokio_stream::wrappers::ReceiverStream;
    use tonic::{Request, Response, Status, Streaming};

    use super::*;
    use crate::FlowId;
    use crate::contract::v1::lab_server::{Lab, LabServer};

    /// A lab of this release, which starts one child, stops it at 5 s, and passes on its reports.
    struct RecordingLab(mpsc::UnboundedSender<live::report::Kind>);

    #[tonic::async_trait]
    impl Lab for RecordingLab {
        type JoinStream = ReceiverStream<Result<live::Command, Status>>;

        async fn join(
            &self,
            request: Request<Streaming<live::Report>>,
        ) -> Result<Response<Self::JoinStream>, Status> {
            let configure = live::Configure {
                config_json: "1".into(),
                settings_json: "2".into(),
                ..Default::default()
            };
            let start = live::Start { speed: 1.0, end_ns: u64::MAX, ..Default::default() };
            let (commands, stream) = mpsc::channel(3);
            for kind in [
                live::command::Kind::Configure(configure),
                live::command::Kind::Start(start),
                live::command::Kind::Stop(live::Stop {
                    end_ns: 5_000_000_000,
                    ..Default::default()
                }),
            ] {
                let command = live::Command { kind: Some(kind), ..Default::default() };
                commands.send(Ok(command)).await.unwrap();
            }
            let recorded = self.0.clone();
            let mut reports = request.into_inner();
            tokio::spawn(async move {
                while let Some(kind) = reports.message().await.unwrap().and_then(|it| it.kind) {
                    let is_last = matches!(kind, live::report::Kind::Finished(_));
                    recorded.send(kind).unwrap();
                    if is_last {
                        break;
                    }
                }
                drop(commands);
            });
            Ok(Response::new(ReceiverStream::new(stream)))
        }
    }

    #[tokio::test]
    async fn a_released_child_gives_no_version_reads_config_json_and_reports_its_fields() {
        let directory = tempfile::tempdir().unwrap();
        let socket = directory.path().join("lab.sock");
        let (recorded, mut reports) = mpsc::unbounded_channel();
        let lab = LabServer::new(RecordingLab(recorded));
        let server = tonic::transport::Server::builder();
        tokio::spawn(server.serve_with_incoming(lab, listen(&socket).unwrap()));

        let hello = v1::Hello { node: Some("a".into()), app: None };
        let (handshake, config) = Handshake::new::<u32>(&socket, hello).await.unwrap();
        assert_eq!(config, 1);
        let mut session = handshake.ready().await.unwrap();
        session.command().await.unwrap();
        assert_eq!(session.end, Instant::from_secs(5));

        session.is_mpr = true;
        session.progress.lateness_us.push(7);
        session.note_lateness(Instant::from_secs(2), Instant::from_secs(1));
        let mut stats = StatsCollector::default();
        stats.flow(Instant::ZERO, FlowId(0)).sent = 3;
        let route = v1::Route { hops: 2, ..Default::default() };
        session.finish(&mut stats, vec![route]).await.unwrap();

        let reports: Vec<_> = std::iter::from_fn(|| reports.try_recv().ok()).collect();
        use live::report::Kind::{Finished, Hello, Progress, Ready};
        let [Hello(hello), Ready(_), Progress(progress), Finished(finished)] = &reports[..] else {
            panic!("unexpected reports: {reports:?}");
        };
        assert_eq!(*hello, live::Hello { node: Some("a".into()), ..Default::default() });
        assert!(progress.is_mpr);
        assert_eq!(progress.complete_before_s, 5);
        assert_eq!(progress.lateness_us, [7, 1_000_000]);
        assert_eq!(progress.late.unwrap().by_ns, 1_000_000_000);
        assert_eq!(progress.tallies[0].flows[0].sent, 3);
        assert_eq!(finished.routes, [route.to_live()]);
    }
}
