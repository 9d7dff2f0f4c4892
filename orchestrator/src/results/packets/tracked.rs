//! Reads the tallies' reports on tracked packets: those of applications, replays and MGEN scripts.
//!
//! A packet's origin reports what it is, and other nodes and the medium report only its id. This
//! file works out who should receive the packet and where it counts, and [`PacketTable`] follows it
//! from there.

use anyhow::Result;
use hoplab_proto::contract::v1::{self, Cause, SentPacket, Tally};
use hoplab_proto::{Dscp, Instant, NodeId, PacketId};
use rustc_hash::FxHashSet;

use super::conversations::ConversationTable;
use super::groups::Groups;
use super::kernels::{Kernels, UnseenLoss};
use super::recording::RecordingWriter;
use super::table::{PacketTable, Receivers, Report, ReportKind};
use crate::results::directory::Directory;
use crate::results::packet_event::{EventSink, Loss, Outcome, PacketEvent, Subject, TcpCounts};
use crate::topology::{PacketFacts, Plan};

/// Turns the reports on tracked packets, and the kernels' counters, into [`PacketEvent`]s.
pub struct TrackedPackets<'a> {
    plan: &'a Plan,
    table: PacketTable,
    groups: Groups,
    /// When the flows with `start: routed` have started.
    pub routed_at: Option<Instant>,
    /// The recording for `replay`, if the nodes can run applications.
    recording: Option<RecordingWriter>,
    pub conversations: ConversationTable,
    pub kernels: Kernels,
    /// Tallies with the drops that no agent has counted, until the caller empties this list.
    pub further_drops: Vec<Tally>,
}

/// Returns a sink that counts each event in its conversation, and then passes it on.
fn with_conversations(
    conversations: &mut ConversationTable,
    sink: &mut EventSink,
) -> impl FnMut(&PacketEvent) {
    move |event| {
        conversations.record(event);
        sink(event);
    }
}

impl<'a> TrackedPackets<'a> {
    /// `can_agents_die` says whether a packet can vanish without any report.
    pub fn new(plan: &'a Plan, directory: &Directory, can_agents_die: bool) -> Result<Self> {
        Ok(Self {
            plan,
            table: PacketTable::new(plan.nodes.len(), can_agents_die),
            groups: Groups::default(),
            routed_at: None,
            recording: plan
                .has_kernels()
                .then(|| RecordingWriter::create(plan, directory))
                .transpose()?,
            conversations: ConversationTable::default(),
            kernels: Kernels::new(plan),
            further_drops: Vec::new(),
        })
    }

    /// Handles a tally's reports on tracked packets, multicast groups and the node's kernel.
    pub fn add(&mut self, tally: &Tally, sink: &mut EventSink) -> Result<()> {
        if let Some(node) = tally.node.and_then(|index| self.plan.node_at(index)) {
            for groups in &tally.groups {
                self.set_groups(node, groups)?;
            }
            for packet in &tally.sent {
                self.add_sent(node, packet, sink)?;
            }
            if !tally.arrived.is_empty() {
                self.add_arrivals(node, tally, sink);
            }
            self.kernels.add_taken(node, tally.device_packets);
            for &counters in &tally.kernel {
                for loss in self.kernels.add_counters(node, counters) {
                    self.add_kernel_loss(node, loss, sink);
                }
            }
        }
        for lost in &tally.lost {
            if let (Some(id), Some(node)) =
                (PacketId::from_bits(lost.id), self.plan.node_at(lost.node))
            {
                let at = Instant::from_secs(tally.second);
                let report = Report { id, at, node, kind: ReportKind::Dropped(lost.cause()) };
                self.table.apply(report, &mut with_conversations(&mut self.conversations, sink));
            }
        }
        Ok(())
    }

    fn add_arrivals(&mut self, node: NodeId, tally: &Tally, sink: &mut EventSink) {
        let unread = FxHashSet::from_iter(tally.unread.iter().copied());
        let sink = &mut with_conversations(&mut self.conversations, sink);
        for (bits, &at_ns) in tally.arrived.iter().zip(&tally.arrived_at_ns) {
            let Some(id) = PacketId::from_bits(*bits) else { continue };
            let kind = if unread.contains(bits) { ReportKind::Unread } else { ReportKind::Arrived };
            self.table.apply(Report { id, at: Instant::from_nanos(at_ns), node, kind }, sink);
        }
    }

    fn add_kernel_loss(&mut self, node: NodeId, loss: UnseenLoss, sink: &mut EventSink) {
        let conversation = Some(self.conversations.index_of_unseen(node));
        let subject = Subject::Apps { measures: self.kernels.measures(node), conversation };
        report_unseen(subject, node, loss, &mut with_conversations(&mut self.conversations, sink));
        self.add_further_drops(loss.at, node, loss.cause, loss.count);
    }

