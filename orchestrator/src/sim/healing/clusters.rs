//! Works out between which nodes HOLSR's design carries unicast packets, as
//! `docs/models/olsr-extensions.md` states it.
//!
//! The clusters follow from the symmetric links alone, except that a node may have several nearest
//! heads. The routers' default routes decide those ties, and each is checked to lead to a nearest
//! head.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use hoplab_proto::NodeId;

use super::Simulation;
use super::connectivity::{Connectivity, reached_from};
use super::layout::Layout;

/// A node's next hop for each destination node. The key `None` is its default route.
type NextHops = BTreeMap<Option<usize>, usize>;

/// HOLSR's clusters after the last fault.
pub struct Clusters<'a> {
    layout: &'a Layout,
    /// Each node's layer-3 neighbours, by level and node.
    links: BTreeMap<usize, Vec<Vec<usize>>>,
    /// The levels of each node's networks.
    levels: Vec<BTreeSet<usize>>,
    /// Each node's routing table.
    next_hops: Vec<NextHops>,
    /// The head to which each node's default route leads, if it has such a route.
    heads: Vec<Option<usize>>,
}

impl<'a> Clusters<'a> {
    /// Forms the clusters. Fails if a router's default route does not lead to a nearest head.
    pub fn form(
        layout: &'a Layout,
        connectivity: &Connectivity,
        simulation: &mut Simulation,
    ) -> Result<Self, String> {
        let count = layout.nodes.len();
        let mut links = BTreeMap::new();
        for (index, network) in layout.networks.iter().enumerate() {
            let level = links.entry(network.level).or_insert_with(|| vec![Vec::new(); count]);
            for &node in &network.members {
                level[node].extend(connectivity.neighbors(node, index));
            }
        }
        let next_hops = (0..count).map(|node| read_next_hops(layout, simulation, node)).collect();
        let level_of = |&network: &usize| layout.networks[network].level;
        let levels = layout.nodes.iter().map(|node| node.networks.iter().map(level_of).collect());
        let levels = levels.collect();
        let mut clusters = Self { layout, links, levels, next_hops, heads: Vec::new() };
        clusters.heads =
            (0..count).map(|node| clusters.checked_head(node)).collect::<Result<_, _>>()?;
        Ok(clusters)
    }

    fn is_willing(&self, node: usize) -> bool {
        self.layout.nodes[node].is_willing
    }

    fn is_head(&self, node: usize, level: usize) -> bool {
        self.is_willing(node) && self.levels[node].last() > Some(&level)
    }

    /// Returns the hops from `start` to the nearest head on `level`, through willing nodes.
    fn distance_to_head(&self, start: usize, level: usize) -> Option<usize> {
        let mut reached = BTreeSet::from([start]);
        let mut queue = VecDeque::from([(start, 0)]);
        while let Some((node, hops)) = queue.pop_front() {
            if self.is_head(node, level) {
                return Some(hops);
            }
            let onward = self.links[&level][node].iter().copied();
            let onward = onward.filter(|&next| self.is_willing(next) && reached.insert(next));
            queue.extend(onward.map(|next| (next, hops + 1)));
        }
        None
    }

    /// Follows the default routes from `start` to its head, and checks that no head is nearer.
    fn checked_head(&self, start: usize) -> Result<Option<usize>, String> {
        let levels =
            self.levels[start].iter().copied().rev().filter(|&level| !self.is_head(start, level));
        let nearest =
            levels.filter_map(|level| Some((level, self.distance_to_head(start, level)?))).next();
        let Some((level, distance)) = nearest else {
            return match self.next_hops[start].get(&None) {
                None => Ok(None),
                Some(next) => {
                    Err(format!("n{start} reaches no head, but has a default route to n{next}"))
                }
            };
        };
        let end = (0..distance).try_fold(start, |node, _| {
            let next = self.next_hops[node].get(&None).copied();
            next.filter(|&next| self.is_willing(next) && self.links[&level][node].contains(&next))
        });
        let head = end.filter(|&end| self.is_head(end, level));
        head.map(Some)
            .ok_or(format!("the default route of n{start} does not lead to a nearest head"))
    }

