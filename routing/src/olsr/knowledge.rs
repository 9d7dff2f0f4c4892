//! All that a node has learnt, and the MPR set and routing table that follow from it. Those two are
//! computed only when their inputs have changed and somebody asks.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use ipnet::Ipv4Net;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::aliases::Aliases;
use super::config::OlsrConfig;
use super::mpr::{self, Bias};
use super::neighbor::{LinkId, Neighbor};
use super::neighborhood::{Heard, Neighborhood, News};
use super::newcomers::Newcomers;
use super::table::{RoutingTable, Table};
use super::timed_set::TimedSet;
use super::topology::Topology;
use super::wire::{Body, Header, LinkType, Tc};
use crate::router::{Adjacency, Identity, Route};

/// How far the routing table has been worked out.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Routes {
    Stale,
    Begun,
    Whole,
}

#[derive(Debug)]
pub struct Knowledge {
    pub config: OlsrConfig,
    pub identity: Identity,
    neighborhood: Neighborhood,
    aliases: Aliases,
    topology: Topology,
    /// The association set of section 12.2: a prefix and its gateway.
    associations: TimedSet<(Ipv4Net, Ipv4Addr)>,
    /// It acts as if every neighbour had chosen it as MPR.
    is_hub: bool,
    /// Asked of every flooded packet, as are the symmetric neighbours. Both are in order.
    symmetric: SmallVec<[Ipv4Addr; 30]>,
    selectors: SmallVec<[Ipv4Addr; 14]>,
    bias: Bias,
    /// Counts the changes to the symmetric neighbours, and to what they say.
    revision: u64,
    mprs: Option<Vec<Ipv4Addr>>,
    table: RoutingTable,
    routes: Routes,
    /// Nothing expires before this. A renewal may have put the real moment later.
    next_expiry: Instant,
    newcomers: Newcomers,
    news: News,
    routes_changed: bool,
}

impl Knowledge {
    pub fn new(config: OlsrConfig, mut identity: Identity) -> Self {
        let mut aliases = Aliases::default();
        for (alias, main) in std::mem::take(&mut identity.aliases) {
            if !config.mid {
                aliases.learn(alias, main, Instant::NEVER);
            }
        }
        Self {
            config,
            identity,
            neighborhood: Neighborhood::default(),
            aliases,
            topology: Topology::default(),
            associations: TimedSet::default(),
            is_hub: false,
            selectors: SmallVec::new(),
            bias: Bias::default(),
            revision: 0,
            mprs: None,
            table: RoutingTable::default(),
            routes: Routes::Stale,
            symmetric: SmallVec::new(),
            next_expiry: Instant::NEVER,
            newcomers: Newcomers::default(),
            news: News::default(),
            routes_changed: false,
        }
    }

    pub fn neighborhood(&self) -> &Neighborhood {
        &self.neighborhood
    }

    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The main address of the node that has `address`.
    pub fn main(&self, address: Ipv4Addr) -> Ipv4Addr {
        self.aliases.main(address)
    }

    /// Names the neighbours that we keep links with, but neither list as such nor choose as MPRs.
    pub fn set_outsiders(&mut self, mut outsiders: Vec<Ipv4Addr>) {
        outsiders.sort_unstable();
        if outsiders != self.bias.outsiders {
            (self.bias.outsiders, self.mprs, self.routes_changed) = (outsiders, None, true);
        }
    }

    pub fn is_outsider(&self, address: Ipv4Addr) -> bool {
        let outsiders = &self.bias.outsiders;
        !outsiders.is_empty() && outsiders.binary_search(&self.main(address)).is_ok()
    }

    /// Says which neighbours are to be preferred as MPRs.
    pub fn set_weights(&mut self, weights: FxHashMap<Ipv4Addr, u32>) {
        (self.bias.weights, self.mprs) = (weights, None);
    }

    /// Has the node relay for all its neighbours, and advertise them, whether they ask or not.
    pub fn set_hub(&mut self, is_hub: bool) {
        if std::mem::replace(&mut self.is_hub, is_hub) != is_hub {
            self.list_selectors();
            self.news.neighborhood = true;
        }
    }

    fn list_selectors(&mut self) {
        let selectors = self
            .neighborhood
            .symmetric()
            .filter(|(_, neighbor)| self.is_hub || neighbor.is_selector());
        self.selectors.clear();
        self.selectors.extend(selectors.map(|(main, _)| main));
        self.symmetric.clear();
        self.symmetric.extend(self.neighborhood.symmetric().map(|(main, _)| main));
    }

    /// Drops all that TCs have said.
    pub fn forget_topology(&mut self) {
        self.topology.clear();
        self.forget_routes();
    }

    /// The symmetric neighbour that has the interface address `address`.
    pub fn symmetric_neighbor(&self, address: Ipv4Addr) -> Option<&Neighbor> {
        self.neighborhood.symmetric_neighbor(self.aliases.main(address))
    }

