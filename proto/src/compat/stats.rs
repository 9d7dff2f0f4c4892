//! The counters in which the medium and the nodes record what happens, as frozen messages.

use std::any::Any;
use std::mem::take;
use std::net::IpAddr;

use bytes::Bytes;
use ref_cast::RefCast;

use super::v1::{Cause, Fault, FlowTally, LinkTally, NetworkTally, SentPacket, Tally};
use crate::contract::v1 as live;
use crate::messages::stats::{Loan, StatsCollector as Working};
use crate::{Class, FlowId, Instant, NetworkId, NodeId, PacketId};

/// Collects statistics as one [`Tally`] for each second of model time, until the code that drives
/// the node or the medium takes them. A second in which nothing happened has no tally.
#[derive(Debug, Default, RefCast)]
#[repr(transparent)]
#[deprecated(note = "use the collector that `Node::stats_mut` or `Medium::stats_mut` returns")]
pub struct StatsCollector(Working);

impl Working {
    /// Returns this collector as the released type, through which the same tallies are seen.
    #[doc(hidden)]
    pub fn as_released(&mut self) -> &mut StatsCollector {
        StatsCollector::ref_cast_mut(self)
    }
}

impl StatsCollector {
    /// Creates a collector whose tallies say that `node` counted them.
    pub fn for_node(node: NodeId) -> Self {
        Self(Working::for_node(node))
    }

    /// Returns the working collector, which holds the tallies.
    #[doc(hidden)]
    pub fn as_working(&mut self) -> &mut Working {
        &mut self.0
    }

    /// Returns the counters of `flow` for the second that contains `now`.
    pub fn flow(&mut self, now: Instant, flow: FlowId) -> &mut FlowTally {
        self.0.settle_loan();
        let counters = self.0.flow(now, flow);
        let counters = FlowTally {
            flow: counters.flow,
            sent: take(&mut counters.sent),
            expected: take(&mut counters.expected),
            latency_ns: take(&mut counters.latency_ns),
            sent_second: take(&mut counters.sent_second),
            recovered: take(&mut counters.recovered),
        };
        &mut self.lend_out(FlowLoan { now, flow, counters }).counters
    }

    /// Returns the counters of `network` for the second that contains `now`.
    pub fn network(&mut self, now: Instant, network: NetworkId) -> &mut NetworkTally {
        self.0.settle_loan();
        let counters = self.0.network(now, network);
        let counters = NetworkTally {
            network: counters.network,
            l3_packets: take(&mut counters.l3_packets),
            l3_bytes: take(&mut counters.l3_bytes),
            l3_hello_bytes: take(&mut counters.l3_hello_bytes),
            l3_tc_bytes: take(&mut counters.l3_tc_bytes),
            l3_relayed_bytes: take(&mut counters.l3_relayed_bytes),
            l2_bytes: take(&mut counters.l2_bytes),
            data_transmissions: take(&mut counters.data_transmissions),
            airtime_ns: take(&mut counters.airtime_ns),
            mac_bytes: take(&mut counters.mac_bytes),
            slot_collisions: take(&mut counters.slot_collisions),
        };
        &mut self.lend_out(NetworkLoan { now, network, counters }).counters
    }

    /// Stores `loan` in the working collector, which adds it back before its tallies are read.
    fn lend_out<L: Loan>(&mut self, loan: L) -> &mut L {
        let stored: &mut dyn Any = self.0.loan.insert(Box::new(loan)).as_mut();
        stored.downcast_mut().expect("the loan has just been stored with this type")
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
        self.0.record_drop(now, network, class, cause.to_live());
    }

    /// Records that a tracked packet has started at this node.
    pub fn record_sent(&mut self, now: Instant, packet: SentPacket) {
        self.0.record_sent(now, packet.to_live());
    }

    /// Records that a tracked packet reached this node whole at the model time `at`.
    pub fn record_arrival(&mut self, now: Instant, id: PacketId, at: Instant) {
        self.0.record_arrival(now, id, at);
    }

    /// Records that a tracked packet was dropped while `node` held it. Call [`Self::record_drop`]
    /// too.
    pub fn record_loss(&mut self, now: Instant, id: PacketId, node: NodeId, cause: Cause) {
        self.0.record_loss(now, id, node, cause.to_live());
    }

    /// Records the multicast groups that this node has joined from `now` on.
    pub fn record_groups(&mut self, now: Instant, groups: impl Iterator<Item = IpAddr>) {
        self.0.record_groups(now, groups);
    }

    /// Records the load on some links since they were last recorded.
    pub fn record_links(&mut self, now: Instant, links: impl Iterator<Item = LinkTally>) {
        self.0.record_links(now, links.map(|link| link.to_live()));
    }

    /// Records that the event with this `id` has been carried out.
    pub fn record_event(&mut self, now: Instant, id: u32) {
        self.0.record_event(now, id);
    }

    /// Records that a random fault has begun or ended.
    pub fn record_fault(&mut self, now: Instant, fault: Fault) {
        self.0.record_fault(now, fault.to_live());
    }

    /// Adds tallies that were counted elsewhere, for example by an agent.
    pub fn extend(&mut self, tallies: impl IntoIterator<Item = Tally>) {
        self.0.extend(tallies.into_iter().map(|tally| tally.to_live()));
    }

    /// Returns how many tallies are waiting to be taken.
    pub fn tally_count(&self) -> usize {
        self.0.tally_count()
    }

    /// Records a captured packet that `node` has sent or received. `frame` is the packet in an
    /// Ethernet frame.
    pub fn record_capture(&mut self, now: Instant, node: NodeId, frame: Bytes) {
        self.0.record_capture(now, node, frame);
    }

