//! Supervises one application on a node: starts it at the configured time, restarts it according to
//! its policy, carries out its faults, and sends its output and exit statuses to the orchestrator.
//!
//! The application's stdout and stderr are a pipe that the runner reads. The runner never copies
//! that output to its own streams, so it does not matter whether those are full or closed.

use std::collections::VecDeque;
use std::io::{PipeWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hoplab_proto::Instant;
use hoplab_proto::contract::v1::app_event::Kind;
use hoplab_proto::contract::v1::order::Action;
use hoplab_proto::contract::v1::{self, command, report};
use hoplab_proto::internal::session::Session;
use hoplab_proto::internal::stats::StatsCollector;
use hoplab_proto::pacing::Alarm;
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use tokio::net::unix::pipe;
use tokio::signal::unix::{SignalKind, signal};
use tracing::debug;

use super::app_schedule::AppSchedule;
use super::app_settings::AppSettings;
use super::health::HealthWatch;
use super::memory_kills::MemoryKills;
use super::process_group::{self, Termination};
use super::program_meter::ProgramMeter;
use super::{app_disk, output_pipe, templates};

/// How many of the latest start and exit events are sent again after a reconnection. This is more
/// than can happen in the time that it takes to notice a lost connection.
const MAX_RECENT_EVENTS: usize = 64;
/// The most bytes of the application's output that go in one message.
const MAX_OUTPUT_BYTES: usize = 64 * 1024;
/// The exit status reported for a command that cannot be started. Shells use the same status.
const CANNOT_RUN_STATUS: i32 = 127;
/// The exit status of a process that SIGKILL has ended.
pub const KILLED_STATUS: i32 = 128 + Signal::SIGKILL as i32;
const CANNOT_SIGNAL: &str =
    "cannot signal a process of another user; give the service `cap_add: [KILL]`";

/// Supervises one application.
pub struct Supervisor {
    /// The application's name, for log events.
    name: String,
    settings: AppSettings,
    pub session: Session,
    schedule: AppSchedule,
    /// The application's process, while it runs.
    running: Option<Pid>,
    /// Whether the application's last start has ended in a failure of its own.
    has_failed: bool,
    /// Whether a fault has frozen the application's processes.
    is_paused: bool,
    /// Present from an `app_stop` until the application's processes have gone.
    stopping: Option<Termination>,
    /// The reading end of the pipe that is the application's stdout and stderr.
    pub output: pipe::Receiver,
    /// The writing end of the output pipe, which each start gets a copy of.
    writer: PipeWriter,
    /// The latest start and exit events, which are sent again after a reconnection.
    recent_events: VecDeque<v1::AppEvent>,
    meter: ProgramMeter,
    health: HealthWatch,
    memory_kills: MemoryKills,
    /// If the application is a Compose service, the signal that stops it.
    service_stop_signal: Option<Signal>,
    /// The volumes of a Compose service that are part of its node's disk.
    volumes: Vec<PathBuf>,
    /// The exit status of a Compose service that has exited and will not be restarted.
    final_status: Option<i32>,
}

impl Supervisor {
    pub fn new(
        name: &str,
        settings: AppSettings,
        session: Session,
        service_stop_signal: Option<Signal>,
        volumes: Vec<PathBuf>,
        health: HealthWatch,
    ) -> Result<Self> {
        // One pipe collects the output of every start, and of any process that the application
        // leaves running in the background.
        let (reader, writer) = std::io::pipe()?;
        let has_own_container = service_stop_signal.is_some() || std::process::id() == 1;
        Ok(Self {
            name: name.into(),
            schedule: AppSchedule::new(&settings, session.begin),
            settings,
            session,
            running: None,
            has_failed: false,
            is_paused: false,
            stopping: None,
            output: pipe::Receiver::from_owned_fd(reader.into())?,
            writer,
            recent_events: VecDeque::new(),
            meter: ProgramMeter::new(has_own_container),
            health,
            memory_kills: MemoryKills::new(has_own_container),
            service_stop_signal,
            volumes,
            final_status: None,
        })
    }

    /// Starts and restarts the application, and forwards its output. Returns at the stop time, at
    /// the end of the run or on SIGTERM, and fails if the connection to the lab is lost.
    pub async fn supervise(&mut self, standing_orders: Vec<v1::Order>) -> Result<()> {
        let mut exits = signal(SignalKind::child())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let mut alarm = Alarm::new(self.session.clock)?;
        self.reap().await;
        if let Err(error) = self.carry_out(standing_orders).await {
            let failed = v1::Failed { message: format!("{error:#}"), is_of_start: false };
            self.session.send(report::Kind::Failed(failed)).await?;
        }
        while self.final_status.is_none() {
            alarm.set_clock(self.session.clock);
            let end = self.session.end.min(self.settings.stop);
            let next_start =
                if self.stopping.is_some() { Instant::NEVER } else { self.schedule.next_start() };
            let wake = next_start.min(end).min(self.session.report_deadline());
            let wake = wake.min(self.meter.next_sample).min(self.health.deadline());
            let wake = wake.min(self.memory_kills.next_look);
            tokio::select! {
                command = self.session.command() => self.handle_command(command?).await?,
                _ = terminate.recv() => return Ok(()),
                _ = exits.recv() => self.reap().await,
                () = self.health.serve() => {}
                Some(is_killed) = wait_for(&mut self.stopping) => self.handle_stopped(is_killed).await,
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
                    if wake == next_start {
                        self.start().await?;
                    } else if wake == self.health.deadline() {
                        self.check_health().await;
                    } else {
                        if wake != self.memory_kills.next_look {
                            self.measure();
                        }
                        // A death must be looked at first, or its cause would pass for another's.
                        self.reap().await;
                        self.report_memory_kills(false).await;
                    }
                    self.session.report_if_due(wake, &mut StatsCollector::default()).await?;
                }
            }
        }
        Ok(())
    }

    /// Ends the application, and sends the final report unless the supervision's `outcome` is an
    /// error. Returns the exit status of a Compose service that has ended by itself, or else 0.
    pub async fn finish(mut self, outcome: Result<()>) -> Result<u8> {
        self.measure();
        self.report_memory_kills(false).await;
        let was_running = self.running.is_some() || self.stopping.is_some();
        if self.stopping.is_none() {
            self.stopping = Some(self.begin_termination());
        }
        let mut is_connected = outcome.is_ok();
        let is_killed = loop {
            tokio::select! {
                biased;
                // Without a termination, a fault has killed the application and reported that.
                is_killed = wait_for(&mut self.stopping) => break is_killed,
                // A reboot does not wait for the application's `stop_timeout`.
                command = self.session.command(), if is_connected => match command {
                    Ok(command) => is_connected = self.handle_command(command).await.is_ok(),
                    Err(_) => is_connected = false,
                },
                // The application must not block on a full pipe.
                _ = self.output.readable() => drop(self.forward_output().await),
            }
        };
        self.measure();
        outcome?;
        self.forward_last_output().await;
        if self.schedule.has_missed_every_start(self.session.clock.now()) {
            self.record_event(Kind::Missed(true), Some(Action::Start)).await;
        }
        if was_running && let Some(is_killed) = is_killed {
            debug!(time = %self.session.clock.now(), app = self.name, "app stopped");
            self.send_event(Kind::Stopped(!is_killed)).await?;
        }
        if self.service_stop_signal.is_some() {
            self.session.end = self.session.end.min(self.session.clock.now());
        }
        self.session.finish(&mut StatsCollector::default(), Vec::new()).await?;
        Ok(self.final_status.unwrap_or(0) as u8)
    }

    async fn handle_command(&mut self, command: command::Kind) -> Result<()> {
        match command {
            command::Kind::Routed(routed) => {
                self.schedule.handle_routed(Instant::from_nanos(routed.at_ns));
            }
            command::Kind::Templates(v1::Templates { files }) => {
                if let Err(error) = templates::update(&mut self.settings, files) {
                    let failed = v1::Failed { message: format!("{error:#}"), is_of_start: true };
                    self.session.send(report::Kind::Failed(failed)).await?;
                }
            }
            command::Kind::Orders(orders) => {
                let outcome = self.carry_out(orders.orders).await;
                let error = outcome.err().map(|error| format!("{error:#}")).unwrap_or_default();
                self.session.send(report::Kind::OrdersDone(v1::OrdersDone { error })).await?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Carries out the orders of faults, in turn.
    async fn carry_out(&mut self, orders: Vec<v1::Order>) -> Result<()> {
        for order in orders {
            // An exit that has just happened must not be put down to the fault.
            self.reap().await;
            let now = self.session.clock.now();
            let action = order.action();
            debug!(time = %now, app = self.name, ?action, "carrying out an order");
            // A daemon lives on in the background, after the process that was started has exited.
            // What a failed start has left behind is no daemon, and must not earn it a second try.
            let mut is_alive = !process_group::is_empty();
            if self.has_failed && self.stopping.is_none() && action != Action::Resume {
                process_group::kill_all().await.context(CANNOT_SIGNAL)?;
                is_alive = false;
            }
            let is_running = is_alive && self.stopping.is_none();
            match action {
                Action::Kill | Action::Halt if is_alive => {
                    self.schedule.is_halted |= action == Action::Halt;
                    self.kill(action).await?;
                }
                Action::Pause if is_running => self.set_paused(true).await?,
                Action::Kill | Action::Pause => {
                    self.record_event(Kind::Missed(true), Some(action)).await;
                }
                Action::Resume => self.set_paused(false).await?,
                Action::Halt => self.schedule.is_halted = true,
                Action::Boot => self.schedule.is_halted = false,
                Action::Stop => {
                    self.schedule.is_stopped = true;
                    if is_running {
                        self.measure();
                        self.stopping = Some(self.begin_termination());
                        let reason = "the app is being stopped".into();
                        let change = v1::HealthChange { is_healthy: false, reason };
                        self.report_health(self.health.has_check().then_some(change)).await;
                    }
                }
                Action::Start => {
                    self.schedule.is_stopped = false;
                    if !is_running {
                        self.schedule.plan(now);
                    }
                }
                Action::LoseDisk => self.lose_disk(order.lost_at_unix_ns)?,
            }
        }
        Ok(())
    }

    /// Kills the application's processes, because of the order `cause`.
    async fn kill(&mut self, cause: Action) -> Result<()> {
        self.measure();
        self.report_memory_kills(false).await;
        self.health.handle_end();
        process_group::kill_all().await.context(CANNOT_SIGNAL)?;
        self.running = None;
        if self.stopping.is_some() {
            self.handle_stopped(true).await;
        } else {
            self.handle_exit(KILLED_STATUS, Some(cause)).await;
        }
        Ok(())
    }

    async fn set_paused(&mut self, is_paused: bool) -> Result<()> {
        if std::mem::replace(&mut self.is_paused, is_paused) == is_paused {
            return Ok(());
        }
        if is_paused {
            process_group::freeze(|| self.health.processes()).context(CANNOT_SIGNAL)?;
        } else {
            process_group::signal_all(Signal::SIGCONT);
        }
        self.record_event(Kind::Paused(is_paused), None).await;
        Ok(())
    }

    /// Empties the application's part of its node's disk.
    fn lose_disk(&self, lost_at_unix_ns: Option<i64>) -> Result<()> {
        for volume in &self.volumes {
            app_disk::empty(volume, lost_at_unix_ns)?;
        }
        if let Some(directory) = self.settings.environment.get(templates::DIRECTORY_VARIABLE) {
            let directory = Path::new(directory);
            // A link that the application has put in its directory's place may lead anywhere.
            if directory.is_symlink() {
                std::fs::remove_file(directory)
                    .with_context(|| format!("cannot remove {}", directory.display()))?;
            }
            // No other application writes there, so nothing need be spared.
            app_disk::empty(directory, None)?;
            templates::set_up(directory, &self.settings)?;
        }
        Ok(())
    }

    /// Sends the application its stop signal. Its exit is then no exit of its own.
    fn begin_termination(&mut self) -> Termination {
        self.health.handle_end();
        self.is_paused = false;
        let main = self.running.take().zip(self.service_stop_signal);
        Termination::begin(main, self.settings.stop_timeout)
    }

    /// Reports that the application has ended after an `app_stop`.
    async fn handle_stopped(&mut self, is_killed: bool) {
        self.stopping = None;
        debug!(time = %self.session.clock.now(), app = self.name, is_killed, "app stopped");
        self.forward_last_output().await;
        self.record_event(Kind::Stopped(!is_killed), Some(Action::Stop)).await;
    }

    /// Samples what the application uses, for the next report.
    fn measure(&mut self) {
        self.session.progress.program = self.meter.sample(self.session.clock.now(), &self.health);
    }

    /// Starts the health check that is due, or ends the one that has run for too long.
    async fn check_health(&mut self) {
        let now = self.session.clock.now();
        let change = self.health.handle_deadline(now, &self.settings, &self.memory_kills);
        self.report_health(change).await;
    }

    async fn report_health(&mut self, change: Option<v1::HealthChange>) {
        if let Some(change) = change {
            self.record_event(Kind::Health(change), None).await;
        }
    }

    /// Reports it if the kernel has killed processes of the application for their memory.
    /// `is_killed` says that the main one has just died of a SIGKILL that hoplab did not send.
    async fn report_memory_kills(&mut self, is_killed: bool) {
        self.memory_kills.plan_look(&self.session.clock);
        if let kills @ 1.. = self.memory_kills.take(is_killed) {
            self.record_event(Kind::OutOfMemory(kills), None).await;
        }
    }

    fn event(&self, kind: Kind) -> v1::AppEvent {
        let at_ns = self.session.clock.now().min(self.session.end).as_nanos();
        v1::AppEvent { at_ns, kind: Some(kind), ..Default::default() }
    }

    async fn send_event(&self, kind: Kind) -> Result<()> {
        self.session.send(report::Kind::App(self.event(kind))).await
    }

    /// Reports a change of the application's state to the orchestrator, with the order that has
    /// caused it. The event is also kept, so that it can be sent again if the connection turns out
    /// to be lost.
    async fn record_event(&mut self, kind: Kind, cause: Option<Action>) {
        let event = v1::AppEvent { cause: cause.map(Into::into), ..self.event(kind) };
        if self.recent_events.len() == MAX_RECENT_EVENTS {
            self.recent_events.pop_front();
        }
        self.recent_events.push_back(event.clone());
        self.session.send(report::Kind::App(event)).await.ok();
    }

    /// Sends the latest events again, after a reconnection.
    pub async fn repeat_events(&self) {
        for event in &self.recent_events {
            let repeat = v1::AppEvent { is_repeat: true, ..event.clone() };
            self.session.send(report::Kind::App(repeat)).await.ok();
        }
    }

    /// Sends the orchestrator one message of the application's waiting output, if there is any.
    async fn forward_output(&mut self) -> Result<()> {
        let mut bytes = vec![0; MAX_OUTPUT_BYTES];
        let Ok(length @ 1..) = self.output.try_read(&mut bytes) else { return Ok(()) };
        bytes.truncate(length);
        self.send_event(Kind::Output(bytes.into())).await
    }

    /// Forwards what the application wrote last, so that it comes before the report of its end.
    async fn forward_last_output(&mut self) {
        for bytes in output_pipe::take_all(&self.output).chunks(MAX_OUTPUT_BYTES) {
            // A lost connection is noticed at the next report or command.
            self.send_event(Kind::Output(bytes.to_vec().into())).await.ok();
        }
    }

    async fn start(&mut self) -> Result<()> {
        let setup = v1::AppSetup {
            has_health_check: self.health.has_check(),
            has_memory_limit: self.memory_kills.has_limit,
        };
        if self.service_stop_signal.is_some() {
            self.record_event(Kind::Setup(setup), None).await;
        }
        self.record_event(Kind::Started(true), None).await;
        self.health.handle_start(&self.session.clock);
        // A kill from before this start must not be blamed for its end.
        self.report_memory_kills(false).await;
        self.schedule.handle_start();
        self.has_failed = false;
        self.meter.handle_start(self.session.clock.now(), self.session.end.min(self.settings.stop));
        let program = self.settings.command.first().map_or("", String::as_str);
        let mut command = self.settings.process(&self.settings.command);
        command.stdout(self.writer.try_clone()?).stderr(self.writer.try_clone()?);
        match self.memory_kills.spawn(&mut command) {
            Ok(child) => {
                debug!(time = %self.session.clock.now(), app = self.name, program, pid = child.id(), "app started");
                self.running = Some(Pid::from_raw(child.id() as i32));
            }
            Err(error) => {
                debug!(time = %self.session.clock.now(), app = self.name, program, %error, "app cannot be started");
                let mut message = Vec::new();
                writeln!(message, "hoplab: cannot run `{program}`: {error}")?;
                self.send_event(Kind::Output(message.into())).await.ok();
                if self.service_stop_signal.is_some() {
                    let message = format!("cannot run `{program}`: {error}");
                    let failed = v1::Failed { message, is_of_start: true };
                    self.session.send(report::Kind::Failed(failed)).await?;
                }
                self.handle_exit(CANNOT_RUN_STATUS, None).await;
            }
        }
        Ok(())
    }

    /// Reaps every child process that has ended, and handles the exit if one is the application.
    async fn reap(&mut self) {
        while let Some(ended) = process_group::reap() {
            let is_killed = ended.status == KILLED_STATUS;
            if self.running.take_if(|running| *running == ended.id).is_some() {
                self.report_memory_kills(is_killed).await;
                self.handle_exit(ended.status, None).await;
            } else if self.health.owns(&ended) {
                if is_killed {
                    self.memory_kills.discount_one();
                }
                let change = self.health.handle_reaped(self.session.clock.now(), &ended);
                self.report_health(change).await;
            }
        }
    }

    /// Reports the application's exit, and plans its next start. `cause` is the order that has
    /// killed it, if one has.
    async fn handle_exit(&mut self, status: i32, cause: Option<Action>) {
        let now = self.session.clock.now();
        self.is_paused = false;
        self.has_failed = status != 0 && cause.is_none();
        self.health.handle_end();
        // A service's other processes are about to be killed.
        let leaves_processes = self.service_stop_signal.is_none() && !process_group::is_empty();
        self.meter.handle_exit(now, leaves_processes);
        if cause == Some(Action::Halt) {
            self.schedule.plan(now);
        } else if let Some(delay) = self.settings.restart.delay_after(status) {
            self.schedule.plan(now + self.session.clock.scale(delay));
        }
        let will_restart = self.schedule.is_planned();
        // After a fault a service's container stays, so that a later event can start the service.
        if self.service_stop_signal.is_some() && cause.is_none() {
            // A container's other processes end with its main one.
            self.measure();
            process_group::kill_all().await.ok();
            self.final_status = (!will_restart).then_some(status);
        }
        debug!(time = %self.session.clock.now(), app = self.name, status, will_restart, "app exited");
        self.forward_last_output().await;
        self.record_event(Kind::Exited(status), cause).await
    }
}

/// Waits for a termination to end, and returns whether a process had to be killed. Returns `None`
/// at once if there is no termination.
async fn wait_for(termination: &mut Option<Termination>) -> Option<bool> {
    Some(termination.as_mut()?.wait().await)
}
