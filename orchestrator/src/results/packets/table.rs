//! The table of the tracked packets that are on their way. It gives each packet one outcome for
//! each receiver, whatever fragments and copies the packet had.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Instant, NodeId, PacketId};
use rustc_hash::FxHashMap;

use super::groups::NodeSet;
use crate::results::packet_event::{EventSink, Loss, Outcome, PacketEvent, Subject};

/// The most packets in the table, and the most reports that wait for their packet.
const MAX_PACKETS: usize = 1 << 20;
/// How long after its sending a unicast packet of which nothing is heard counts as lost with an
/// agent.
const UNICAST_TIMEOUT: Duration = Duration::from_secs(3600);
/// How long after its sending a broadcast or a multicast can still count as received, and how long
/// after a unicast's loss a copy of it can.
const COPY_TIMEOUT: Duration = Duration::from_secs(300);
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

/// Who has yet to get a packet.
pub enum Receivers {
    /// This node, or whichever has the address if it belongs to no node.
    One(Option<NodeId>),
    Many(NodeSet),
}

struct Entry {
    sent: Instant,
    expires_at: Instant,
    subject: Subject,
    payload_bytes: u32,
    receivers: Receivers,
    /// The loss under which a unicast counts, unless a copy of it arrives.
    loss: Option<Loss>,
}

impl Entry {
    fn event<'a>(&self, at: Instant, outcome: Outcome<'a>) -> PacketEvent<'a> {
        let is_flood = matches!(self.receivers, Receivers::Many(_));
        PacketEvent { subject: self.subject, is_flood, sent: self.sent, at, outcome }
    }
}

/// A node's or the medium's report on a packet.
#[derive(Clone, Copy)]
pub struct Report {
    pub id: PacketId,
    pub at: Instant,
    pub node: NodeId,
    pub kind: ReportKind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ReportKind {
    Arrived,
    /// The packet has arrived, but no program could read it.
    Unread,
    Dropped(Cause),
}

pub struct PacketTable {
    entries: FxHashMap<PacketId, Entry>,
    max_packets: usize,
    unicast_timeout: Duration,
    /// The latest packet that each node has reported sending.
    latest: Vec<Option<PacketId>>,
    /// The reports that came before their packet's origin had reported it.
    early: Vec<Report>,
    next_sweep: Instant,
    /// The unicast packets that were lost unread at each node, until the caller empties this map.
    pub unread_by_node: BTreeMap<NodeId, u64>,
}

impl PacketTable {
    /// Creates the table for a lab of this many nodes. Unless its agents can die, every drop is
    /// reported, so a unicast of which nothing is heard is still on its way.
    pub fn new(nodes: usize, can_agents_die: bool) -> Self {
        Self {
            entries: FxHashMap::default(),
            max_packets: MAX_PACKETS,
            unicast_timeout: if can_agents_die { UNICAST_TIMEOUT } else { Duration::FOREVER },
            latest: vec![None; nodes],
            early: Vec::new(),
            next_sweep: Instant::ZERO,
            unread_by_node: BTreeMap::new(),
        }
    }

    /// Whether a packet's origin has reported this packet or a later one.
    pub fn has_had(&self, id: PacketId) -> bool {
        self.latest.get(id.origin().index()).is_none_or(|&latest| latest >= Some(id))
    }

    pub fn set_size(&mut self, id: PacketId, payload_bytes: u32) {
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.payload_bytes = payload_bytes;
        }
    }

    /// Starts to follow a packet that the table has not had.
    pub fn insert(
        &mut self,
        id: PacketId,
        sent: Instant,
        subject: Subject,
        payload_bytes: u32,
        receivers: Receivers,
        sink: &mut EventSink,
    ) {
        self.latest[id.origin().index()] = Some(id);
        let timeout = match &receivers {
            Receivers::One(_) => self.unicast_timeout,
            Receivers::Many(nodes) if nodes.len() == 0 => return,
            Receivers::Many(_) => COPY_TIMEOUT,
        };
        if self.entries.len() >= self.max_packets {
            self.make_room(sent, sink);
        }
        let expires_at = sent + timeout;
        let entry = Entry { sent, expires_at, subject, payload_bytes, receivers, loss: None };
        self.entries.insert(id, entry);
    }

    /// Forgets the older half of the packets of whatever has filled the table. Other traffic keeps
    /// its packets, and so do those that are on their way if lost ones have filled it.
    fn make_room(&mut self, now: Instant, sink: &mut EventSink) {
        let kind = |entry: &Entry| (entry.subject, entry.loss.is_some());
        let mut times_by_kind = FxHashMap::<_, Vec<Instant>>::default();
        for entry in self.entries.values() {
            times_by_kind.entry(kind(entry)).or_default().push(entry.sent);
        }
        // The kinds that are left alone have less than half of the packets between them.
        let large = self.entries.len() / times_by_kind.len() / 2;
        let mut medians = FxHashMap::default();
        for (kind, mut times) in times_by_kind {
            if times.len() >= large {
                let middle = times.len() / 2;
                medians.insert(kind, *times.select_nth_unstable(middle).1);
            }
        }
        let is_old = |entry: &Entry| medians.get(&kind(entry)).is_some_and(|&it| entry.sent <= it);
        self.give_up(now, Cause::Untracked, is_old, sink);
    }