    /// Whether any captured packet is waiting to be taken.
    pub fn has_captures(&self) -> bool {
        self.0.has_captures()
    }

    /// Removes and returns all the tallies. A second may be spread over several tallies, which add
    /// up.
    pub fn take(&mut self) -> Vec<Tally> {
        self.0.take().iter().map(live::Tally::to_released).collect()
    }

    /// Passes each tally to `read`, and then removes them all.
    ///
    /// The first error from `read` is returned, and the remaining tallies are discarded unread.
    pub fn drain_with<E>(&mut self, read: impl FnMut(&Tally) -> Result<(), E>) -> Result<(), E> {
        self.take().iter().try_for_each(read)
    }

    /// The former name of [`Self::record_drop`].
    #[deprecated(note = "renamed to `record_drop`")]
    pub fn dropped(
        &mut self,
        now: Instant,
        network: Option<NetworkId>,
        class: Class,
        cause: Cause,
    ) {
        self.record_drop(now, network, class, cause);
    }

    /// The former name of [`Self::record_event`].
    #[deprecated(note = "renamed to `record_event`")]
    pub fn applied(&mut self, now: Instant, id: u32) {
        self.record_event(now, id);
    }

    /// The former name of [`Self::record_fault`].
    #[deprecated(note = "renamed to `record_fault`")]
    pub fn fault(&mut self, now: Instant, fault: Fault) {
        self.record_fault(now, fault);
    }

    /// The former name of [`Self::record_capture`].
    #[deprecated(note = "renamed to `record_capture`")]
    pub fn captured(&mut self, now: Instant, node: NodeId, frame: Bytes) {
        self.record_capture(now, node, frame);
    }

    /// The former name of [`Self::tally_count`].
    #[deprecated(note = "renamed to `tally_count`")]
    pub fn size(&self) -> usize {
        self.tally_count()
    }

    /// The former name of [`Self::drain_with`].
    #[deprecated(note = "renamed to `drain_with`")]
    pub fn lend<E>(&mut self, read: impl FnMut(&Tally) -> Result<(), E>) -> Result<(), E> {
        self.drain_with(read)
    }
}

/// One flow's counters for one second, while a caller has them as the frozen type.
#[derive(Debug)]
struct FlowLoan {
    now: Instant,
    flow: FlowId,
    counters: FlowTally,
}

impl Loan for FlowLoan {
    fn repay(self: Box<Self>, stats: &mut Working) {
        let FlowTally { flow: _, sent, expected, mut latency_ns, mut sent_second, recovered } =
            self.counters;
        let counters = stats.flow(self.now, self.flow);
        counters.sent += sent;
        counters.expected += expected;
        counters.recovered += recovered;
        // The lent samples are older than any that have been recorded since.
        latency_ns.append(&mut counters.latency_ns);
        sent_second.append(&mut counters.sent_second);
        counters.latency_ns = latency_ns;
        counters.sent_second = sent_second;
    }
}

/// One network's counters for one second, while a caller has them as the frozen type.
#[derive(Debug)]
struct NetworkLoan {
    now: Instant,
    network: NetworkId,
    counters: NetworkTally,
}

impl Loan for NetworkLoan {
    fn repay(self: Box<Self>, stats: &mut Working) {
        let lent = self.counters;
        let counters = stats.network(self.now, self.network);
        counters.l3_packets += lent.l3_packets;
        counters.l3_bytes += lent.l3_bytes;
        counters.l3_hello_bytes += lent.l3_hello_bytes;
        counters.l3_tc_bytes += lent.l3_tc_bytes;
        counters.l3_relayed_bytes += lent.l3_relayed_bytes;
        counters.l2_bytes += lent.l2_bytes;
        counters.data_transmissions += lent.data_transmissions;
        counters.airtime_ns += lent.airtime_ns;
        counters.mac_bytes += lent.mac_bytes;
        counters.slot_collisions += lent.slot_collisions;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Instant = Instant::ZERO;

    #[test]
    fn both_views_of_a_collector_count_into_one_tally_in_order() {
        let mut stats = Working::default();
        stats.flow(NOW, FlowId(1)).latency_ns.push(10);
        stats.as_released().flow(NOW, FlowId(1)).latency_ns.push(20);
        stats.flow(NOW, FlowId(1)).latency_ns.push(30);
        assert_eq!(stats.as_released().flow(NOW, FlowId(1)).latency_ns, [10, 20, 30]);

        let tallies = stats.take();
        assert_eq!(tallies.len(), 1);
        assert_eq!(tallies[0].flows.len(), 1);
        assert_eq!(tallies[0].flows[0].latency_ns, [10, 20, 30]);
        assert_eq!(stats.as_released().take(), []);
    }

    #[test]
    fn every_counter_survives_being_lent_twice() {
        let flow = FlowTally {
            flow: 1,
            sent: 2,
            expected: 3,
            latency_ns: vec![4],
            sent_second: vec![5],
            recovered: -6,
        };
        let network = NetworkTally {
            network: 1,
            l3_packets: 2,
            l3_bytes: 3,
            l3_hello_bytes: 4,
            l3_tc_bytes: 5,
            l3_relayed_bytes: 6,
            l2_bytes: 7,
            data_transmissions: 8,
            airtime_ns: 9,
            mac_bytes: 10,
            slot_collisions: 11,
        };
        let mut stats = StatsCollector::default();
        *stats.flow(NOW, FlowId(1)) = flow.clone();
        *stats.network(NOW, NetworkId(1)) = network;
        assert_eq!(*stats.flow(NOW, FlowId(1)), flow);
        assert_eq!(*stats.network(NOW, NetworkId(1)), network);
        let tally = Tally { flows: vec![flow], networks: vec![network], ..Default::default() };
        assert_eq!(stats.take(), [tally]);
    }
}
