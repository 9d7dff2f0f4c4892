//! Estimates the load that the flows offer to each radio, for the warnings about capacity.
//!
//! The estimate is a lower bound. It assumes that every packet crosses as few networks as possible
//! and is sent once on each, and it leaves out control traffic, MGEN flows and replays.

use std::collections::{BTreeMap, VecDeque};

use hoplab_proto::{NetworkId, NodeId};
use hoplab_radio_emulator::Charge;
use indexmap::IndexSet;

use super::plan::{FlowPlan, Plan};
use super::spec::Mode;

/// The size of a packet's IPv4 and UDP headers.
const HEADER_BYTES: usize = 28;
/// The most steps from one network to another that the estimate takes. Thousands of flows across
/// thousands of networks would take minutes. Leaving senders out keeps the estimate a lower bound.
const MAX_STEPS: usize = 5_000_000;

/// A source of load on a network.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sender {
    /// A node that sends its own packets.
    Node(NodeId),
    /// The gateways that forward packets from this other network. They count as one sender, because
    /// routes tend to pick the same gateway.
    GatewayFrom(NetworkId),
}

/// The load of each sender on each network, in bit/s including link-layer headers.
pub type Loads = BTreeMap<(NetworkId, Sender), f64>;

/// Returns the peak load over the run of each sender and of each network, in bit/s.
pub fn peaks(plan: &Plan) -> (Loads, BTreeMap<NetworkId, f64>) {
    if plan.medium.airtime.traffic == Charge::Free {
        return Default::default();
    }
    let mut paths = Paths::new(plan);
    let flows = plan.flows.iter().filter(|flow| flow.script.is_none() && flow.start < plan.end());
    let flows = Vec::from_iter(flows.map(|flow| (flow, loads(plan, &mut paths, flow))));
    let mut changes = Vec::new();
    for (flow, loads) in &flows {
        changes.push((flow.start, Change::Start, loads));
        changes.push((flow.stop, Change::Stop, loads));
    }
    changes.sort_by_key(|&(at, change, _)| (at, change));

    let mut senders = Peaks::default();
    let mut networks = Peaks::default();
    for (_, change, loads) in changes {
        for (&key, &load) in loads {
            let load = if change == Change::Start { load } else { -load };
            senders.add(key, load);
            networks.add(key.0, load);
        }
    }
    (senders.highest, networks.highest)
}

/// A change of a flow. One that stops at an instant does not overlap one that starts then.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Change {
    Stop,
    Start,
}

/// Running sums, and the highest value that each has had.
struct Peaks<K> {
    sums: BTreeMap<K, f64>,
    highest: BTreeMap<K, f64>,
}

impl<K> Default for Peaks<K> {
    fn default() -> Self {
        Self { sums: BTreeMap::new(), highest: BTreeMap::new() }
    }
}

impl<K: Ord + Copy> Peaks<K> {
    fn add(&mut self, key: K, load: f64) {
        let sum = self.sums.entry(key).or_default();
        *sum += load;
        let highest = self.highest.entry(key).or_default();
        *highest = sum.max(*highest);
    }
}

/// The load that one flow offers while it is active.
fn loads(plan: &Plan, paths: &mut Paths, flow: &FlowPlan) -> Loads {
    let mut loads = Loads::new();
    let mut add = |network: NetworkId, sender, packets: f64| {
        let payload =
            flow.size.0 + HEADER_BYTES + plan.networks[network.index()].link.header_bytes();
        let settings = &plan.medium.networks[network.index()];
        *loads.entry((network, sender)).or_default() +=
            packets * 8.0 * settings.mac.bytes_on_air(&settings.phy, payload);
    };
    let mut trees = BTreeMap::new();
    for &sender in &flow.senders {
        let own: Vec<_> =
            plan.nodes[sender.index()].interfaces.iter().map(|radio| radio.network).collect();
        if flow.mode == Mode::Broadcast {
            add(own[0], Sender::Node(sender), flow.rate.0);
            continue;
        }
        if paths.steps > MAX_STEPS {
            break;
        }
        let (tree, crossings) = trees.entry(own).or_insert_with_key(|own| {
            let tree = paths.tree(own);
            let crossings = paths.crossings(&tree, &flow.receivers);
            (tree, crossings)
        });
        // A sender does not send to itself.
        let itself = Vec::from_iter(flow.receivers.binary_search(&sender).map(|_| sender));
        let others = (flow.receivers.len() - itself.len()) as f64;
        let all_and_own = crossings.iter().zip(paths.crossings(tree, &itself));
        for ((all, own), network) in all_and_own.zip((0..).map(NetworkId)) {
            let Some((_, before)) = tree[network.index()].filter(|_| *all > own) else { continue };
            let share = match flow.mode {
                // One packet serves all receivers behind a network.
                Mode::Multicast => 1.0,
                _ => (all - own) as f64 / others,
            };
            let sender = before.map_or(Sender::Node(sender), Sender::GatewayFrom);
            add(network, sender, share * flow.rate.0);
        }
    }
    loads
}