    /// Applies a report. A duplicate, and the loss of a further fragment or copy, change nothing.
    pub fn apply(&mut self, report: Report, sink: &mut EventSink) {
        let Report { id, at, node, kind } = report;
        let Some(entry) = self.entries.get_mut(&id) else {
            if !self.has_had(id) && self.early.len() < self.max_packets {
                self.early.push(report);
            }
            return;
        };
        if let ReportKind::Dropped(cause) = kind {
            if matches!(entry.receivers, Receivers::One(_)) && entry.loss.is_none() {
                let loss = Loss { cause, node: Some(node) };
                entry.loss = Some(loss);
                entry.expires_at = at + COPY_TIMEOUT;
                sink(&entry.event(at, Outcome::Lost { count: 1, loss }));
            }
            return;
        }

        let (is_receiver, is_last) = match &mut entry.receivers {
            Receivers::One(to) => (to.is_none_or(|to| to == node), true),
            Receivers::Many(waiting) => (waiting.remove(node), waiting.len() == 0),
        };
        if !is_receiver {
            return;
        }
        if let Some(loss) = entry.loss {
            sink(&entry.event(at, Outcome::Recovered { count: 1, loss }));
        }
        if kind == ReportKind::Unread {
            sink(&entry.event(at, Outcome::Unread));
        }
        // A broadcast is for whoever listens, so only a unicast is lost if nobody does.
        if kind == ReportKind::Unread && matches!(entry.receivers, Receivers::One(_)) {
            let loss = Loss { cause: Cause::Unread, node: Some(node) };
            sink(&entry.event(at, Outcome::Lost { count: 1, loss }));
            *self.unread_by_node.entry(node).or_default() += 1;
        } else {
            let latencies_ns = &[(at - entry.sent).as_nanos()];
            let payload_bytes = entry.payload_bytes.into();
            sink(&entry.event(at, Outcome::Arrived { latencies_ns, payload_bytes }));
        }
        if is_last {
            self.entries.remove(&id);
        }
    }

    /// Forgets the packets that `is_old` picks. A unicast that is still on its way counts as lost
    /// with this cause.
    fn give_up(
        &mut self,
        at: Instant,
        cause: Cause,
        is_old: impl Fn(&Entry) -> bool,
        sink: &mut EventSink,
    ) {
        for (_, entry) in self.entries.extract_if(|_, entry| is_old(entry)) {
            if matches!(entry.receivers, Receivers::One(_)) && entry.loss.is_none() {
                let loss = Loss { cause, node: None };
                sink(&entry.event(at, Outcome::Lost { count: 1, loss }));
            }
        }
    }

    /// Applies the reports that came early, and forgets the packets whose time is up at `now`. With
    /// `is_over`, the run has ended and every packet's time is up.
    pub fn settle(&mut self, now: Instant, is_over: bool, sink: &mut EventSink) {
        for report in std::mem::take(&mut self.early) {
            self.apply(report, sink);
        }
        if is_over || now >= self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            // Every drop is reported, so a packet of which nothing is heard was in a dead agent.
            let is_old = |entry: &Entry| is_over || entry.expires_at <= now;
            self.give_up(now, Cause::AgentStalled, is_old, sink);
            self.early.retain(|report| report.at + COPY_TIMEOUT > now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::totals::FlowTotals;

    const RECEIVER: NodeId = NodeId(2);

    /// Sends one packet of flow 0, then a thousand of flow 1 into a table for a hundred, and then
    /// lets the first arrive. Returns the totals of both flows.
    fn beside_a_flood(is_flood_dropped: bool) -> [FlowTotals; 2] {
        let mut table = PacketTable { max_packets: 100, ..PacketTable::new(3, true) };
        let mut totals = [FlowTotals::default(), FlowTotals::default()];
        let sink = &mut |event: &PacketEvent| {
            let Subject::Flow(flow) = event.subject else { unreachable!("only flows send") };
            totals[flow].record(event);
        };
        let calm = PacketId::new(NodeId(0), 1);
        let to = || Receivers::One(Some(RECEIVER));
        table.insert(calm, Instant::ZERO, Subject::Flow(0), 0, to(), sink);
        for number in 1..=1000 {
            let id = PacketId::new(NodeId(1), number);
            let at = Instant::from_nanos(number);
            table.insert(id, at, Subject::Flow(1), 0, to(), sink);
            if is_flood_dropped {
                let kind = ReportKind::Dropped(Cause::QueueFull);
                table.apply(Report { id, at, node: NodeId(1), kind }, sink);
            }
            assert!(table.entries.len() <= 100);
        }
        let at = Instant::from_secs(1);
        table.apply(Report { id: calm, at, node: RECEIVER, kind: ReportKind::Arrived }, sink);
        totals
    }

    #[test]
    fn a_flood_that_fills_the_table_takes_no_other_traffic_with_it() {
        let [calm, flood] = beside_a_flood(true);
        assert_eq!((calm.received, calm.lost()), (1, 0));
        assert_eq!((flood.lost_by_key()["queue_full"], flood.lost()), (1000, 1000));
    }

    #[test]
    fn packets_that_the_table_has_no_room_for_are_called_untracked() {
        let [calm, flood] = beside_a_flood(false);
        assert_eq!((calm.received, calm.lost()), (1, 0));
        assert!(flood.lost() >= 900 && flood.lost_by_key()["untracked"] == flood.lost() as u64);
    }
}
