//! The `node-app` process, or app runner. It starts one application on a node at the configured
//! time, restarts it according to its policy, and sends its output and exit statuses to the
//! orchestrator.
//!
//! The application's stdout and stderr are a pipe that the runner reads. The runner never copies
//! that output to its own streams, so it does not matter whether those are full or closed.

use std::collections::VecDeque;
use std::io::{PipeWriter, Write};
use std::process::{Command, Stdio};

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::contract::v1::{self, report};
use hoplab_proto::endpoint::LabEndpoint;
use hoplab_proto::internal::session::{Child, Handshake, Session};
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::pacing::Alarm;
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use tokio::net::unix::pipe;
use tokio::signal::unix::{SignalKind, signal};
use tracing::debug;

use super::app_settings::AppSettings;
use super::process_group;
use super::program_meter::ProgramMeter;

/// How many of the latest start and exit events are sent again after a reconnection. This is more
/// than can happen in the time that it takes to notice a lost connection.
const MAX_RECENT_EVENTS: usize = 64;
/// The exit status reported for a command that cannot be started. Shells use the same status.
const CANNOT_RUN_STATUS: i32 = 127;

/// The runner of one application on one node.
///
/// The process that runs it adopts, reaps and finally terminates all of its descendants, so it
/// should be a process that does nothing else.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AppRunner {
    /// The name of the node.
    pub node: String,
    /// The name of the application on that node.
    pub app: String,
    /// The words that go before the application's command, for example to enter a container first.
    pub command_prefix: Vec<String>,
    /// The command that is run if the application's settings name none.
    pub image_command: Vec<String>,
    /// The signal that stops the application's main process, if the application is a Compose
    /// service and the runner is the first process of its container.
    ///
    /// The runner then behaves as the service itself would. If the service exits and is not
    /// restarted, the runner ends at once, so that Compose can start the services that wait for it.
    pub service_stop_signal: Option<i32>,
}

impl AppRunner {
    /// Creates the runner of the application `app` on the node `node`.
    pub fn new(node: &str, app: &str) -> Self {
        Self {
            node: node.into(),
            app: app.into(),
            command_prefix: Vec::new(),
            image_command: Vec::new(),
            service_stop_signal: None,
        }
    }

    /// Joins the lab at `endpoint`, and supervises the application until its stop time or the end
    /// of the run. If the connection to a lab on another host is lost, the application keeps
    /// running while the runner reconnects.
    ///
    /// Returns the exit status of a Compose service that has ended by itself, and otherwise 0.
    pub async fn run(self, endpoint: &LabEndpoint) -> Result<u8> {
        run(self, endpoint).await
    }
}

async fn run(runner: AppRunner, endpoint: &LabEndpoint) -> Result<u8> {
    let AppRunner { node, app, command_prefix, image_command, service_stop_signal } = runner;
    let app = app.as_str();
    let service_stop_signal = service_stop_signal.map(Signal::try_from).transpose()?;
    process_group::adopt_orphans()?;
    let join = async || {
        let child = Child::Runner { node: &node, app };
        let (mut handshake, mut settings) = Handshake::join(endpoint, child).await?;
        if service_stop_signal.is_none() {
            handshake.report_if_failed(super::templates::prepare(app, &mut settings)).await?;
        }
        Ok((handshake.ready().await?, settings))
    };
    let Some((session, mut settings)) = endpoint.retry(false, join).await? else {
        return Ok(0);
    };
    debug!(app, "joined the lab");
    if settings.command.is_empty() {
        settings.command = image_command;
    }
    settings.command.splice(..0, command_prefix);
    let stop_timeout = settings.stop_timeout;
    // One pipe collects the output of every start, and of any process that the application leaves
    // running in the background.
    let (reader, writer) = std::io::pipe()?;
    let output = pipe::Receiver::from_owned_fd(reader.into())?;
    let mut supervisor = Supervisor {
        name: app.into(),
        // An application whose `stop` has been fast-forwarded past is never started.
        next_start: if settings.awaits_routed || settings.stop <= session.begin {
            Instant::NEVER
        } else {
            settings.start
        },
        awaits_routed: settings.awaits_routed && settings.stop > session.begin,
        settings,
        session,
        running: None,
        output,
        writer,
        recent_events: VecDeque::new(),
        meter: ProgramMeter::new(service_stop_signal.is_some() || std::process::id() == 1),
        service_stop_signal,
        final_status: None,
    };
    let mut outcome = supervisor.supervise().await;
    while outcome.as_ref().is_err_and(|error| endpoint.should_rejoin_after(error)) {
        debug!(app, "lost the connection to the lab; reconnecting");
        // Close the old stream first. While it is open, the orchestrator refuses another runner for
        // the same application.
        drop(supervisor.session);
        let rejoined = tokio::select! {
            rejoined = endpoint.retry(true, join) => rejoined.ok().flatten(),
            _ = discard_output(&supervisor.output) => None,
        };
        let Some((session, _)) = rejoined else {
            debug!(app, "no longer reconnecting; stopping the app");
            process_group::terminate_all(stop_timeout).await;
            return Ok(0);
        };
        debug!(app, "reconnected to the lab");
        supervisor.session = session;
        for event in &supervisor.recent_events {
            let repeat = v1::AppEvent { is_repeat: true, ..event.clone() };
            supervisor.session.send(report::Kind::App(repeat)).await.ok();
        }
        outcome = supervisor.supervise().await;
    }
    supervisor.measure();
    let is_killed = supervisor.terminate(stop_timeout).await;
    supervisor.measure();
    outcome?;
    if supervisor.running.is_some() {
        debug!(time = %supervisor.session.clock.now(), app, "app stopped");
        supervisor.send_event(v1::app_event::Kind::Stopped(!is_killed)).await?;
    }
    while supervisor.forward_output().await? {}
    if service_stop_signal.is_some() {
        supervisor.session.end = supervisor.session.end.min(supervisor.session.clock.now());
    }
    supervisor.session.finish(&mut StatsCollector::default(), Vec::new()).await?;
    Ok(supervisor.final_status.unwrap_or(0) as u8)
}

