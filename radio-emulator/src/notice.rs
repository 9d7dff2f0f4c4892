//! What the medium gives its driver to pass on to a node.

use hoplab_proto::{Instant, NodeId, RadioNotice};

/// A notice from a radio, with the node that it is for and its model time.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct TimedNotice {
    /// The model time at which the node gets the notice.
    pub at: Instant,
    /// The node that the notice is for.
    pub node: NodeId,
    /// A received frame, a power change, link feedback or a position fix.
    pub notice: RadioNotice,
}
