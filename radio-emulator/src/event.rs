//! Events: timed changes to links, positions, antennas and power switches.
//!
//! Events come from a topology's `events` and `chaos` sections, from the files that it names, or
//! from a user during a run.

use hoplab_proto::units::{Db, Speed};
use hoplab_proto::{Instant, NetworkId, NodeId};
use serde::{Deserialize, Serialize};

use crate::fault::{ChaosSettings, RandomFault};
use crate::link::settings::{Impairment, Pointing};
use crate::point::Point;

/// A change to the medium, and the model time at which it happens.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MediumEvent {
    /// The caller's number for the event, or [`MediumEvent::UNNUMBERED`]. The statistics report it
    /// once the event has been applied. Events with the same time are applied in order of id, so
    /// their ids must differ.
    pub id: u32,
    /// The model time at which the event happens.
    pub at: Instant,
    /// The network whose links or radios change, or `None` for all networks.
    pub network: Option<NetworkId>,
    /// What changes.
    pub kind: EventKind,
}

impl MediumEvent {
    /// The id of events that the caller need not tell apart. They are applied after the numbered
    /// events with the same time, in the order in which they were added.
    pub const UNNUMBERED: u32 = u32::MAX;

    /// Creates an event.
    pub fn new(id: u32, at: Instant, network: Option<NetworkId>, kind: EventKind) -> Self {
        Self { id, at, network, kind }
    }
}

/// What an event does. A variant with `nodes` and `peers` applies to every link between one of the
/// nodes and one of the peers.
///
/// The variants can gain fields, so build them with the functions of the same names, such as
/// [`EventKind::cut`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EventKind {
    /// Cuts links in both directions.
    #[non_exhaustive]
    Cut {
        /// The nodes at one end of the links.
        nodes: Vec<NodeId>,
        /// The nodes at the other end.
        peers: Vec<NodeId>,
    },
    /// Undoes `Cut`, `PathLoss` and `Impair` in both directions, so that the network's settings
    /// apply again.
    #[non_exhaustive]
    Restore {
        /// The nodes at one end of the links.
        nodes: Vec<NodeId>,
        /// The nodes at the other end.
        peers: Vec<NodeId>,
    },
    /// Sets the path loss of links, in place of the propagation model's.
    #[non_exhaustive]
    PathLoss {
        /// The nodes at one end of the links.
        nodes: Vec<NodeId>,
        /// The nodes at the other end.
        peers: Vec<NodeId>,
        /// The loss from the nodes to the peers.
        loss: Db,
        /// The loss from the peers to the nodes.
        reverse_loss: Db,
    },
    /// Replaces the impairment of links.
    #[non_exhaustive]
    Impair {
        /// The senders.
        nodes: Vec<NodeId>,
        /// The receivers.
        peers: Vec<NodeId>,
        /// Whether the opposite direction is impaired too.
        is_two_way: bool,
        /// The new impairment.
        impairment: Box<Impairment>,
    },
    /// Moves nodes in a straight line to a point, where they stay. The move replaces their mobility
    /// model.
    #[non_exhaustive]
    Move {
        /// The nodes that move.
        nodes: Vec<NodeId>,
        /// The point that they move to.
        to: Point,
        /// Their speed. Without one, they jump there.
        speed: Option<Speed>,
    },
    /// Switches nodes on.
    #[non_exhaustive]
    PowerOn {
        /// The nodes that are switched on.
        nodes: Vec<NodeId>,
    },
    /// Switches nodes off, which drops the frames that they hold.
    #[non_exhaustive]
    PowerOff {
        /// The nodes that are switched off.
        nodes: Vec<NodeId>,
    },
    /// Gives a node's radio an antenna. This is only sure to work among
    /// [`MediumSettings::events`](crate::MediumSettings::events), because a medium that starts
    /// without antennas does not model them.
    #[non_exhaustive]
    Point {
        /// The node whose radio gets the antenna.
        node: NodeId,
        /// The antenna and its direction.
        pointing: Pointing,
    },
    /// Sets a vehicle's attitude, relative to its course. Its antennas turn with it.
    #[non_exhaustive]
    Orientation {
        /// The vehicle's node.
        node: NodeId,
        /// The pitch, in degrees.
        pitch: f64,
        /// The roll, in degrees.
        roll: f64,
        /// The yaw, in degrees clockwise.
        yaw: f64,
    },
    /// Sets a vehicle's course, which until then follows from its movement.
    #[non_exhaustive]
    Course {
        /// The vehicle's node.
        node: NodeId,
        /// Degrees clockwise from north.
        azimuth: f64,
        /// Degrees up from level.
        elevation: f64,
    },
    /// Starts a process of random faults. This has an effect only among
    /// [`MediumSettings::events`](crate::MediumSettings::events), not when it is added during a
    /// run.
    Chaos(ChaosSettings),
    /// Starts one fault of a `Chaos` process.
    FaultStart(RandomFault),
    /// Ends one fault of a `Chaos` process. Faults are independent of other events: for example, a
    /// link that `Cut` has cut stays cut when a flap on it ends.
    FaultEnd(RandomFault),
}

