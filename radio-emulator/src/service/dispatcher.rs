//! Passes frames from the agents to the medium, and notices from the medium to the agents.
//!
//! Frames arrive in the order that the host happens to give them, so they are sorted by model time
//! before the medium sees them. Everything that an agent sends is checked first.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::refusal::Reason;
use hoplab_proto::contract::v1::{self, Cause};
use hoplab_proto::internal::session::Session;
use hoplab_proto::{Class, Envelope, Instant, NodeId, PacketId, RadioFrame, RadioNotice};
use tracing::debug;

use super::connection::AgentConnection;
use super::downlink::Downlink;
use super::server::Inbound;
use crate::debug_log::DroppedFrame;
use crate::medium::{MAX_PAYLOAD, Medium};
use crate::notice::TimedNotice;

/// Once this many bytes of agents' accounts have arrived, a report goes to the orchestrator without
/// waiting for the report interval.
const MAX_ACCOUNT_BYTES: usize = 1 << 17;

/// A frame from an agent that waits to be passed to the medium.
struct PendingFrame {
    /// The model time at which the node handed the frame to its radio.
    at: Instant,
    node: NodeId,
    frame: RadioFrame,
}

/// The medium, the agents that are attached to it, and the session with the orchestrator.
pub struct Dispatcher {
    /// The encoded size of the accounts that have arrived since the last report.
    account_bytes: usize,
    pub medium: Medium,
    pub session: Session,
    /// The attached agents, by node.
    agents: Vec<Option<AgentConnection>>,
    /// Frames from agents that have not been passed to the medium yet.
    frames: Vec<PendingFrame>,
    /// The nodes whose agents are to be told the medium's model time. Each gets an empty message
    /// for that purpose, unless a message with notices tells it first.
    time_requests: Vec<NodeId>,
    /// The clock adjustment after the latest stall of the host, if there has been a stall.
    pace: Option<v1::Pace>,
    /// The refusals since the last report, counted by node and reason.
    refusals: BTreeMap<(Option<NodeId>, Reason), u64>,
}

impl Dispatcher {
    pub fn new(medium: Medium, session: Session, nodes: usize) -> Self {
        let agents = (0..nodes).map(|_| None).collect();
        Self {
            account_bytes: 0,
            medium,
            session,
            agents,
            frames: Vec::new(),
            time_requests: Vec::new(),
            pace: None,
            refusals: BTreeMap::new(),
        }
    }

    /// Whether any agent may still send messages.
    pub fn any_open(&self) -> bool {
        self.agents.iter().flatten().any(|agent| agent.is_open)
    }

    /// Whether so many accounts have arrived that a report should go now, however recent the last
    /// one was.
    pub fn has_account_backlog(&self) -> bool {
        self.account_bytes >= MAX_ACCOUNT_BYTES
    }

    /// A lower bound on the model time of the next notice. It also covers the notices that may
    /// result from frames that have not been passed to the medium yet.
    pub fn earliest_notice(&self) -> Instant {
        self.medium
            .earliest_notice()
            .min(self.frames.first().map_or(Instant::NEVER, |pending| pending.at))
    }

    /// Logs a refused connection, frame or account, and counts it for the next report. `node` is
    /// the node that the peer claimed to be, if it named a valid one.
    fn refuse(&mut self, node: Option<NodeId>, reason: Reason) {
        debug!(
            time = %self.medium.now(),
            node = node.map(|node| self.medium.node_name(node)),
            reason = match reason {
                Reason::Impostor => "impostor",
                Reason::Oversized => "oversized",
                Reason::Malformed => "malformed",
                Reason::Flooding => "flooding",
            },
            "agent refused"
        );
        *self.refusals.entry((node, reason)).or_default() += 1;
    }

    /// Closes the connection to a node's agent, if one is attached.
    fn disconnect(&mut self, node: NodeId) {
        if let Some(agent) = self.agents[node.index()].take() {
            agent.disconnect(node, &mut self.medium);
        }
    }

