//! The processes of a lab, by role.

use std::time::Duration;

use hoplab_proto::NodeId;

use crate::topology::Plan;

/// The orchestrator's socket and the emulator's, within the lab's directory of sockets.
pub const LAB_SOCKET: &str = "lab.sock";
pub const RADIO_SOCKET: &str = "radio.sock";

const TUNABLES: &str = "GLIBC_TUNABLES";
/// The C library would otherwise hoard freed blocks of every size that it has ever met, and an agent
/// would go on growing for hours.
const LEAN_HEAP: &str = "glibc.malloc.tcache_count=0";

/// Keeps an agent that crashes at once from using up the host.
pub const RESTART_PAUSE: Duration = Duration::from_secs(1);

/// The first process of a container would otherwise ignore `docker stop`.
pub fn exit_on_sigterm() -> std::io::Result<()> {
    if std::process::id() == 1 {
        let always = std::sync::Arc::new(true.into());
        signal_hook::flag::register_conditional_shutdown(signal_hook::consts::SIGTERM, 0, always)?;
    }
    Ok(())
}

/// The variable for an agent that inherits no environment.
pub fn agent_tunables() -> (&'static str, String) {
    (TUNABLES, LEAN_HEAP.into())
}

/// The same for one that inherits this process's. The user's tunables come last, and so prevail.
pub fn inherited_agent_tunables() -> (&'static str, String) {
    let theirs = std::env::var(TUNABLES).ok().filter(|theirs| !theirs.is_empty());
    theirs.map_or_else(agent_tunables, |theirs| (TUNABLES, format!("{LEAN_HEAP}:{theirs}")))
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Child {
    Emulator,
    Agent(NodeId),
    /// The runner of the app with this place in the plan.
    App(usize),
}

impl Child {
    /// The emulator, the agents and the runners, in order.
    pub fn all(plan: &Plan) -> impl Iterator<Item = Self> {
        let agents = plan.nodes.iter().map(|node| Self::Agent(node.id));
        std::iter::once(Self::Emulator).chain(agents).chain((0..plan.apps.len()).map(Self::App))
    }

    /// The names of its node and its app, where it has them.
    pub fn names(self, plan: &Plan) -> (Option<&str>, Option<&str>) {
        let name = |node: NodeId| Some(plan.nodes[node.index()].name.as_str());
        match self {
            Self::Emulator => (None, None),
            Self::Agent(node) => (name(node), None),
            Self::App(number) => (name(plan.apps[number].node), Some(&plan.apps[number].name)),
        }
    }

    /// Its place among all.
    pub fn number(self, plan: &Plan) -> usize {
        match self {
            Self::Emulator => 0,
            Self::Agent(node) => 1 + node.index(),
            Self::App(number) => 1 + plan.nodes.len() + number,
        }
    }

    /// Its name in results.
    pub fn label(self, plan: &Plan) -> String {
        match self.names(plan) {
            (None, _) => "emulator".into(),
            (Some(node), None) => format!("nodes.{node}"),
            (Some(node), Some(app)) => format!("apps.{node}.{app}"),
        }
    }

    pub fn title(self, plan: &Plan) -> String {
        match self.names(plan) {
            (None, _) => "the radio emulator".into(),
            (Some(node), None) => format!("the agent of `{node}`"),
            (Some(node), Some(app)) => format!("the runner of `{app}` on `{node}`"),
        }
    }

    /// Its log, within the run directory.
    pub fn log(self, plan: &Plan) -> String {
        match self.names(plan) {
            (None, _) => "logs/radio-emulator.log".into(),
            (Some(node), _) => format!("logs/node-{node}.log"),
        }
    }

    /// The arguments that make `hoplab` play it, less the orchestrator's address.
    pub fn arguments(self, plan: &Plan) -> Vec<&str> {
        match self.names(plan) {
            (None, _) => vec!["radio-emulator"],
            (Some(node), None) => vec!["node-agent", "--name", node],
            (Some(node), Some(app)) => vec!["node-app", "--name", node, "--app", app],
        }
    }
}
