//! `--fast-forward`: plays the start of a run as fast as the CPU allows.
//!
//! The orchestrator simulates the lab, as `hoplab sim` does, and records the results. It sends the emulator
//! and each agent the inputs that their simulated copies have had, in large batches. They are deterministic
//! state machines, so they reach the same state without waiting for each other, and then go on in real time.

use anyhow::{Result, bail};
use hoplab_proto::v1::{self, command};
use hoplab_proto::{Duration, Instant, NodeId};

use super::fast_forward_state::FastForward;
use super::state::Supervisor;
use crate::error::InputError;
use crate::lab::live::routed::describe_unrouted;
use crate::runtime::child::Child;
use crate::sim::{self};
use crate::topology::{Plan, Start};

/// An agent gets a batch when it has this many notices, or after [`MAX_BATCH_SECONDS`] of model time.
const BATCH_NOTICES: usize = 1_000;
const MAX_BATCH_SECONDS: u64 = 60;
/// The simulation waits while a child has this many batches to play.
const MAX_UNPLAYED_BATCHES: u32 = 8;
/// The model time after which `--fast-forward routed` gives up.
const ROUTED_LIMIT: Duration = Duration::from_secs(1800);

/// Refuses a plan that cannot be fast-forwarded to `target`, and warns of the apps that it skips.
pub fn check(plan: &Plan, target: Start) -> Result<(), InputError> {
    if let Some(node) = plan.nodes.iter().find(|node| node.routing.is_external()) {
        let problem = format!(
            "--fast-forward cannot play `{}`, whose `external` router follows the host's clock",
            node.name
        );
        return Err(InputError::new(problem).help("use `hoplab wait --routed` instead"));
    }
    if target.at >= plan.end() {
        let problem =
            format!("--fast-forward {} is not before the run's end at {}", target.at, plan.end());
        return Err(InputError::new(problem).help("give a longer --duration, or use `hoplab sim`"));
    }
    for app in plan.apps.iter().filter(|app| app.config.stop <= target.at) {
        tracing::warn!(
            "app `{}` on {} will not run, because its `stop` is fast-forwarded past",
            app.name,
            plan.name_of(app.node)
        );
    }
    Ok(())
}

impl Supervisor<'_> {
    /// Whether a fast-forward is in progress, and need not wait for the children.
    pub(super) fn can_fast_forward(&self) -> bool {
        self.fast_forward.as_ref().is_some_and(|progress| {
            let limit = if progress.is_done { 1 } else { MAX_UNPLAYED_BATCHES };
            self.children.0.values().all(|entry| entry.unplayed_batches < limit)
        })
    }

    /// Simulates one second and passes it on, or starts real time if the children have played everything.
    pub(super) fn step_fast_forward(&mut self) -> Result<()> {
        if let Some(done) = self.fast_forward.take_if(|progress| progress.is_done) {
            self.recorder.set_real_time(done.reached)?;
            return self.start_real_time(done.reached);
        }
        let Some(progress) = &mut self.fast_forward else { return Ok(()) };
        let FastForward { simulation, reached, target, check, is_done } = progress;
        let limit = if target.awaits_routed {
            self.plan.end().min(Instant::ZERO + ROUTED_LIMIT)
        } else {
            target.at
        };
        sim::step(simulation, &mut self.recorder, reached, limit)?;
        simulation.check()?;
        self.reported = *reached;
        let is_awaited = self.plan.awaits_routed() && self.recorder.routed_at().is_none();
        let is_recovering = self.recorder.recovery.wants_check(*reached);
        let unrouted = (is_awaited || target.awaits_routed || is_recovering)
            .then(|| simulation.find_unrouted(check, &mut self.network_view));
        if let (Some(Some(pair)), true) = (unrouted, target.awaits_routed && *reached == limit) {
            bail!(
                "the network is not routed after {limit}: {}",
                describe_unrouted(self.plan, pair)
            );
        }
        let is_routed = unrouted == Some(None);
        if is_recovering {
            self.recorder.recovery.add_check(*reached, is_routed)?;
        }
        *is_done = *reached == limit || (target.awaits_routed && is_routed);

        let (until_ns, inputs) =
            (reached.as_nanos(), simulation.inputs.as_mut().expect("they are kept"));
        let batch = v1::Replay {
            until_ns,
            frames: std::mem::take(&mut inputs.frames),
            notices: Vec::new(),
        };
        self.children.send_batch(Child::Emulator, batch);
        let is_due =
            *is_done || (is_awaited && is_routed) || reached.as_secs() % MAX_BATCH_SECONDS == 0;
        for (notices, id) in inputs.notices.iter_mut().zip((0..).map(NodeId)) {
            if is_due || notices.len() >= BATCH_NOTICES {
                let batch =
                    v1::Replay { until_ns, frames: Vec::new(), notices: std::mem::take(notices) };
                self.children.send_batch(Child::Agent(id), batch);
            }
        }
        if is_awaited && is_routed {
            simulation.handle_routed(*reached);
            self.recorder.set_routed(*reached)?;
            for node in &self.plan.nodes {
                self.children.0[&Child::Agent(node.id)]
                    .send(command::Kind::Routed(v1::Routed { at_ns: until_ns }));
            }
        }
        Ok(())
    }
}
