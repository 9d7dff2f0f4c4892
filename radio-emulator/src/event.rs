//! Events: timed changes to links, positions and power switches.
//!
//! Events come from a topology's `events` and `chaos` sections, or from a user during a run.

use hoplab_proto::units::{Db, Speed};
use hoplab_proto::{Instant, NetworkId, NodeId};
use serde::{Deserialize, Serialize};

use crate::fault::{Fault, FaultProcess};
use crate::point::Point;

/// A change to the medium, and the model time at which it happens.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Event {
    /// The caller's number for the event, which the statistics report once the event has been
    /// applied. Events with the same time are applied in order of id, so their ids must differ.
    pub id: u32,
    /// The model time at which the event happens.
    pub at: Instant,
    /// The network whose links the event changes, or `None` for all networks.
    pub network: Option<NetworkId>,
    /// The change that the event makes.
    pub action: Action,
}

/// What an event does. Where a variant has two lists of nodes, it applies to every link between a
/// node of the first list and a node of the second.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Action {
    /// Cuts the links in both directions.
    Cut(Vec<NodeId>, Vec<NodeId>),
    /// Undoes `Cut` and `PathLoss` in both directions, so that the propagation model applies again.
    Restore(Vec<NodeId>, Vec<NodeId>),
    /// Sets the links' path loss. The first loss is from the first list to the second, and the
    /// second loss is for the opposite direction.
    PathLoss(Vec<NodeId>, Vec<NodeId>, Db, Db),
    /// Moves the nodes in a straight line to a point, where they stay. Without a speed, they jump
    /// there. The move replaces their mobility model.
    Move(Vec<NodeId>, Point, Option<Speed>),
    /// Switches the nodes on (`true`) or off (`false`).
    Power(Vec<NodeId>, bool),
    /// Starts a process of random faults. This has an effect only in the events of a
    /// [`MediumConfig`](crate::MediumConfig), not when it is added during a run.
    Chaos(FaultProcess),
    /// Starts (`true`) or ends (`false`) one fault of a `Chaos` process. Faults are independent of
    /// other events: for example, a link that `Cut` has cut stays cut when a flap on it ends.
    Fault(Fault, bool),
}
