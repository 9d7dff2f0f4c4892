//! Turns the counters of the built-in flows that have a `rate` into [`PacketEvent`]s.
//!
//! Such a flow's packets have no ids, which keeps them cheap. The receiver counts each packet once,
//! and only the drop of a unicast's original is reported. A packet is known by its send time, which
//! is needed only if a copy arrives in place of the original.

use std::collections::BTreeMap;

use hoplab_proto::contract::v1::{Cause, FlowTally, LostPacket, Tally};
use hoplab_proto::{Duration, Instant};

use crate::results::packet_event::{EventSink, Loss, Outcome, PacketEvent, Subject, TcpCounts};
use crate::results::totals::FlowTotals;
use crate::topology::{Mode, Plan};

/// How much older than its flow's newest loss or copy a packet's fate is still remembered.
const HOLD_TIME: Duration = Duration::from_secs(300);
/// The most fates that are remembered for one flow, so that a flood cannot crowd out another flow.
const MAX_FATES: usize = 1 << 18;

/// What has happened to a packet of which a second report may follow.
#[derive(Clone, Copy)]
enum Fate {
    /// The original was dropped, and a copy may yet arrive.
    Lost(Loss),
    /// A copy has arrived, and the original may yet be dropped.
    Copied,
}

/// The fates of one flow's recent packets, by their send times.
#[derive(Default)]
struct Fates(BTreeMap<Instant, Fate>);

impl Fates {
    /// Remembers a packet's fate, and returns its earlier one.
    fn replace(&mut self, sent: Instant, fate: Fate) -> Option<Fate> {
        while let Some((&oldest, _)) = self.0.first_key_value()
            && (oldest + HOLD_TIME < sent || self.0.len() >= MAX_FATES)
        {
            self.0.pop_first();
        }
        self.0.insert(sent, fate)
    }
}

/// Reads the flows' counters in each tally.
pub struct FlowLedger<'a> {
    plan: &'a Plan,
    fates: Vec<Fates>,
}

/// The time that is `millis` into `second`. An agent need not say the millisecond.
fn time(second: u64, millis: Option<&u32>) -> Instant {
    Instant::from_secs(second) + Duration::from_millis(millis.map_or(0, |&it| it.min(999).into()))
}

