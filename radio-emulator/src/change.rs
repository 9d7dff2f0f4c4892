//! Timed changes to the medium. A [`Change`] can do all that an [`Event`] can, and more.

use hoplab_proto::{Instant, NetworkId, NodeId};
use serde::{Deserialize, Serialize};

use crate::event::{Action, Event};
use crate::link::options::{Impairment, Pointing};

/// A change to the medium, and the model time at which it happens.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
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
    /// The id of changes that the statistics do not report. Those with the same time happen in the order in which
    /// they were added.
    pub const UNNUMBERED: u32 = u32::MAX;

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
pub enum Effect {
    /// What an [`Event`] does.
    Action(Action),
    /// Replaces the impairment of the links from some nodes to others, until an [`Action::Restore`].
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
    /// Sets the azimuth and elevation of a vehicle's course, which until then follow from its movement.
    Course(NodeId, [f64; 2]),
}
