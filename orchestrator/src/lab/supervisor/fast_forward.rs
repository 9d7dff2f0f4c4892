//! `--fast-forward`: plays the start of a run as fast as the CPU allows.
//!
//! The orchestrator simulates the lab, as `hoplab sim` does, and records the results. It sends the
//! emulator and each agent the inputs that their simulated copies have had, in large batches. They
//! are deterministic state machines, so they reach the same state without waiting for each other,
//! and then go on in real time.

use anyhow::{Result, bail};
use hoplab_proto::contract::v1::{self, command};
use hoplab_proto::{Duration, Instant, NodeId};

use super::phase::{FastForward, Phase};
use super::state::Supervisor;
use crate::error::InputError;
use crate::lab::live::routed::describe_unrouted;
use crate::runtime::child::Child;
use crate::sim::RouteCheck;
use crate::topology::{Plan, Start};

/// An agent gets a batch when it has this many notices, or after [`MAX_BATCH_SECONDS`] of model
/// time.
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
    for app in plan.apps.iter().filter(|app| app.settings.stop <= target.at) {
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
        let mut unplayed = self.children.0.values().map(|entry| entry.unplayed_batches);
        match self.phase {
            Phase::FastForwarding(_) => unplayed.all(|batches| batches < MAX_UNPLAYED_BATCHES),
            Phase::CatchingUp { .. } => unplayed.all(|batches| batches == 0),
            Phase::Starting | Phase::RealTime { .. } => false,
        }
    }

    /// Simulates one second and passes it on, or starts real time if the children have played
    /// everything.
    pub(super) fn step_fast_forward(&mut self) -> Result<()> {
        let FastForward { stepper, target } = match &mut self.phase {
            Phase::FastForwarding(fast_forward) => &mut **fast_forward,
            &mut Phase::CatchingUp { reached } => {
                self.recorder.set_real_time(reached)?;
                return self.start_real_time(reached);
            }
            Phase::Starting | Phase::RealTime { .. } => return Ok(()),
        };

        // Simulate the second, and see whether it is the last.
        let limit = if target.awaits_routed {
            self.plan.end().min(Instant::ZERO + ROUTED_LIMIT)
        } else {
            target.at
        };
        let routes = stepper.step(limit, &mut self.recorder, || &mut self.network_view)?;
        let reached = stepper.reached();
        self.reported = reached;
        if let RouteCheck::Unrouted(pair) = routes
            && target.awaits_routed
            && reached == limit
        {
            let unrouted = describe_unrouted(self.plan, pair);
            bail!("the network is not routed after {limit}: {unrouted}");
        }
        let is_last = reached == limit || (target.awaits_routed && routes.is_routed());

        // Pass the inputs on. An agent must have all of its earlier inputs before it gets `Routed`.
        let inputs = stepper.simulation.inputs().expect("inputs are kept during a fast-forward");
        let until_ns = reached.as_nanos();
        let frames = std::mem::take(&mut inputs.frames);
        self.children
            .send_batch(Child::Emulator, v1::Replay { until_ns, frames, notices: Vec::new() });
        let is_first_routed = routes == RouteCheck::FirstRouted;
        let is_due = is_last || is_first_routed || reached.as_secs() % MAX_BATCH_SECONDS == 0;
        for (notices, id) in inputs.notices.iter_mut().zip((0..).map(NodeId)) {
            if is_due || notices.len() >= BATCH_NOTICES {
                let batch =
                    v1::Replay { until_ns, frames: Vec::new(), notices: std::mem::take(notices) };
                self.children.send_batch(Child::Agent(id), batch);
            }
        }
        if is_first_routed {
            for node in &self.plan.nodes {
                self.children.0[&Child::Agent(node.id)]
                    .send(command::Kind::Routed(v1::Routed { at_ns: until_ns }));
            }
        }

        if is_last {
            self.phase = Phase::CatchingUp { reached };
        }
        Ok(())
    }
}