impl<'a> FlowLedger<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, fates: plan.flows.iter().map(|_| Fates::default()).collect() }
    }

    fn event<'e>(
        &self,
        flow: usize,
        sent: Instant,
        at: Instant,
        outcome: Outcome<'e>,
    ) -> PacketEvent<'e> {
        let is_flood = self.plan.flows[flow].mode != Mode::Unicast;
        PacketEvent { subject: Subject::Flow(flow), is_flood, sent, at, outcome }
    }

    /// The index of a flow, if the topology has it.
    fn flow(&self, index: Option<u32>) -> Option<usize> {
        Some(index? as usize).filter(|&index| index < self.plan.flows.len())
    }

    pub fn add(&mut self, tally: &Tally, sink: &mut EventSink) {
        let at = Instant::from_secs(tally.second);
        for counters in &tally.flows {
            let Some(flow) = self.flow(Some(counters.flow)) else { continue };
            self.add_sent(flow, tally.second, counters, sink);
            self.add_arrivals(flow, tally.second, counters, sink);
            for &nanos in &counters.copied_sent_ns {
                let sent = Instant::from_nanos(nanos);
                if let Some(Fate::Lost(loss)) = self.fates[flow].replace(sent, Fate::Copied) {
                    sink(&self.event(flow, sent, at, Outcome::Recovered { count: 1, loss }));
                }
            }
        }
        for lost in &tally.lost {
            self.add_loss(at, lost, sink);
        }
        // These are the packets that an agent held when it died, and other agents' drops.
        for dropped in tally.drops.iter().filter(|dropped| dropped.count > dropped.listed) {
            let Some(flow) = self.flow(dropped.flow) else { continue };
            let node = tally.node.and_then(|index| self.plan.node_at(index));
            let loss = Loss { cause: dropped.cause(), node };
            let count = dropped.count - dropped.listed;
            sink(&self.event(flow, at, at, Outcome::Lost { count, loss }));
        }
    }

    fn add_sent(&self, flow: usize, second: u64, counters: &FlowTally, sink: &mut EventSink) {
        let FlowTally { sent: total, expected: total_expected, .. } = *counters;
        let mut report = |sent, count, expected| {
            let outcome = Outcome::Sent { count, expected, tcp: TcpCounts::default() };
            sink(&self.event(flow, sent, sent, outcome));
        };
        if total == 0 && total_expected == 0 {
            return;
        }
        let has_times = counters.sending_millis.len() as u64 == total
            && total_expected.checked_rem(total) == Some(0);
        if !has_times || !self.needs_millis(flow) {
            return report(Instant::from_secs(second), total, total_expected);
        }
        for same_time in counters.sending_millis.chunk_by(|a, b| a == b) {
            let count = same_time.len() as u64;
            report(time(second, same_time.first()), count, count * (total_expected / total));
        }
    }

    /// Whether any figure needs a flow's send times to better than a second. Only outages do.
    fn needs_millis(&self, flow: usize) -> bool {
        self.plan.flows[flow].mode != Mode::Broadcast
    }

    fn add_arrivals(&self, flow: usize, second: u64, counters: &FlowTally, sink: &mut EventSink) {
        let payload_bytes = self.plan.flows[flow].size.0 as u64;
        let millis = if self.needs_millis(flow) { &counters.sent_millis[..] } else { &[] };
        let seconds = &counters.sent_second;
        let count = seconds.len().min(counters.latency_ns.len());
        let mut start = 0;
        while start < count {
            // Neighbours that were sent at the same time share an event.
            let mut end = start + 1;
            while end < count
                && seconds[end] == seconds[start]
                && millis.get(end) == millis.get(start)
            {
                end += 1;
            }
            let sent = time(seconds[start].min(second), millis.get(start));
            let latencies_ns = &counters.latency_ns[start..end];
            let outcome = Outcome::Arrived { latencies_ns, payload_bytes };
            sink(&self.event(flow, sent, Instant::from_secs(second), outcome));
            start = end;
        }
    }

    fn add_loss(&mut self, at: Instant, lost: &LostPacket, sink: &mut EventSink) {
        let Some(flow) = self.flow(lost.flow) else { return };
        let next_second = at + Duration::from_secs(1);
        let sent = Instant::from_nanos(lost.sent_ns).min(next_second.just_before());
        let loss = Loss { cause: lost.cause(), node: self.plan.node_at(lost.node) };
        if !matches!(self.fates[flow].replace(sent, Fate::Lost(loss)), Some(Fate::Copied)) {
            sink(&self.event(flow, sent, at, Outcome::Lost { count: 1, loss }));
        }
    }

    /// Returns the events that make each unicast flow's account add up at the end of a run, given
    /// its `totals`. They are needed only if an agent has died, or is not this version's.
    pub fn balance(
        &self,
        totals: &[FlowTotals],
        has_lost_agent: bool,
        at: Instant,
    ) -> Vec<PacketEvent<'static>> {
        let mut events = Vec::new();
        for (index, (flow, counted)) in self.plan.flows.iter().zip(totals).enumerate() {
            if flow.mode != Mode::Unicast || flow.script.is_some() {
                continue;
            }
            let settled = counted.received + counted.lost().max(0).unsigned_abs();
            if has_lost_agent && settled < counted.expected {
                // An agent that did not send its final counters had the missing packets.
                let loss = Loss { cause: Cause::AgentStalled, node: None };
                let count = counted.expected - settled;
                events.push(self.event(index, at, at, Outcome::Lost { count, loss }));
            }
            // A copy has made up for a loss whose send time was not reported. Of this version's
            // losses, only those with a dead agent are of that kind.
            let mut excess = settled.saturating_sub(counted.expected);
            let mut losses = Vec::from_iter(counted.losses());
            losses.sort_by_key(|(loss, _)| loss.cause != Cause::AgentStalled);
            for (loss, lost) in losses {
                let count = lost.min(excess);
                excess -= count;
                if count > 0 {
                    events.push(self.event(index, at, at, Outcome::Recovered { count, loss }));
                }
            }
        }
        events
    }
}
