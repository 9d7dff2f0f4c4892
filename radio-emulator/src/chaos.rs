//! Faults that come at random, and the same for one seed.

use hoplab_proto::units::Rate;
use hoplab_proto::{Duration, Instant, NodeId, v1};
use serde::{Deserialize, Serialize};

/// What goes wrong.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum FaultKind {
    /// A node is switched off, and comes back with nothing learnt.
    Restart,
    /// Nothing passes between two nodes that had a link.
    Flap,
    /// Nothing passes between some nodes and all others.
    Partition,
}

/// One fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// What goes wrong.
    pub kind: FaultKind,
    /// Whom it strikes, in order.
    pub nodes: Vec<NodeId>,
}

/// A Poisson process of faults.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FaultProcess {
    /// What goes wrong.
    pub kind: FaultKind,
    /// Among all its nodes together; above zero.
    pub rate: Rate,
    /// Each fault's length is drawn evenly from the first to the second.
    pub lasts: [Duration; 2],
    /// Whom it may strike, in order. There must be one.
    pub nodes: Vec<NodeId>,
    /// All its faults are over by then.
    pub stop: Instant,
}

impl Fault {
    pub(crate) fn severs(&self, a: NodeId, b: NodeId) -> bool {
        let [has_a, has_b] = [a, b].map(|node| self.nodes.binary_search(&node).is_ok());
        match self.kind {
            FaultKind::Restart => false,
            FaultKind::Flap => has_a && has_b,
            FaultKind::Partition => has_a != has_b,
        }
    }

    pub(crate) fn report(&self, is_over: bool) -> v1::Fault {
        let kind = match self.kind {
            FaultKind::Restart => v1::fault::Kind::Restart,
            FaultKind::Flap => v1::fault::Kind::Flap,
            FaultKind::Partition => v1::fault::Kind::Partition,
        };
        v1::Fault {
            kind: kind.into(),
            nodes: self.nodes.iter().map(|node| node.0.into()).collect(),
            is_over,
        }
    }
}
