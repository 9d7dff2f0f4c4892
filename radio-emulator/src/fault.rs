//! The types that describe random faults: of nodes, of links and of the nodes' applications.
//!
//! The `fault_injector` module draws the faults. One seed always gives the same faults.

use std::ops::RangeInclusive;

use hoplab_proto::contract::v1;
use hoplab_proto::units::Rate;
use hoplab_proto::{Duration, Instant, NodeId};
use serde::{Deserialize, Serialize};

/// A kind of random fault.
// A kind's place in this list seeds its random stream, so a new kind goes last.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ChaosKind {
    /// A node is switched off for the length of the fault. It comes back without the state that it
    /// had learnt, such as its routes.
    Restart,
    /// The link between two neighbours is cut in both directions.
    Flap,
    /// Every link between a set of nodes and all other nodes is cut in both directions.
    Partition,
    /// An application is killed, and is started again at the end of the fault. The medium only
    /// reports this fault.
    Crash,
    /// An application is frozen. The medium only reports this fault.
    Pause,
    /// A node loses its power. For the medium, that is the same as `Restart`.
    Reboot,
}

/// One occurrence of a random fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RandomFault {
    /// The kind of fault.
    pub kind: ChaosKind,
    /// The affected nodes, in ascending order: the node that restarts, the two ends of the link
    /// that flaps, or the nodes on one side of the partition.
    pub nodes: Vec<NodeId>,
    /// The caller's number for the application that crashes or pauses.
    #[serde(default)]
    pub app: Option<u32>,
    /// Whether a reboot empties the node's disk.
    #[serde(default)]
    pub loses_disk: bool,
}

/// A Poisson process that generates random faults of one kind.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChaosSettings {
    /// The kind of fault that the process generates.
    pub kind: ChaosKind,
    /// The mean number of faults per second, for all of `nodes` together. It must be above zero.
    pub rate: Rate,
    /// The shortest duration of a fault. Each fault's duration is drawn uniformly between this and
    /// `longest`.
    pub shortest: Duration,
    /// The longest duration of a fault.
    pub longest: Duration,
    /// The nodes that a fault may affect, in ascending order. The list must not be empty.
    pub nodes: Vec<NodeId>,
    /// The model time at which the process stops. A fault that would last longer ends at this time.
    pub stop: Instant,
    /// For crashes and pauses, the caller's number for an application on each of `nodes`. A node
    /// with several such applications is in `nodes` once for each.
    #[serde(default)]
    pub apps: Vec<u32>,
    /// Whether each reboot empties the node's disk.
    #[serde(default)]
    pub loses_disk: bool,
}

impl ChaosSettings {
    /// Creates a process that never stops, and whose faults each last for a time within `lasts`.
    pub fn new(
        kind: ChaosKind,
        rate: Rate,
        lasts: RangeInclusive<Duration>,
        nodes: Vec<NodeId>,
    ) -> Self {
        let (shortest, longest) = lasts.into_inner();
        Self {
            kind,
            rate,
            shortest,
            longest,
            nodes,
            stop: Instant::NEVER,
            apps: Vec::new(),
            loses_disk: false,
        }
    }
}

impl RandomFault {
    /// Creates a fault that affects `nodes`, which must be in ascending order.
    pub fn new(kind: ChaosKind, nodes: Vec<NodeId>) -> Self {
        Self { kind, nodes, app: None, loses_disk: false }
    }

    /// Whether this fault cuts the link between nodes `a` and `b`.
    pub(crate) fn cuts_link(&self, a: NodeId, b: NodeId) -> bool {
        let [has_a, has_b] = [a, b].map(|node| self.nodes.binary_search(&node).is_ok());
        match self.kind {
            ChaosKind::Restart | ChaosKind::Crash | ChaosKind::Pause | ChaosKind::Reboot => false,
            ChaosKind::Flap => has_a && has_b,
            ChaosKind::Partition => has_a != has_b,
        }
    }

    /// The message that tells the orchestrator that this fault has started.
    pub(crate) fn report(&self) -> v1::Fault {
        let kind = match self.kind {
            ChaosKind::Restart => v1::fault::Kind::Restart,
            ChaosKind::Flap => v1::fault::Kind::Flap,
            ChaosKind::Partition => v1::fault::Kind::Partition,
            ChaosKind::Crash => v1::fault::Kind::Crash,
            ChaosKind::Pause => v1::fault::Kind::Pause,
            ChaosKind::Reboot => v1::fault::Kind::Reboot,
        };
        v1::Fault {
            kind: kind.into(),
            nodes: self.nodes.iter().map(|node| node.0.into()).collect(),
            apps: Vec::from_iter(self.app),
            loses_disk: self.loses_disk,
            is_over: false,
            is_scripted: false,
        }
    }
}
