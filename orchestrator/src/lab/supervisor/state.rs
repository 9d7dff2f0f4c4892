//! The supervisor's state, its model clock, and the ways in which it ends a run.

use std::collections::BTreeSet;
use std::time::Duration;

use hoplab_proto::Instant;
use hoplab_proto::contract::v1::refusal::Reason;
use hoplab_proto::contract::v1::{self, command};

use super::phase::{Ending, Phase};
use crate::lab::child_table::ChildTable;
use crate::lab::fault_orders::FaultOrders;
use crate::lab::freezes::Freezes;
use crate::lab::host_meter::HostMeter;
use crate::lab::live::Watchers;
use crate::lab::memory_kills::HostMemoryKills;
use crate::lab::options::RunOptions;
use crate::lab::remote_access::RemoteAccess;
use crate::lab::requests::Requests;
use crate::results::{Recorder, Status};
use crate::runtime::Runtime;
use crate::runtime::child::Child;
use crate::runtime::start_gate::ClosedGates;
use crate::runtime::state::LabState;
use crate::topology::Plan;
use crate::view::network::NetworkView;

/// The host time that each child adds to the lead time. The start of a run, and an early end, are
/// scheduled that lead time ahead, so that every child gets the command before it takes effect.
const LEAD_TIME_PER_CHILD: Duration = Duration::from_micros(500);
/// The part of the lead time that does not depend on the number of children.
const BASE_LEAD_TIME: Duration = Duration::from_millis(20);

/// Supervises one lab, and owns all of the lab's state.
pub struct Supervisor<'a> {
    pub(super) plan: &'a Plan,
    pub(super) options: &'a RunOptions,
    pub(super) recorder: Recorder<'a>,
    pub(super) runtime: &'a mut dyn Runtime,
    pub(super) state: LabState,
    pub(super) remote_access: Option<RemoteAccess>,
    pub(super) network_view: NetworkView<'a>,
    pub(super) requests: Requests<'a>,
    pub(super) children: ChildTable,
    pub(super) meter: HostMeter,
    pub(super) freezes: Freezes,
    pub(super) memory_kills: HostMemoryKills,
    pub(super) orders: FaultOrders<'a>,
    pub(super) phase: Phase,
    pub(super) ending: Ending,
    /// Passes each new line of `events.jsonl` to the clients that watch the lab.
    pub(super) watchers: Watchers,
    pub(super) gates: ClosedGates<'a>,
    /// The model time at which the run ends. An early shutdown brings it forward.
    pub(super) end: Instant,
    /// The model time at the emulator's last report, or that a fast-forward has reached.
    pub(super) reported: Instant,
    /// The model time at which a client's events were last accepted.
    pub(super) last_scheduled: Instant,
    pub(super) status: Status,
    pub(super) error: Option<String>,
    /// The children and reasons for which a refusal has been written to `events.jsonl`.
    pub(super) refusals: BTreeSet<(Option<Child>, Reason)>,
}

impl<'a> Supervisor<'a> {
    pub fn new(
        plan: &'a Plan,
        options: &'a RunOptions,
        recorder: Recorder<'a>,
        runtime: &'a mut dyn Runtime,
        state: LabState,
        remote_access: Option<RemoteAccess>,
    ) -> Self {
        Self {
            remote_access,
            plan,
            options,
            recorder,
            runtime,
            network_view: NetworkView::new(plan, plan.script()),
            requests: Requests::new(plan),
            children: ChildTable::new(plan),
            meter: HostMeter::new(&state.runtime, options.speed, plan),
            freezes: Freezes::new(options.speed),
            memory_kills: HostMemoryKills::default(),
            orders: FaultOrders::new(plan),
            phase: Phase::Starting,
            ending: Ending::AsPlanned,
            watchers: Watchers::default(),
            gates: ClosedGates::default(),
            state,
            end: plan.end(),
            reported: Instant::ZERO,
            last_scheduled: Instant::ZERO,
            status: Status::Completed,
            error: None,
            refusals: BTreeSet::new(),
        }
    }

    /// Writes `lab.json`, by which commands such as `hoplab status` find the lab. In a swarm, the
    /// command that deployed the stack writes that file instead.
    pub(super) fn save(&self) -> anyhow::Result<()> {
        self.options.home.as_ref().map_or_else(|| self.state.save(), |_| Ok(()))
    }

    pub(super) fn is_remote(&self, child: Child) -> bool {
        self.remote_access
            .as_ref()
            .is_some_and(|remote_access| remote_access.children.contains(&child))
    }

    pub(super) fn now(&self) -> Instant {
        self.phase.clock().map_or(self.reported, |clock| clock.now().min(self.end))
    }

    pub(super) fn is_running(&self) -> bool {
        self.phase.is_real_time() && self.now() < self.end
    }

    /// How far ahead, in host time, the start or an early end of the run is scheduled.
    pub(super) fn lead_time(&self) -> Duration {
        BASE_LEAD_TIME + LEAD_TIME_PER_CHILD * self.children.0.len() as u32
    }

    /// Marks the run as failed, and shuts it down. Only the first error is kept.
    pub(super) fn fail(&mut self, error: String) {
        self.status = Status::Failed;
        self.error.get_or_insert(error);
        self.begin_shutdown();
    }

    /// Ends the run as completed, if it has begun.
    pub(super) fn finish(&mut self) {
        if self.status == Status::Completed && matches!(self.phase, Phase::Starting) {
            self.status = Status::Interrupted;
        }
        self.begin_shutdown();
    }

    /// Handles a shutdown signal. The first signal shuts the run down in order. A signal to a run
    /// that is already interrupted or has failed ends it at once.
    pub(super) fn interrupt(&mut self) {
        match self.status {
            Status::Completed => {
                self.status = Status::Interrupted;
                self.begin_shutdown();
            }
            _ => self.ending = Ending::Aborted,
        }
    }

    /// Ends the run one [`Self::lead_time`] from now, unless it ends sooner anyway, and sends every
    /// child `Stop`. If the run has not started, the event loop ends at once instead.
    pub(super) fn begin_shutdown(&mut self) {
        self.ending = self.ending.max(Ending::Early);
        let has_failed = self.status == Status::Failed;
        // The children end in order only from real time, whose start calls this function again.
        match &mut self.phase {
            Phase::FastForwarding(fast_forward) if !has_failed => return fast_forward.stop_soon(),
            Phase::CatchingUp { .. } if !has_failed => return,
            _ => {}
        }
        let Some(clock) = self.phase.clock() else {
            self.ending = Ending::Aborted;
            return;
        };
        self.end = self.end.min(clock.at(clock.due() + clock.scale(self.lead_time())));
        self.recorder.set_end(self.end);
        for child in Child::all(self.plan) {
            self.children
                .send(child, command::Kind::Stop(v1::Stop { end_ns: self.end.as_nanos() }));
        }
    }
}
