//! Handles the children's messages: their handshakes and their reports of progress.
//!
//! Only the emulator is trusted. The figures of agents and runners are checked before they count.

use anyhow::{Result, bail};
use hoplab_proto::contract::v1::refusal::Reason;
use hoplab_proto::contract::v1::{self, report};
use hoplab_proto::pacing::host_nanos;
use hoplab_proto::{Instant, NodeId};
use serde_json::json;
use tracing::debug;

use super::phase::{Ending, FastForward, Phase};
use super::state::Supervisor;
use crate::common::format::cut_message;
use crate::lab::agent_version::Probe;
use crate::lab::child_table::Stage;
use crate::lab::service::Message;
use crate::runtime::child::Child;

impl Supervisor<'_> {
    /// Handles one message from a child. A message that does not fit the child's stage is ignored.
    pub(super) fn handle_message(&mut self, child: Child, message: Message) -> Result<()> {
        let _span = child.span(self.plan).entered();
        let now = self.now();
        let is_running = self.is_running();
        let is_cut_short = matches!(message, Message::Report(report::Kind::Finished(_)))
            && self.is_cut_short(child);
        let entry = self.children.state_mut(child);
        let report = match message {
            Message::Refused(reason) => return self.refuse(Some(child), reason, 1),
            Message::Introduced(version, answer) => {
                // The agent may have gone meanwhile, and then needs no answer.
                answer.send(self.admit(child, &version)?).ok();
                return Ok(());
            }
            Message::Joined(version, commands) if entry.stage == Stage::Launched => {
                debug!(time = %now, "attached");
                entry.stage = Stage::Joined;
                entry.version = version;
                entry.commands = Some(commands);
                entry.silent_ticks = 0;
                return self.configure();
            }
            Message::Left if entry.commands.take().is_some() && entry.stage != Stage::Done => {
                debug!(time = %now, "exited or lost its connection before it had finished");
                if let Some(probe) = entry.probe.take().filter(Probe::is_sent) {
                    // The agent would rejoin and be lost again, and cannot show a refusal by then.
                    entry.stage = Stage::Done;
                    self.fail(probe.reason);
                    return Ok(());
                }
                if entry.is_being_replaced {
                    self.release_runner(child);
                    return Ok(());
                }
                return self.handle_disconnect(child);
            }
            Message::Report(report) if entry.commands.is_some() && entry.stage != Stage::Done => {
                report
            }
            _ => return Ok(()),
        };
        entry.silent_ticks = 0;
        entry.probe.take_if(|probe| probe.is_passed_by(&report));
        match (report, child) {
            (report::Kind::Ready(_), _) if entry.stage == Stage::Configured => {
                self.handle_ready(child)?;
            }
            (report::Kind::Failed(failed), _) if !self.phase.is_real_time() => {
                debug!(time = %now, error = ?failed.message, "failed to start");
                bail!("{} could not start: {}", child.title(self.plan), failed.message)
            }
            (report::Kind::Failed(failed), Child::Agent(node))
                if entry.stage == Stage::Configured =>
            {
                entry.commands = None;
                let error = cut_message(&failed.message);
                debug!(time = %now, ?error, "failed to start after a restart");
                let details = json!({ "node": self.plan.name_of(node), "error": error });
                self.recorder.log_event(now, "agent_failed", details)?;
                self.handle_disconnect(child)?;
            }
            (report::Kind::Failed(failed), _) if failed.is_of_start && entry.was_restarted => {
                entry.start_error = Some(cut_message(&failed.message));
            }
            (report::Kind::Failed(failed), Child::App(_)) => {
                let error = cut_message(&failed.message);
                self.fail(format!("{} {error}", child.title(self.plan)));
            }
            (report::Kind::Progress(progress), _) => {
                entry.is_mpr = progress.is_mpr;
                self.handle_progress(child, progress)?;
            }
            (report::Kind::Metrics(input), Child::Agent(node)) => {
                self.recorder.add_metric_input(node, &input)
            }
            (report::Kind::Replayed(_), _) => {
                entry.unplayed_batches = entry.unplayed_batches.saturating_sub(1)
            }
            (report::Kind::Routes(table), Child::Agent(node)) => {
                self.requests.answer_routes(node, &table.routes)
            }
            (report::Kind::Insight(insight), _) => self.requests.answer_insight(child, insight),
            (report::Kind::App(event), Child::App(number)) => {
                self.handle_app_event(number, event)?
            }
            (report::Kind::OrdersDone(done), _) => self.handle_orders_done(child, done),
            (report::Kind::Finished(_), _)
                if (entry.is_service || entry.is_being_replaced) && is_running =>
            {
                debug!(time = %now, "finished; closing its connection, so that its container ends");
                self.release_runner(child);
            }
            (report::Kind::Finished(_), _) if is_cut_short => {
                debug!(time = %now, "finished early, because something sent it SIGTERM");
                entry.commands = None;
                self.handle_disconnect(child)?;
            }
            (report::Kind::Finished(finished), _) if entry.stage == Stage::Started => {
                debug!(time = %now, "finished");
                entry.stage = Stage::Done;
                entry.routes = Some(finished.routes);
                if child == Child::Emulator {
                    // The time that the other children get for their final reports starts here.
                    for entry in self.children.0.values_mut() {
                        entry.silent_ticks = 0;
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn configure(&mut self) -> Result<()> {
        self.children.configure(
            self.plan,
            &self.state.keys,
            self.options.transport,
            self.remote_access.as_ref(),
        )
    }

    /// Records the figures in a child's report, or refuses the whole report if it is implausible.
    fn handle_progress(&mut self, child: Child, progress: v1::Progress) -> Result<()> {
        let due = self.phase.clock().map_or(Instant::ZERO, |clock| clock.due());
        let is_plausible = match child {
            Child::Emulator => true,
            Child::Agent(node) => {
                progress.tallies.iter().all(|tally| tally.is_plausible(due, node))
            }
            Child::App(_) => progress.tallies.is_empty(),
        };
        if !is_plausible {
            return self.refuse(Some(child), Reason::Malformed, 1);
        }
        if child == Child::Emulator {
            if let Phase::RealTime { pace, .. } = &mut self.phase {
                *pace = progress.pace.unwrap_or(*pace);
            }
            self.reported = self.now();
        }
        let now = self.now().just_before();
        self.recorder.add_lateness(now.as_secs(), child == Child::Emulator, &progress.lateness_us);
        self.recorder.add_lateness(now.as_secs(), false, &progress.agents_lateness_us);
        if let Some(usage) = self.meter.add(child, &progress) {
            self.recorder.add_usage(now, child.number(self.plan), usage);
        }
        if let (Child::App(number), Some(usage)) = (child, progress.program) {
            self.add_program_usage(now, number, usage);
        }
        let entry = self.children.state_mut(child);
        // Some runtimes cannot kill an agent, which may then resume.
        entry.is_being_killed = false;
        // A pause that has lasted long enough to be noticed as a silence is counted already.
        if !std::mem::take(&mut entry.is_frozen) {
            for &pause in &progress.pauses {
                let to_ns = pause.to_ns.min(self.end.as_nanos());
                self.freezes.add(child, v1::Pause { to_ns, ..pause });
            }
        }
        for tally in &progress.tallies {
            self.recorder.add(tally)?;
            if let Child::Agent(node) = child {
                self.requests.forward_captures(&self.children, node, &tally.captures);
            }
        }
        if child == Child::Emulator {
            for refusal in &progress.refusals {
                let claimed = refusal.node.map(|node| Child::Agent(NodeId(node as u16)));
                self.refuse(claimed, refusal.reason(), refusal.count)?;
            }
            self.count_freezes(Instant::from_secs(progress.complete_before_s))?;
            // Never declare the current second complete, because the agents' counts for that second
            // arrive later than the emulator's.
            self.recorder.complete_before(progress.complete_before_s.min(now.as_secs()))?;
            self.requests.answer_flushes(&progress.flushed);
        }
        Ok(())
    }

    /// Counts refused inputs. Only the first refusal for each child and reason is logged as an
    /// event.
    fn refuse(&mut self, claimed: Option<Child>, reason: Reason, count: u64) -> Result<()> {
        self.meter.count_refused(reason, count);
        if !self.refusals.insert((claimed, reason)) {
            return Ok(());
        }
        let node = claimed.and_then(|child| child.names(self.plan).0);
        self.recorder.log_event(
            self.now(),
            "input_refused",
            json!({ "node": node, "reason": reason.key() }),
        )
    }

    /// Handles a child's `Ready`. The run starts when the last child is ready. A child that becomes
    /// ready during the run is a replacement, and starts at once.
    fn handle_ready(&mut self, child: Child) -> Result<()> {
        debug!(time = %self.now(), "ready");
        self.children.state_mut(child).stage = Stage::Ready;
        if self.children.state_mut(Child::Emulator).stage == Stage::Done {
            debug!(time = %self.now(), "not resumed, because the emulator has already finished");
            self.children.state_mut(child).stage = Stage::Done;
            return Ok(());
        }
        if let Phase::RealTime { start, .. } = self.phase {
            let now = self.now();
            let (node, app) = child.names(self.plan);
            debug!(time = %now, "restarted or reconnected, and running again");
            self.start_children(v1::Start {
                begin_ns: now.as_nanos(),
                end_ns: self.end.as_nanos(),
                ..start
            });
            let entry = self.children.state_mut(child);
            if std::mem::take(&mut entry.is_being_replaced) || entry.is_service {
                return Ok(());
            }
            let Child::Agent(id) = child else {
                return self.recorder.log_event(
                    now,
                    "app_runner_returned",
                    json!({ "node": node, "app": app }),
                );
            };
            self.requests.handle_restart(&self.children, id);
            return self.recorder.log_event(now, "agent_restarted", json!({ "node": node }));
        }
        match child {
            Child::Emulator => self.configure()?,
            Child::Agent(node) => self.runtime.node_ready(self.plan, &mut self.state, node)?,
            Child::App(_) => {}
        }
        if self.children.can_start() {
            self.save()?;
            self.meter.record_startup();
            let nodes = self.plan.nodes.len();
            let agents = crate::common::format::count(nodes, "node agent");
            tracing::info!("{} is up: 1 radio emulator and {agents}", self.plan.name);
            match self
                .options
                .fast_forward
                .filter(|target| target.awaits_routed || target.at > Instant::ZERO)
            {
                Some(target) => {
                    self.phase =
                        Phase::FastForwarding(Box::new(FastForward::new(self.plan, target)))
                }
                None => self.start_real_time(Instant::ZERO)?,
            }
        }
        Ok(())
    }

    /// Ties model time to the host's clock, from the model time `begin` on.
    pub(super) fn start_real_time(&mut self, begin: Instant) -> Result<()> {
        let speed = self.options.speed;
        let begin_ns = begin.as_nanos();
        let epoch_ns = (host_nanos() + self.lead_time().as_nanos() as u64)
            .wrapping_sub((begin_ns as f64 / speed) as u64);
        self.meter.record_epoch(epoch_ns);
        let start = v1::Start { epoch_ns, speed, end_ns: self.end.as_nanos(), begin_ns };
        self.phase = Phase::RealTime { start, pace: v1::Pace::default() };
        self.start_children(start);
        if self.ending != Ending::AsPlanned {
            // An end was asked for during the fast-forward.
            self.begin_shutdown();
            return Ok(());
        }
        (self.options.on_ready)(self.recorder.directory())
    }
}
