//! Detects children that have died or frozen, and restarts them or fails the run.
//!
//! A healthy child reports at least every five seconds, so a long silence means that it is frozen.
//! A shorter freeze shows afterwards, in the [pauses](crate::lab::freezes) that the child reports.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use hoplab_proto::contract::v1;
use serde_json::json;
use tracing::debug;

use super::phase::{Ending, Phase};
use super::state::Supervisor;
use crate::lab::agent_version::Version;
use crate::lab::child_table::{ChildState, Stage};
use crate::results::Status;
use crate::runtime::child::Child;
use crate::topology::AppPlan;

/// How often the supervisor checks its children. The `_TICKS` timeouts count these intervals.
pub const TICK: Duration = Duration::from_millis(500);
/// The ticks of silence after which an agent is considered frozen. Start-up fails if all children
/// are silent for this long.
const SILENCE_TIMEOUT_TICKS: u32 = 40;
/// The ticks of silence that count as a freeze of an agent which may not report its own pauses.
const OVERDUE_TICKS: u32 = 16;
/// The ticks of silence after which the emulator is considered frozen. The emulator gets longer
/// than an agent, because it cannot be replaced.
const EMULATOR_TIMEOUT_TICKS: u32 = 120;
/// The ticks after which an agent is restarted again if its replacement has not connected.
const RESTART_TIMEOUT_TICKS: u32 = 120;
/// The ticks that a silent child gets for its final report, once the emulator has finished.
const FINAL_REPORT_TIMEOUT_TICKS: u32 = 16;
/// How long children on other hosts have to join the lab.
const REMOTE_JOIN_TIMEOUT: Duration = Duration::from_secs(600);
/// A child that dies more often than this in a minute has a fault that a restart will not fix.
const MAX_DEATHS_PER_MINUTE: usize = 10;

