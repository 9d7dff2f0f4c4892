//! The step by which every run in virtual time advances: `hoplab sim`, a fast-forward and the
//! endurance test. They share it so that they record the same results.

use anyhow::Result;
use hoplab_proto::{Duration, Instant, NodeId};

use super::simulation::Simulation;
use crate::results::Recorder;
use crate::topology::Plan;
use crate::view::network::{NetworkView, RoutedCheck};

/// Advances a simulation by a second at a time, and records each second.
pub struct Stepper {
    pub simulation: Simulation,
    /// Whether every step examines the routing tables, even if no result depends on them.
    pub always_checks_routes: bool,
    reached: Instant,
    /// Whether flows or apps with `start: routed` are still waiting for the network.
    awaits_routed: bool,
    check: RoutedCheck,
}

/// What a step has found in the nodes' routing tables.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum RouteCheck {
    /// Nothing depended on the tables, so they were not examined.
    Skipped,
    /// The first of these connected nodes has no route to the second.
    Unrouted([NodeId; 2]),
    /// The network is routed, and whatever has `start: routed` starts with this step.
    FirstRouted,
    /// The network is routed, and nothing was waiting to start.
    Routed,
}

impl RouteCheck {
    pub fn is_routed(self) -> bool {
        matches!(self, Self::FirstRouted | Self::Routed)
    }
}

impl Stepper {
    pub fn new(plan: &Plan) -> Self {
        Self {
            simulation: Simulation::new(plan),
            always_checks_routes: false,
            reached: Instant::ZERO,
            awaits_routed: plan.awaits_routed(),
            check: RoutedCheck::new(None),
        }
    }

    /// The model time up to which the run has been simulated.
    pub fn reached(&self) -> Instant {
        self.reached
    }

    /// Simulates and records one second, or up to `end` if that comes sooner. `view` is called only
    /// if the routing tables are examined, because a view is costly to build.
    pub fn step<'view, 'plan: 'view>(
        &mut self,
        end: Instant,
        recorder: &mut Recorder,
        view: impl FnOnce() -> &'view mut NetworkView<'plan>,
    ) -> Result<RouteCheck> {
        recorder.complete_before(self.reached.as_secs())?;
        self.reached = end.min(self.reached + Duration::from_secs(1));
        self.simulation.run_until(self.reached);
        self.simulation.report(|tally| recorder.add(tally))?;

        let wants_check = self.always_checks_routes
            || self.awaits_routed
            || recorder.recovery.wants_check(self.reached);
        let routes =
            if wants_check { self.check_routes(recorder, view())? } else { RouteCheck::Skipped };

        // Path-loss and terrain files are read as the run goes, so any step can find an error.
        self.simulation.check()?;
        Ok(routes)
    }

    /// Examines the routing tables, and passes the result to whatever waits for a routed network.
    fn check_routes(
        &mut self,
        recorder: &mut Recorder,
        view: &mut NetworkView,
    ) -> Result<RouteCheck> {
        let routes = match self.simulation.find_unrouted(&mut self.check, view) {
            Some(pair) => RouteCheck::Unrouted(pair),
            None if self.awaits_routed => RouteCheck::FirstRouted,
            None => RouteCheck::Routed,
        };
        if routes == RouteCheck::FirstRouted {
            self.awaits_routed = false;
            self.simulation.handle_routed(self.reached);
            recorder.set_routed(self.reached)?;
        }
        // The meter gets only the checks that it has asked for, so that a time of recovery does not
        // depend on what else examines the tables.
        if recorder.recovery.wants_check(self.reached) {
            recorder.recovery.add_check(self.reached, routes.is_routed())?;
        }
        Ok(routes)
    }
}
