//! The orchestrator's side of a running lab: the start, the collection of reports, the replacing of
//! dead agents, and the end.

use std::path::Path;
use std::time::{Duration, Instant as HostInstant};

use anyhow::{Result, bail};
use hoplab_proto::Instant;
use hoplab_proto::pacing::{ModelClock, host_nanos};
use hoplab_proto::v1::{self, command, report};
use hoplab_radio_emulator::Script;
use serde_json::json;
use tokio::sync::mpsc;

use super::control;
use super::detach;
use super::host::HostMeter;
use super::requests::Requests;
use super::roll::{Roll, Stage};
use super::runtime::Runtime;
use super::service::{self, Message};
use super::signals::Signals;
use crate::child::{Child, LAB_SOCKET};
use crate::cli::RunArgs;
use crate::live::web::Web;
use crate::live::{Call, Desk, Reply, Request, View};
use crate::progress::Progress;
use crate::results::{Ending, Recorder, Status, Summary};
use crate::scene::Scene;
use crate::state::State;
use crate::topology::Plan;

const TICK: Duration = Duration::from_millis(500);
const TICKS_PER_CHECKPOINT: u64 = 6;
/// The start and an early end lie this far ahead for each child, so that all hear of them in time.
const NOTICE_PER_CHILD: Duration = Duration::from_micros(500);
const LEAST_NOTICE: Duration = Duration::from_millis(20);
/// While a lab starts or ends, it is given up on once no child has said anything for this long.
const PATIENCE: Duration = Duration::from_secs(20);
/// An agent that dies more often than this in a minute has a fault that restarting will not mend.
const DEATHS_A_MINUTE: usize = 10;

