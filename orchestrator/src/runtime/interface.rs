//! The interface that every runtime offers to the supervisor.

use anyhow::Result;
use hoplab_proto::NodeId;

use crate::runtime::child::Child;
use crate::runtime::state::LabState;
use crate::topology::Plan;

/// Starts, restarts and ends the children of one lab.
pub trait Runtime {
    /// Starts the children, without waiting for them.
    fn launch(&mut self, plan: &Plan, state: &LabState) -> Result<()>;

    /// Called during start-up, when a node's agent has set up the node's network.
    fn node_ready(&mut self, _plan: &Plan, _state: &mut LabState, _node: NodeId) -> Result<()> {
        Ok(())
    }

    /// Returns whether the runtime is still starting children. Fails if some child can never start.
    /// The supervisor polls this until the run starts.
    fn is_launching(&mut self, plan: &Plan, state: &LabState) -> Result<bool>;

    /// Gets on with starting the user's Compose services, and fails if one can never start. The
    /// supervisor polls this during the run. `awaited` has the indices of those that are due, and
    /// whose runners have not joined yet.
    fn start_services(
        &mut self,
        _plan: &Plan,
        _state: &LabState,
        _awaited: &[usize],
    ) -> Result<()> {
        Ok(())
    }

    /// Kills a frozen agent, if this runtime is able to.
    fn kill(&mut self, _plan: &Plan, _node: NodeId) -> Result<()> {
        Ok(())
    }

    /// Ends the processes that a dead runner has left behind. A runner that is the first process of
    /// a container leaves none.
    fn end_orphans(&mut self, _runner: Child) {}

    /// Replaces an agent or a runner that has died.
    fn restart(&mut self, plan: &Plan, state: &LabState, child: Child) -> Result<()>;

    /// Whether [`Self::restart`] starts a child. If not, the child returns only by itself.
    fn can_restart(&self) -> bool {
        true
    }

    /// Says where the user can read a child's log, for error messages.
    fn log(&mut self, plan: &Plan, state: &LabState, child: Child) -> String {
        state.directory.join(child.log(plan)).display().to_string()
    }

    /// Ends every process that the runtime has started. Its containers are removed afterwards, by
    /// [`clean_up`](super::clean_up()).
    fn shut_down(&mut self, state: &LabState) -> Result<()>;
}
