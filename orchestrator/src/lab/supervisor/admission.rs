//! Admits or refuses the agents that are not of the orchestrator's own version.

use anyhow::Result;
use hoplab_proto::contract::v1::{self, command};
use serde_json::json;
use tonic::Status;

use super::state::Supervisor;
use crate::lab::agent_version::{Fitness, Version};
use crate::lab::child_table::Probe;
use crate::runtime::child::Child;

impl Supervisor<'_> {
    /// Decides whether an agent of `version` may join as `child`. The inner error is the refusal to
    /// send to it. The lab then goes on waiting for an agent that is fit.
    pub(super) fn admit(&mut self, child: Child, version: &Version) -> Result<Result<(), Status>> {
        let Child::Agent(node) = child else { return Ok(Ok(())) };
        let config = self.plan.node_settings(node).to_config_json()?;
        match version.fitness(self.plan.name_of(node), &config) {
            Fitness::Fit => {}
            Fitness::Unknown { warning } => tracing::warn!("{warning}"),
            Fitness::FitUnlessFirstRelease { reason } => {
                // A `Replay` starts the node at time zero, which suits only its first start.
                let entry = self.children.state_mut(child);
                if !matches!(entry.probe, Probe::Passed) {
                    entry.probe = Probe::Due { reason };
                }
            }
            Fitness::Unfit { reason } => {
                tracing::warn!("refused an agent, and waiting for another: {reason}");
                let details = json!({ "node": self.plan.name_of(node), "reason": reason });
                self.recorder.log_event(self.now(), "agent_refused", details)?;
                return Ok(Err(version.refusal(&reason)));
            }
        }
        Ok(Ok(()))
    }

    /// Sends a child that has reported `Ready` its probe, if one is due. Returns whether it was.
    pub(super) fn send_probe(&mut self, child: Child) -> bool {
        let entry = self.children.state_mut(child);
        let Probe::Due { reason } = &entry.probe else { return false };
        if entry.version != Version::EarlyHoplab {
            // Another agent has taken the place of the one that was to be probed.
            return false;
        }
        entry.probe = Probe::Sent { reason: reason.clone() };
        entry.send(command::Kind::Replay(v1::Replay::default()));
        true
    }
}
