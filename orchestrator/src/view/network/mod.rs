//! The network as people see it: where the nodes are, and which links they have.
//!
//! Positions and path losses follow from the topology and the events alone. The orchestrator works
//! them out for itself, so that looking costs the emulator nothing.

mod frame;
mod reception;
mod state;

pub use frame::{Frame, layout, pairs};
pub use reception::{Obstacle, Reception};
pub use state::NetworkView;
