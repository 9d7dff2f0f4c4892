//! What the children say: their handshakes, and their figures. Only the emulator is trusted.

use anyhow::{Result, bail};
use hoplab_proto::pacing::host_nanos;
use hoplab_proto::v1::refusal::Reason;
use hoplab_proto::v1::{self, report};
use hoplab_proto::{Instant, NodeId};
use serde_json::json;

use super::state::Lab;
use crate::lab::child_table::Stage;
use crate::lab::service::Message;
use crate::runtime::child::Child;

impl Lab<'_> {
    pub(super) fn take(&mut self, child: Child, message: Message) -> Result<()> {
        let seat = self.children.seat(child);
        let report = match message {
            Message::Refused(reason) => return self.refuse(Some(child), reason, 1),
            Message::Joined(commands) if seat.stage == Stage::Launched => {
                (seat.stage, seat.commands, seat.silence) = (Stage::Joined, Some(commands), 0);
                return self.configure();
            }
            Message::Left if seat.commands.take().is_some() && seat.stage != Stage::Done => {
                return self.lose(child);
            }
            Message::Report(report) if seat.commands.is_some() && seat.stage != Stage::Done => {
                report
            }
            _ => return Ok(()),
        };
        seat.silence = 0;
        match (report, child) {
            (report::Kind::Ready(_), _) if seat.stage == Stage::Configured => {
                seat.stage = Stage::Ready;
                self.welcome(child)?;
            }
            (report::Kind::Failed(failed), _) if self.start.is_none() => {
                bail!("{} could not start: {}", child.title(self.plan), failed.message)
            }
            (report::Kind::Failed(failed), Child::Agent(node))
                if seat.stage == Stage::Configured =>
            {
                seat.commands = None;
                let details = json!({ "node": self.plan.name_of(node), "error": failed.message.chars().take(500).collect::<String>() });
                self.recorder.log_event(self.now(), "agent_failed", details)?;
                self.lose(child)?;
            }
            (report::Kind::Progress(progress), _) => {
                seat.is_mpr = progress.is_mpr;
                self.take_progress(child, progress)?;
            }
            (report::Kind::Routes(table), Child::Agent(node)) => {
                self.requests.answer_routes(node, &table.routes)
            }
            (report::Kind::Insight(insight), _) => self.requests.answer_insight(child, insight),
            (report::Kind::App(event), Child::App(number)) => {
                self.recorder.add_app(number, event)?
            }
            (report::Kind::Finished(finished), _) if seat.stage == Stage::Started => {
                (seat.stage, seat.routes) = (Stage::Done, Some(finished.routes));
                if child == Child::Emulator {
                    self.children.0.values_mut().for_each(|seat| seat.silence = 0);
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

    fn take_progress(&mut self, child: Child, progress: v1::Progress) -> Result<()> {
        let due = self.clock().map_or(Instant::ZERO, |clock| clock.due());
        let is_sound = match child {
            Child::Emulator => true,
            Child::Agent(node) => {
                progress.tallies.iter().all(|tally| tally.is_plausible(due, node))
            }
            Child::App(_) => progress.tallies.is_empty(),
        };
        if !is_sound {
            return self.refuse(Some(child), Reason::Malformed, 1);
        }
        if child == Child::Emulator {
            self.pace = progress.pace.unwrap_or(self.pace);
            self.reported = self.now();
        }
        let now = self.now().just_before();
        self.recorder.add_lateness(now.as_secs(), child == Child::Emulator, &progress.lateness_us);
        self.recorder.add_lateness(now.as_secs(), false, &progress.agents_lateness_us);
        if let Some(usage) = self.meter.add(child, &progress) {
            self.recorder.add_usage(now, child.number(self.plan), usage);
        }
        for tally in &progress.tallies {
            self.recorder.add(tally)?;
            if let Child::Agent(node) = child {
                self.requests.pass_on(&self.children, node, &tally.captures);
            }
        }
        if child == Child::Emulator {
            for refusal in &progress.refusals {
                let claimed = refusal.node.map(|node| Child::Agent(NodeId(node as u16)));
                self.refuse(claimed, refusal.reason(), refusal.count)?;
            }
            // The agents count the last second after the emulator has.
            self.recorder.complete_before(progress.complete_before_s.min(now.as_secs()))?;
        }
        Ok(())
    }

    /// Counts it, and logs the first of its kind.
    fn refuse(&mut self, claimed: Option<Child>, reason: Reason, count: u64) -> Result<()> {
        self.meter.refuse(reason, count);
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

    /// A child is ready. The run starts with the last of them, and a replacement at once.
    fn welcome(&mut self, child: Child) -> Result<()> {
        if self.children.seat(Child::Emulator).stage == Stage::Done {
            self.children.seat(child).stage = Stage::Done;
            return Ok(());
        }
        if let Some(start) = self.start {
            let (now, (node, app)) = (self.now(), child.names(self.plan));
            self.children.start(v1::Start {
                begin_ns: now.as_nanos(),
                end_ns: self.end.as_nanos(),
                ..start
            });
            let Child::Agent(id) = child else {
                return self.recorder.log_event(
                    now,
                    "app_runner_returned",
                    json!({ "node": node, "app": app }),
                );
            };
            self.requests.renew(&self.children, id);
            return self.recorder.log_event(now, "agent_restarted", json!({ "node": node }));
        }
        match child {
            Child::Emulator => self.configure()?,
            Child::Agent(node) => self.runtime.node_ready(self.plan, &mut self.state, node)?,
            Child::App(_) => {}
        }
        if self.children.all_are(Stage::Ready) {
            self.save()?;
            let epoch_ns = host_nanos() + self.notice().as_nanos() as u64;
            let start = v1::Start {
                epoch_ns,
                speed: self.options.speed,
                end_ns: self.end.as_nanos(),
                begin_ns: 0,
            };
            self.children.start(*self.start.insert(start));
            self.meter.started();
            tracing::info!(
                "{} is up: 1 radio emulator and {} node agents",
                self.plan.name,
                self.plan.nodes.len()
            );
            (self.options.on_ready)(self.recorder.directory())?;
        }
        Ok(())
    }
}