/// Reads and discards the application's output while the runner is disconnected, so that the
/// application does not block on a full pipe. Returns when the runner receives SIGTERM.
async fn discard_output(output: &pipe::Receiver) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    loop {
        tokio::select! {
            _ = terminate.recv() => return Ok(()),
            _ = output.readable() => drop(output.try_read(&mut [0; 4096])),
        }
    }
}

/// Supervises one application.
struct Supervisor {
    /// The application's name, for log events.
    name: String,
    settings: AppSettings,
    session: Session,
    /// The application's process, while it runs.
    running: Option<Pid>,
    /// The model time of the next start, or `Instant::NEVER` if none is planned.
    next_start: Instant,
    /// Whether the first start is still waiting for the network to be routed.
    awaits_routed: bool,
    /// The reading end of the pipe that is the application's stdout and stderr.
    output: pipe::Receiver,
    /// The writing end of the output pipe, which each start gets a copy of.
    writer: PipeWriter,
    /// The latest start and exit events, which are sent again after a reconnection.
    recent_events: VecDeque<v1::AppEvent>,
    meter: ProgramMeter,
    /// If the application is a Compose service, the signal that stops it.
    service_stop_signal: Option<Signal>,
    /// The exit status of a Compose service that has exited and will not be restarted.
    final_status: Option<i32>,
}

impl Supervisor {
    /// Starts and restarts the application, and forwards its output. Returns at the stop time, at
    /// the end of the run or on SIGTERM, and fails if the connection to the lab is lost.
    async fn supervise(&mut self) -> Result<()> {
        let mut exits = signal(SignalKind::child())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut alarm = Alarm::new(self.session.clock)?;
        self.reap().await;
        while self.final_status.is_none() {
            alarm.set_clock(self.session.clock);
            let end = self.session.end.min(self.settings.stop);
            let wake = self.next_start.min(end).min(self.session.report_deadline());
            let wake = wake.min(self.meter.next_sample);
            tokio::select! {
                command = self.session.command() => {
                    if let v1::command::Kind::Routed(routed) = command? && std::mem::take(&mut self.awaits_routed) {
                        self.next_start = Instant::from_nanos(routed.at_ns);
                    }
                }
                _ = terminate.recv() => return Ok(()),
                _ = exits.recv() => self.reap().await,
                readable = self.output.readable() => {
                    readable?;
                    self.forward_output().await?;
                }
                expired = alarm.wait(wake) => {
                    expired?;
                    if wake == end {
                        self.reap().await;
                        return Ok(());
                    }
                    if wake == self.next_start {
                        self.start().await?;
                    } else {
                        self.measure();
                    }
                    self.session.report_if_due(wake, &mut StatsCollector::default()).await?;
                }
            }
        }
        Ok(())
    }