impl Supervisor<'_> {
    /// Counts one more tick of silence for each child, and acts on the timeouts that have expired.
    pub(super) fn check_children(&mut self) -> Result<()> {
        if !self.phase.is_real_time()
            && (self.runtime.is_launching(self.plan, &self.state)? || self.awaits_remotes())
        {
            return Ok(());
        }
        for entry in self.children.0.values_mut() {
            entry.silent_ticks += 1;
        }
        if self.is_running() {
            let now = self.now();
            let is_routed = self.recorder.routed_at().is_some();
            self.network_view.advance(now);
            if self.plan.services().any(|(number, _)| self.recorder.health(number).has_memory_limit)
            {
                self.memory_kills.sample();
            }
            self.gates.open(|app| {
                app.settings.start <= now && (is_routed || !app.settings.awaits_routed)
            })?;
            let awaited = self.awaited_services();
            if let Err(error) = self.runtime.start_services(self.plan, &self.state, &awaited) {
                self.fail(format!("{error:#}"));
            }
        }
        if self.phase.is_real_time() {
            for child in Child::all(self.plan) {
                self.check_child(child)?;
            }
            return Ok(());
        }
        if self.children.0.values().all(|entry| entry.silent_ticks > SILENCE_TIMEOUT_TICKS) {
            return self.fail_unresponsive(self.children.furthest_behind());
        }
        Ok(())
    }

    /// Fails a run that has reached its planned end before its `until`, or without one of its
    /// Compose services.
    pub(super) fn check_planned_end(&mut self) {
        if self.status != Status::Completed || self.ending != Ending::AsPlanned {
            return;
        }
        if let Some(app) = self.plan.until.map(|number| &self.plan.apps[number]) {
            let node = self.plan.name_of(app.node);
            let limit = self.plan.duration;
            return self.fail(format!(
                "the app `{node}.{}` has not exited within the time limit, `duration: {limit}`",
                app.name
            ));
        }
        let is_missing = |(number, app): &(usize, &AppPlan)| {
            app.settings.start < self.end
                && self.options.fast_forward.is_none_or(|target| target.at < app.settings.stop)
                && !self.recorder.has_app_started(*number)
        };
        if let Some((_, app)) = self.plan.services().find(is_missing) {
            let cause = match app.settings.awaits_routed && self.recorder.routed_at().is_none() {
                true => "it waits for the network to be routed; give it another `start`",
                false => match self.state.docker_project {
                    Some(_) => {
                        "Compose was still waiting for its `depends_on`; see logs/compose.log"
                    }
                    None => {
                        "its container ended at once, its `depends_on` was not met, or the lab was not started with `docker compose up`; see `docker compose logs`"
                    }
                },
            };
            self.fail(format!(
                "the service `{}` on `{}` was never started: {cause}",
                app.name,
                self.plan.name_of(app.node)
            ));
        }
    }

    /// Whether a remote child has not joined yet, and still has time to join.
    fn awaits_remotes(&self) -> bool {
        let is_absent = |(child, entry): (&Child, &ChildState)| {
            entry.stage == Stage::Launched && self.is_remote(*child)
        };
        self.meter.elapsed() < REMOTE_JOIN_TIMEOUT && self.children.0.iter().any(is_absent)
    }

    /// Returns the error that ends the run because `child` does not respond.
    fn fail_unresponsive(&mut self, child: Child) -> Result<()> {
        let _span = child.span(self.plan).entered();
        let stage = self.children.0[&child].stage;
        debug!(time = %self.now(), ?stage, "timed out, so the run fails");
        if self.is_remote(child) {
            bail!("{} has not joined from its host", child.title(self.plan));
        }
        let log = self.runtime.log(self.plan, &self.state, child);
        bail!("{} does not answer; its log is {log}", child.title(self.plan))
    }

    /// Acts on one child's silence during the run.
    fn check_child(&mut self, child: Child) -> Result<()> {
        let _span = child.span(self.plan).entered();
        let now = self.now();
        let emulator_finished = self.children.state_mut(Child::Emulator).stage == Stage::Done;
        let stop_ticks = match child {
            Child::App(number) => {
                self.plan.apps[number].settings.stop_timeout.div_duration_f64(TICK) as u32
            }
            _ => 0,
        };
        let is_app_running = match child {
            Child::App(number) => self.recorder.app(number).state.is_alive(),
            _ => false,
        };
        let entry = self.children.state_mut(child);
        match child {
            _ if entry.stage == Stage::Done => {}
            Child::Emulator if entry.silent_ticks > EMULATOR_TIMEOUT_TICKS => {
                self.fail_unresponsive(child)?
            }
            _ if emulator_finished && entry.stage < Stage::Started => {
                debug!(time = %now, "abandoned, because the run ended before its replacement was up");
                entry.stage = Stage::Done;
                // A remote runner that never came back has not said what became of its app.
                if is_app_running {
                    self.count_silence(child)?;
                }
            }
            Child::Agent(id)
                if !emulator_finished
                    && entry.silent_ticks == SILENCE_TIMEOUT_TICKS
                    && entry.commands.is_some() =>
            {
                let silent_for = TICK * entry.silent_ticks;
                debug!(time = %now, ?silent_for, "frozen; asking the runtime to kill it");
                entry.is_being_killed = true;
                self.count_silence(child)?;
                self.runtime.kill(self.plan, id)?;
            }
            Child::Agent(_)
                if entry.silent_ticks == OVERDUE_TICKS
                    && entry.stage == Stage::Started
                    && entry.version != Version::Own =>
            {
                self.count_silence(child)?;
            }
            // Killing a frozen runner would kill its app, which may be in good health.
            Child::App(_)
                if entry.silent_ticks == SILENCE_TIMEOUT_TICKS + stop_ticks
                    && entry.stage == Stage::Started =>
            {
                self.count_silence(child)?;
            }
            Child::Agent(_)
                if !emulator_finished
                    && entry.silent_ticks >= RESTART_TIMEOUT_TICKS
                    && entry.commands.is_none() =>
            {
                entry.silent_ticks = 0;
                self.restart(child, "its replacement has not attached")?;
            }
            Child::Agent(_) | Child::App(_)
                if emulator_finished
                    && entry.silent_ticks > FINAL_REPORT_TIMEOUT_TICKS + stop_ticks =>
            {
                debug!(time = %now, "abandoned, because it has sent no final report");
                entry.stage = Stage::Done;
                self.count_silence(child)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Counts a child's silence as a freeze, unless it has been counted already.
    fn count_silence(&mut self, child: Child) -> Result<()> {
        if std::mem::replace(&mut self.children.state_mut(child).is_frozen, true) {
            return Ok(());
        }
        self.count_freeze(child, None)
    }

    /// Counts the freezes that the children's pauses show, up to the model time `reported`.
    pub(super) fn count_freezes(&mut self, reported: hoplab_proto::Instant) -> Result<()> {
        for (child, pause) in self.freezes.take(reported) {
            self.count_freeze(child, Some(pause))?;
        }
        Ok(())
    }

    /// Counts a freeze, and logs it. `pause` is known only if the child has resumed.
    fn count_freeze(&mut self, child: Child, pause: Option<v1::Pause>) -> Result<()> {
        let (node, app) = child.names(self.plan);
        let mut details = json!({ "node": node });
        let event = match app {
            Some(app) => {
                details["app"] = app.into();
                self.meter.faults.runners_frozen += 1;
                "app_runner_frozen"
            }
            None => {
                self.meter.faults.agents_frozen += 1;
                "agent_frozen"
            }
        };
        if let Some(pause) = pause {
            details["from_s"] = (pause.from_ns as f64 / 1e9).into();
            details["to_s"] = (pause.to_ns as f64 / 1e9).into();
        }
        self.recorder.log_event(self.now(), event, details)
    }

    /// Asks the runtime to replace a child, and expects the child to join again. `reason` is for
    /// the log.
    pub(super) fn restart(&mut self, child: Child, reason: &str) -> Result<()> {
        debug!(time = %self.now(), reason, "restarting");
        self.children.state_mut(child).stage = Stage::Launched;
        self.runtime.restart(self.plan, &self.state, child)
    }

    /// Handles a child that has gone before it finished. An agent is restarted, a remote child may
    /// join again, and a local runner takes its app with it. In any other case the run fails.
    pub(super) fn handle_disconnect(&mut self, child: Child) -> Result<()> {
        let now = self.now();
        let is_running = self.is_running();
        let (node, app) = child.names(self.plan);
        let is_remote = self.is_remote(child);
        self.meter.record_disconnect(child);
        let entry = self.children.state_mut(child);
        entry.stage = Stage::Done;
        entry.silent_ticks = 0;
        entry.deaths.retain(|death| death.elapsed() < Duration::from_secs(60));
        entry.deaths.push(Instant::now());
        entry.is_frozen = false;
        let dies_too_often = entry.deaths.len() > MAX_DEATHS_PER_MINUTE;
        let was_killed = std::mem::take(&mut entry.is_being_killed);
        match child {
            _ if was_killed || !self.phase.is_real_time() => {}
            Child::Agent(_) => self.meter.faults.agents_died += 1,
            Child::App(_) if !is_remote => self.meter.faults.runners_died += 1,
            _ => {}
        }
        match child {
            // A fast-forward cannot wait for it, because the inputs that it has had are not kept.
            _ if is_remote && matches!(self.phase, Phase::Starting) => {
                debug!(time = %now, "waiting for the remote child to attach again");
                entry.stage = Stage::Launched;
            }
            // A remote runner may still be alive, and have lost only its connection.
            Child::App(_) if is_remote && self.phase.is_real_time() => {
                debug!(time = %now, "waiting for the remote runner to attach again");
                entry.stage = Stage::Launched;
                self.recorder.log_event(
                    now,
                    "app_runner_lost",
                    json!({ "node": node, "app": app }),
                )?;
            }
            Child::Agent(_) if self.phase.is_real_time() && !dies_too_often => {
                self.recorder.log_event(now, "agent_died", json!({ "node": node }))?;
                if is_running {
                    self.restart(child, "the agent died")?;
                } else {
                    debug!(time = %now, "not restarted, because the run has reached its end");
                }
            }
            Child::App(number) if self.phase.is_real_time() => {
                self.handle_runner_death(number, dies_too_often)?;
            }
            _ => {
                let reason = match child {
                    _ if !self.phase.is_real_time() => "the lab is still starting",
                    Child::Emulator => "the emulator cannot be replaced",
                    _ => "the agent has died too often in one minute",
                };
                debug!(time = %now, reason, "not restarted, so the run fails");
                let log = self.runtime.log(self.plan, &self.state, child);
                self.fail(format!("{} ended early; its log is {log}", child.title(self.plan)));
            }
        }
        Ok(())
    }
}
