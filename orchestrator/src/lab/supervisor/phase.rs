//! The phases that a lab goes through, and the ways in which it can end.

use hoplab_proto::contract::v1;
use hoplab_proto::pacing::ModelClock;
use hoplab_proto::{Duration, Instant};

use crate::sim::Stepper;
use crate::topology::{Plan, Start};

/// What drives a lab's model time. A lab goes through the phases in this order, and skips the two
/// in the middle unless it has `--fast-forward`.
pub enum Phase {
    /// The children are being launched and configured. Model time stands at zero.
    Starting,
    /// The orchestrator simulates the lab, and the children replay that simulation.
    FastForwarding(Box<FastForward>),
    /// The simulation has ended at `reached`, and the children replay what is left of it.
    CatchingUp { reached: Instant },
    /// Model time follows the host's clock.
    RealTime {
        /// The command that tied model time to the host's clock.
        start: v1::Start,
        /// How model time catches up after the latest stall of the host, as the emulator reports.
        pace: v1::Pace,
    },
}

impl Phase {
    pub fn is_real_time(&self) -> bool {
        matches!(self, Self::RealTime { .. })
    }

    /// The model clock, which exists only in real time.
    pub fn clock(&self) -> Option<ModelClock> {
        let Self::RealTime { start, pace } = self else { return None };
        let mut clock = ModelClock::from_start(start);
        clock.catch_up(*pace);
        Some(clock)
    }
}

/// How a run is going to end, from the least to the most abrupt. This is apart from [`Phase`],
/// because an end can be asked for in any phase, and the lab then still goes through later phases.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    /// The run goes on until its planned end.
    AsPlanned,
    /// The run ends as soon as the children can finish in order.
    Early,
    /// The event loop ends without waiting for the children.
    Aborted,
}

/// The simulation of a [fast-forward](super::fast_forward), and where it is to stop.
pub struct FastForward {
    pub stepper: Stepper,
    pub target: Start,
}

impl FastForward {
    pub fn new(plan: &Plan, target: Start) -> Self {
        let mut stepper = Stepper::new(plan);
        stepper.simulation.keep_inputs();
        stepper.always_checks_routes = target.awaits_routed;
        Self { stepper, target }
    }

    /// Makes the next step the last.
    pub fn stop_soon(&mut self) {
        let at = self.stepper.reached() + Duration::from_millis(1);
        self.target = Start { at, awaits_routed: false };
    }
}