    /// Handles one message from the server's connection tasks.
    pub fn handle_inbound(&mut self, message: Inbound) {
        match message {
            Inbound::Attached { node, downlink, sends_accounts } => {
                self.attach(node, downlink, sends_accounts)
            }
            Inbound::Message { node, uplink, is_within_limit } => {
                self.handle_uplink(node, uplink, is_within_limit)
            }
            Inbound::Closed(node) => self.handle_closed(node),
            Inbound::Refused(node, reason) => self.refuse(node, reason),
        }
    }

    /// Connects a node's agent, in place of any earlier one.
    fn attach(&mut self, node: NodeId, downlink: Downlink, sends_accounts: bool) {
        let now = self.medium.now();
        debug!(
            time = %now,
            node = self.medium.node_name(node),
            transport = downlink.transport(),
            sends_accounts,
            "agent attached"
        );
        self.disconnect(node);
        let agent =
            self.agents[node.index()].insert(AgentConnection::new(downlink, sends_accounts));

        // A new agent takes its node to be on and its clock to be right, unless it is told.
        if !self.medium.is_on(node) {
            let notice = RadioNotice::Power(false);
            agent.send(&[TimedNotice { at: now, node, notice }], now, self.pace);
        } else if self.pace.is_some() {
            agent.send(&[], now, self.pace);
        }
    }

    /// Handles the end of an agent's stream. An agent that has finished stays attached, so that it
    /// gets the notices that are still due. Any other agent has died, and is disconnected.
    fn handle_closed(&mut self, node: NodeId) {
        let Some(agent) = &mut self.agents[node.index()] else { return };
        debug!(
            time = %self.medium.now(),
            node = self.medium.node_name(node),
            finished = agent.is_finished,
            "agent detached"
        );
        if agent.is_finished {
            agent.is_open = false;
        } else {
            self.disconnect(node);
        }
    }

    /// Checks an agent's message, keeps its valid frames for [`Self::step`], and records its
    /// account. If the message exceeds the agent's rate limit, its frames are dropped.
    fn handle_uplink(&mut self, node: NodeId, uplink: v1::Uplink, is_within_limit: bool) {
        let due = self.session.clock.due();
        let now = self.medium.now();
        for timed in uplink.frames {
            let at = Instant::from_nanos(timed.at_ns).min(due);
            self.session.note_lateness(due, at);
            // Even a malformed frame is counted, under the id that it claims.
            let id = timed.frame.as_ref().and_then(|frame| PacketId::from_bits(frame.packet_id));
            let (dropped, reason) = match timed.frame.and_then(v1::Frame::into_plain) {
                None => {
                    let dropped = DroppedFrame {
                        node,
                        to: None,
                        network: None,
                        envelope: Envelope::new(Class::Application, id),
                        flow_sent_at: None,
                        cause: Cause::Malformed,
                    };
                    (dropped, Reason::Malformed)
                }
                Some(frame) if frame.payload.len() > MAX_PAYLOAD => {
                    (DroppedFrame::new(node, &frame, Cause::Malformed), Reason::Oversized)
                }
                Some(frame) if !is_within_limit => {
                    (DroppedFrame::new(node, &frame, Cause::QueueFull), Reason::Flooding)
                }
                Some(frame) => {
                    let at = at.min(self.session.last_moment());
                    self.frames.push(PendingFrame { at, node, frame });
                    continue;
                }
            };
            self.medium.record_drop(now, DroppedFrame { network: None, ..dropped });
            self.refuse(Some(node), reason);
        }
        let Some(agent) = &mut self.agents[node.index()] else { return };
        if uplink.wants_time {
            agent.wants_time = true;
            self.time_requests.push(node);
        }
        self.account_bytes += uplink.account.as_ref().map_or(0, prost::Message::encoded_len);
        if let Some(v1::Account { tallies, handled, held, is_last, lateness_us, flush_ids }) =
            uplink.account
        {
            let held = v1::Tally { drops: held, ..Default::default() };
            if !tallies
                .iter()
                .chain([&held])
                .all(|tally| tally.is_plausible(due, node) && tally.captures.is_empty())
            {
                return self.refuse(Some(node), Reason::Malformed);
            }
            agent.record_account(handled, held.drops, is_last);
            self.medium.stats_mut().extend(tallies);
            self.session.progress.agents_lateness_us.extend(lateness_us);
            let flushed = flush_ids.into_iter().map(|id| v1::Flushed { node: node.0.into(), id });
            self.session.progress.flushed.extend(flushed);
        }
    }