impl EventKind {
    /// Cuts the links between `nodes` and `peers`.
    pub fn cut(nodes: Vec<NodeId>, peers: Vec<NodeId>) -> Self {
        Self::Cut { nodes, peers }
    }

    /// Restores the links between `nodes` and `peers`.
    pub fn restore(nodes: Vec<NodeId>, peers: Vec<NodeId>) -> Self {
        Self::Restore { nodes, peers }
    }

    /// Sets the path loss to `loss` from `nodes` to `peers`, and to `reverse_loss` back.
    pub fn path_loss(nodes: Vec<NodeId>, peers: Vec<NodeId>, loss: Db, reverse_loss: Db) -> Self {
        Self::PathLoss { nodes, peers, loss, reverse_loss }
    }

    /// Impairs the links between `nodes` and `peers` in both directions.
    pub fn impair(nodes: Vec<NodeId>, peers: Vec<NodeId>, impairment: Impairment) -> Self {
        Self::Impair { nodes, peers, is_two_way: true, impairment: Box::new(impairment) }
    }

    /// Impairs the links from `nodes` to `peers`, and leaves the opposite direction as it is.
    pub fn impair_one_way(nodes: Vec<NodeId>, peers: Vec<NodeId>, impairment: Impairment) -> Self {
        Self::Impair { nodes, peers, is_two_way: false, impairment: Box::new(impairment) }
    }

    /// Moves `nodes` to a point, at `speed` or else at once.
    pub fn move_to(nodes: Vec<NodeId>, to: Point, speed: Option<Speed>) -> Self {
        Self::Move { nodes, to, speed }
    }

    /// Switches `nodes` on.
    pub fn power_on(nodes: Vec<NodeId>) -> Self {
        Self::PowerOn { nodes }
    }

    /// Switches `nodes` off.
    pub fn power_off(nodes: Vec<NodeId>) -> Self {
        Self::PowerOff { nodes }
    }

    /// Gives the radio of `node` an antenna.
    pub fn point(node: NodeId, pointing: Pointing) -> Self {
        Self::Point { node, pointing }
    }

    /// Sets the attitude of the vehicle of `node`, in degrees.
    pub fn orientation(node: NodeId, pitch: f64, roll: f64, yaw: f64) -> Self {
        Self::Orientation { node, pitch, roll, yaw }
    }

    /// Sets the course of the vehicle of `node`, in degrees.
    pub fn course(node: NodeId, azimuth: f64, elevation: f64) -> Self {
        Self::Course { node, azimuth, elevation }
    }

    /// The nodes that the event may switch on or off.
    pub(crate) fn switched_nodes(&self) -> &[NodeId] {
        match self {
            Self::PowerOn { nodes } | Self::PowerOff { nodes } => nodes,
            Self::FaultStart(fault) | Self::FaultEnd(fault) => &fault.nodes,
            Self::Cut { .. }
            | Self::Restore { .. }
            | Self::PathLoss { .. }
            | Self::Impair { .. }
            | Self::Move { .. }
            | Self::Point { .. }
            | Self::Orientation { .. }
            | Self::Course { .. }
            | Self::Chaos(_) => &[],
        }
    }
}
