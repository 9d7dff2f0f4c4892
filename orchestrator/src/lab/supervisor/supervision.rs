//! Children that die or fall silent. Each reports at least every five seconds.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use hoplab_proto::v1;
use serde_json::json;

use super::state::Lab;
use crate::lab::child_table::{ChildState, Stage};
use crate::runtime::child::Child;

pub const TICK: Duration = Duration::from_millis(500);
/// A child that has been silent for so many ticks is taken to be frozen. The emulator cannot be
/// replaced, and gets longer.
const PATIENCE: u32 = 40;
const EMULATORS_PATIENCE: u32 = 120;
/// The same once the emulator has finished, and only last reports are to come.
const LAST_PATIENCE: u32 = 16;
/// How long children on other hosts have for joining.
const REMOTES_PATIENCE: Duration = Duration::from_secs(600);
/// An agent that dies more often than this in a minute has a fault that restarting will not mend.
const DEATHS_A_MINUTE: usize = 10;

impl Lab<'_> {
    /// Called at each tick.
    pub(super) fn watch(&mut self) -> Result<()> {
        if self.start.is_none()
            && (self.runtime.is_launching(self.plan, &self.state)? || self.awaits_remotes())
        {
            return Ok(());
        }
        self.children.0.values_mut().for_each(|seat| seat.silence += 1);
        if self.start.is_some() {
            return Child::all(self.plan).try_for_each(|child| self.check_on(child));
        }
        if self.children.0.values().all(|seat| seat.silence > PATIENCE) {
            return self.give_up_on(self.children.furthest_behind());
        }
        Ok(())
    }

    fn awaits_remotes(&self) -> bool {
        let is_absent = |(child, seat): (&Child, &ChildState)| {
            seat.stage == Stage::Launched && self.is_remote(*child)
        };
        self.meter.age() < REMOTES_PATIENCE && self.children.0.iter().any(is_absent)
    }

    fn give_up_on(&mut self, child: Child) -> Result<()> {
        if self.is_remote(child) {
            bail!("{} has not joined from its host", child.title(self.plan));
        }
        let log = self.runtime.log(self.plan, &self.state, child);
        bail!("{} does not answer; its log is {log}", child.title(self.plan))
    }

    fn check_on(&mut self, child: Child) -> Result<()> {
        let (now, is_over) = (self.now(), self.children.seat(Child::Emulator).stage == Stage::Done);
        let (seat, (node, app)) = (self.children.seat(child), child.names(self.plan));
        match child {
            _ if seat.stage == Stage::Done => {}
            Child::Emulator if seat.silence > EMULATORS_PATIENCE => self.give_up_on(child)?,
            // A replacement that is not up yet has nothing to do.
            _ if is_over && seat.stage < Stage::Started => seat.stage = Stage::Done,
            Child::Agent(id) if !is_over && seat.silence == PATIENCE && seat.commands.is_some() => {
                self.recorder.log_event(now, "agent_frozen", json!({ "node": node }))?;
                self.runtime.kill(self.plan, id)?;
            }
            Child::Agent(_)
                if !is_over && seat.silence >= EMULATORS_PATIENCE && seat.commands.is_none() =>
            {
                seat.silence = 0;
                self.replace(child)?;
            }
            Child::Agent(_) | Child::App(_) if is_over && seat.silence > LAST_PATIENCE => {
                seat.stage = Stage::Done;
                let (event, details) = match app {
                    Some(app) => ("app_runner_frozen", json!({ "node": node, "app": app })),
                    None => ("agent_frozen", json!({ "node": node })),
                };
                self.recorder.log_event(now, event, details)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn replace(&mut self, child: Child) -> Result<()> {
        self.children.seat(child).stage = Stage::Launched;
        match child {
            Child::Agent(node) => self.runtime.restart(self.plan, &self.state, node),
            _ => Ok(()),
        }
    }

    /// A child has gone before it finished.
    pub(super) fn lose(&mut self, child: Child) -> Result<()> {
        let (now, is_running, (node, app)) =
            (self.now(), self.is_running(), child.names(self.plan));
        let is_remote = self.is_remote(child);
        self.meter.retire(child);
        let seat = self.children.seat(child);
        (seat.stage, seat.silence) = (Stage::Done, 0);
        seat.deaths.retain(|death| death.elapsed() < Duration::from_secs(60));
        seat.deaths.push(Instant::now());
        match child {
            _ if is_remote && self.start.is_none() => seat.stage = Stage::Launched,
            // It may be alive, and only cut off.
            Child::App(_) if is_remote => {
                seat.stage = Stage::Launched;
                self.recorder.log_event(
                    now,
                    "app_runner_lost",
                    json!({ "node": node, "app": app }),
                )?;
            }
            Child::Agent(_) if self.start.is_some() && seat.deaths.len() <= DEATHS_A_MINUTE => {
                self.recorder.log_event(now, "agent_died", json!({ "node": node }))?;
                if is_running {
                    self.replace(child)?;
                }
            }
            Child::App(number) if self.start.is_some() => {
                self.recorder.log_event(
                    now,
                    "app_runner_died",
                    json!({ "node": node, "app": app }),
                )?;
                let killed = v1::app_event::Kind::Exited(128 + nix::sys::signal::SIGKILL as i32);
                self.recorder.add_app(
                    number,
                    v1::AppEvent { at_ns: now.as_nanos(), kind: Some(killed), is_repeat: false },
                )?;
            }
            _ => {
                let log = self.runtime.log(self.plan, &self.state, child);
                self.fail(format!("{} ended early; its log is {log}", child.title(self.plan)));
            }
        }
        Ok(())
    }
}
