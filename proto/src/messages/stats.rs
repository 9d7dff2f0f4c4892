//! Where the medium and the nodes count what happens, second by second of model time.

use crate::v1::{AppliedEvent, Captured, Cause, Dropped, Fault, FlowTally, NetworkTally, Tally};
use crate::{Class, FlowId, Instant, NetworkId, NodeId};

/// The tallies that a driver has yet to collect. Seconds in which nothing happened have none.
#[derive(Debug, Default)]
pub struct StatsCollector {
    tallies: Vec<Tally>,
    /// Empty ones that [`StatsCollector::drain_with`] has kept for their memory.
    spare: Tally,
    spare_flows: Vec<FlowTally>,
}

/// The item that `is_it` picks, added if there is none.
fn entry<T>(items: &mut Vec<T>, is_it: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> &mut T {
    let place = items.iter().rposition(is_it).unwrap_or_else(|| {
        items.push(new());
        items.len() - 1
    });
    &mut items[place]
}

impl StatsCollector {
    fn tally(&mut self, now: Instant) -> &mut Tally {
        Self::tally_among(&mut self.tallies, &mut self.spare, now)
    }

    fn tally_among<'a>(
        tallies: &'a mut Vec<Tally>,
        spare: &mut Tally,
        now: Instant,
    ) -> &'a mut Tally {
        let second = now.as_secs();
        entry(tallies, |t| t.second == second, || Tally { second, ..std::mem::take(spare) })
    }

    /// The counters of a flow.
    pub fn flow(&mut self, now: Instant, flow: FlowId) -> &mut FlowTally {
        let flow = flow.0.into();
        let new = || FlowTally { flow, ..self.spare_flows.pop().unwrap_or_default() };
        let tally = Self::tally_among(&mut self.tallies, &mut self.spare, now);
        entry(&mut tally.flows, |tally| tally.flow == flow, new)
    }

    /// The counters of a network.
    pub fn network(&mut self, now: Instant, network: NetworkId) -> &mut NetworkTally {
        let network = network.0.into();
        let new = || NetworkTally { network, ..NetworkTally::default() };
        entry(&mut self.tally(now).networks, |tally| tally.network == network, new)
    }

    /// Counts a dropped packet.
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
        let is_it = |dropped: &Dropped| Dropped { count: 0, ..*dropped } == kind;
        entry(&mut self.tally(now).drops, is_it, || kind).count += 1;
    }

    /// Notes that an event has been carried out.
    pub fn record_event(&mut self, now: Instant, id: u32) {
        self.tally(now).events.push(AppliedEvent { id, at_ns: now.as_nanos(), fault: None });
    }

    /// Notes that a fault has begun or ended.
    pub fn record_fault(&mut self, now: Instant, fault: Fault) {
        let event = AppliedEvent { id: u32::MAX, at_ns: now.as_nanos(), fault: Some(fault) };
        self.tally(now).events.push(event);
    }

    /// Takes what another has counted.
    pub fn extend(&mut self, tallies: impl IntoIterator<Item = Tally>) {
        self.tallies.extend(tallies);
    }

    /// How many tallies it holds.
    pub fn tally_count(&self) -> usize {
        self.tallies.len()
    }

    /// Keeps a packet that a node has sent or received.
    pub fn record_capture(&mut self, now: Instant, node: NodeId, frame: bytes::Bytes) {
        self.tally(now).captures.push(Captured {
            node: node.0.into(),
            at_ns: now.as_nanos(),
            frame,
        });
    }

    /// Whether it holds any such packet.
    pub fn has_captures(&self) -> bool {
        self.tallies.iter().any(|tally| !tally.captures.is_empty())
    }

    /// Hands over all that has been counted. A second may come in several parts, which add up.
    pub fn take(&mut self) -> Vec<Tally> {
        std::mem::take(&mut self.tallies)
    }

    /// The same for a reader in this process, after which the next second needs no new memory.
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
    /// Whether an honest agent of `node` could have counted it by `now`. Sums of such cannot overflow.
    pub fn is_plausible(&self, now: Instant, node: NodeId) -> bool {
        let flows =
            self.flows.iter().flat_map(|it| [it.sent, it.expected, it.recovered.unsigned_abs()]);
        let networks = self.networks.iter().flat_map(|it| {
            [
                it.l3_packets,
                it.l3_bytes,
                it.l3_hello_bytes,
                it.l3_tc_bytes,
                it.l3_relayed_bytes,
                it.l2_bytes,
                it.data_transmissions,
                it.airtime_ns,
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
                .chain(self.drops.iter().map(|it| it.count))
                .all(|count| count < 1 << 36)
    }
}

impl Cause {
    /// Every cause, in the order of their numbers.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).map_while(|number| Self::try_from(number).ok())
    }

    /// Its name in results, such as `no_route`.
    pub fn key(self) -> String {
        self.as_str_name().trim_start_matches("CAUSE_").to_ascii_lowercase()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_has_been_lent_leaves_no_trace_in_later_tallies() {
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
            let mut lent = Vec::new();
            let read = |tally: &Tally| {
                lent.push(tally.clone());
                Ok::<(), ()>(())
            };
            assert_eq!((reused.drain_with(read), lent), (Ok(()), fresh.take()));
        }
    }
}
