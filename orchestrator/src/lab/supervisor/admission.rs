//! Admits or refuses the agents that are not of the orchestrator's own version.

use anyhow::Result;
use serde_json::json;
use tonic::Status;

use super::state::Supervisor;
use crate::lab::agent_version::{Fitness, Probe, Version};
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
                self.children.state_mut(child).probe = Some(Probe::new(reason));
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
}
