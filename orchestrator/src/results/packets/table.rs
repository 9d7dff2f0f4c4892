//! The table of the tracked packets that are on their way.

use anyhow::Result;
use hoplab_proto::contract::v1::{self, Cause, SentPacket, Tally};
use hoplab_proto::{Dscp, Duration, Instant, NodeId, PacketId};
use rustc_hash::FxHashMap;

use super::conversations::ConversationTable;
use super::groups::{Groups, NodeSet};
use super::recording::RecordingWriter;
use crate::results::directory::Directory;
use crate::results::packet_event::{Loss, Outcome, PacketEvent, Subject};
use crate::topology::{PacketFacts, Plan};

/// The most packets in the table, and the most reports that wait for their packet. When the table
/// is full, its older half is given up.
const MAX_PACKETS: usize = 1 << 20;
/// How long after its sending a unicast packet of which nothing is heard counts as lost with an
/// agent.
const UNICAST_TIMEOUT: Duration = Duration::from_secs(3600);
/// How long after its sending a broadcast or a multicast can still count as received.
const FLOOD_TIMEOUT: Duration = Duration::from_secs(300);
/// How long after a packet's loss a copy of it can still count as received.
const COPY_TIMEOUT: Duration = Duration::from_secs(30);
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

enum State {
    /// The packet is on its way to this node, or to an address that belongs to no node.
    Unicast(Option<NodeId>),
    Lost(Loss),
    /// These receivers have yet to get the packet.
    Flood(NodeSet),
}

struct Entry {
    sent: Instant,
    expires_at: Instant,
    subject: Subject,
    payload_bytes: u32,
    state: State,
}

/// A node's or the medium's report that a packet has arrived (`cause` is `None`) or was dropped.
#[derive(Clone, Copy)]
struct Report {
    id: PacketId,
    at: Instant,
    node: NodeId,
    cause: Option<Cause>,
}

/// Turns tallies into [`PacketEvent`]s, which collect in `events`.
pub struct PacketTable<'a> {
    plan: &'a Plan,
    entries: FxHashMap<PacketId, Entry>,
    /// The latest packet that each node has reported sending.
    latest: Vec<Option<PacketId>>,
    /// The reports that came before their packet's origin had reported it.
    early: Vec<Report>,
    next_sweep: Instant,
    groups: Groups,
    /// When the flows with `start: routed` have started.
    pub routed_at: Option<Instant>,
    /// The recording for `replay`, if the nodes can run applications.
    recording: Option<RecordingWriter>,
    pub conversations: ConversationTable,
    /// What has happened since the caller last emptied this list.
    pub events: Vec<PacketEvent>,
}

impl<'a> PacketTable<'a> {
    pub fn new(plan: &'a Plan, directory: &Directory) -> Result<Self> {
        Ok(Self {
            plan,
            entries: FxHashMap::default(),
            latest: vec![None; plan.nodes.len()],
            early: Vec::new(),
            next_sweep: Instant::ZERO,
            groups: Groups::default(),
            routed_at: None,
            recording: plan
                .has_kernels()
                .then(|| RecordingWriter::create(plan, directory))
                .transpose()?,
            conversations: ConversationTable::default(),
            events: Vec::new(),
        })
    }

    fn node(&self, index: u32) -> Option<NodeId> {
        Some(self.plan.nodes.get(index as usize)?.id)
    }

    /// Handles a tally's reports on tracked packets and multicast groups.
    pub fn add(&mut self, tally: &Tally) -> Result<()> {
        if let Some(node) = tally.node.and_then(|index| self.node(index)) {
            for groups in &tally.groups {
                self.set_groups(node, groups)?;
            }
            for packet in &tally.sent {
                self.add_sent(node, packet)?;
            }
            for (&bits, &at_ns) in tally.arrived.iter().zip(&tally.arrived_at_ns) {
                if let Some(id) = PacketId::from_bits(bits) {
                    self.apply(Report { id, at: Instant::from_nanos(at_ns), node, cause: None });
                }
            }
        }
        for lost in &tally.lost {
            if let (Some(id), Some(node)) = (PacketId::from_bits(lost.id), self.node(lost.node)) {
                self.apply(Report {
                    id,
                    at: Instant::from_secs(tally.second),
                    node,
                    cause: Some(lost.cause()),
                });
            }
        }
        Ok(())
    }

    fn set_groups(&mut self, node: NodeId, groups: &v1::Groups) -> Result<()> {
        let addresses = groups.addresses.iter().filter_map(|bytes| v1::address_from_bytes(bytes));
        let changes = self.groups.set(node, &addresses.collect());
        if let Some(recording) = &mut self.recording {
            for change in changes {
                recording.add_membership(
                    self.plan,
                    Instant::from_nanos(groups.at_ns),
                    node,
                    change,
                )?;
            }
        }
        Ok(())
    }

