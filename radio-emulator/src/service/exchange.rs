//! What passes between the agents and the medium, in the model's order. Nothing that an agent says
//! is taken unchecked.

use std::collections::BTreeMap;

use hoplab_proto::session::Session;
use hoplab_proto::v1::refusal::Reason;
use hoplab_proto::v1::{self, Cause};
use hoplab_proto::{Class, Frame, Instant, NodeId, Notice};

use super::attachment::Attachment;
use super::server::Inbound;
use crate::medium::{MAX_PAYLOAD, Medium};

/// So much of the agents' accounts goes to the orchestrator at once.
const MAX_ACCOUNT_BYTES: usize = 1 << 17;

pub struct Exchange {
    account_bytes: usize,
    pub medium: Medium,
    pub session: Session,
    agents: Vec<Option<Attachment>>,
    /// Frames whose time the medium has yet to reach.
    frames: Vec<(Instant, NodeId, Frame)>,
    /// The agents that may be due a message without a notice.
    askers: Vec<NodeId>,
    pace: Option<v1::Pace>,
    refusals: BTreeMap<(Option<NodeId>, Reason), u64>,
}

impl Exchange {
    pub fn new(medium: Medium, session: Session, nodes: usize) -> Self {
        let agents = (0..nodes).map(|_| None).collect();
        Self {
            account_bytes: 0,
            medium,
            session,
            agents,
            frames: Vec::new(),
            askers: Vec::new(),
            pace: None,
            refusals: BTreeMap::new(),
        }
    }

    pub fn any_open(&self) -> bool {
        self.agents.iter().flatten().any(|agent| agent.is_open)
    }

    /// Whether it is time for a report, however recent the last.
    pub fn is_full(&self) -> bool {
        self.account_bytes >= MAX_ACCOUNT_BYTES
    }

    /// No notice is due before this.
    pub fn earliest_notice(&self) -> Instant {
        self.medium
            .earliest_notice()
            .min(self.frames.first().map_or(Instant::NEVER, |frame| frame.0))
    }

    fn refuse(&mut self, node: Option<NodeId>, reason: Reason) {
        *self.refusals.entry((node, reason)).or_default() += 1;
    }

    fn dismiss(&mut self, node: NodeId) {
        if let Some(agent) = self.agents[node.index()].take() {
            agent.dismiss(self.medium.now(), self.medium.stats());
        }
    }

    pub fn take(&mut self, message: Inbound) {
        match message {
            Inbound::Attached(node, downlink, gives_accounts) => {
                self.dismiss(node);
                let (agent, now) = (
                    self.agents[node.index()].insert(Attachment::new(downlink, gives_accounts)),
                    self.medium.now(),
                );
                let notice = (!self.medium.is_on(node)).then_some((now, &Notice::Power(false)));
                if notice.is_some() || self.pace.is_some() {
                    agent.send(notice.into_iter(), now, self.pace);
                }
            }
            Inbound::Message(node, uplink, is_within_budget) => {
                self.take_uplink(node, uplink, is_within_budget)
            }
            Inbound::Closed(node) => match &mut self.agents[node.index()] {
                Some(agent) if agent.is_finished => agent.is_open = false,
                _ => self.dismiss(node),
            },
            Inbound::Refused(node, reason) => self.refuse(node, reason),
        }
    }

