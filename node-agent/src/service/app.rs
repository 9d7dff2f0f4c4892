//! The `node-app` process: runs one application on a node, at its time and by its restart policy,
//! and passes its output and its exit statuses to the orchestrator.

use std::collections::{BTreeMap, VecDeque};
use std::io::{PipeWriter, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::ledger::Ledger;
use hoplab_proto::pacing::Alarm;
use hoplab_proto::session::{Joined, Session};
use hoplab_proto::v1::{self, report};
use hoplab_proto::way::Way;
use nix::unistd::Pid;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::net::unix::pipe;
use tokio::signal::unix::{SignalKind, signal};

use super::family;

/// Keeps an application that fails at once from using up the host.
const RESTART_PAUSE: std::time::Duration = std::time::Duration::from_secs(1);
/// More starts and exits than fit in the time that it takes to notice a break.
const REPEATED_EVENTS: usize = 64;
/// What a shell gives for a command that it cannot run.
const CANNOT_RUN: i32 = 127;

/// One application.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AppConfig {
    /// The program and its arguments. If empty, its image's own.
    pub command: Vec<String>,
    /// Added to the runner's own environment.
    pub environment: BTreeMap<String, String>,
    /// Its working directory, if not the runner's.
    pub directory: Option<PathBuf>,
    /// When it is first started.
    pub start: Instant,
    /// When it is ended, if before the run is.
    pub stop: Instant,
    /// What happens when it exits.
    pub restart: Restart,
}

/// When an application that has exited is started again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Restart {
    /// It is not.
    #[default]
    #[serde(alias = "no", alias = "false")]
    Never,
    /// Unless its status was zero.
    OnFailure,
    /// Whatever its status was.
    Always,
}

/// The same from any host, with `through` before the application's command. A break in the
/// connection leaves the application running.
pub async fn run_app(
    way: &Way,
    [node, app]: [&str; 2],
    through: Vec<String>,
    image_command: Vec<String>,
) -> Result<()> {
    family::adopt_orphans()?;
    let join = async || {
        let (joined, config) = Joined::by::<AppConfig>(
            way,
            v1::Hello { node: Some(node.into()), app: Some(app.into()) },
        )
        .await?;
        Ok((joined.ready().await?, config))
    };
    let Some((session, mut config)) = way.persist(false, join).await? else { return Ok(()) };
    if config.command.is_empty() {
        config.command = image_command;
    }
    config.command.splice(..0, through);
    // One pipe serves every start, and whatever the application leaves running in the background.
    let (reader, writer) = std::io::pipe()?;
    let output = pipe::Receiver::from_owned_fd(reader.into())?;
    let mut runner = Runner {
        next_start: config.start,
        config,
        session,
        running: None,
        output,
        writer,
        latest: VecDeque::new(),
    };
    let mut outcome = runner.supervise().await;
    while outcome.as_ref().is_err_and(|error| way.is_broken_by(error)) {
        // The orchestrator lets nobody take its part while the old stream is open.
        drop(runner.session);
        let returned = tokio::select! {
            returned = way.persist(true, join) => returned.ok().flatten(),
            _ = discard(&runner.output) => None,
        };
        let Some((session, _)) = returned else {
            family::end_all().await;
            return Ok(());
        };
        runner.session = session;
        for event in &runner.latest {
            let repeat = v1::AppEvent { is_repeat: true, ..event.clone() };
            runner.session.send(report::Kind::App(repeat)).await.ok();
        }
        outcome = runner.supervise().await;
    }
    family::end_all().await;
    outcome?;
    if runner.running.is_some() {
        runner.tell(v1::app_event::Kind::Stopped(true)).await?;
    }
    while runner.pass_output().await? {}
    runner.session.finish(&mut Ledger::default(), Vec::new()).await
}

/// Keeps an application from blocking on its output while nobody takes that. Returns on SIGTERM.
async fn discard(output: &pipe::Receiver) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    loop {
        tokio::select! {
            _ = terminate.recv() => return Ok(()),
            _ = output.readable() => drop(output.try_read(&mut [0; 4096])),
        }
    }
}

