//! Computes where the nodes are and which links they have, for the map and for `hoplab why`.
//!
//! Positions and path losses follow from the topology and the events alone. The orchestrator
//! computes them itself, so that viewing them adds no load to the emulator.

mod frame;
mod reception;
mod routed;
mod state;

pub use frame::{Frame, layout, pairs};
pub use reception::{Obstacle, Reception};
pub use routed::{RoutedCheck, Step};
pub use state::NetworkView;