    /// Whether there is one.
    pub fn is_symmetric(&self, address: Ipv4Addr) -> bool {
        self.symmetric.contains(&self.aliases.main(address))
    }

    /// Whether the node that has the interface address `address` has chosen us as MPR.
    pub fn is_selector(&self, address: Ipv4Addr) -> bool {
        !self.selectors.is_empty() && self.selectors.contains(&self.aliases.main(address))
    }

    pub fn has_selectors(&self) -> bool {
        !self.selectors.is_empty()
    }

    /// The links that are not lost.
    pub fn adjacencies(&mut self, now: Instant) -> Vec<Adjacency> {
        let mprs = self.mprs().to_vec();
        let links = self.neighborhood.links().filter_map(|((interface, address), link)| {
            let state = link.state(now).filter(|state| *state != LinkType::Lost)?;
            Some(Adjacency {
                interface,
                address,
                is_symmetric: state == LinkType::Symmetric,
                is_mpr: mprs.contains(&link.main),
                is_selector: self.selectors.contains(&link.main),
            })
        });
        links.collect()
    }

    pub fn next_expiry(&self) -> Instant {
        self.next_expiry
    }

    /// What has happened since the last call that may call for a message.
    pub fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    /// Whether any route may have changed since the last call.
    pub fn take_routes_changed(&mut self) -> bool {
        std::mem::take(&mut self.routes_changed)
    }

    fn forget_routes(&mut self) {
        self.outdate_routes();
        self.newcomers.doubt();
    }

    /// For a change that can only have added routes, or shortened them.
    fn outdate_routes(&mut self) {
        (self.routes, self.routes_changed) = (Routes::Stale, true);
    }

    /// Follows up on a change to the neighbourhood that next needs attention at `next_change`.
    fn settle(&mut self, next_change: Instant) {
        self.next_expiry = self.next_expiry.min(next_change);
        let news = self.neighborhood.take_news();
        if news.neighborhood {
            self.list_selectors();
            self.mprs = None;
            self.revision += 1;
            self.forget_routes();
        }
        self.news |= news;
    }

    fn learn_alias(&mut self, now: Instant, alias: Ipv4Addr, main: Ipv4Addr, until: Instant) {
        if !self.identity.owns(alias) && self.aliases.learn(alias, main, until) {
            self.neighborhood.rename(now, alias, main);
            self.forget_routes();
        }
    }

    /// Takes the number of any packet, which only hysteresis and reactive hellos have a use for.
    pub fn handle_packet(&mut self, now: Instant, id: LinkId, number: u16) {
        if self.config.hysteresis || self.config.reactive_hellos {
            let next_change = self.neighborhood.handle_packet(now, id, number, &self.config);
            self.settle(next_change);
        }
    }

    pub fn handle_link_failure(&mut self, now: Instant, id: LinkId) {
        let next_change =
            self.neighborhood.update_link(now, id, |link| link.handle_failure(now, &self.config));
        self.settle(next_change);
    }

    pub fn handle_hello(&mut self, now: Instant, heard: &Heard) {
        // A hello shows whose interface sent it. Waiting for a MID to say so would not do: the MID
        // is accepted only from a known symmetric neighbour (5.4).
        self.learn_alias(now, heard.link.1, heard.originator, heard.valid);
        let next_change =
            self.neighborhood.handle_hello(now, heard, &self.identity, &self.aliases, &self.config);
        self.settle(next_change.min(heard.valid));
    }

