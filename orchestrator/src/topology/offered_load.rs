//! Estimates the load that the flows offer to each radio, for the warnings about capacity.
//!
//! The estimate is a lower bound. It assumes that every packet crosses as few networks as possible
//! and is sent once on each, and it leaves out control traffic, MGEN flows and replays.

use std::collections::{BTreeMap, VecDeque};

use hoplab_proto::{Instant, NetworkId, NodeId};
use hoplab_radio_emulator::Charge;

use super::plan::{FlowPlan, Plan};
use super::spec::Mode;

/// The size of a packet's IPv4 and UDP headers.
const HEADER_BYTES: usize = 28;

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

/// Returns the peak load over the run of each sender and of each network, in bit/s. Load rises only
/// when a flow starts, so only those instants are examined.
pub fn peaks(plan: &Plan) -> (Loads, BTreeMap<NetworkId, f64>) {
    let mut senders = Loads::new();
    let mut networks = BTreeMap::new();
    if plan.medium.airtime.traffic == Charge::Free {
        return (senders, networks);
    }
    let flows: Vec<_> = plan
        .flows
        .iter()
        .filter(|flow| flow.script.is_none())
        .map(|flow| (flow, loads(plan, flow)))
        .collect();
    let starts: std::collections::BTreeSet<Instant> =
        plan.flows.iter().map(|flow| flow.start).collect();
    for start in starts.range(..plan.end()) {
        let mut by_sender = Loads::new();
        let mut by_network = BTreeMap::new();
        let active = flows.iter().filter(|(flow, _)| (flow.start..flow.stop).contains(start));
        for (&key, load) in active.flat_map(|(_, loads)| loads) {
            *by_sender.entry(key).or_default() += load;
            *by_network.entry(key.0).or_default() += load;
        }
        raise(&mut senders, by_sender);
        raise(&mut networks, by_network);
    }
    (senders, networks)
}

/// Raises each entry of `peaks` to the matching entry of `loads`, if that is higher.
fn raise<K: Ord>(peaks: &mut BTreeMap<K, f64>, loads: BTreeMap<K, f64>) {
    for (key, load) in loads {
        let peak = peaks.entry(key).or_default();
        *peak = load.max(*peak);
    }
}

/// The load that one flow offers while it is active.
fn loads(plan: &Plan, flow: &FlowPlan) -> Loads {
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
        let (tree, crossings) = trees.entry(own).or_insert_with_key(|own| {
            let tree = tree(plan, own);
            let crossings = crossings(plan, &tree, &flow.receivers);
            (tree, crossings)
        });
        // A sender does not send to itself.
        let itself = Vec::from_iter(flow.receivers.binary_search(&sender).map(|_| sender));
        let others = (flow.receivers.len() - itself.len()) as f64;
        let all_and_own = crossings.iter().zip(self::crossings(plan, tree, &itself));
        let mut shares = Vec::from_iter(all_and_own.map(|(all, own)| (all - own) as f64 / others));
        if flow.mode == Mode::Multicast {
            // One packet serves all receivers behind a network.
            for share in shares.iter_mut() {
                *share = f64::from(*share > 0.0);
            }
        }
        for (share, network) in shares.into_iter().zip((0..).map(NetworkId)) {
            if let Some((_, before)) = tree[network.index()] {
                add(
                    network,
                    before.map_or(Sender::Node(sender), Sender::GatewayFrom),
                    share * flow.rate.0,
                );
            }
        }
    }
    loads
}

/// For each network, the number of `receivers` whose packets cross it on their way down the tree.
fn crossings(
    plan: &Plan,
    tree: &[Option<(usize, Option<NetworkId>)>],
    receivers: &[NodeId],
) -> Vec<usize> {
    let mut counts = vec![0; plan.networks.len()];
    for receiver in receivers {
        let networks = plan.nodes[receiver.index()].interfaces.iter().map(|radio| radio.network);
        let mut next = networks
            .filter_map(|network| Some((tree[network.index()]?.0, network)))
            .min()
            .map(|near| near.1);
        while let Some(network) = next {
            counts[network.index()] += 1;
            next = tree[network.index()].and_then(|reached| reached.1);
        }
    }
    counts
}

/// Searches breadth-first from the networks `roots`, through the nodes that join networks. Returns,
/// for each network, its distance from the roots and the previous network on the way there, or
/// `None` if it cannot be reached.
fn tree(plan: &Plan, roots: &[NetworkId]) -> Vec<Option<(usize, Option<NetworkId>)>> {
    let mut tree = vec![None; plan.networks.len()];
    for root in roots.iter() {
        tree[root.index()] = Some((0, None));
    }
    let mut queue: VecDeque<_> = roots.iter().map(|&root| (root, 0)).collect();
    while let Some((network, depth)) = queue.pop_front() {
        let members = &plan.medium.networks[network.index()].members;
        for next in members
            .iter()
            .flat_map(|node| &plan.nodes[node.index()].interfaces)
            .map(|radio| radio.network)
        {
            if tree[next.index()].is_none() {
                tree[next.index()] = Some((depth + 1, Some(network)));
                queue.push_back((next, depth + 1));
            }
        }
    }
    tree
}
