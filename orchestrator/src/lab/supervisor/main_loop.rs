//! The supervisor's event loop, which runs from the launch of the children to the final results.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use tracing::debug;

use super::phase::Ending;
use super::state::Supervisor;
use super::supervision::TICK;
use crate::common::progress::Progress;
use crate::lab::child_table::Stage;
use crate::lab::live::web::WebServer;
use crate::lab::live::{LabHandle, routed};
use crate::lab::signals::Signals;
use crate::lab::{control, service};
use crate::results::{Host, RunOutcome, Summary};
use crate::runtime::child::{Child, LAB_SOCKET};
use crate::runtime::start_gate::ClosedGates;

/// How often the results so far are written to the run directory.
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(3);

impl Supervisor<'_> {
    /// Runs the lab to its end. Even if the run fails, the results so far are written.
    pub async fn run(
        mut self,
        sockets: &Path,
        web: Option<WebServer>,
        signals: Signals,
        progress: &mut dyn Progress,
    ) -> Result<Summary> {
        let log_streams = control::LogStreams::default();
        if let Err(error) = self.supervise(sockets, web, signals, &log_streams, progress).await {
            self.fail(format!("{error:#}"));
        }
        if let Err(error) = self.count_freezes(hoplab_proto::Instant::NEVER) {
            self.fail(format!("{error:#}"));
        }
        self.check_planned_end();
        let has_finished = |child| self.children.0[&child].routes.is_some();
        let emulator_finished = has_finished(Child::Emulator);
        let reached = if emulator_finished { self.now() } else { self.reported.min(self.now()) };
        if emulator_finished
            && !self.plan.nodes.iter().all(|node| has_finished(Child::Agent(node.id)))
        {
            self.recorder.count_missing_as_lost();
        }
        let host = self.measure();
        let agents =
            self.children.0.into_iter().filter(|(child, _)| matches!(child, Child::Agent(_)));
        let routes = agents.map(|(_, entry)| entry.routes.unwrap_or_default()).collect();
        let summary = self.recorder.finish(RunOutcome {
            status: self.status,
            error: self.error,
            reached,
            routes,
            host,
        });
        log_streams.drain().await;
        summary
    }

    /// Samples the lab's resource usage for the recorder, and returns the host's figures so far.
    fn measure(&mut self) -> Host {
        let now = self.now();
        let [own, total] = self.meter.sample(now);
        self.recorder.add_totals(now.just_before(), own, total);
        self.meter.host()
    }

    /// Starts the servers and the children, and handles events until every child is done.
    async fn supervise(
        &mut self,
        sockets: &Path,
        web: Option<WebServer>,
        mut signals: Signals,
        log_streams: &control::LogStreams,
        progress: &mut dyn Progress,
    ) -> Result<()> {
        self.gates = ClosedGates::close_all(self.plan, sockets);
        let (handle, mut calls) = LabHandle::new();
        if let Some(web) = web {
            web.serve(handle.clone())?;
        }
        if self.plan.awaits_routed() {
            tokio::spawn(routed::announce(handle.clone()));
        }
        tokio::spawn(routed::measure_recovery(handle.clone()));
        control::listen(&self.state.control_socket(), handle, log_streams.clone())?;
        let mut inbox = service::listen(
            &sockets.join(LAB_SOCKET),
            self.plan,
            &self.state.keys,
            self.remote_access.as_ref(),
        )?;
        self.save()?;
        if let Some(remote_access) = &self.remote_access {
            remote_access.write_credentials(self.plan, self.recorder.directory())?;
        }
        self.runtime.launch(self.plan, &self.state)?;
        for child in Child::all(self.plan) {
            let _span = child.span(self.plan).entered();
            debug!(is_remote = self.is_remote(child), "waiting for the child to attach");
        }
        let mut ticks = tokio::time::interval(TICK);
        let mut checkpoints = tokio::time::interval(CHECKPOINT_INTERVAL);
        // Count a stall of the whole host as one tick, so that it does not make children look
        // frozen.
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        checkpoints.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        while self.ending != Ending::Aborted && !self.children.all_are(Stage::Done) {
            tokio::select! {
                () = signals.next() => self.interrupt(),
                Some((child, message)) = inbox.recv() => self.handle_message(child, message)?,
                Some(call) = calls.recv() => self.handle_call(call)?,
                // Yielding lets the tasks that carry the commands and the reports run between the
                // steps.
                () = tokio::task::yield_now(), if self.can_fast_forward() => self.step_fast_forward()?,
                _ = ticks.tick() => {
                    self.check_children()?;
                    progress.report(self.now().as_secs(), &|| self.recorder.status_line());
                }
                _ = checkpoints.tick() => {
                    let host = self.measure();
                    self.recorder.checkpoint(self.now(), host)?;
                }
            }
            self.carry_out_faults()?;
            self.watchers.send(self.recorder.take_logged());
        }
        Ok(())
    }
}