/// For each network, its distance from the roots and the previous network on the way there, or
/// `None` if it cannot be reached.
type Tree = Vec<Option<(usize, Option<NetworkId>)>>;

/// Finds the shortest ways from network to network, and counts the work.
struct Paths<'a> {
    plan: &'a Plan,
    /// For each network, those on which its members have radios. They are found when first needed.
    adjacent: Vec<Option<IndexSet<NetworkId>>>,
    steps: usize,
}

impl<'a> Paths<'a> {
    fn new(plan: &'a Plan) -> Self {
        Self { plan, adjacent: vec![None; plan.networks.len()], steps: 0 }
    }

    /// For each network, the number of `receivers` whose packets cross it on their way down the
    /// tree.
    fn crossings(&mut self, tree: &Tree, receivers: &[NodeId]) -> Vec<usize> {
        let mut counts = vec![0; tree.len()];
        self.steps += tree.len();
        for receiver in receivers {
            let radios = self.plan.nodes[receiver.index()].interfaces.iter();
            let reached =
                radios.filter_map(|radio| Some((tree[radio.network.index()]?.0, radio.network)));
            let mut next = reached.min().map(|nearest| nearest.1);
            while let Some(network) = next {
                counts[network.index()] += 1;
                self.steps += 1;
                next = tree[network.index()].and_then(|reached| reached.1);
            }
            if self.steps > MAX_STEPS {
                break;
            }
        }
        counts
    }

    /// Searches breadth-first from the networks `roots`, through the nodes that join networks.
    fn tree(&mut self, roots: &[NetworkId]) -> Tree {
        let plan = self.plan;
        let mut tree = vec![None; plan.networks.len()];
        for root in roots {
            tree[root.index()] = Some((0, None));
        }
        let mut queue: VecDeque<_> = roots.iter().map(|&root| (root, 0)).collect();
        while let Some((network, depth)) = queue.pop_front() {
            let adjacent = self.adjacent[network.index()].get_or_insert_with(|| {
                let members = &plan.medium.networks[network.index()].members;
                let radios = members.iter().flat_map(|node| &plan.nodes[node.index()].interfaces);
                radios.map(|radio| radio.network).collect()
            });
            self.steps += adjacent.len();
            for &next in adjacent.iter() {
                if tree[next.index()].is_none() {
                    tree[next.index()] = Some((depth + 1, Some(network)));
                    queue.push_back((next, depth + 1));
                }
            }
        }
        tree
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::topology::{self, yaml};

    /// The peak load on a network that has a flow of the same rate for each of these periods.
    fn peak(periods: &[(u32, u32)]) -> f64 {
        let mut text = String::from(
            "networks: { r: { waveform: wb-tdma } }\nnodes: { n: { networks: r, count: 2 } }\ntraffic:",
        );
        for (start, stop) in periods {
            let keys = format!("from: n-1, to: n-2, rate: 1/s, start: {start}s, stop: {stop}s");
            text += &format!("\n  f{start}: {{ {keys} }}");
        }
        let plan = topology::plan(yaml::parse("t", &text).unwrap(), Path::new("t"), None).unwrap();
        peaks(&plan).1[&NetworkId(0)]
    }

    #[test]
    fn only_flows_that_overlap_within_the_run_add_up() {
        let one = peak(&[(0, 10)]);
        assert_eq!(peak(&[(10, 20), (0, 10)]), one);
        assert_eq!(peak(&[(0, 10), (9, 20), (15, 30)]), 2.0 * one);
        assert_eq!(peak(&[(0, 99), (60, 99)]), one);
    }
}
