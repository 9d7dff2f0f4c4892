//! Passes the [orders](crate::lab::fault_orders) of faults to the runners and the agents. A fault
//! that cannot be carried out is logged, or fails the run.

use anyhow::Result;
use hoplab_proto::contract::v1::order::Action;
use hoplab_proto::contract::v1::{self, app_event, command};

use super::state::Supervisor;
use crate::common::format::cut_message;
use crate::lab::agent_version::Version;
use crate::lab::child_table::Stage;
use crate::runtime::child::Child;

/// The most orders that wait for a child which has stopped reading its commands.
const MAX_UNSENT_ORDERS: usize = 10_000;

impl Supervisor<'_> {
    /// Carries out the faults that the emulator has reported, as far as the children allow.
    pub(super) fn carry_out_faults(&mut self) -> Result<()> {
        for fault in self.recorder.take_faults() {
            self.check_crash(&fault)?;
            self.orders.handle_fault(&fault, jiff::Timestamp::now().as_nanosecond() as i64);
        }
        // Giving up one child's orders can take a reboot to its next step, which has more.
        let mut has_discarded = true;
        while std::mem::take(&mut has_discarded) {
            for child in self.orders.children_with_orders() {
                if !self.deliver_orders(child)? {
                    self.orders.discard(child);
                    has_discarded = true;
                }
            }
        }
        Ok(())
    }

    /// Logs a crash that finds its app not running, unless a crash or a reboot holds it down. The
    /// runner cannot, because it gets the same order for a reboot, which needs no running app.
    fn check_crash(&mut self, fault: &v1::Fault) -> Result<()> {
        if fault.kind() != v1::fault::Kind::Crash || fault.is_over {
            return Ok(());
        }
        for number in fault.apps.iter().map(|&number| number as usize) {
            if !self.recorder.app(number).state.is_alive() && !self.orders.is_halted(number) {
                self.record_missed(number, Action::Halt)?;
            }
        }
        Ok(())
    }

    /// Sends a child its orders if it can take them now. Returns whether it will ever answer.
    fn deliver_orders(&mut self, child: Child) -> Result<bool> {
        let entry = &self.children.0[&child];
        let is_started = entry.stage == Stage::Started;
        let is_own_version = entry.version == Version::Own;
        match child {
            Child::App(number) if !is_started || !is_own_version => {
                self.handle_undelivered(number)?;
                return Ok(false);
            }
            Child::Agent(node) => {
                let has_kernel = self.plan.nodes[node.index()].has_kernel;
                if !has_kernel || !is_own_version || !self.is_running() {
                    return Ok(false);
                }
                if !is_started {
                    self.orders.handle_agent_loss(node);
                    return Ok(true);
                }
            }
            _ => {}
        }
        let orders = self.orders.unsent(child);
        if orders.len() > MAX_UNSENT_ORDERS {
            self.fail(format!("{} does not carry out its faults", child.title(self.plan)));
            return Ok(false);
        }
        if orders.is_empty() || self.children.is_busy(child) {
            return Ok(true);
        }
        let command = command::Kind::Orders(v1::Orders { orders: orders.to_vec() });
        if self.children.send(child, command) {
            self.orders.handle_sent(child);
        }
        Ok(true)
    }

    /// Deals with the orders of an app that has no runner to take them.
    fn handle_undelivered(&mut self, number: usize) -> Result<()> {
        let child = Child::App(number);
        let stage = self.children.0[&child].stage;
        let actions = Vec::from_iter(self.orders.unsent(child).iter().map(v1::Order::action));
        let is_alive = self.recorder.app(number).state.is_alive();
        if self.is_running() && !actions.is_empty() && (is_alive || stage == Stage::Started) {
            // The run would otherwise pass a test that it was never put to.
            let why = match stage {
                Stage::Started => "is of another version of hoplab",
                _ => "has lost its connection",
            };
            let runner = child.title(self.plan);
            self.fail(format!("a fault cannot be carried out, because {runner} {why}"));
            return Ok(());
        }
        for &action in actions.iter().filter(|it| matches!(it, Action::Kill | Action::Pause)) {
            self.record_missed(number, action)?;
        }
        if self.is_running() && self.orders.awaits_start(number) {
            self.replace_ended_runner(number, actions.contains(&Action::Start))?;
        }
        Ok(())
    }

    /// Starts a runner for an `app_start`, if the app's last runner has ended and none is on its
    /// way. `is_new` says whether that event has only just happened.
    fn replace_ended_runner(&mut self, number: usize, is_new: bool) -> Result<()> {
        let child = Child::App(number);
        let now = self.now();
        let has_started = self.recorder.has_app_started(number);
        let entry = self.children.state_mut(child);
        // The runner of a service ends with the service, and is then expected like a new one.
        let has_service_ended = entry.is_service && entry.stage == Stage::Launched && has_started;
        let is_on_its_way = entry.restart_at.is_some() || entry.is_being_replaced;
        if is_on_its_way || !(has_service_ended || entry.stage == Stage::Done) {
            return Ok(());
        }
        if self.runtime.can_restart() {
            entry.restart_at = Some(now);
            return self.restart(child, "an event starts its app");
        }
        if is_new {
            tracing::warn!(
                "`{}` cannot be started from here, because its container has ended; start that \
                 with Compose",
                self.plan.app_name(number)
            );
            self.record_missed(number, Action::Start)?;
        }
        Ok(())
    }

    /// Logs that an order has found no process to act on.
    fn record_missed(&mut self, number: usize, action: Action) -> Result<()> {
        self.orders.handle_no_process(number);
        let event = v1::AppEvent {
            at_ns: self.now().as_nanos(),
            kind: Some(app_event::Kind::Missed(true)),
            cause: Some(action.into()),
            ..Default::default()
        };
        self.recorder.add_app(number, event)
    }

    /// Handles a child's answer to its orders.
    pub(super) fn handle_orders_done(&mut self, child: Child, done: v1::OrdersDone) {
        self.orders.handle_done(child);
        if !done.error.is_empty() {
            let error = cut_message(&done.error);
            self.fail(format!("{} {error}", child.title(self.plan)));
        }
    }

    /// Starts the children that are ready. A runner first gets the orders that are in force.
    pub(super) fn start_children(&mut self, start: v1::Start) {
        for (&child, entry) in &self.children.0 {
            let Child::App(number) = child else { continue };
            if entry.stage == Stage::Ready && entry.version == Version::Own {
                let orders = self.orders.take_standing(number);
                if !orders.is_empty() {
                    entry.send(command::Kind::Orders(v1::Orders { orders }));
                }
            }
        }
        self.children.start(start, self.recorder.routed_at());
    }
}