    /// Returns the nodes that share a cluster on `level` with `node`. An unwilling node belongs to
    /// the cluster of each of its willing neighbours.
    fn cluster(&self, node: usize, level: usize) -> BTreeSet<usize> {
        let head = |node| if self.is_head(node, level) { Some(node) } else { self.heads[node] };
        let shares_cluster =
            |a, b| !self.is_willing(a) || !self.is_willing(b) || head(a) == head(b);
        let links = self.links[&level].iter().enumerate().map(|(a, neighbors)| {
            neighbors.iter().copied().filter(|&b| shares_cluster(a, b)).collect()
        });
        reached_from(node, &Vec::from_iter(links), |relay| self.is_willing(relay))
            .into_iter()
            .collect()
    }

    /// Returns the nodes in the cluster of `node` on `level`, and all the nodes beneath those.
    fn cluster_and_beneath(&self, node: usize, level: usize) -> BTreeSet<usize> {
        let mut nodes = self.cluster(node, level);
        for head in nodes.clone().into_iter().filter(|&member| self.is_willing(member)) {
            for &lower in self.levels[head].range(..level) {
                nodes.extend(self.cluster_and_beneath(head, lower));
            }
        }
        nodes
    }

    /// Returns the nodes that hellos tell `node` of on `level`, whatever its own cluster is: its
    /// neighbours, and their neighbours within their own clusters.
    fn within_two_hops(&self, node: usize, level: usize) -> BTreeSet<usize> {
        let links = &self.links[&level];
        let mut nodes = BTreeSet::from_iter(links[node].iter().copied());
        for &relay in links[node].iter().filter(|&&relay| self.is_willing(relay)) {
            let cluster = self.cluster(relay, level);
            nodes.extend(links[relay].iter().filter(|next| cluster.contains(next)));
        }
        nodes
    }

    /// Returns the nodes that unicast packets from `source` must reach: those that the source or
    /// any head above it learns of.
    pub fn destinations(&self, source: usize) -> BTreeSet<usize> {
        let mut nodes = BTreeSet::new();
        for node in std::iter::successors(Some(source), |&node| self.heads[node]) {
            for &level in &self.levels[node] {
                nodes.extend(self.cluster_and_beneath(node, level));
                nodes.extend(self.within_two_hops(node, level));
            }
        }
        nodes
    }

    /// Fails if the routes from `source` to `destination` form a loop. This is for the pairs to
    /// which no probe is sent.
    pub fn check_for_loop(&self, source: usize, destination: usize) -> Result<(), String> {
        let path = std::iter::successors(Some(source), |&node| {
            let table = Some(&self.next_hops[node]).filter(|_| node != destination)?;
            table.get(&Some(destination)).or(table.get(&None)).copied()
        });
        match path.take(self.heads.len() + 1).count() > self.heads.len() {
            true => Err(format!("the routes from n{source} to n{destination} form a loop")),
            false => Ok(()),
        }
    }
}

fn read_next_hops(layout: &Layout, simulation: &mut Simulation, node: usize) -> NextHops {
    // Network k has the addresses 10.(k + 1).0.0/16, and numbers its members in the order of the
    // nodes.
    let owner = |address: u32| {
        let [_, network, _, number] = Ipv4Addr::from_bits(address).octets().map(usize::from);
        let members = BTreeSet::from_iter(&layout.networks[network.checked_sub(1)?].members);
        members.into_iter().nth(number - 1).copied()
    };
    let mut routes = Vec::new();
    simulation.drive_node(NodeId(node as u16), |node| routes = node.inspect(None).routes);
    routes.iter().map(|route| (owner(route.destination), owner(route.next_hop).unwrap())).collect()
}