pub struct Lab<'a> {
    plan: &'a Plan,
    args: &'a RunArgs,
    recorder: Recorder<'a>,
    runtime: &'a mut dyn Runtime,
    state: State,
    inbox: mpsc::Receiver<(Child, Message)>,
    calls: mpsc::Receiver<Call>,
    scene: Scene<'a>,
    requests: Requests<'a>,
    roll: Roll,
    meter: HostMeter,
    /// Present from the start of the run.
    start: Option<v1::Start>,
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
        args: &'a RunArgs,
        recorder: Recorder<'a>,
        runtime: &'a mut dyn Runtime,
        sockets: &Path,
        state: State,
        web: Option<Web>,
    ) -> Result<Self> {
        let (desk, calls) = Desk::new();
        web.map_or(Ok(()), |web| web.serve(desk.clone()))?;
        control::listen(&state.control_socket(), desk)?;
        Ok(Self {
            plan,
            args,
            recorder,
            runtime,
            inbox: service::listen(&sockets.join(LAB_SOCKET), plan)?,
            calls,
            scene: Scene::new(plan, Script::new(&plan.medium)),
            requests: Requests::new(plan),
            roll: Roll::new(plan),
            meter: HostMeter::new(&state.runtime, args.speed, Child::all(plan)),
            state,
            start: None,
            end: plan.end(),
            status: Status::Completed,
            error: None,
            last_heard: HostInstant::now(),
            is_abandoned: false,
        })
    }

    /// Runs the lab to its end. Whatever goes wrong, the results so far are written.
    pub async fn play(mut self, signals: Signals) -> Result<Summary> {
        if let Err(error) = self.supervise(signals).await {
            self.fail(format!("{error:#}"));
        }
        let (reached, host) = (self.now(), self.meter.measure());
        let agents = self.roll.0.into_iter().filter(|(child, _)| matches!(child, Child::Agent(_)));
        let routes = agents.map(|(_, seat)| seat.routes).collect();
        self.recorder.finish(Ending {
            status: self.status,
            error: self.error,
            reached,
            routes,
            host,
        })
    }

    async fn supervise(&mut self, mut signals: Signals) -> Result<()> {
        self.state.save()?;
        self.runtime.launch(self.plan, &self.state)?;
        self.last_heard = HostInstant::now();
        let mut progress = Progress::new(self.plan.seconds(), "s");
        let (mut timer, mut ticks) = (tokio::time::interval(TICK), 0u64);
        timer.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        while !(self.is_abandoned || self.roll.all_are(Stage::Done)) {
            tokio::select! {
                () = signals.next() => self.interrupt(),
                Some((child, message)) = self.inbox.recv() => self.take(child, message)?,
                Some(call) = self.calls.recv() => self.answer(call)?,
                _ = timer.tick() => {
                    self.watch()?;
                    if !self.args.detached {
                        progress.show(self.now().as_secs(), || self.recorder.headline());
                    }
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
        self.start.map_or(Instant::ZERO, |start| ModelClock::new(&start).now().min(self.end))
    }

    fn is_running(&self) -> bool {
        self.start.is_some() && self.now() < self.end
    }

    fn notice(&self) -> Duration {
        LEAST_NOTICE + NOTICE_PER_CHILD * self.roll.0.len() as u32
    }

    fn take(&mut self, child: Child, message: Message) -> Result<()> {
        self.last_heard = HostInstant::now();
        let seat = self.roll.seat(child);
        match (message, child) {
            (Message::Joined(commands), _) if seat.stage == Stage::Launched => {
                (seat.stage, seat.commands) = (Stage::Joined, Some(commands));
                self.roll.configure(self.plan)?;
            }
            (Message::Report(report::Kind::Ready(_)), _) if seat.stage == Stage::Configured => {
                seat.stage = Stage::Ready;
                self.welcome(child)?;
            }
            (Message::Report(report::Kind::Failed(failed)), _) => {
                bail!("{} could not start: {}", child.title(self.plan), failed.message)
            }
            (Message::Report(report::Kind::Progress(progress)), _) => {
                (seat.complete_before_s, seat.is_mpr) =
                    (progress.complete_before_s, progress.is_mpr);
                self.recorder.add_lateness(
                    progress.complete_before_s.saturating_sub(1),
                    child == Child::Emulator,
                    &progress.lateness_us,
                );
                self.meter.add(child, &progress);
                for tally in &progress.tallies {
                    self.recorder.add(tally)?;
                    if let Child::Agent(node) = child {
                        self.requests.pass_on(&self.roll, node, &tally.captures);
                    }
                }
            }
            (Message::Report(report::Kind::Routes(table)), Child::Agent(node)) => {
                self.requests.answer_routes(node, &table.routes)
            }
            (Message::Report(report::Kind::Insight(insight)), _) => {
                self.requests.answer_insight(insight)
            }
            (Message::Report(report::Kind::App(event)), Child::App(number)) => {
                self.recorder.add_app(number, event)?
            }
            (Message::Report(report::Kind::Finished(finished)), _) => {
                (seat.stage, seat.routes) = (Stage::Done, finished.routes)
            }
            (Message::Left(commands), _)
                if seat.stage != Stage::Done
                    && seat.commands.as_ref().is_some_and(|own| own.same_channel(&commands)) =>
            {
                seat.stage = Stage::Done;
                self.lose(child)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// A child is ready. The run starts with the last of them, and a replacement at once.
    fn welcome(&mut self, child: Child) -> Result<()> {
        if let (Some(start), Child::Agent(node)) = (self.start, child) {
            let now = self.now();
            self.roll.seat(child).complete_before_s = now.as_secs();
            self.roll.start(v1::Start {
                begin_ns: now.as_nanos(),
                end_ns: self.end.as_nanos(),
                ..start
            });
            self.requests.renew(&self.roll, node);
            return self.recorder.note(
                now,
                "agent_restarted",
                json!({ "node": child.names(self.plan).0 }),
            );
        }
        match child {
            Child::Emulator => self.roll.configure(self.plan)?,
            Child::Agent(node) => self.runtime.node_ready(self.plan, &mut self.state, node)?,
            Child::App(_) => {}
        }
        if self.roll.all_are(Stage::Ready) {
            self.state.save()?;
            let epoch_ns = host_nanos() + self.notice().as_nanos() as u64;
            let start = v1::Start {
                epoch_ns,
                speed: self.args.speed,
                end_ns: self.end.as_nanos(),
                begin_ns: 0,
            };
            self.roll.start(*self.start.insert(start));
            self.meter.started();
            eprintln!(
                "{} is up: 1 radio emulator and {} node agents",
                self.plan.name,
                self.plan.nodes.len()
            );
            if self.args.detached {
                detach::release(self.recorder.directory())?;
            }
        }
        Ok(())
    }

    fn answer(&mut self, call: Call) -> Result<()> {
        match call {
            Call::Request(request, reply) => self.serve(request, reply)?,
            Call::Inspect(child, destination, reply) => {
                self.requests.inspect(&self.roll, child, destination, reply)
            }
            Call::Look(look) => {
                self.scene.advance(self.now());
                let (host, mprs) = (self.meter.measure(), self.roll.mprs());
                look(View { scene: &mut self.scene, recorder: &self.recorder, host, mprs });
            }
        }
        Ok(())
    }

    fn serve(&mut self, request: Request, reply: Reply) -> Result<()> {
        let now = self.now();
        let answer = match request {
            Request::Status => {
                Ok(serde_json::to_string_pretty(&self.recorder.so_far(now, self.meter.measure()))?)
            }
            Request::Routes(node) => {
                self.requests.routes(&self.roll, &node, reply);
                return Ok(());
            }
            Request::Inject(yaml) => {
                self.requests.inject(&self.roll, &mut self.recorder, now, &yaml).map(|event| {
                    self.scene.add(event);
                    String::new()
                })
            }
            Request::Capture(node, watcher) => {
                self.requests.watch(&self.roll, &node, watcher).map(|()| String::new())
            }
            Request::End => {
                // For a run without an end of its own, this is the way it is meant to end.
                if self.status == Status::Completed
                    && (self.start.is_none()
                        || (self.plan.seconds().is_some() && self.is_running()))
                {
                    self.status = Status::Interrupted;
                }
                self.wind_down();
                Ok(String::new())
            }
        };
        reply.send(answer).ok();
        Ok(())
    }

    /// Writes the seconds that all have reported, and notices children that never will.
    fn watch(&mut self) -> Result<()> {
        self.recorder.complete_before(self.roll.complete_before_s())?;
        if self.is_running()
            || (self.start.is_none() && self.runtime.is_launching(self.plan, &self.state)?)
        {
            self.last_heard = HostInstant::now();
        } else if self.last_heard.elapsed() > PATIENCE {
            let child = self.roll.furthest_behind();
            let log = self.runtime.log(self.plan, &self.state, child);
            bail!("{} does not answer; its log is {log}", child.title(self.plan));
        } else if self.start.is_some() {
            // The run is over, so a replacement that is not up yet has nothing to do.
            self.roll
                .0
                .values_mut()
                .filter(|seat| seat.stage < Stage::Ready)
                .for_each(|seat| seat.stage = Stage::Done);
        }
        Ok(())
    }

    /// A child has gone before it finished.
    fn lose(&mut self, child: Child) -> Result<()> {
        let (now, is_running, (node, app)) =
            (self.now(), self.is_running(), child.names(self.plan));
        self.meter.retire(child);
        let seat = self.roll.seat(child);
        seat.deaths.retain(|death| death.elapsed() < Duration::from_secs(60));
        seat.deaths.push(HostInstant::now());
        match child {
            Child::Agent(id) if self.start.is_some() && seat.deaths.len() <= DEATHS_A_MINUTE => {
                self.recorder.note(now, "agent_died", json!({ "node": node }))?;
                if is_running {
                    seat.stage = Stage::Launched;
                    self.runtime.restart(self.plan, &self.state, id)?;
                }
            }
            Child::App(number) if self.start.is_some() => {
                self.recorder.note(now, "app_runner_died", json!({ "node": node, "app": app }))?;
                let killed = v1::app_event::Kind::Exited(128 + nix::sys::signal::SIGKILL as i32);
                self.recorder
                    .add_app(number, v1::AppEvent { at_ns: now.as_nanos(), kind: Some(killed) })?;
            }
            _ => {
                let log = self.runtime.log(self.plan, &self.state, child);
                self.fail(format!("{} ended early; its log is {log}", child.title(self.plan)));
            }
        }
        Ok(())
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
        let Some(clock) = self.start.as_ref().map(ModelClock::new) else {
            self.is_abandoned = true;
            return;
        };
        self.end = self.end.min(clock.now() + clock.scale(self.notice()));
        for child in Child::all(self.plan) {
            self.roll.send(child, command::Kind::Stop(v1::Stop { end_ns: self.end.as_nanos() }));
        }
    }
}
