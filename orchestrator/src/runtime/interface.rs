//! The seam between a lab and its runtime.

use anyhow::Result;
use hoplab_proto::NodeId;

use crate::runtime::child::Child;
use crate::runtime::state::LabState;
use crate::topology::Plan;

pub trait Runtime {
    /// Starts the children, without waiting for them.
    fn launch(&mut self, plan: &Plan, state: &LabState) -> Result<()>;

    /// A node's agent has set the node up.
    fn node_ready(&mut self, _plan: &Plan, _state: &mut LabState, _node: NodeId) -> Result<()> {
        Ok(())
    }

    /// Asked while the lab starts. Fails if some child never will, and else says whether the runtime
    /// is still at work on them.
    fn is_launching(&mut self, plan: &Plan, state: &LabState) -> Result<bool>;

    /// Ends an agent that is frozen, if it can.
    fn kill(&mut self, _plan: &Plan, _node: NodeId) -> Result<()> {
        Ok(())
    }

    /// Replaces an agent that has died.
    fn restart(&mut self, plan: &Plan, state: &LabState, node: NodeId) -> Result<()>;

    /// Where the last words of a child can be read.
    fn log(&mut self, plan: &Plan, state: &LabState, child: Child) -> String {
        state.directory.join(child.log(plan)).display().to_string()
    }

    /// Ends and removes all that it started.
    fn shut_down(&mut self, state: &LabState) -> Result<()>;
}
