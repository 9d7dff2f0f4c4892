//! The counters in which the medium and the nodes record what happens, by second of model time.

use std::any::Any;
use std::fmt::Debug;
use std::net::IpAddr;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::v1::{
    self, AppliedEvent, Captured, Cause, Dropped, Fault, FlowTally, NetworkTally, Tally,
};
use crate::{Class, Envelope, FlowId, Instant, NetworkId, NodeId, PacketId};

/// Collects statistics as one [`Tally`] for each second of model time, until the code that drives
/// the node or the medium takes them. A second in which nothing happened has no tally.
#[derive(Debug, Default)]
pub struct StatsCollector {
    /// The node that counts, or `None` for the medium.
    node: Option<NodeId>,
    tallies: Vec<Tally>,
    /// The tallies that were counted elsewhere, and are only passed on.
    forwarded: Vec<Tally>,
    /// An empty tally and empty flow tallies, which [`StatsCollector::drain_with`] has kept so that
    /// their allocations can be reused.
    spare: Tally,
    spare_flows: Vec<FlowTally>,
    /// The counters that are missing from `tallies` until [`StatsCollector::settle_loan`].
    pub(crate) loan: Option<Box<dyn Loan>>,
}

/// The facts about one dropped packet.
pub struct PacketDrop {
    /// The node that held the packet. For a loss on the air, that is the sender.
    pub node: NodeId,
    /// The network, or `None` if the packet was dropped before one was chosen.
    pub network: Option<NetworkId>,
    /// What the packet counts as.
    pub envelope: Envelope,
    /// When the packet was sent, if it belongs to a unicast flow and its header could be read.
    pub flow_sent_at: Option<Instant>,
    /// Why the packet was dropped.
    pub cause: Cause,
}

/// Counters that have been moved out of a collector, so that a caller can edit them as another
/// type. The bounds let a collector keep its automatic traits.
pub(crate) trait Loan: Any + Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Adds the counters back to the collector that they came from.
    fn repay(self: Box<Self>, stats: &mut StatsCollector);
}

