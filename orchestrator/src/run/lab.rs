//! The orchestrator's side of a running lab: the handshake with each child, the start, the
//! collection of reports, and the end.

use std::path::Path;
use std::time::{Duration, Instant as HostInstant};

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::pacing::{ModelClock, host_nanos};
use hoplab_proto::v1::{self, command, report};
use tokio::sync::mpsc;

use super::child::Child;
use super::host::HostMeter;
use super::runtime::{LAB_SOCKET, RADIO_SOCKET, Runtime};
use super::service::{self, Commands, Message};
use super::signals::Signals;
use crate::progress::Progress;
use crate::results::{Ending, Recorder, Status, Summary};
use crate::topology::Plan;

const TICK: Duration = Duration::from_millis(500);
const TICKS_PER_CHECKPOINT: u64 = 6;
/// The start and an early end lie this far ahead for each child, so that all hear of them in time.
const NOTICE_PER_CHILD: Duration = Duration::from_micros(500);
const LEAST_NOTICE: Duration = Duration::from_millis(20);
/// While a lab starts or ends, it is given up on once no child has said anything for this long.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Stage {
    #[default]
    Launched,
    Joined,
    Configured,
    Ready,
    /// It has finished, or gone.
    Done,
}

#[derive(Default)]
struct Seat {
    stage: Stage,
    commands: Option<Commands>,
    complete_before_s: u64,
    routes: Vec<v1::Route>,
}

impl Seat {
    fn send(&self, kind: command::Kind) {
        // A child that has gone is noticed through its reports.
        if let Some(commands) = &self.commands {
            commands.try_send(Ok(v1::Command { kind: Some(kind) })).ok();
        }
    }
}

pub struct Lab<'a> {
    plan: &'a Plan,
    recorder: Recorder<'a>,
    runtime: Box<dyn Runtime>,
    radio_socket: String,
    speed: f64,
    inbox: mpsc::Receiver<(Child, Message)>,
    seats: Vec<Seat>,
    meter: HostMeter,
    /// Present from the start of the run.
    clock: Option<ModelClock>,
    end: Instant,
    status: Status,
    error: Option<String>,
    last_heard: HostInstant,
    /// There is no point in waiting for the children any longer.
    is_abandoned: bool,
}

impl<'a> Lab<'a> {
    pub fn new(
        plan: &'a Plan,
        recorder: Recorder<'a>,
        runtime: Box<dyn Runtime>,
        sockets: &Path,
        speed: f64,
    ) -> Result<Self> {
        let seats: Vec<_> = Child::all(plan).map(|_| Seat::default()).collect();
        Ok(Self {
            plan,
            recorder,
            radio_socket: sockets.join(RADIO_SOCKET).to_string_lossy().into(),
            speed,
            inbox: service::listen(&sockets.join(LAB_SOCKET), plan)?,
            meter: HostMeter::new(runtime.name(), speed, seats.len()),
            runtime,
            seats,
            clock: None,
            end: plan.end(),
            status: Status::Completed,
            error: None,
            last_heard: HostInstant::now(),
            is_abandoned: false,
        })
    }

    /// Runs the lab to its end. Whatever goes wrong, the results so far are written.
    pub async fn play(mut self) -> Result<Summary> {
        if let Err(error) = self.supervise().await {
            self.fail(format!("{error:#}"));
        }
        let (reached, host) = (self.now(), self.meter.measure());
        drop(self.runtime);
        let routes = self.seats.drain(1..).map(|seat| seat.routes).collect();
        self.recorder.finish(Ending {
            status: self.status,
            error: self.error,
            reached,
            routes,
            host,
        })
    }

    async fn supervise(&mut self) -> Result<()> {
        let mut signals = Signals::catch()?;
        self.runtime.launch(self.plan)?;
        self.last_heard = HostInstant::now();
        let mut progress = Progress::new(self.plan.seconds(), "s");
        let (mut timer, mut ticks) = (tokio::time::interval(TICK), 0u64);
        timer.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut waiting_for = self.seats.len();
        while waiting_for > 0 && !self.is_abandoned {
            tokio::select! {
                () = signals.next() => self.interrupt(),
                Some((child, message)) = self.inbox.recv() => {
                    let was_done = self.seats[child.index()].stage == Stage::Done;
                    self.take(child, message)?;
                    waiting_for -= usize::from(!was_done && self.seats[child.index()].stage == Stage::Done);
                }
                _ = timer.tick() => {
                    self.watch()?;
                    progress.show(self.now().as_secs(), || self.recorder.headline());
                    if ticks.is_multiple_of(TICKS_PER_CHECKPOINT) {
                        self.recorder.checkpoint(self.now(), self.meter.measure())?;
                    }
                    ticks += 1;
                }
            }
        }
        Ok(())
    }

    fn now(&self) -> Instant {
        self.clock.map_or(Instant::ZERO, |clock| clock.now().min(self.end))
    }

