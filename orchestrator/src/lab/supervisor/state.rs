//! What the lab knows, and the ways in which it ends.

use std::collections::BTreeSet;
use std::time::Duration;

use hoplab_proto::Instant;
use hoplab_proto::pacing::ModelClock;
use hoplab_proto::v1::refusal::Reason;
use hoplab_proto::v1::{self, command};
use hoplab_radio_emulator::Script;

use crate::lab::child_table::ChildTable;
use crate::lab::host_meter::HostMeter;
use crate::lab::options::RunOptions;
use crate::lab::remote_access::RemoteAccess;
use crate::lab::requests::Requests;
use crate::results::{Recorder, Status};
use crate::runtime::Runtime;
use crate::runtime::child::Child;
use crate::runtime::state::LabState;
use crate::topology::Plan;
use crate::view::network::NetworkView;

/// The start and an early end lie this far ahead for each child, so that all hear of them in time.
const NOTICE_PER_CHILD: Duration = Duration::from_micros(500);
const LEAST_NOTICE: Duration = Duration::from_millis(20);

pub struct Lab<'a> {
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
    /// Present from the start of the run.
    pub(super) start: Option<v1::Start>,
    pub(super) pace: v1::Pace,
    pub(super) end: Instant,
    /// How far the emulator had got at its last report.
    pub(super) reported: Instant,
    pub(super) status: Status,
    pub(super) error: Option<String>,
    /// The refusals that `events.jsonl` has told of.
    pub(super) refusals: BTreeSet<(Option<Child>, Reason)>,
    /// There is no point in waiting for the children any longer.
    pub(super) is_abandoned: bool,
}

impl<'a> Lab<'a> {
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
            network_view: NetworkView::new(plan, Script::new(&plan.medium)),
            requests: Requests::new(plan),
            children: ChildTable::new(plan),
            meter: HostMeter::new(&state.runtime, options.speed, plan),
            state,
            start: None,
            pace: v1::Pace::default(),
            end: plan.end(),
            reported: Instant::ZERO,
            status: Status::Completed,
            error: None,
            refusals: BTreeSet::new(),
            is_abandoned: false,
        }
    }

    /// Lets other commands find the lab, unless one that stands in for it does that.
    pub(super) fn save(&self) -> anyhow::Result<()> {
        self.options.home.as_ref().map_or_else(|| self.state.save(), |_| Ok(()))
    }

    pub(super) fn is_remote(&self, child: Child) -> bool {
        self.remote_access
            .as_ref()
            .is_some_and(|remote_access| remote_access.children.contains(&child))
    }

    pub(super) fn clock(&self) -> Option<ModelClock> {
        let mut clock = ModelClock::new(self.start.as_ref()?);
        clock.set_pace(self.pace);
        Some(clock)
    }

    pub(super) fn now(&self) -> Instant {
        self.clock().map_or(Instant::ZERO, |clock| clock.now().min(self.end))
    }

    pub(super) fn is_running(&self) -> bool {
        self.start.is_some() && self.now() < self.end
    }

    pub(super) fn notice(&self) -> Duration {
        LEAST_NOTICE + NOTICE_PER_CHILD * self.children.0.len() as u32
    }

    pub(super) fn fail(&mut self, error: String) {
        self.status = Status::Failed;
        self.error.get_or_insert(error);
        self.wind_down();
    }

    pub(super) fn interrupt(&mut self) {
        match self.status {
            Status::Completed => {
                self.status = Status::Interrupted;
                self.wind_down();
            }
            _ => self.is_abandoned = true,
        }
    }

    /// Brings the end forward to the first moment that every child can still stop at.
    pub(super) fn wind_down(&mut self) {
        let Some(clock) = self.clock() else {
            self.is_abandoned = true;
            return;
        };
        self.end = self.end.min(clock.at(clock.due() + clock.scale(self.notice())));
        for child in Child::all(self.plan) {
            self.children
                .send(child, command::Kind::Stop(v1::Stop { end_ns: self.end.as_nanos() }));
        }
    }
}