/// Returns the last item for which `matches` is true, after appending `new()` if there is none.
fn entry<T>(items: &mut Vec<T>, matches: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> &mut T {
    let index = items.iter().rposition(matches).unwrap_or_else(|| {
        items.push(new());
        items.len() - 1
    });
    &mut items[index]
}

impl StatsCollector {
    /// Creates a collector whose tallies say that `node` counted them.
    pub fn for_node(node: NodeId) -> Self {
        Self { node: Some(node), ..Self::default() }
    }

    #[inline]
    fn tally(&mut self, now: Instant) -> &mut Tally {
        Self::tally_in(&mut self.tallies, &mut self.spare, self.node, now)
    }

    #[inline]
    fn tally_in<'a>(
        tallies: &'a mut Vec<Tally>,
        spare: &mut Tally,
        node: Option<NodeId>,
        now: Instant,
    ) -> &'a mut Tally {
        let second = now.as_secs();
        let node = node.map(|node| node.0.into());
        entry(tallies, |t| t.second == second, || Tally { second, node, ..std::mem::take(spare) })
    }

    /// Returns the counters of `flow` for the second that contains `now`.
    #[inline]
    pub fn flow(&mut self, now: Instant, flow: FlowId) -> &mut FlowTally {
        let flow = flow.0.into();
        let new = || FlowTally { flow, ..self.spare_flows.pop().unwrap_or_default() };
        let tally = Self::tally_in(&mut self.tallies, &mut self.spare, self.node, now);
        entry(&mut tally.flows, |tally| tally.flow == flow, new)
    }

    /// Returns the counters of `network` for the second that contains `now`.
    #[inline]
    pub fn network(&mut self, now: Instant, network: NetworkId) -> &mut NetworkTally {
        let network = network.0.into();
        let new = || NetworkTally { network, ..NetworkTally::default() };
        entry(&mut self.tally(now).networks, |tally| tally.network == network, new)
    }

    /// Counts a dropped packet. `network` is `None` if the packet was dropped before a network was
    /// chosen.
    pub fn record_drop(
        &mut self,
        now: Instant,
        network: Option<NetworkId>,
        class: Class,
        cause: Cause,
    ) {
        self.drops(now, network, class, cause).count += 1;
    }

    /// Counts a dropped packet, and says which packet it was and who held it, if it is tracked or
    /// belongs to a unicast flow.
    pub fn record_dropped_packet(&mut self, now: Instant, dropped: PacketDrop) {
        let PacketDrop { node, network, envelope, flow_sent_at, cause } = dropped;
        let drops = self.drops(now, network, envelope.class, cause);
        drops.count += 1;
        if let Some(id) = envelope.id {
            self.record_loss(now, id, node, cause);
        } else if let Some(flow) = envelope.class.flow() {
            drops.listed += 1;
            self.tally(now).lost.push(v1::LostPacket {
                id: 0,
                cause: cause.into(),
                node: node.0.into(),
                flow: Some(flow.0.into()),
                sent_ns: flow_sent_at.unwrap_or(now).as_nanos(),
            });
        }
    }

    /// Returns the counter of one kind of drop, for the second that contains `now`.
    fn drops(
        &mut self,
        now: Instant,
        network: Option<NetworkId>,
        class: Class,
        cause: Cause,
    ) -> &mut Dropped {
        let kind = Dropped {
            cause: cause.into(),
            network: network.map(|network| network.0.into()),
            flow: class.flow().map(|flow| flow.0.into()),
            count: 0,
            listed: 0,
        };
        let matches = |dropped: &Dropped| Dropped { count: 0, listed: 0, ..*dropped } == kind;
        entry(&mut self.tally(now).drops, matches, || kind)
    }

    /// Records that a tracked packet has started at this node.
    pub fn record_sent(&mut self, now: Instant, packet: v1::SentPacket) {
        self.tally(now).sent.push(packet);
    }

    /// Records that a tracked packet reached this node whole at the model time `at`.
    pub fn record_arrival(&mut self, now: Instant, id: PacketId, at: Instant) {
        let tally = self.tally(now);
        tally.arrived.push(id.to_bits());
        tally.arrived_at_ns.push(at.as_nanos());
    }

    /// Records that a tracked packet was dropped while `node` held it. Call [`Self::record_drop`]
    /// too.
    pub fn record_loss(&mut self, now: Instant, id: PacketId, node: NodeId, cause: Cause) {
        self.tally(now).lost.push(v1::LostPacket {
            id: id.to_bits(),
            cause: cause.into(),
            node: node.0.into(),
            ..Default::default()
        });
    }

    /// Records that no program could read a tracked packet whose arrival has just been recorded.
    pub fn record_unread(&mut self, id: PacketId) {
        // The orchestrator must learn both facts at once, so they share a tally.
        let has_arrival =
            |tally: &&mut Tally| tally.arrived.iter().rev().any(|&it| it == id.to_bits());
        if let Some(tally) = self.tallies.iter_mut().rev().find(has_arrival) {
            tally.unread.push(id.to_bits());
        }
    }

    /// Counts a packet or frame that has been taken from one of the node's TUN or TAP devices.
    pub fn record_device_packet(&mut self, now: Instant) {
        self.tally(now).device_packets += 1;
    }

    /// Records the counters that the node's kernel has at `now`.
    pub fn record_kernel_counters(&mut self, now: Instant, counters: v1::KernelCounters) {
        self.tally(now).kernel.push(v1::KernelCounters { at_ns: now.as_nanos(), ..counters });
    }

    /// Returns how many records of single packets are waiting to be taken.
    pub fn packet_record_count(&self) -> usize {
        let records = |tally: &Tally| {
            let of_flows =
                tally.flows.iter().map(|it| it.sending_millis.len() + it.latency_ns.len());
            tally.sent.len() + tally.arrived.len() + tally.lost.len() + of_flows.sum::<usize>()
        };
        self.tallies.iter().map(records).sum()
    }

    /// Records the multicast groups that this node has joined from `now` on.
    pub fn record_groups(&mut self, now: Instant, groups: impl Iterator<Item = IpAddr>) {
        let addresses = groups.map(v1::address_to_bytes).collect();
        self.tally(now).groups.push(v1::Groups { at_ns: now.as_nanos(), addresses });
    }

    /// Records the load on some links since they were last recorded.
    pub fn record_links(&mut self, now: Instant, links: impl Iterator<Item = v1::LinkTally>) {
        for link in links {
            self.tally(now).links.push(link);
        }
    }

    /// Records that the event with this `id` has been carried out.
    pub fn record_event(&mut self, now: Instant, id: u32) {
        self.tally(now).events.push(AppliedEvent { id, at_ns: now.as_nanos(), fault: None });
    }

    /// Records that a random fault has begun or ended.
    pub fn record_fault(&mut self, now: Instant, fault: Fault) {
        self.record_fault_of(now, u32::MAX, fault);
    }

    /// Records that a fault has begun or ended, because of the event with this `id`.
    pub fn record_fault_of(&mut self, now: Instant, id: u32, fault: Fault) {
        let event = AppliedEvent { id, at_ns: now.as_nanos(), fault: Some(fault) };
        self.tally(now).events.push(event);
    }

    /// Adds tallies that were counted elsewhere, for example by an agent.
    pub fn extend(&mut self, tallies: impl IntoIterator<Item = Tally>) {
        self.forwarded.extend(tallies);
    }

    /// Returns how many tallies are waiting to be taken.
    pub fn tally_count(&self) -> usize {
        self.tallies.len() + self.forwarded.len()
    }

    /// Records a captured packet that `node` has sent or received. `frame` is the packet in an
    /// Ethernet frame.
    pub fn record_capture(&mut self, now: Instant, node: NodeId, frame: bytes::Bytes) {
        self.tally(now).captures.push(Captured {
            node: node.0.into(),
            at_ns: now.as_nanos(),
            frame,
        });
    }

    /// Whether any captured packet is waiting to be taken.
    pub fn has_captures(&self) -> bool {
        self.tallies.iter().chain(&self.forwarded).any(|tally| !tally.captures.is_empty())
    }

    /// Takes back any counters that are on loan. It must be called before the tallies are read.
    pub(crate) fn settle_loan(&mut self) {
        if let Some(loan) = self.loan.take() {
            loan.repay(self);
        }
    }

    /// Removes and returns all the tallies. A second may be spread over several tallies, which add
    /// up.
    pub fn take(&mut self) -> Vec<Tally> {
        self.settle_loan();
        if self.forwarded.is_empty() {
            return std::mem::take(&mut self.tallies);
        }
        self.forwarded.append(&mut self.tallies);
        std::mem::take(&mut self.forwarded)
    }

    /// Passes each tally to `read`, and then removes them all. Unlike [`Self::take`], it keeps
    /// their allocations for the next second, so prefer it when the reader is in this process.
    ///
    /// The first error from `read` is returned, and the remaining tallies are discarded unread.
    pub fn drain_with<E>(&mut self, read: impl FnMut(&Tally) -> Result<(), E>) -> Result<(), E> {
        self.settle_loan();
        let outcome = self.forwarded.iter().chain(&self.tallies).try_for_each(read);
        self.forwarded.clear();
        if let Some(Tally { mut flows, mut networks, .. }) = self.tallies.drain(..).next() {
            for mut flow in flows.drain(..).rev() {
                flow.clear_keeping_capacity();
                self.spare_flows.push(flow);
            }
            networks.clear();
            self.spare = Tally { flows, networks, ..Default::default() };
        }
        outcome
    }
}