    pub fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        let next_change =
            self.neighborhood.handle_peers(now, interface, peers, &self.aliases, &self.config);
        self.settle(next_change);
    }

    fn handle_tc(&mut self, originator: Ipv4Addr, tc: &Tc, until: Instant) {
        if self.config.extra_reactive_tc {
            self.handle_tc_and_greet(originator, tc, until);
        } else if self.topology.handle_tc(originator, tc, until) {
            self.forget_routes();
        }
    }

    /// While a network forms most TCs only add links, and need no look at who is still reachable.
    fn handle_tc_and_greet(&mut self, originator: Ipv4Addr, tc: &Tc, until: Instant) {
        let mut newcomers = std::mem::take(&mut self.newcomers);
        newcomers.forget_unreachable(|node| self.table().lookup(node).is_some());
        let keeps_all =
            self.topology.graph.advertised_by(originator).all(|node| tc.advertised.contains(&node));
        if self.topology.handle_tc(originator, tc, until) {
            self.outdate_routes();
            if !keeps_all {
                newcomers.doubt();
            }
        }
        let named = tc.advertised.iter().copied().chain([originator]);
        newcomers.forget_unreachable(|node| self.table().lookup(node).is_some());
        // Routes go on from a reachable originator to all that it advertises, which saves a search.
        // A neighbour may refuse to relay, though, and an alias or a prefix leads no further.
        let leads_on = newcomers.knows(originator)
            && !self.is_symmetric(originator)
            && self.main(originator) == originator
            && self.associations.is_empty()
            && self.topology.graph.advertised_by(originator).eq(tc.advertised.iter().copied());
        self.news.newcomer |= newcomers.greet(named, |node| match leads_on {
            true => !self.identity.owns(node),
            false => self.route(node).is_some(),
        });
        self.newcomers = newcomers;
    }

    /// Takes a TC, MID or HNA that a symmetric neighbour has passed on.
    pub fn handle_flooded(&mut self, now: Instant, header: &Header, body: &Body) {
        let (originator, until) = (header.originator, now + header.vtime.duration());
        let mut changed = false;
        match body {
            Body::Hello(_) => {}
            Body::TcRequest => self.news.newcomer |= self.config.extra_reactive_tc,
            Body::Tc(tc) => self.handle_tc(originator, tc, until),
            Body::Mid(aliases) => {
                aliases.iter().for_each(|&a| self.learn_alias(now, a, originator, until))
            }
            Body::Hna(networks) => {
                for &(network, mask) in networks {
                    if let Ok(prefix) = Ipv4Net::with_netmask(network, mask) {
                        changed |= self.associations.insert((prefix.trunc(), originator), until);
                    }
                }
            }
        }
        if changed {
            self.forget_routes();
        }
        self.settle(until);
    }

    /// Drops what is no longer valid.
    pub fn expire(&mut self, now: Instant) {
        if self.aliases.expire(now) | self.topology.expire(now) | self.associations.expire(now) {
            self.forget_routes();
        }
        self.next_expiry = self
            .aliases
            .next_expiry()
            .min(self.topology.graph.next_expiry())
            .min(self.associations.next_expiry());
        let next_change = self.neighborhood.expire(now, &self.config);
        self.settle(next_change);
    }

    /// The MPR set, in order.
    pub fn mprs(&mut self) -> &[Ipv4Addr] {
        let interfaces = self.identity.interfaces.len();
        self.mprs.get_or_insert_with(|| {
            mpr::select(&self.neighborhood, &self.bias, interfaces, self.config.mpr_coverage)
        })
    }

    /// Searches as far as `goal`, or everywhere.
    fn search(&mut self, goal: Option<Ipv4Addr>) -> Option<Route> {
        let (search, graph) = (&mut self.table.search, &mut self.topology.graph);
        if self.routes == Routes::Stale {
            search.begin(&self.identity, &self.neighborhood, self.revision, graph);
            self.routes = Routes::Begun;
        }
        search.reach(goal, &self.neighborhood, graph)
    }

    /// What the table says, for no more work than that takes.
    pub fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        let found = (self.routes != Routes::Whole).then(|| self.search(Some(destination)));
        found.flatten().or_else(|| self.table().lookup(destination))
    }

    pub fn table(&mut self) -> Table<'_> {
        if self.routes != Routes::Whole {
            self.search(None);
            let numbers = &mut self.topology.graph.numbers;
            self.table.search.add_aliases(self.aliases.iter(), numbers);
            self.table.add_prefixes(&self.config.hna, self.associations.keys(), numbers);
            self.routes = Routes::Whole;
        }
        self.table.read(&self.topology.graph.numbers)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use hoplab_proto::{Duration, Seed};

    use super::*;

    #[test]
    fn newcomers_are_those_that_a_search_after_every_tc_would_find() {
        let (node, mut rng) = (|number: u64| Ipv4Addr::new(10, 0, 0, number as u8), Seed(1).rng());
        let interfaces = vec![Ipv4Net::new_assert(node(0), 24)];
        let identity = Identity { interfaces, radios: vec![], aliases: vec![], seed: Seed(1) };
        let [mut ours, mut searched] =
            [(); 2].map(|_| Knowledge::new(OlsrConfig::xl2(), identity.clone()));
        let (mut known, mut greetings) = (BTreeSet::new(), 0);
        for ansn in 0..5_000 {
            let (now, originator) = (Instant::from_secs(ansn.into()), node(1 + rng.below(9)));
            let advertised = (0..10).filter(|_| rng.below(4) == 0).map(node).collect();
            let tc = Tc { ansn, advertised };
            for knowledge in [&mut ours, &mut searched] {
                knowledge.handle_peers(now, 0, &[node(1)]);
                knowledge.expire(now);
            }
            known.retain(|&each| searched.route(each).is_some());
            for knowledge in [&mut ours, &mut searched] {
                knowledge.handle_tc(originator, &tc, now + Duration::from_secs(20));
            }
            known.retain(|&each| searched.route(each).is_some());
            let (before, named) = (known.len(), tc.advertised.iter().copied().chain([originator]));
            known.extend(named.filter(|&each| searched.route(each).is_some()));
            assert_eq!(ours.take_news().newcomer, known.len() > before, "TC {ansn}");
            greetings += known.len() - before;
        }
        assert!(greetings > 500, "{greetings}");
    }
}
