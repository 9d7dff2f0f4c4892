//! The supervisor's part in `hoplab restart`: it says how apps stand, and expects their runners to
//! be replaced.

use hoplab_proto::contract::v1::{self, command};

use super::state::Supervisor;
use crate::lab::child_table::Stage;
use crate::lab::restart::steps::{AppStanding, RestartCall, Standing};
use crate::runtime::child::Child;

impl Supervisor<'_> {
    pub(super) fn handle_restart_call(&mut self, call: RestartCall) {
        // An answer fails only if the restart has gone, which then needs none.
        match call {
            RestartCall::Look(apps, reply) => {
                let standing = Standing {
                    is_running: self.is_running(),
                    are_services_starting: !self.awaited_services().is_empty(),
                    can_restart: self.runtime.can_restart(),
                    is_topology_edited: self
                        .options
                        .source
                        .as_ref()
                        .is_some_and(|it| it.is_edited()),
                    apps: apps.into_iter().map(|number| self.standing(number)).collect(),
                };
                reply.send(standing).ok();
            }
            RestartCall::Stopped { number, templates, is_replaced, reply } => {
                let child = Child::App(number);
                let entry = self.children.state_mut(child);
                entry.was_restarted = true;
                entry.start_error = None;
                entry.restart_at = None;
                entry.is_being_replaced = is_replaced;
                if is_replaced && entry.stage == Stage::Done {
                    entry.stage = Stage::Launched;
                }
                if !templates.is_empty() {
                    let files = templates.clone().into_iter().collect();
                    entry.templates = Some(templates);
                    self.children.send(child, command::Kind::Templates(v1::Templates { files }));
                }
                reply.send(()).ok();
            }
            RestartCall::Settled(number, reply) => {
                self.children.state_mut(Child::App(number)).is_being_replaced = false;
                reply.send(()).ok();
            }
        }
    }

    fn standing(&self, number: usize) -> AppStanding {
        let settings = &self.plan.apps[number].settings;
        let entry = &self.children.0[&Child::App(number)];
        AppStanding {
            name: self.plan.app_name(number),
            record: self.recorder.app(number).clone(),
            is_due: self.now() < settings.stop
                && (self.recorder.has_app_started(number)
                    || settings.start <= self.now() && !settings.awaits_routed),
            stop_timeout: settings.stop_timeout,
            has_runner: entry.stage == Stage::Started,
            is_being_replaced: entry.is_being_replaced,
            is_held_stopped: self.orders.is_held_stopped(number),
            is_halted: self.orders.is_halted(number),
            start_error: entry.start_error.clone(),
        }
    }

    /// Closes the connection of a runner whose end is no fault, so that its container ends, and
    /// expects another runner in its place.
    pub(super) fn release_runner(&mut self, child: Child) {
        let entry = self.children.state_mut(child);
        entry.stage = Stage::Launched;
        entry.commands = None;
        entry.program.handle_runner_end();
        self.meter.record_disconnect(child);
    }
}