    fn add_sent(&mut self, from: NodeId, packet: &SentPacket) -> Result<()> {
        let plan = self.plan;
        let at = Instant::from_nanos(packet.at_ns);
        let flow = packet.flow.map(|flow| flow as usize);
        let delay =
            flow.and_then(|flow| plan.flows.get(flow)).map(|flow| flow.delay(self.routed_at));
        let planned_at = Instant::ZERO + (at - (Instant::ZERO + delay.unwrap_or_default()));
        let (Some(id), Some(destination), true) = (
            PacketId::from_bits(packet.id),
            v1::address_from_bytes(&packet.destination),
            flow.is_none_or(|flow| flow < plan.flows.len()),
        ) else {
            return Ok(());
        };
        let facts = PacketFacts {
            from,
            destination,
            to: plan.owner_of(destination),
            protocol: packet.protocol as u8,
            port: packet.port.map(|port| port as u16),
            dscp: Dscp::from_tos(packet.tos as u8),
        };
        if let (Some(recording), None, false) = (&mut self.recording, flow, packet.is_partial) {
            recording.add_packet(plan, &facts, packet)?;
        }
        if self.latest[from.index()] >= Some(id) {
            // This is the report of a datagram's last fragment, which gives the whole size.
            self.entries.entry(id).and_modify(|entry| entry.payload_bytes = packet.payload_bytes);
            return Ok(());
        }
        self.latest[from.index()] = Some(id);
        let subject = flow.map_or_else(|| self.subject(&facts), |flow| Subject::Flow(flow as u16));
        let (expected, timeout, state) =
            match self.groups.receivers(plan, from, destination, flow, planned_at) {
                Some(receivers) => (receivers.len(), FLOOD_TIMEOUT, State::Flood(receivers)),
                None => (1, UNICAST_TIMEOUT, State::Unicast(facts.to)),
            };
        let tcp = [packet.opens_connection, packet.is_retransmission, packet.is_reset];
        let is_flood = matches!(state, State::Flood(_));
        self.events.push(PacketEvent {
            at,
            subject,
            is_flood,
            outcome: Outcome::Sent { expected, tcp },
        });
        if self.entries.len() >= MAX_PACKETS {
            let mut times = Vec::from_iter(self.entries.values().map(|entry| entry.sent));
            let median = *times.select_nth_unstable(MAX_PACKETS / 2).1;
            self.give_up(at, |entry| entry.sent <= median);
        }
        if expected > 0 {
            let expires_at = at + timeout;
            let payload_bytes = packet.payload_bytes;
            self.entries.insert(id, Entry { sent: at, expires_at, subject, payload_bytes, state });
        }
        Ok(())
    }

    fn subject(&mut self, facts: &PacketFacts) -> Subject {
        let matching =
            self.plan.measures.iter().enumerate().filter(|(_, measure)| measure.matches(facts));
        let measures = matching.map(|(index, _)| 1 << index).sum();
        Subject::Apps { measures, conversation: self.conversations.index_of(facts) }
    }

    /// Applies a report. A duplicate, and the loss of a further fragment or copy, change nothing.
    fn apply(&mut self, report: Report) {
        let Report { id, at, node, cause } = report;
        let Some(entry) = self.entries.get_mut(&id) else {
            let is_early =
                self.latest.get(id.origin().index()).is_some_and(|&latest| latest < Some(id));
            if is_early && self.early.len() < MAX_PACKETS {
                self.early.push(report);
            }
            return;
        };
        let Entry { sent, subject, payload_bytes, .. } = *entry;
        let arrived = |earlier_loss| Outcome::Arrived { sent, payload_bytes, earlier_loss };
        let is_flood = matches!(entry.state, State::Flood(_));
        let (outcome, is_done) = match (&mut entry.state, cause) {
            (State::Flood(waiting), None) => match waiting.remove(node) {
                true => (arrived(None), waiting.len() == 0),
                false => return,
            },
            (State::Unicast(to), None) if to.is_none_or(|to| to == node) => (arrived(None), true),
            (State::Lost(loss), None) => (arrived(Some(*loss)), true),
            (State::Unicast(_), Some(cause)) => {
                let loss = Loss { cause, node: Some(node) };
                entry.state = State::Lost(loss);
                entry.expires_at = at + COPY_TIMEOUT;
                (Outcome::Lost(loss), false)
            }
            _ => return,
        };
        self.events.push(PacketEvent { at, subject, is_flood, outcome });
        if is_done {
            self.entries.remove(&id);
        }
    }

    /// Forgets the packets that `is_old` picks. Every drop is reported, so a unicast packet that is
    /// still on its way was in an agent that died.
    fn give_up(&mut self, at: Instant, is_old: impl Fn(&Entry) -> bool) {
        for (_, Entry { subject, state, .. }) in self.entries.extract_if(|_, entry| is_old(entry)) {
            if let State::Unicast(_) = state {
                let outcome = Outcome::Lost(Loss { cause: Cause::AgentStalled, node: None });
                self.events.push(PacketEvent { at, subject, is_flood: false, outcome });
            }
        }
    }

    /// Applies the reports that came early, forgets the packets whose time is up at `now`, and
    /// writes the recording so far. With `is_over`, the run has ended and every packet's time is
    /// up.
    pub fn settle(&mut self, now: Instant, is_over: bool) -> Result<()> {
        for report in std::mem::take(&mut self.early) {
            self.apply(report);
        }
        if is_over || now >= self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            self.give_up(now, |entry| is_over || entry.expires_at <= now);
            self.early.retain(|report| report.at + FLOOD_TIMEOUT > now);
        }
        if let Some(recording) = &mut self.recording {
            recording.flush()?;
        }
        Ok(())
    }
}
