//! The counters in which the medium and the nodes record what happens, by second of model time.

use crate::v1::{AppliedEvent, Captured, Cause, Dropped, Fault, FlowTally, NetworkTally, Tally};
use crate::{Class, FlowId, Instant, NetworkId, NodeId};

/// Collects statistics as one [`Tally`] for each second of model time, until the code that drives
/// the node or the medium takes them. A second in which nothing happened has no tally.
#[derive(Debug, Default)]
pub struct StatsCollector {
    tallies: Vec<Tally>,
    /// An empty tally and empty flow tallies, which [`StatsCollector::drain_with`] has kept so that
    /// their allocations can be reused.
    spare: Tally,
    spare_flows: Vec<FlowTally>,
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
    fn tally(&mut self, now: Instant) -> &mut Tally {
        Self::tally_in(&mut self.tallies, &mut self.spare, now)
    }

    fn tally_in<'a>(tallies: &'a mut Vec<Tally>, spare: &mut Tally, now: Instant) -> &'a mut Tally {
        let second = now.as_secs();
        entry(tallies, |t| t.second == second, || Tally { second, ..std::mem::take(spare) })
    }

    /// Returns the counters of `flow` for the second that contains `now`.
    pub fn flow(&mut self, now: Instant, flow: FlowId) -> &mut FlowTally {
        let flow = flow.0.into();
        let new = || FlowTally { flow, ..self.spare_flows.pop().unwrap_or_default() };
        let tally = Self::tally_in(&mut self.tallies, &mut self.spare, now);
        entry(&mut tally.flows, |tally| tally.flow == flow, new)
    }

    /// Returns the counters of `network` for the second that contains `now`.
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
        let kind = Dropped {
            cause: cause.into(),
            network: network.map(|network| network.0.into()),
            flow: class.flow().map(|flow| flow.0.into()),
            count: 0,
        };
        let matches = |dropped: &Dropped| Dropped { count: 0, ..*dropped } == kind;
        entry(&mut self.tally(now).drops, matches, || kind).count += 1;
    }

    /// Records that the event with this `id` has been carried out.
    pub fn record_event(&mut self, now: Instant, id: u32) {
        self.tally(now).events.push(AppliedEvent { id, at_ns: now.as_nanos(), fault: None });
    }

    /// Records that a random fault has begun or ended.
    pub fn record_fault(&mut self, now: Instant, fault: Fault) {
        let event = AppliedEvent { id: u32::MAX, at_ns: now.as_nanos(), fault: Some(fault) };
        self.tally(now).events.push(event);
    }

    /// Adds tallies that were counted elsewhere, for example by an agent.
    pub fn extend(&mut self, tallies: impl IntoIterator<Item = Tally>) {
        self.tallies.extend(tallies);
    }

    /// Returns how many tallies are waiting to be taken.
    pub fn tally_count(&self) -> usize {
        self.tallies.len()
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
        self.tallies.iter().any(|tally| !tally.captures.is_empty())
    }

    /// Removes and returns all the tallies. A second may be spread over several tallies, which add
    /// up.
    pub fn take(&mut self) -> Vec<Tally> {
        std::mem::take(&mut self.tallies)
    }

    /// Passes each tally to `read`, and then removes them all. Unlike [`Self::take`], it keeps
    /// their allocations for the next second, so prefer it when the reader is in this process.
    ///
    /// The first error from `read` is returned, and the remaining tallies are discarded unread.
    pub fn drain_with<E>(&mut self, read: impl FnMut(&Tally) -> Result<(), E>) -> Result<(), E> {
        let outcome = self.tallies.iter().try_for_each(read);
        if let Some(Tally { mut flows, mut networks, .. }) = self.tallies.drain(..).next() {
            for FlowTally { mut latency_ns, mut sent_second, .. } in flows.drain(..).rev() {
                latency_ns.clear();
                sent_second.clear();
                self.spare_flows.push(FlowTally { latency_ns, sent_second, ..Default::default() });
            }
            networks.clear();
            self.spare = Tally { flows, networks, ..Default::default() };
        }
        outcome
    }
}

impl Tally {
    /// Whether an honest agent of `node` could have counted this tally by `now`. Check every tally
    /// from an untrusted process: sums of tallies that pass cannot overflow.
    pub fn is_plausible(&self, now: Instant, node: NodeId) -> bool {
        let flows = self
            .flows
            .iter()
            .flat_map(|counts| [counts.sent, counts.expected, counts.recovered.unsigned_abs()]);
        let networks = self.networks.iter().flat_map(|counts| {
            [
                counts.l3_packets,
                counts.l3_bytes,
                counts.l3_hello_bytes,
                counts.l3_tc_bytes,
                counts.l3_relayed_bytes,
                counts.l2_bytes,
                counts.data_transmissions,
                counts.airtime_ns,
            ]
        });
        self.second <= now.as_secs() + 1
            && self.events.is_empty()
            && self.captures.iter().all(|packet| {
                packet.node == u32::from(node.0)
                    && packet.at_ns / 1_000_000_000 <= self.second
                    && packet.frame.len() <= u16::MAX.into()
            })
            && self.flows.iter().all(|flow| flow.latency_ns.len() == flow.sent_second.len())
            && flows
                .chain(networks)
                .chain(self.drops.iter().map(|counts| counts.count))
                .all(|count| count < 1 << 36)
    }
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
        let (mut reused, mut rng) = (StatsCollector::default(), crate::Seed(1).rng());
        for second in 0..100 {
            let mut fresh = StatsCollector::default();
            for _ in 0..rng.below(6) {
                let (now, id) = (Instant::from_secs(second + rng.below(2)), rng.below(3) as u16);
                for stats in [&mut reused, &mut fresh] {
                    let flow = stats.flow(now, FlowId(id));
                    flow.sent += 1;
                    flow.latency_ns.push(second);
                    flow.sent_second.push(second);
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
