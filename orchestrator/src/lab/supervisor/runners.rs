//! Follows what the runners say of their apps. When a runner dies, it keeps the app's record true,
//! and its `restart` policy in force.

use anyhow::Result;
use hoplab_node_agent::Restart;
use hoplab_proto::Instant;
use hoplab_proto::contract::v1;
use hoplab_proto::contract::v1::app_event::Kind;
use hoplab_proto::contract::v1::order::Action;
use nix::sys::signal::Signal;
use serde_json::json;
use tracing::debug;

use super::state::Supervisor;
use crate::lab::child_table::Stage;
use crate::results::AppState;
use crate::runtime::child::Child;

impl Supervisor<'_> {
    /// Records an event of the app with this index, and ends the run if its `until` says so.
    pub(super) fn handle_app_event(&mut self, number: usize, event: v1::AppEvent) -> Result<()> {
        // An app that a crash, a reboot or an `app_stop` has ended is expected back.
        let is_held = event.cause.is_some() && matches!(event.cause(), Action::Halt | Action::Stop);
        let is_last = match event.kind {
            Some(Kind::Exited(status)) => !is_held && self.is_final_exit(number, status),
            Some(Kind::Stopped(_)) => !is_held && self.is_running(),
            _ => false,
        };
        let entry = self.children.state_mut(Child::App(number));
        match event.kind {
            Some(Kind::Started(_)) => {
                entry.restart_at = None;
                entry.is_app_held = false;
            }
            Some(Kind::Exited(_) | Kind::Stopped(_)) => {
                entry.is_app_held = is_held;
                self.orders.handle_no_process(number);
            }
            Some(Kind::OutOfMemory(kills)) => _ = self.memory_kills.claim(kills),
            Some(Kind::Setup(_)) => self.memory_kills.sample(),
            Some(Kind::Missed(_)) => self.orders.handle_no_process(number),
            _ => {}
        }
        self.recorder.add_app(number, event)?;
        if is_last && self.plan.until == Some(number) {
            self.finish();
        }
        Ok(())
    }

    /// Handles the death of the local runner of the app with this index. The app's processes end
    /// too, and a new runner is started if the app still has a start ahead of it.
    pub(super) fn handle_runner_death(
        &mut self,
        number: usize,
        dies_too_often: bool,
    ) -> Result<()> {
        let child = Child::App(number);
        let now = self.now();
        let (node, app) = child.names(self.plan);
        self.recorder.log_event(now, "app_runner_died", json!({ "node": node, "app": app }))?;
        self.runtime.end_orphans(child);
        let entry = self.children.state_mut(child);
        entry.program.handle_runner_end();
        let is_service = entry.is_service;
        let is_held = entry.is_app_held;
        if is_service {
            // The user may start the service's container again.
            entry.stage = Stage::Launched;
        }

        let settings = &self.plan.apps[number].settings;
        let is_due = self.is_running() && now < settings.stop;
        let signal = match self.recorder.app(number).state {
            AppState::Running | AppState::Paused => Some(Signal::SIGKILL),
            // A runner that gets SIGTERM passes it on, and reports that it has stopped its app.
            AppState::Stopped if is_due && !is_service && !is_held => Some(Signal::SIGTERM),
            _ => None,
        };
        if let Some(signal) = signal {
            if self.recorder.health(number).has_memory_limit && self.memory_kills.claim(1) {
                let kind = Some(Kind::OutOfMemory(1));
                let event = v1::AppEvent { at_ns: now.as_nanos(), kind, ..Default::default() };
                self.recorder.add_app(number, event)?;
            }
            let status = 128 + signal as i32;
            let kind = Some(Kind::Exited(status));
            let event = v1::AppEvent { at_ns: now.as_nanos(), kind, ..Default::default() };
            self.orders.handle_no_process(number);
            self.recorder.add_app(number, event)?;
            if self.plan.until == Some(number) && self.is_final_exit(number, status) {
                self.finish();
                return Ok(());
            }
        }

        let record = self.recorder.app(number);
        let is_waiting = record.state == AppState::Waiting;
        let last_exit = record.exit_status.filter(|_| record.state == AppState::Exited);
        let delay = last_exit.and_then(|status| settings.restart.delay_after(status));
        let restart_at = delay.zip(self.phase.clock()).map(|(it, clock)| now + clock.scale(it));
        if !is_due || !(is_waiting || is_held || restart_at.is_some()) {
            debug!(time = %now, "not restarted, because its app is not to start again");
            return Ok(());
        }
        let problem = match is_service && is_waiting {
            true => "died before it had started the service",
            false if dies_too_often => "has died too often in one minute",
            false => {
                self.children.state_mut(child).restart_at = restart_at;
                return self.restart(child, "the runner died");
            }
        };
        let log = self.runtime.log(self.plan, &self.state, child);
        self.fail(format!("{} {problem}; its log is {log}", child.title(self.plan)));
        Ok(())
    }

    /// Whether `child` is a local runner that has no reason of its own to finish yet. A Compose
    /// service's runner always has one, because it ends with its service.
    pub(super) fn is_cut_short(&self, child: Child) -> bool {
        let (Child::App(number), Some(clock)) = (child, self.phase.clock()) else { return false };
        let app = &self.plan.apps[number];
        // A runner keeps to the schedule even while the lab catches up after a stall.
        app.service.is_none()
            && !self.is_remote(child)
            && clock.due() < self.end.min(app.settings.stop)
    }

    /// Whether an exit with `status` ends a run whose `until` names the app with this index.
    pub(super) fn is_final_exit(&self, number: usize, status: i32) -> bool {
        status == 0 || self.plan.apps[number].settings.restart != Restart::OnFailure
    }

    /// The indices of the Compose services that are due, and whose first runner has not joined.
    pub(super) fn awaited_services(&self) -> Vec<usize> {
        let now = self.now();
        let awaited = self.plan.services().filter(|&(number, app)| {
            (app.settings.start..app.settings.stop).contains(&now)
                && (!app.settings.awaits_routed || self.recorder.routed_at().is_some())
                && self.children.0[&Child::App(number)].stage == Stage::Launched
                && !self.recorder.has_app_started(number)
        });
        awaited.map(|(number, _)| number).collect()
    }

    /// Records what the runner of the app with this index says that the app uses.
    pub(super) fn add_program_usage(
        &mut self,
        now: Instant,
        number: usize,
        usage: v1::ProgramUsage,
    ) {
        if !usage.cpu_s.is_finite() {
            return;
        }
        let child = Child::App(number);
        let totals = &mut self.children.state_mut(child).program;
        if usage.is_cpu_incomplete && !totals.is_cpu_incomplete() {
            tracing::warn!(
                "`{}.cpu_s` is unknown, because the app ignores SIGCHLD and this host forbids \
                 performance counters; run as root, or set kernel.perf_event_paranoid to 2",
                child.label(self.plan)
            );
        }
        self.recorder.add_program_usage(now, number, totals.add(usage));
    }
}