    fn notice(&self) -> Duration {
        LEAST_NOTICE + NOTICE_PER_CHILD * self.seats.len() as u32
    }

    fn take(&mut self, child: Child, message: Message) -> Result<()> {
        self.last_heard = HostInstant::now();
        let seat = &mut self.seats[child.index()];
        match message {
            Message::Joined(commands) if seat.stage == Stage::Launched => {
                (seat.stage, seat.commands) = (Stage::Joined, Some(commands));
                self.advance_startup()?;
            }
            Message::Report(report::Kind::Ready(_)) if seat.stage == Stage::Configured => {
                seat.stage = Stage::Ready;
                self.advance_startup()?;
            }
            Message::Report(report::Kind::Progress(progress)) => {
                seat.complete_before_s = progress.complete_before_s;
                self.meter.add(child, &progress);
                progress.tallies.iter().try_for_each(|tally| self.recorder.add(tally))?;
            }
            Message::Report(report::Kind::Finished(finished)) => {
                (seat.stage, seat.routes) = (Stage::Done, finished.routes)
            }
            Message::Left if seat.stage != Stage::Done => {
                seat.stage = Stage::Done;
                self.lose(child);
            }
            Message::Joined(_) | Message::Report(_) | Message::Left => {}
        }
        Ok(())
    }

    /// Configures the emulator, then the agents once it listens, and starts when all are ready.
    fn advance_startup(&mut self) -> Result<()> {
        let is_listening = self.seats[Child::Emulator.index()].stage == Stage::Ready;
        for (child, seat) in Child::all(self.plan)
            .zip(&mut self.seats)
            .filter(|(_, seat)| seat.stage == Stage::Joined)
        {
            let config_json = match child {
                Child::Emulator => serde_json::to_string(&self.plan.medium)?,
                Child::Agent(node) if is_listening => {
                    serde_json::to_string(&self.plan.nodes[node.index()])?
                }
                Child::Agent(_) => continue,
            };
            seat.send(command::Kind::Configure(v1::Configure {
                config_json,
                radio_socket: self.radio_socket.clone(),
            }));
            seat.stage = Stage::Configured;
        }
        if self.seats.iter().all(|seat| seat.stage == Stage::Ready) {
            let epoch_ns = host_nanos() + self.notice().as_nanos() as u64;
            let start = v1::Start { epoch_ns, speed: self.speed, end_ns: self.end.as_nanos() };
            self.seats.iter().for_each(|seat| seat.send(command::Kind::Start(start)));
            self.clock = Some(ModelClock::new(&start));
            self.meter.started();
            eprintln!(
                "{} is up: 1 radio emulator and {} node agents",
                self.plan.name,
                self.plan.nodes.len()
            );
        }
        Ok(())
    }

    /// Writes the seconds that all have reported, and notices children that never will.
    fn watch(&mut self) -> Result<()> {
        let reporting = self.seats.iter().filter(|seat| seat.stage != Stage::Done);
        self.recorder
            .complete_before(reporting.map(|seat| seat.complete_before_s).min().unwrap_or(0))?;
        if self.clock.is_none()
            && let Some(child) = self.runtime.exited()
        {
            self.lose(child);
        }
        let is_running = self.clock.is_some() && self.now() < self.end;
        if is_running {
            self.last_heard = HostInstant::now();
        } else if self.last_heard.elapsed() > PATIENCE {
            // The one furthest behind holds up the others.
            let seats = Child::all(self.plan)
                .zip(&self.seats)
                .map(|(child, seat)| (seat.stage as u8, seat.complete_before_s, child));
            let (.., child) = seats.min().expect("there is an emulator");
            self.fail(format!("{} has stopped answering", child.title(self.plan)));
            self.is_abandoned = true;
        }
        Ok(())
    }

    fn lose(&mut self, child: Child) {
        let log = self.recorder.directory().join(child.log(self.plan));
        let text = std::fs::read_to_string(&log).unwrap_or_default();
        let last_words = text
            .lines()
            .last()
            .map_or(String::new(), |line| format!(" ({})", line.trim_start_matches("error: ")));
        self.fail(format!(
            "{} ended early{last_words}; its log is {}",
            child.title(self.plan),
            log.display()
        ));
    }

    fn fail(&mut self, error: String) {
        self.status = Status::Failed;
        self.error.get_or_insert(error);
        self.wind_down();
    }

    fn interrupt(&mut self) {
        match self.status {
            Status::Completed => {
                self.status = Status::Interrupted;
                self.wind_down();
            }
            _ => self.is_abandoned = true,
        }
    }

    /// Brings the end forward to the first moment that every child can still stop at.
    fn wind_down(&mut self) {
        let Some(clock) = self.clock else {
            self.is_abandoned = true;
            return;
        };
        self.end = self.end.min(clock.now() + clock.scale(self.notice()));
        self.seats.iter().for_each(|seat| {
            seat.send(command::Kind::Stop(v1::Stop { end_ns: self.end.as_nanos() }))
        });
    }
}