    fn add_further_drops(&mut self, at: Instant, node: NodeId, cause: Cause, count: u64) {
        self.further_drops.push(Tally {
            second: at.as_secs(),
            node: Some(node.0.into()),
            drops: vec![v1::Dropped { cause: cause.into(), count, ..Default::default() }],
            ..Default::default()
        });
    }

    fn set_groups(&mut self, node: NodeId, groups: &v1::Groups) -> Result<()> {
        let addresses = groups.addresses.iter().filter_map(|bytes| v1::address_from_bytes(bytes));
        let changes = self.groups.set(node, &addresses.collect());
        if let Some(recording) = &mut self.recording {
            let at = Instant::from_nanos(groups.at_ns);
            for change in changes {
                recording.add_membership(self.plan, at, node, change)?;
            }
        }
        Ok(())
    }

    fn add_sent(&mut self, from: NodeId, packet: &SentPacket, sink: &mut EventSink) -> Result<()> {
        let plan = self.plan;
        let sent = Instant::from_nanos(packet.at_ns);
        let flow = packet.flow.map(|flow| flow as usize);
        let Some(id) = PacketId::from_bits(packet.id) else { return Ok(()) };
        let Some(destination) = v1::address_from_bytes(&packet.destination) else { return Ok(()) };
        if flow.is_some_and(|flow| flow >= plan.flows.len()) {
            return Ok(());
        }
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
        if self.table.has_had(id) {
            // This is the report of a datagram's last fragment, which gives the whole size.
            self.table.set_size(id, packet.payload_bytes);
            return Ok(());
        }

        let subject = match flow {
            Some(flow) => Subject::Flow(flow),
            None => self.subject(&facts, sink),
        };
        // A script's memberships are in its own time, which starts late with `start: routed`.
        let delay = flow.map(|flow| plan.flows[flow].delay(self.routed_at)).unwrap_or_default();
        let planned_at = Instant::ZERO + (sent - (Instant::ZERO + delay));
        let (receivers, expected) =
            match self.groups.receivers(plan, from, destination, flow, planned_at) {
                Some(nodes) => {
                    let count = nodes.len();
                    (Receivers::Many(nodes), count)
                }
                None => (Receivers::One(facts.to), 1),
            };
        let tcp = TcpCounts {
            connections: packet.opens_connection.into(),
            retransmissions: packet.is_retransmission.into(),
            resets: packet.is_reset.into(),
        };
        let is_flood = matches!(receivers, Receivers::Many(_));
        let outcome = Outcome::Sent { count: 1, expected, tcp };
        let sink = &mut with_conversations(&mut self.conversations, sink);
        sink(&PacketEvent { subject, is_flood, sent, at: sent, outcome });
        self.table.insert(id, sent, subject, packet.payload_bytes, receivers, sink);
        Ok(())
    }

    /// Returns where an application's packet counts.
    fn subject(&mut self, facts: &PacketFacts, sink: &mut EventSink) -> Subject {
        let matching =
            self.plan.measures.iter().enumerate().filter(|(_, measure)| measure.matches(facts));
        let measures = matching.map(|(index, _)| 1 << index).sum();
        if let Some((new, earlier_losses)) = self.kernels.add_measures(facts.from, measures) {
            for loss in earlier_losses {
                let subject = Subject::Apps { measures: new, conversation: None };
                report_unseen(subject, facts.from, loss, sink);
            }
        }
        Subject::Apps { measures, conversation: Some(self.conversations.index_of(facts)) }
    }

    /// Settles what can be settled at `now`, and writes the recording so far. With `is_over`, the
    /// run has ended and no report will follow.
    pub fn settle(&mut self, now: Instant, is_over: bool, sink: &mut EventSink) -> Result<()> {
        self.table.settle(now, is_over, &mut with_conversations(&mut self.conversations, sink));
        for (node, count) in std::mem::take(&mut self.table.unread_by_node) {
            self.add_further_drops(now, node, Cause::Unread, count);
        }
        self.recording.as_mut().map_or(Ok(()), RecordingWriter::flush)
    }
}

/// Counts the packets that a node's kernel has lost, as sent and as lost.
fn report_unseen(subject: Subject, node: NodeId, unseen: UnseenLoss, sink: &mut EventSink) {
    let UnseenLoss { at, cause, count } = unseen;
    for outcome in [
        Outcome::Sent { count, expected: count, tcp: TcpCounts::default() },
        Outcome::Lost { count, loss: Loss { cause, node: Some(node) } },
        Outcome::Unidentified { count },
    ] {
        sink(&PacketEvent { subject, is_flood: false, sent: at, at, outcome });
    }
}
