//! Works out which nodes symmetric links connect after the last fault. It uses only the generated
//! layout and events, so that a fault of the emulator or of a router cannot hide a pair.

use std::collections::BTreeMap;

use super::faults::Action;
use super::layout::{Layout, Position, distance};
use super::scenario::Scenario;

/// The state of the network after the last event.
pub struct Connectivity<'a> {
    layout: &'a Layout,
    is_on: Vec<bool>,
    positions: Vec<Position>,
    /// Whether the receiver hears the sender, by (network, sender, receiver), where an event has
    /// decided that.
    overrides: BTreeMap<(usize, usize, usize), bool>,
    /// The nodes to which each node has a symmetric radio link, by network and node.
    links: Vec<Vec<Vec<usize>>>,
    /// Each node's layer-3 neighbours on all its networks.
    all_neighbors: Vec<Vec<usize>>,
}

impl<'a> Connectivity<'a> {
    pub fn after_faults(scenario: &'a Scenario) -> Self {
        let layout = &scenario.layout;
        let mut state = Self {
            layout,
            is_on: vec![true; layout.nodes.len()],
            positions: layout.nodes.iter().map(|node| node.position).collect(),
            overrides: BTreeMap::new(),
            links: Vec::new(),
            all_neighbors: Vec::new(),
        };
        for (_, action) in &scenario.faults.events {
            state.apply(action);
        }
        let nodes = 0..layout.nodes.len();
        let links =
            |network| nodes.clone().map(|node| state.symmetric_links(node, network)).collect();
        state.links = (0..layout.networks.len()).map(links).collect();
        let all_neighbors = nodes.map(|node| {
            let networks = layout.nodes[node].networks.iter();
            networks.flat_map(|&network| state.neighbors(node, network)).collect()
        });
        state.all_neighbors = all_neighbors.collect();
        state
    }

    fn apply(&mut self, action: &Action) {
        match *action {
            Action::Power { node, on } => self.is_on[node] = on,
            Action::Move { node, to, .. } => self.positions[node] = to,
            Action::OneWay { from, to, network } => {
                self.overrides.extend([((network, from, to), true), ((network, to, from), false)]);
            }
            Action::Cut { ref sides, network } | Action::Restore { ref sides, network } => {
                let networks = network.map_or(0..self.layout.networks.len(), |one| one..one + 1);
                for network in networks {
                    let pairs =
                        sides[0].iter().flat_map(|&a| sides[1].iter().map(move |&b| (a, b)));
                    for link in pairs.flat_map(|(a, b)| [(network, a, b), (network, b, a)]) {
                        match action {
                            Action::Cut { .. } => self.overrides.insert(link, false),
                            _ => self.overrides.remove(&link),
                        };
                    }
                }
            }
        }
    }

    fn hears(&self, network: usize, sender: usize, receiver: usize) -> bool {
        let is_in_range = distance(self.positions[sender], self.positions[receiver])
            < self.layout.networks[network].range;
        self.is_on[sender]
            && self.is_on[receiver]
            && self.overrides.get(&(network, sender, receiver)).copied().unwrap_or(is_in_range)
    }

    fn symmetric_links(&self, node: usize, network: usize) -> Vec<usize> {
        let others =
            self.layout.networks[network].members.iter().copied().filter(|&other| other != node);
        others
            .filter(|&other| self.hears(network, node, other) && self.hears(network, other, node))
            .collect()
    }

    /// Returns the nodes that layer 3 of `node` sees as its neighbours on `network`.
    pub fn neighbors(&self, node: usize, network: usize) -> Vec<usize> {
        match self.layout.networks[network].relays_below_ip() {
            true => reached_from(node, &self.links[network], |_| true),
            false => self.links[network][node].clone(),
        }
    }

    /// Returns the nodes that `source` can reach through nodes that are willing to relay.
    pub fn reachable(&self, source: usize) -> Vec<usize> {
        reached_from(source, &self.all_neighbors, |node| self.layout.nodes[node].is_willing)
    }
}

/// Returns the other nodes to which `links` lead from `start`, through nodes that pass `relays`.
pub fn reached_from(
    start: usize,
    links: &[Vec<usize>],
    relays: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let mut is_reached = vec![false; links.len()];
    let mut unexplored = vec![start];
    is_reached[start] = true;
    while let Some(node) = unexplored.pop() {
        for &next in &links[node] {
            if !std::mem::replace(&mut is_reached[next], true) && relays(next) {
                unexplored.push(next);
            }
        }
    }
    (0..links.len()).filter(|&node| is_reached[node] && node != start).collect()
}
