//! The released events, changes and faults.

use hoplab_proto::units::{Db, Rate, Speed};
use hoplab_proto::{Duration, Instant, NetworkId, NodeId};
use serde::{Deserialize, Serialize};

use crate::{
    ChaosKind, ChaosSettings, EventKind, Impairment, MediumEvent, Point, Pointing, RandomFault,
};

/// A change to the medium, and the model time at which it happens.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `MediumEvent`")]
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
#[deprecated(note = "use `EventKind`")]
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

/// A change to the medium, and the model time at which it happens.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
#[deprecated(note = "use `MediumEvent`")]
pub struct Change {
    /// The caller's number for the change, as in [`Event::id`], or [`Change::UNNUMBERED`].
    pub id: u32,
    /// The model time at which the change happens.
    pub at: Instant,
    /// The network whose links or radios change, or `None` for all networks.
    pub network: Option<NetworkId>,
    /// What changes.
    pub effect: Effect,
}

impl Change {
    /// The id of changes that the statistics do not report. Those with the same time happen in the
    /// order in which they were added.
    pub const UNNUMBERED: u32 = MediumEvent::UNNUMBERED;

    /// Creates a change.
    pub fn new(id: u32, at: Instant, network: Option<NetworkId>, effect: Effect) -> Self {
        Self { id, at, network, effect }
    }
}

impl From<Event> for Change {
    fn from(Event { id, at, network, action }: Event) -> Self {
        Self::new(id, at, network, Effect::Action(action))
    }
}

/// What a [`Change`] does. Angles are in degrees.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
#[deprecated(note = "use `EventKind`")]
pub enum Effect {
    /// What an [`Event`] does.
    Action(Action),
    /// Replaces the impairment of the links from some nodes to others, until an
    /// [`Action::Restore`].
    Impair {
        /// The senders.
        from: Vec<NodeId>,
        /// The receivers.
        to: Vec<NodeId>,
        /// Whether the opposite direction is impaired too.
        is_two_way: bool,
        /// The new impairment.
        impairment: Box<Impairment>,
    },
    /// Gives a node's radio an antenna. This and the following effects work only among
    /// [`MediumOptions::changes`](crate::MediumOptions::changes).
    Point {
        /// The node.
        node: NodeId,
        /// The antenna and its direction.
        pointing: Pointing,
    },
    /// Sets a vehicle's pitch, roll and yaw, relative to its course.
    Orientation(NodeId, [f64; 3]),
    /// Sets the azimuth and elevation of a vehicle's course, which until then follow from its
    /// movement.
    Course(NodeId, [f64; 2]),
}

/// A kind of random fault.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[deprecated(note = "use `ChaosKind`")]
pub enum FaultKind {
    /// A node is switched off for the length of the fault. It comes back without the state that it
    /// had learnt, such as its routes.
    Restart,
    /// The link between two neighbours is cut in both directions.
    Flap,
    /// Every link between a set of nodes and all other nodes is cut in both directions.
    Partition,
}

/// One occurrence of a random fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[deprecated(note = "use `RandomFault`")]
pub struct Fault {
    /// The kind of fault.
    pub kind: FaultKind,
    /// The affected nodes, in ascending order: the node that restarts, the two ends of the link
    /// that flaps, or the nodes on one side of the partition.
    pub nodes: Vec<NodeId>,
}

/// A Poisson process that generates random faults of one kind.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `ChaosSettings`")]
pub struct FaultProcess {
    /// The kind of fault that the process generates.
    pub kind: FaultKind,
    /// The mean number of faults per second, for all of `nodes` together. It must be above zero.
    pub rate: Rate,
    /// The shortest and the longest duration of a fault. Each fault's duration is drawn uniformly
    /// between the two.
    pub lasts: [Duration; 2],
    /// The nodes that a fault may affect, in ascending order. The list must not be empty.
    pub nodes: Vec<NodeId>,
    /// The model time at which the process stops. A fault that would last longer ends at this time.
    pub stop: Instant,
}

impl From<Event> for MediumEvent {
    fn from(Event { id, at, network, action }: Event) -> Self {
        Self::new(id, at, network, action.into())
    }
}

impl From<Change> for MediumEvent {
    fn from(Change { id, at, network, effect }: Change) -> Self {
        Self::new(id, at, network, effect.into())
    }
}

impl From<Action> for EventKind {
    fn from(released: Action) -> Self {
        match released {
            Action::Cut(nodes, peers) => Self::cut(nodes, peers),
            Action::Restore(nodes, peers) => Self::restore(nodes, peers),
            Action::PathLoss(nodes, peers, loss, reverse_loss) => {
                Self::path_loss(nodes, peers, loss, reverse_loss)
            }
            Action::Move(nodes, to, speed) => Self::move_to(nodes, to, speed),
            Action::Power(nodes, true) => Self::power_on(nodes),
            Action::Power(nodes, false) => Self::power_off(nodes),
            Action::Chaos(process) => Self::Chaos(process.into()),
            Action::Fault(fault, true) => Self::FaultStart(fault.into()),
            Action::Fault(fault, false) => Self::FaultEnd(fault.into()),
        }
    }
}

impl From<Effect> for EventKind {
    fn from(released: Effect) -> Self {
        match released {
            // A process of faults starts only from an `Event`. As a `Change` it is reported as
            // applied and does nothing, which is what switching on no nodes does.
            Effect::Action(Action::Chaos(_)) => Self::power_on(Vec::new()),
            Effect::Action(action) => action.into(),
            Effect::Impair { from, to, is_two_way: true, impairment } => {
                Self::impair(from, to, *impairment)
            }
            Effect::Impair { from, to, is_two_way: false, impairment } => {
                Self::impair_one_way(from, to, *impairment)
            }
            Effect::Point { node, pointing } => Self::point(node, pointing),
            Effect::Orientation(node, [pitch, roll, yaw]) => {
                Self::orientation(node, pitch, roll, yaw)
            }
            Effect::Course(node, [azimuth, elevation]) => Self::course(node, azimuth, elevation),
        }
    }
}

impl From<FaultKind> for ChaosKind {
    fn from(released: FaultKind) -> Self {
        match released {
            FaultKind::Restart => Self::Restart,
            FaultKind::Flap => Self::Flap,
            FaultKind::Partition => Self::Partition,
        }
    }
}

impl From<Fault> for RandomFault {
    fn from(Fault { kind, nodes }: Fault) -> Self {
        Self::new(kind.into(), nodes)
    }
}

impl From<FaultProcess> for ChaosSettings {
    fn from(released: FaultProcess) -> Self {
        let FaultProcess { kind, rate, lasts: [shortest, longest], nodes, stop } = released;
        Self { stop, ..Self::new(kind.into(), rate, shortest..=longest, nodes) }
    }
}
