//! Things that are done to the medium from outside.

use hoplab_proto::units::{Db, Speed};
use hoplab_proto::{Instant, NetworkId, NodeId};
use serde::{Deserialize, Serialize};

use crate::chaos::{Fault, FaultProcess};
use crate::point::Point;

/// An action and its time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Event {
    /// Reported back once the event has been carried out.
    pub id: u32,
    /// When it happens.
    pub at: Instant,
    /// The one network whose links it changes, if not all.
    pub network: Option<NetworkId>,
    /// What happens.
    pub action: Action,
}

/// What an event does. Two lists of nodes stand for every link from one to the other.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Action {
    /// Nothing passes, either way.
    Cut(Vec<NodeId>, Vec<NodeId>),
    /// The propagation model decides again, both ways.
    Restore(Vec<NodeId>, Vec<NodeId>),
    /// The path loss is fixed: there, and back.
    PathLoss(Vec<NodeId>, Vec<NodeId>, Db, Db),
    /// The nodes go to a point, at a speed or at once, and stay there.
    Move(Vec<NodeId>, Point, Option<Speed>),
    /// The nodes are switched on or off.
    Power(Vec<NodeId>, bool),
    /// From now on, faults happen at random.
    Chaos(FaultProcess),
    /// One of those begins, or ends. It leaves what other events have done as it is.
    Fault(Fault, bool),
}
