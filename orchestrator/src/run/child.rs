//! The processes of a lab, by role.

use hoplab_proto::NodeId;

use crate::topology::Plan;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Child {
    Emulator,
    Agent(NodeId),
}

impl Child {
    /// The emulator, and then the agents in order.
    pub fn all(plan: &Plan) -> impl Iterator<Item = Self> {
        std::iter::once(Self::Emulator).chain(plan.nodes.iter().map(|node| Self::Agent(node.id)))
    }

    /// Its place in [`Child::all`].
    pub fn index(self) -> usize {
        match self {
            Self::Emulator => 0,
            Self::Agent(node) => 1 + node.index(),
        }
    }

    pub fn title(self, plan: &Plan) -> String {
        match self {
            Self::Emulator => "the radio emulator".into(),
            Self::Agent(node) => format!("the agent of `{}`", plan.nodes[node.index()].name),
        }
    }

    /// Its log, within the run directory.
    pub fn log(self, plan: &Plan) -> String {
        match self {
            Self::Emulator => "logs/radio-emulator.log".into(),
            Self::Agent(node) => format!("logs/node-{}.log", plan.nodes[node.index()].name),
        }
    }

    /// The arguments that make `hoplab` play it, less the orchestrator's address.
    pub fn arguments(self, plan: &Plan) -> Vec<&str> {
        match self {
            Self::Emulator => vec!["radio-emulator"],
            Self::Agent(node) => vec!["node-agent", "--name", &plan.nodes[node.index()].name],
        }
    }
}