struct Runner {
    config: AppConfig,
    session: Session,
    running: Option<Pid>,
    next_start: Instant,
    output: pipe::Receiver,
    writer: PipeWriter,
    /// Its last starts and exits.
    latest: VecDeque<v1::AppEvent>,
}

impl Runner {
    async fn supervise(&mut self) -> Result<()> {
        let (mut exits, mut terminate) =
            (signal(SignalKind::child())?, signal(SignalKind::terminate())?);
        let mut alarm = Alarm::new(self.session.clock)?;
        self.reap().await;
        loop {
            alarm.follow(self.session.clock);
            let end = self.session.end.min(self.config.stop);
            let wake = self.next_start.min(end).min(self.session.report_deadline());
            tokio::select! {
                command = self.session.command() => drop(command?),
                _ = terminate.recv() => return Ok(()),
                _ = exits.recv() => self.reap().await,
                readable = self.output.readable() => {
                    readable?;
                    self.pass_output().await?;
                }
                rang = alarm.wait(wake) => {
                    rang?;
                    if wake == end {
                        self.reap().await;
                        return Ok(());
                    }
                    if wake == self.next_start {
                        self.start().await?;
                    }
                    self.session.report_if_due(wake, &mut Ledger::default()).await?;
                }
            }
        }
    }

    fn event(&self, kind: v1::app_event::Kind) -> v1::AppEvent {
        let at_ns = self.session.clock.now().min(self.session.end).as_nanos();
        v1::AppEvent { at_ns, kind: Some(kind), is_repeat: false }
    }

    async fn tell(&self, kind: v1::app_event::Kind) -> Result<()> {
        self.session.send(report::Kind::App(self.event(kind))).await
    }

    /// Tells of a start or an exit, now or on the return from a break.
    async fn record(&mut self, kind: v1::app_event::Kind) {
        let event = self.event(kind);
        if self.latest.len() == REPEATED_EVENTS {
            self.latest.pop_front();
        }
        self.latest.push_back(event.clone());
        self.session.send(report::Kind::App(event)).await.ok();
    }

    /// Says whether there was any.
    async fn pass_output(&mut self) -> Result<bool> {
        let mut bytes = vec![0; 1 << 16];
        let Ok(length @ 1..) = self.output.try_read(&mut bytes) else { return Ok(false) };
        bytes.truncate(length);
        self.tell(v1::app_event::Kind::Output(bytes.into())).await.map(|()| true)
    }

    async fn start(&mut self) -> Result<()> {
        self.record(v1::app_event::Kind::Started(true)).await;
        self.next_start = Instant::NEVER;
        let (program, arguments) =
            self.config.command.split_first().map_or(("", &[][..]), |(first, rest)| (first, rest));
        let mut command = Command::new(program);
        command
            .args(arguments)
            .env_remove(hoplab_proto::admission::KEY_VARIABLE)
            .envs(&self.config.environment)
            .stdin(Stdio::null());
        command.stdout(self.writer.try_clone()?).stderr(self.writer.try_clone()?);
        if let Some(directory) = &self.config.directory {
            command.current_dir(directory);
        }
        match command.spawn() {
            Ok(child) => self.running = Some(Pid::from_raw(child.id() as i32)),
            Err(error) => {
                let mut message = Vec::new();
                writeln!(message, "hoplab: cannot run `{program}`: {error}")?;
                self.tell(v1::app_event::Kind::Output(message.into())).await.ok();
                self.exited(CANNOT_RUN).await;
            }
        }
        Ok(())
    }

    async fn reap(&mut self) {
        while let Some((id, status)) = family::reap() {
            if self.running.take_if(|running| *running == id).is_some() {
                self.exited(status).await;
            }
        }
    }

    async fn exited(&mut self, status: i32) {
        if self.config.restart == Restart::Always
            || (self.config.restart == Restart::OnFailure && status != 0)
        {
            self.next_start = self.session.clock.now() + self.session.clock.scale(RESTART_PAUSE);
        }
        self.record(v1::app_event::Kind::Exited(status)).await
    }
}
