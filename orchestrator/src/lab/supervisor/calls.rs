//! Handles the calls that reach the supervisor from the live view and from commands such as `hoplab
//! status`.

use anyhow::Result;
use hoplab_proto::contract::v1::{self, command};

use super::phase::Ending;
use super::state::Supervisor;
use crate::lab::live::{Call, View};
use crate::results::Status;
use crate::runtime::child::Child;

impl Supervisor<'_> {
    pub(super) fn handle_call(&mut self, call: Call) -> Result<()> {
        match call {
            Call::Routes(node, reply) => self.requests.routes(&self.children, node, reply),
            Call::Inspect(child, request, reply) => {
                self.requests.inspect(&self.children, child, request, reply)
            }
            Call::Schedule(events, source, reply) => {
                drop(reply.send(self.schedule(events, source)?))
            }
            Call::Capture(node, sender, reply) => {
                reply.send(self.requests.start_capture(&self.children, node, sender)).ok();
            }
            Call::Restart(call) => self.handle_restart_call(call),
            // After the run's end, the agents send their last counts without being asked.
            Call::Flush(reply) if !self.is_running() => drop(reply.send(Vec::new())),
            Call::Flush(reply) => drop(reply.send(self.requests.flush(&self.children))),
            Call::Watch(reply) => drop(reply.send(self.watchers.subscribe())),
            Call::Routed(reply) => {
                self.handle_routed()?;
                reply.send(()).ok();
            }
            Call::RecoveryChecked { at, is_routed, reply } => {
                self.recorder.recovery.add_check(at, is_routed)?;
                reply.send(()).ok();
            }
            Call::End { finish, reply } => {
                // Any request is the normal end of a run with `duration: forever`.
                let is_cut_short = self.plan.seconds().is_some() && self.now() < self.end;
                if !finish
                    && is_cut_short
                    && self.ending == Ending::AsPlanned
                    && self.status == Status::Completed
                {
                    self.status = Status::Interrupted;
                }
                self.finish();
                reply.send(()).ok();
            }
            Call::WithView(read) => {
                self.network_view.advance(self.now());
                let is_running = self.is_running();
                read(View {
                    network_view: &mut self.network_view,
                    recorder: &self.recorder,
                    orders: &self.orders,
                    state: &self.state,
                    is_running,
                    has_failed: self.status == Status::Failed,
                    host: self.meter.host(),
                    mprs: self.children.mprs(),
                });
            }
        }
        Ok(())
    }

    /// Starts the flows and apps that have `start: routed`, unless a fast-forward has already.
    fn handle_routed(&mut self) -> Result<()> {
        let Some(clock) = self.phase.clock().filter(|_| self.recorder.routed_at().is_none()) else {
            return Ok(());
        };
        let at = self.now() + clock.scale(self.lead_time());
        for child in Child::all(self.plan) {
            self.children.send(child, command::Kind::Routed(v1::Routed { at_ns: at.as_nanos() }));
        }
        self.recorder.set_routed(at)
    }
}
