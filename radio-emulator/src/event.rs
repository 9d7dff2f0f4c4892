//! Events: timed changes to links, positions, antennas, power switches and applications.
//!
//! Events come from a topology's `events` and `chaos` sections, from the files that it names, or
//! from a user during a run.

use hoplab_proto::contract::v1;
use hoplab_proto::units::{Db, Speed};
use hoplab_proto::{Duration, Instant, NetworkId, NodeId};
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
    /// Switches nodes off for a while, as a loss of power does. The statistics report it, so that
    /// the caller can end the nodes' applications.
    #[non_exhaustive]
    Reboot {
        /// The nodes that lose their power.
        nodes: Vec<NodeId>,
        /// How long the power is off.
        down: Duration,
        /// Whether the nodes' disks are emptied.
        loses_disk: bool,
    },
    /// Ends a `Reboot`, which schedules this event by itself.
    #[non_exhaustive]
    RebootEnd {
        /// The nodes whose power returns.
        nodes: Vec<NodeId>,
    },
    /// Does something to applications. The medium only reports this event, in its order among the
    /// others, and the caller carries it out.
    #[non_exhaustive]
    App {
        /// What happens to the applications.
        action: AppAction,
        /// The caller's numbers for the applications.
        apps: Vec<u32>,
    },
}

/// What an event does to an application.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum AppAction {
    /// Kills the application.
    Kill,
    /// Asks the application to end, and keeps it from starting.
    Stop,
    /// Starts the application.
    Start,
    /// Freezes the application.
    Pause,
    /// Lets a frozen application run on.
    Resume,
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

    /// Takes the power of `nodes` away for the time `down`.
    pub fn reboot(nodes: Vec<NodeId>, down: Duration, loses_disk: bool) -> Self {
        Self::Reboot { nodes, down, loses_disk }
    }

    /// Does `action` to the applications with these numbers.
    pub fn app(action: AppAction, apps: Vec<u32>) -> Self {
        Self::App { action, apps }
    }

    /// The message for the orchestrator, if the event starts or ends a fault.
    pub(crate) fn fault_report(&self) -> Option<v1::Fault> {
        use v1::fault::Kind;
        let scripted = |kind: Kind, is_over| v1::Fault {
            kind: kind.into(),
            nodes: self.switched_nodes().iter().map(|node| node.0.into()).collect(),
            is_over,
            is_scripted: true,
            ..Default::default()
        };
        match self {
            Self::FaultStart(fault) => Some(fault.report()),
            Self::FaultEnd(fault) => Some(v1::Fault { is_over: true, ..fault.report() }),
            &Self::Reboot { loses_disk, .. } => {
                Some(v1::Fault { loses_disk, ..scripted(Kind::Reboot, false) })
            }
            Self::RebootEnd { .. } => Some(scripted(Kind::Reboot, true)),
            Self::App { action, apps } => {
                let fault = match action {
                    AppAction::Kill => scripted(Kind::Kill, false),
                    AppAction::Stop => scripted(Kind::Stop, false),
                    AppAction::Start => scripted(Kind::Stop, true),
                    AppAction::Pause => scripted(Kind::Pause, false),
                    AppAction::Resume => scripted(Kind::Pause, true),
                };
                Some(v1::Fault { apps: apps.clone(), ..fault })
            }
            _ => None,
        }
    }

    /// The nodes that the event may switch on or off.
    pub(crate) fn switched_nodes(&self) -> &[NodeId] {
        match self {
            Self::PowerOn { nodes }
            | Self::PowerOff { nodes }
            | Self::Reboot { nodes, .. }
            | Self::RebootEnd { nodes } => nodes,
            Self::FaultStart(fault) | Self::FaultEnd(fault) => &fault.nodes,
            Self::Cut { .. }
            | Self::Restore { .. }
            | Self::PathLoss { .. }
            | Self::Impair { .. }
            | Self::Move { .. }
            | Self::Point { .. }
            | Self::Orientation { .. }
            | Self::Course { .. }
            | Self::Chaos(_)
            | Self::App { .. } => &[],
        }
    }
}