    /// Ends the application, and returns whether it had to be killed. Its output is forwarded
    /// meanwhile, so that it does not block on a full pipe.
    async fn terminate(&mut self, stop_timeout: std::time::Duration) -> bool {
        let main = self.running.zip(self.service_stop_signal);
        let mut terminated = std::pin::pin!(async {
            let began = std::time::Instant::now();
            if let Some((id, signal)) = main {
                process_group::terminate_one(id, signal, stop_timeout).await;
            }
            process_group::terminate_all(stop_timeout.saturating_sub(began.elapsed())).await
        });
        loop {
            tokio::select! {
                is_killed = &mut terminated => return is_killed,
                _ = self.output.readable() => drop(self.forward_output().await),
            }
        }
    }

    /// Samples what the application uses, for the next report.
    fn measure(&mut self) {
        self.session.progress.program = self.meter.sample(self.session.clock.now());
    }

    fn event(&self, kind: v1::app_event::Kind) -> v1::AppEvent {
        let at_ns = self.session.clock.now().min(self.session.end).as_nanos();
        v1::AppEvent { at_ns, kind: Some(kind), is_repeat: false }
    }

    async fn send_event(&self, kind: v1::app_event::Kind) -> Result<()> {
        self.session.send(report::Kind::App(self.event(kind))).await
    }

    /// Reports a start or an exit to the orchestrator. The event is also kept, so that it can be
    /// sent again if the connection turns out to be lost.
    async fn record_event(&mut self, kind: v1::app_event::Kind) {
        let event = self.event(kind);
        if self.recent_events.len() == MAX_RECENT_EVENTS {
            self.recent_events.pop_front();
        }
        self.recent_events.push_back(event.clone());
        self.session.send(report::Kind::App(event)).await.ok();
    }

    /// Sends the orchestrator up to 64 KiB of the application's waiting output. Returns whether
    /// there was any.
    async fn forward_output(&mut self) -> Result<bool> {
        let mut bytes = vec![0; 1 << 16];
        let Ok(length @ 1..) = self.output.try_read(&mut bytes) else { return Ok(false) };
        bytes.truncate(length);
        self.send_event(v1::app_event::Kind::Output(bytes.into())).await.map(|()| true)
    }

    async fn start(&mut self) -> Result<()> {
        self.record_event(v1::app_event::Kind::Started(true)).await;
        self.next_start = Instant::NEVER;
        self.meter.handle_start(self.session.clock.now(), self.session.end.min(self.settings.stop));
        let (program, arguments) = self
            .settings
            .command
            .split_first()
            .map_or(("", &[][..]), |(first, rest)| (first, rest));
        let mut command = Command::new(program);
        command
            .args(arguments)
            .env_remove(hoplab_proto::admission::KEY_VARIABLE)
            .envs(&self.settings.environment)
            .stdin(Stdio::null());
        command.stdout(self.writer.try_clone()?).stderr(self.writer.try_clone()?);
        if let Some(directory) = &self.settings.directory {
            command.current_dir(directory);
        }
        match command.spawn() {
            Ok(child) => {
                debug!(time = %self.session.clock.now(), app = self.name, program, pid = child.id(), "app started");
                self.running = Some(Pid::from_raw(child.id() as i32));
            }
            Err(error) => {
                debug!(time = %self.session.clock.now(), app = self.name, program, %error, "app cannot be started");
                let mut message = Vec::new();
                writeln!(message, "hoplab: cannot run `{program}`: {error}")?;
                self.send_event(v1::app_event::Kind::Output(message.into())).await.ok();
                if self.service_stop_signal.is_some() {
                    let failed = v1::Failed { message: format!("cannot run `{program}`: {error}") };
                    self.session.send(report::Kind::Failed(failed)).await?;
                }
                self.handle_exit(CANNOT_RUN_STATUS).await;
            }
        }
        Ok(())
    }

    /// Reaps every child process that has ended, and handles the exit if one is the application.
    async fn reap(&mut self) {
        while let Some((id, status)) = process_group::reap() {
            if self.running.take_if(|running| *running == id).is_some() {
                self.handle_exit(status).await;
            }
        }
    }

    /// Reports the application's exit, and schedules a restart if its policy asks for one.
    async fn handle_exit(&mut self, status: i32) {
        let now = self.session.clock.now();
        self.meter.handle_exit(now);
        if let Some(delay) = self.settings.restart.delay_after(status) {
            self.next_start = now + self.session.clock.scale(delay);
        }
        let will_restart = self.next_start != Instant::NEVER;
        if self.service_stop_signal.is_some() {
            // A container's other processes end with its main one.
            self.measure();
            process_group::terminate_all(std::time::Duration::ZERO).await;
            self.final_status = (!will_restart).then_some(status);
        }
        debug!(time = %self.session.clock.now(), app = self.name, status, will_restart, "app exited");
        self.record_event(v1::app_event::Kind::Exited(status)).await
    }
}
