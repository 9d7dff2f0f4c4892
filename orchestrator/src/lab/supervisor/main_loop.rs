//! The loop, from the launch to the last results.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use super::state::Lab;
use super::supervision::TICK;
use crate::common::progress::Progress;
use crate::lab::child_table::Stage;
use crate::lab::live::LabHandle;
use crate::lab::live::web::Web;
use crate::lab::signals::Signals;
use crate::lab::{control, service};
use crate::results::{Host, RunOutcome, Summary};
use crate::runtime::child::{Child, LAB_SOCKET};

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(3);

impl Lab<'_> {
    /// Runs the lab to its end. Whatever goes wrong, the results so far are written.
    pub async fn play(
        mut self,
        sockets: &Path,
        web: Option<Web>,
        signals: Signals,
        progress: &mut dyn Progress,
    ) -> Result<Summary> {
        if let Err(error) = self.supervise(sockets, web, signals, progress).await {
            self.fail(format!("{error:#}"));
        }
        let has_finished = |child| self.children.0[&child].routes.is_some();
        let is_whole = has_finished(Child::Emulator);
        let reached = if is_whole { self.now() } else { self.reported.min(self.now()) };
        if is_whole && !self.plan.nodes.iter().all(|node| has_finished(Child::Agent(node.id))) {
            self.recorder.count_missing_as_lost(reached.just_before())?;
        }
        let host = self.measure();
        let agents =
            self.children.0.into_iter().filter(|(child, _)| matches!(child, Child::Agent(_)));
        let routes = agents.map(|(_, seat)| seat.routes.unwrap_or_default()).collect();
        self.recorder.finish(RunOutcome {
            status: self.status,
            error: self.error,
            reached,
            routes,
            host,
        })
    }

    fn measure(&mut self) -> Host {
        let now = self.now();
        let [own, total] = self.meter.sample(now);
        self.recorder.add_totals(now.just_before(), own, total);
        self.meter.host()
    }

    async fn supervise(
        &mut self,
        sockets: &Path,
        web: Option<Web>,
        mut signals: Signals,
        progress: &mut dyn Progress,
    ) -> Result<()> {
        let (handle, mut calls) = LabHandle::new();
        web.map_or(Ok(()), |web| web.serve(handle.clone()))?;
        control::listen(&self.state.control_socket(), handle)?;
        let mut inbox = service::listen(
            &sockets.join(LAB_SOCKET),
            self.plan,
            &self.state.keys,
            self.remote_access.as_ref(),
        )?;
        self.save()?;
        self.remote_access.iter().try_for_each(|remote_access| {
            remote_access.invite(self.plan, self.recorder.directory())
        })?;
        self.runtime.launch(self.plan, &self.state)?;
        let [mut ticks, mut checkpoints] = [TICK, CHECKPOINT_INTERVAL].map(tokio::time::interval);
        // A stall of the whole host is one tick, and so no child's silence.
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        checkpoints.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        while !(self.is_abandoned || self.children.all_are(Stage::Done)) {
            tokio::select! {
                () = signals.next() => self.interrupt(),
                Some((child, message)) = inbox.recv() => self.take(child, message)?,
                Some(call) = calls.recv() => self.answer(call)?,
                _ = ticks.tick() => {
                    self.watch()?;
                    progress.report(self.now().as_secs(), &|| self.recorder.status_line());
                }
                _ = checkpoints.tick() => {
                    let host = self.measure();
                    self.recorder.checkpoint(self.now(), host)?;
                }
            }
        }
        Ok(())
    }
}