impl FlowTally {
    /// Counts a packet that is sent at `now`, which is in this tally's second, to some receivers.
    #[inline]
    pub fn count_sent(&mut self, now: Instant, receivers: u64) {
        self.sent += 1;
        self.expected += receivers;
        self.sending_millis.push(millis_within_second(now));
    }

    /// Counts the first arrival at this node of a packet that was sent at the model time `sent`.
    #[inline]
    pub fn count_arrival(&mut self, sent: Instant, arrived: Instant) {
        self.latency_ns.push((arrived - sent).as_nanos());
        self.sent_second.push(sent.as_secs());
        self.sent_millis.push(millis_within_second(sent));
    }

    fn clear_keeping_capacity(&mut self) {
        // Every field is named, so that a new one cannot be forgotten.
        let Self {
            flow: _,
            sent,
            expected,
            latency_ns,
            sent_second,
            recovered,
            sending_millis,
            sent_millis,
            copied_sent_ns,
        } = self;
        *sent = 0;
        *expected = 0;
        *recovered = 0;
        latency_ns.clear();
        sent_second.clear();
        sending_millis.clear();
        sent_millis.clear();
        copied_sent_ns.clear();
    }
}

#[inline]
fn millis_within_second(time: Instant) -> u32 {
    (time.as_nanos() % 1_000_000_000) as u32 / 1_000_000
}

impl Cause {
    /// Returns every cause, in the order of their numbers in the `.proto` file.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).map_while(|number| Self::try_from(number).ok())
    }

    /// Returns the name under which results list this cause, such as `no_route`.
    pub fn key(self) -> String {
        self.as_str_name().trim_start_matches("CAUSE_").to_ascii_lowercase()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reused_allocations_leave_no_trace_in_later_tallies() {
        let mut reused = StatsCollector::default();
        let mut rng = crate::Seed(1).rng();
        for second in 0..100 {
            let mut fresh = StatsCollector::default();
            for _ in 0..rng.below(6) {
                let now = Instant::from_secs(second + rng.below(2));
                let id = rng.below(3) as u16;
                for stats in [&mut reused, &mut fresh] {
                    let flow = stats.flow(now, FlowId(id));
                    flow.count_sent(now, 2);
                    flow.count_arrival(Instant::from_secs(second), now);
                    flow.copied_sent_ns.push(second);
                    stats.network(now, NetworkId(id)).l3_bytes += 1;
                    stats.record_drop(now, None, Class::Routing, Cause::NoRoute);
                }
            }
            let mut drained = Vec::new();
            let read = |tally: &Tally| {
                drained.push(tally.clone());
                Ok::<(), ()>(())
            };
            assert_eq!((reused.drain_with(read), drained), (Ok(()), fresh.take()));
        }
    }
}