    fn take_uplink(&mut self, node: NodeId, uplink: v1::Uplink, is_within_budget: bool) {
        let (due, now) = (self.session.clock.due(), self.medium.now());
        for timed in uplink.frames {
            let at = Instant::from_nanos(timed.at_ns).min(due);
            self.session.note_lateness(due, at);
            let (class, reason, cause) = match timed.frame.and_then(v1::Frame::into_plain) {
                None => (Class::Application, Reason::Malformed, Cause::Malformed),
                Some(frame) if frame.payload.len() > MAX_PAYLOAD => {
                    (frame.class, Reason::Oversized, Cause::Malformed)
                }
                Some(frame) if !is_within_budget => {
                    (frame.class, Reason::Flooding, Cause::QueueFull)
                }
                Some(frame) => {
                    self.frames.push((at.min(self.session.last_moment()), node, frame));
                    continue;
                }
            };
            self.medium.stats().dropped(now, None, class, cause);
            self.refuse(Some(node), reason);
        }
        let Some(agent) = &mut self.agents[node.index()] else { return };
        if uplink.wants_time {
            agent.wants_time = true;
            self.askers.push(node);
        }
        self.account_bytes += uplink.account.as_ref().map_or(0, prost::Message::encoded_len);
        if let Some(v1::Account { tallies, handled, held, is_last, lateness_us }) = uplink.account {
            let held = v1::Tally { drops: held, ..Default::default() };
            if !tallies
                .iter()
                .chain([&held])
                .all(|tally| tally.is_plausible(due, node) && tally.captures.is_empty())
            {
                return self.refuse(Some(node), Reason::Malformed);
            }
            agent.settle(handled, held.drops, is_last);
            self.medium.stats().extend(tallies);
            self.session.progress.agents_lateness_us.extend(lateness_us);
        }
    }

    /// The host has stalled. All go on from where the medium stands, rather than leap over the gap,
    /// in which routers would have heard nothing and radios sent nothing.
    pub fn slip(&mut self) {
        let (due, from) = (self.session.clock.due(), self.medium.now());
        self.session.note_delay(due, from);
        let pace = *self.pace.insert(v1::Pace { due_ns: due.as_nanos(), from_ns: from.as_nanos() });
        self.session.clock.set_pace(pace);
        self.askers = (0..self.agents.len() as u16).map(NodeId).collect();
        self.agents.iter_mut().flatten().for_each(|agent| agent.wants_time = true);
    }

    /// Takes in all that has come, and only then lets time pass, if `wake` has. A frame that was
    /// handed down before its slot began can so still use it, although it got here later.
    pub fn step(&mut self, now: Instant, wake: Instant) {
        self.frames.sort_by_key(|(at, ..)| *at);
        let ripe = self.frames.partition_point(|(at, ..)| *at <= now);
        for (at, node, frame) in self.frames.drain(..ripe) {
            self.medium.handle_frame(at.min(self.session.last_moment()), node, frame);
        }
        if now >= wake {
            self.medium.handle_timeout(now.min(self.session.last_moment()));
        }
        self.send_notices(now);
    }

    /// Sends each agent all that is due for it in one message.
    fn send_notices(&mut self, now: Instant) {
        let mut due: Vec<_> = std::iter::from_fn(|| self.medium.poll_notice()).collect();
        due.sort_by_key(|(_, node, _)| *node);
        for batch in due.chunk_by(|a, b| a.1 == b.1) {
            let notices = batch.iter().map(|(at, _, notice)| (*at, notice));
            if !self.agents[batch[0].1.index()]
                .as_mut()
                .is_some_and(|agent| agent.send(notices.clone(), now, self.pace))
            {
                for (at, notice) in notices {
                    if let Notice::Frame(frame) = notice {
                        self.medium.stats().dropped(
                            at,
                            Some(frame.network),
                            frame.class,
                            Cause::AgentStalled,
                        );
                    }
                }
            }
        }
        for node in self.askers.drain(..) {
            if let Some(agent) = self.agents[node.index()].as_mut().filter(|agent| agent.wants_time)
            {
                agent.send(std::iter::empty(), now, self.pace);
            }
        }
    }

    /// Puts what is not in the ledger into the next report.
    pub fn prepare_report(&mut self) {
        let refusals =
            std::mem::take(&mut self.refusals).into_iter().map(|((node, reason), count)| {
                v1::Refusal { reason: reason.into(), node: node.map(|node| node.0.into()), count }
            });
        self.session.progress.refusals.extend(refusals);
        (self.session.progress.pace, self.account_bytes) = (self.pace, 0);
    }

    pub async fn finish(mut self) -> anyhow::Result<()> {
        self.step(Instant::NEVER, Instant::NEVER);
        self.medium.finish();
        (0..self.agents.len() as u16).for_each(|node| self.dismiss(NodeId(node)));
        self.prepare_report();
        self.session.finish(self.medium.stats(), Vec::new()).await
    }
}
