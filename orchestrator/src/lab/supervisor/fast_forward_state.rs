//! How far a [fast-forward](super::fast_forward) has got.

use hoplab_proto::{Duration, Instant};

use crate::sim::{Inputs, Simulation};
use crate::topology::{Plan, Start};
use crate::view::network::RoutedCheck;

/// A fast-forward in progress.
pub struct FastForward {
    pub simulation: Simulation,
    pub reached: Instant,
    pub target: Start,
    pub check: RoutedCheck,
    /// Whether the target has been reached, so that only the children have yet to catch up.
    pub is_done: bool,
}

impl FastForward {
    pub fn new(plan: &Plan, target: Start) -> Self {
        let mut simulation = Simulation::new(plan);
        simulation.inputs =
            Some(Inputs { frames: Vec::new(), notices: vec![Vec::new(); plan.nodes.len()] });
        Self {
            simulation,
            reached: Instant::ZERO,
            target,
            check: RoutedCheck::new(None),
            is_done: false,
        }
    }

    /// Makes the next step the last.
    pub fn stop_soon(&mut self) {
        self.target = Start { at: self.reached + Duration::from_millis(1), awaits_routed: false };
    }
}