    /// Sets the emulator's model clock back to the medium's time after the host has stalled, and
    /// arranges for every agent to be told to do the same. Jumping over the stall instead would
    /// leave a gap in which routers heard nothing and radios sent nothing.
    pub fn recover_from_stall(&mut self) {
        let due = self.session.clock.due();
        let from = self.medium.now();
        self.session.note_delay(due, from);
        let pace = *self.pace.insert(v1::Pace { due_ns: due.as_nanos(), from_ns: from.as_nanos() });
        self.session.clock.catch_up(pace);
        self.time_requests = (0..self.agents.len() as u16).map(NodeId).collect();
        for agent in self.agents.iter_mut().flatten() {
            agent.wants_time = true;
        }
    }

    /// Passes the frames up to `now` to the medium, then advances the medium to `now` if `wake` has
    /// been reached, and sends the resulting notices.
    ///
    /// The frames go first so that a frame that was handed down before its slot began can still use
    /// that slot, even if it reached the emulator later.
    pub fn step(&mut self, now: Instant, wake: Instant) {
        self.frames.sort_by_key(|pending| pending.at);
        let due_count = self.frames.partition_point(|pending| pending.at <= now);
        for PendingFrame { at, node, frame } in self.frames.drain(..due_count) {
            self.medium.handle_radio_frame(at.min(self.session.last_moment()), node, frame);
        }
        if now >= wake {
            self.medium.handle_timeout(now.min(self.session.last_moment()));
        }
        self.send_notices(now);
    }

    /// Sends each agent all of its pending notices in one message. A frame for an agent that is
    /// stalled or not attached is counted as dropped.
    fn send_notices(&mut self, now: Instant) {
        let mut due: Vec<_> = std::iter::from_fn(|| self.medium.poll_radio_notice()).collect();
        due.sort_by_key(|timed| timed.node);
        for batch in due.chunk_by(|a, b| a.node == b.node) {
            let agent = self.agents[batch[0].node.index()].as_mut();
            if agent.is_some_and(|agent| agent.send(batch, now, self.pace)) {
                continue;
            }
            for TimedNotice { at, node, notice } in batch {
                if let RadioNotice::Frame(frame) = notice {
                    let dropped = DroppedFrame::new(*node, frame, Cause::AgentStalled);
                    self.medium.record_drop(*at, dropped);
                }
            }
        }
        for node in self.time_requests.drain(..) {
            if let Some(agent) = self.agents[node.index()].as_mut().filter(|agent| agent.wants_time)
            {
                agent.send(&[], now, self.pace);
            }
        }
    }

    /// Adds the refusals and the clock adjustment to the next report. They are not part of the
    /// medium's statistics.
    pub fn prepare_report(&mut self) {
        let refusals =
            std::mem::take(&mut self.refusals).into_iter().map(|((node, reason), count)| {
                v1::Refusal { reason: reason.into(), node: node.map(|node| node.0.into()), count }
            });
        self.session.progress.refusals.extend(refusals);
        self.session.progress.pace = self.pace;
        self.account_bytes = 0;
    }

    /// Ends the run: delivers what is still due, disconnects the agents and sends the last report.
    pub async fn finish(mut self) -> anyhow::Result<()> {
        self.step(Instant::NEVER, Instant::NEVER);
        self.medium.finish();
        for node in 0..self.agents.len() as u16 {
            self.disconnect(NodeId(node));
        }
        self.prepare_report();
        self.session.finish(self.medium.stats_mut(), Vec::new()).await
    }
}
