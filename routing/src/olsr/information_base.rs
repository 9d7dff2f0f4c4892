//! The information repositories of one node (RFC 3626, section 4), and the MPR set and routing
//! table that follow from them.
//!
//! The MPR set and the routing table are computed lazily: only when their inputs have changed and a
//! caller asks for them.

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use ipnet::Ipv4Net;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::interface_association::InterfaceAssociationSet;
use super::logging::{Causes, MprLog};
use super::mpr::{self, MprPreferences};
use super::neighbor::{LinkId, Neighbor};
use super::neighborhood::{Changes, Neighborhood, ReceivedHello};
use super::reactive_tc::KnownNodes;
use super::settings::OlsrSettings;
use super::table::{RoutingTable, TableView};
use super::timed_set::TimedSet;
use super::topology::TopologySet;
use super::wire::{Body, Header, LinkType, Tc};
use crate::router::{Adjacency, Route, RouterContext};

/// How much of the routing table has been computed since its inputs last changed.
#[derive(Debug, Clone, Copy, PartialEq)]
enum TableState {
    Stale,
    Partial,
    Complete,
}

/// Everything that one OLSR router has learnt from hellos, TCs, MIDs and HNAs.
#[derive(Debug)]
pub struct InformationBase {
    pub settings: OlsrSettings,
    pub context: RouterContext,
    neighborhood: Neighborhood,
    aliases: InterfaceAssociationSet,
    topology: TopologySet,
    /// The association set (RFC 3626, section 12.2): pairs of a prefix and its gateway.
    associations: TimedSet<(Ipv4Net, Ipv4Addr)>,
    /// Whether the node acts as if every symmetric neighbour had selected it as MPR.
    relays_for_all: bool,
    /// The main addresses of the symmetric neighbours, sorted. They are copied here because every
    /// flooded message is checked against them.
    symmetric: SmallVec<[Ipv4Addr; 30]>,
    /// The main addresses of the MPR selectors, sorted, and copied here for the same checks.
    selectors: SmallVec<[Ipv4Addr; 14]>,
    preferences: MprPreferences,
    /// Counts the changes to the symmetric neighbours and to what their hellos say.
    revision: u64,
    /// The MPR set, or `None` if it must be computed again.
    mprs: Option<Vec<Ipv4Addr>>,
    table: RoutingTable,
    table_state: TableState,
    /// No entry expires before this time. The real next expiry may be later, if an entry was
    /// renewed.
    next_expiry: Instant,
    known_nodes: KnownNodes,
    changes: Changes,
    routes_changed: bool,
    /// Why the routes have become stale since they were last logged.
    route_causes: Causes,
    /// Why the MPR set has become stale since it was last logged.
    mpr_causes: Causes,
    mpr_log: MprLog,
}

impl InformationBase {
    pub fn new(settings: OlsrSettings, mut context: RouterContext) -> Self {
        let mut aliases = InterfaceAssociationSet::default();
        for (alias, main) in std::mem::take(&mut context.aliases) {
            if !settings.mid {
                aliases.insert(alias, main, Instant::NEVER);
            }
        }
        Self {
            settings,
            context,
            neighborhood: Neighborhood::default(),
            aliases,
            topology: TopologySet::default(),
            associations: TimedSet::default(),
            relays_for_all: false,
            selectors: SmallVec::new(),
            preferences: MprPreferences::default(),
            revision: 0,
            mprs: None,
            table: RoutingTable::default(),
            table_state: TableState::Stale,
            symmetric: SmallVec::new(),
            next_expiry: Instant::NEVER,
            known_nodes: KnownNodes::default(),
            changes: Changes::default(),
            routes_changed: false,
            route_causes: Causes::default(),
            mpr_causes: Causes::default(),
            mpr_log: MprLog::default(),
        }
    }

    pub fn neighborhood(&self) -> &Neighborhood {
        &self.neighborhood
    }

    pub fn topology(&self) -> &TopologySet {
        &self.topology
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Returns the main address of the node that has `address`.
    pub fn main_address(&self, address: Ipv4Addr) -> Ipv4Addr {
        self.aliases.main_address(address)
    }

    /// Sets the excluded neighbours. The node keeps its links with them, but does not list them as
    /// neighbours in hellos or select them as MPRs.
    pub fn set_excluded(&mut self, mut excluded: Vec<Ipv4Addr>) {
        excluded.sort_unstable();
        if excluded != self.preferences.excluded {
            self.preferences.excluded = excluded;
            self.routes_changed = true;
            self.invalidate_mprs(Causes::EXCLUDED);
        }
    }

    pub fn is_excluded(&self, address: Ipv4Addr) -> bool {
        let excluded = &self.preferences.excluded;
        !excluded.is_empty() && excluded.binary_search(&self.main_address(address)).is_ok()
    }

    /// Sets whether equal routes are ranked by the age of their second link. Call this before the
    /// first hello.
    pub fn prefer_newest_links(&mut self, prefers: bool) {
        self.neighborhood.records_link_ages = prefers;
    }

    /// Sets each neighbour's weight for MPR selection. A higher weight is preferred.
    pub fn set_weights(&mut self, weights: FxHashMap<Ipv4Addr, u32>) {
        self.preferences.weights = weights;
        self.invalidate_mprs(Causes::WEIGHTS);
    }

    /// Sets whether the node relays for all its symmetric neighbours and advertises them, even if
    /// they have not selected it as MPR.
    pub fn set_relays_for_all(&mut self, relays_for_all: bool) {
        if std::mem::replace(&mut self.relays_for_all, relays_for_all) != relays_for_all {
            self.cache_neighbor_lists();
            self.changes.neighborhood = true;
        }
    }

    fn cache_neighbor_lists(&mut self) {
        self.selectors.clear();
        self.symmetric.clear();
        for (main, neighbor) in self.neighborhood.symmetric() {
            self.symmetric.push(main);
            if self.relays_for_all || neighbor.is_selector() {
                self.selectors.push(main);
            }
        }
    }

    /// Empties the topology set, because the node has joined another cluster.
    pub fn clear_topology(&mut self) {
        self.topology.clear();
        self.invalidate_routes(Causes::CLUSTER_HEAD);
    }

    /// Returns the symmetric neighbour that has the interface address `address`.
    pub fn symmetric_neighbor(&self, address: Ipv4Addr) -> Option<&Neighbor> {
        self.neighborhood.symmetric_neighbor(self.aliases.main_address(address))
    }

    /// Returns whether the interface address `address` belongs to a symmetric neighbour.
    pub fn is_symmetric(&self, address: Ipv4Addr) -> bool {
        self.symmetric.contains(&self.aliases.main_address(address))
    }

    /// Returns whether the node that has the interface address `address` has selected this node as
    /// MPR.
    pub fn is_selector(&self, address: Ipv4Addr) -> bool {
        !self.selectors.is_empty() && self.selectors.contains(&self.aliases.main_address(address))
    }

    pub fn has_selectors(&self) -> bool {
        !self.selectors.is_empty()
    }

    /// Lists the symmetric and asymmetric links. Lost links are left out.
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

    /// Returns the changes since the last call that may call for a hello or a TC.
    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    /// Returns whether any route may have changed since the last call.
    pub fn take_routes_changed(&mut self) -> bool {
        std::mem::take(&mut self.routes_changed)
    }

    /// Records, for the log, why routes may have changed. An extension calls this for the routes
    /// that it adds to those of the routing table.
    pub fn note_route_cause(&mut self, cause: Causes) {
        self.route_causes |= cause;
    }

    /// Returns why routes may have changed since the last call.
    pub fn take_route_causes(&mut self) -> Causes {
        std::mem::take(&mut self.route_causes)
    }

    /// Logs the MPR set if it has changed. This computes the set, so call it only while logging.
    pub fn log_mprs(&mut self, now: Instant) {
        let causes = std::mem::take(&mut self.mpr_causes);
        if !causes.is_empty() {
            let mprs = self.mprs().to_vec();
            self.mpr_log.update(now, &mprs, causes);
        }
    }

    fn invalidate_mprs(&mut self, cause: Causes) {
        self.mprs = None;
        self.mpr_causes |= cause;
    }

    /// Marks the routing table stale after a change that may have made some node unreachable.
    fn invalidate_routes(&mut self, cause: Causes) {
        self.invalidate_routes_after_additions(cause);
        self.known_nodes.mark_stale();
    }

    /// Marks the routing table stale after a change that can only have added or shortened routes.
    fn invalidate_routes_after_additions(&mut self, cause: Causes) {
        self.note_route_cause(cause);
        self.table_state = TableState::Stale;
        self.routes_changed = true;
    }

    /// Invalidates whatever depends on the neighbourhood, if the neighbourhood has changed, and
    /// makes sure that expiry runs by `next_change`.
    fn apply_neighborhood_changes(&mut self, next_change: Instant, cause: Causes) {
        self.next_expiry = self.next_expiry.min(next_change);
        let changes = self.neighborhood.take_changes();
        if changes.neighborhood {
            if std::mem::take(&mut self.neighborhood.have_lists_changed) {
                self.cache_neighbor_lists();
            }
            self.invalidate_mprs(cause);
            self.revision += 1;
            self.invalidate_routes(cause);
        }
        self.changes |= changes;
    }

    fn insert_alias(&mut self, now: Instant, alias: Ipv4Addr, main: Ipv4Addr, until: Instant) {
        if !self.context.owns(alias) && self.aliases.insert(alias, main, until) {
            self.neighborhood.rename(now, alias, main);
            self.invalidate_routes(Causes::ALIAS);
        }
    }

    /// Records the sequence number of a packet received on a link. Only hysteresis uses it.
    pub fn handle_packet(&mut self, now: Instant, id: LinkId, number: u16) {
        if self.settings.hysteresis {
            let next_change = self.neighborhood.handle_packet(now, id, number, &self.settings);
            self.apply_neighborhood_changes(next_change, Causes::HYSTERESIS);
        }
    }

    pub fn handle_link_failure(&mut self, now: Instant, id: LinkId) {
        let next_change =
            self.neighborhood.update_link(now, id, |link| link.handle_failure(now, &self.settings));
        self.apply_neighborhood_changes(next_change, Causes::LINK_FEEDBACK);
    }

    pub fn handle_hello(&mut self, now: Instant, received: &ReceivedHello) {
        // A hello shows which node owns the interface that sent it. Waiting for a MID to say so
        // would not work, because a MID is accepted only from a known symmetric neighbour (section
        // 5.4).
        self.insert_alias(now, received.link.1, received.originator, received.valid_until);
        let next_change = self.neighborhood.handle_hello(
            now,
            received,
            &self.context,
            &self.aliases,
            &self.settings,
        );
        self.apply_neighborhood_changes(next_change.min(received.valid_until), Causes::HELLO);
    }

    pub fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        let next_change =
            self.neighborhood.handle_peers(now, interface, peers, &self.aliases, &self.settings);
        self.apply_neighborhood_changes(next_change, Causes::LAYER_2);
    }

    fn handle_tc(&mut self, now: Instant, originator: Ipv4Addr, tc: &Tc, until: Instant) {
        if self.settings.extra_reactive_tc {
            self.handle_tc_and_detect_new_nodes(now, originator, tc, until);
        } else if self.topology.handle_tc(now, originator, tc, until) {
            self.invalidate_routes(Causes::TC);
        }
    }

    /// Handles a TC under `extra_reactive_tc`, which triggers a TC of this node's own if the
    /// received TC names a new node.
    ///
    /// While a network forms, most TCs only add links. Those need no check of which known nodes are
    /// still reachable.
    fn handle_tc_and_detect_new_nodes(
        &mut self,
        now: Instant,
        originator: Ipv4Addr,
        tc: &Tc,
        until: Instant,
    ) {
        let mut known_nodes = std::mem::take(&mut self.known_nodes);
        known_nodes.forget_unreachable(|node| self.table().lookup(node).is_some());
        let keeps_all =
            self.topology.graph.advertised_by(originator).all(|node| tc.advertised.contains(&node));
        if self.topology.handle_tc(now, originator, tc, until) {
            self.invalidate_routes_after_additions(Causes::TC);
            if !keeps_all {
                known_nodes.mark_stale();
            }
        }
        let named = tc.advertised.iter().copied().chain([originator]);
        known_nodes.forget_unreachable(|node| self.table().lookup(node).is_some());
        // Every node that a reachable originator advertises is reachable too, which saves a search.
        // That does not hold if the originator is a neighbour, which may be unwilling to relay, or
        // is reached only as an alias or through a prefix.
        let advertised_are_reachable = known_nodes.contains(originator)
            && !self.is_symmetric(originator)
            && self.main_address(originator) == originator
            && self.associations.is_empty()
            && self.topology.graph.advertised_by(originator).eq(tc.advertised.iter().copied());
        self.changes.tc_needed |=
            known_nodes.record(named, |node| match advertised_are_reachable {
                true => !self.context.owns(node),
                false => self.route(node).is_some(),
            });
        self.known_nodes = known_nodes;
    }

    /// Handles a TC, TC request, MID or HNA that a symmetric neighbour has sent or forwarded.
    pub fn handle_flooded(&mut self, now: Instant, header: &Header, body: &Body) {
        let originator = header.originator;
        let until = now + header.vtime.duration();
        let mut changed = false;
        match body {
            Body::Hello(_) => {}
            Body::TcRequest => self.changes.tc_needed |= self.settings.extra_reactive_tc,
            Body::Tc(tc) => self.handle_tc(now, originator, tc, until),
            Body::Mid(aliases) => {
                for &alias in aliases {
                    self.insert_alias(now, alias, originator, until);
                }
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
            self.invalidate_routes(Causes::HNA);
        }
        self.apply_neighborhood_changes(until, Causes::ALIAS);
    }

    /// Removes every entry that has expired.
    pub fn expire(&mut self, now: Instant) {
        if self.aliases.expire(now) {
            self.invalidate_routes(Causes::ALIAS_TIMEOUT);
        }
        if self.topology.expire(now) {
            self.invalidate_routes(Causes::TOPOLOGY_TIMEOUT);
        }
        if self.associations.expire(now) {
            self.invalidate_routes(Causes::HNA_TIMEOUT);
        }
        self.next_expiry = self
            .aliases
            .next_expiry()
            .min(self.topology.graph.next_expiry())
            .min(self.associations.next_expiry());
        let next_change = self.neighborhood.expire(now, &self.settings);
        self.apply_neighborhood_changes(next_change, Causes::NEIGHBORHOOD_TIMEOUT);
    }

    /// Returns the MPR set in ascending order, computing it if necessary.
    pub fn mprs(&mut self) -> &[Ipv4Addr] {
        let interfaces = self.context.interfaces.len();
        self.mprs.get_or_insert_with(|| {
            mpr::select(
                &self.neighborhood,
                &self.preferences,
                interfaces,
                self.settings.mpr_coverage,
            )
        })
    }

    /// Continues the route search until it finds `goal`, or to the end if there is no goal.
    fn search(&mut self, goal: Option<Ipv4Addr>) -> Option<Route> {
        let search = &mut self.table.search;
        let graph = &mut self.topology.graph;
        if self.table_state == TableState::Stale {
            search.begin(&self.context, &self.neighborhood, self.revision, graph);
            self.table_state = TableState::Partial;
        }
        search.run_until(goal, &self.neighborhood, graph)
    }

    /// Returns the route to `destination`, computing no more of the routing table than that needs.
    pub fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        let found =
            (self.table_state != TableState::Complete).then(|| self.search(Some(destination)));
        found.flatten().or_else(|| self.table().lookup(destination))
    }

    /// Returns the complete routing table, computing it if necessary.
    pub fn table(&mut self) -> TableView<'_> {
        if self.table_state != TableState::Complete {
            self.search(None);
            let numbers = &mut self.topology.graph.numbers;
            self.table.search.add_aliases(self.aliases.iter(), numbers);
            self.table.add_prefixes(&self.settings.hna, self.associations.keys(), numbers);
            self.table_state = TableState::Complete;
        }
        self.table.view(&self.topology.graph.numbers)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use hoplab_proto::{Duration, Seed};

    use super::*;

    #[test]
    fn new_nodes_are_those_that_a_full_search_after_every_tc_would_find() {
        let node = |number: u64| Ipv4Addr::new(10, 0, 0, number as u8);
        let mut rng = Seed(1).rng();
        let interfaces = vec![Ipv4Net::new_assert(node(0), 24)];
        let context = RouterContext { interfaces, radios: vec![], aliases: vec![], seed: Seed(1) };
        let [mut ours, mut searched] =
            [(); 2].map(|_| InformationBase::new(OlsrSettings::xl2(), context.clone()));
        let mut known = BTreeSet::new();
        let mut new_nodes = 0;
        for ansn in 0..5_000 {
            let now = Instant::from_secs(ansn.into());
            let originator = node(1 + rng.below(9));
            let advertised = (0..10).filter(|_| rng.below(4) == 0).map(node).collect();
            let tc = Tc { ansn, advertised };
            for info in [&mut ours, &mut searched] {
                info.handle_peers(now, 0, &[node(1)]);
                info.expire(now);
            }
            known.retain(|&each| searched.route(each).is_some());
            for info in [&mut ours, &mut searched] {
                info.handle_tc(now, originator, &tc, now + Duration::from_secs(20));
            }
            known.retain(|&each| searched.route(each).is_some());
            let before = known.len();
            let named = tc.advertised.iter().copied().chain([originator]);
            known.extend(named.filter(|&each| searched.route(each).is_some()));
            assert_eq!(ours.take_changes().tc_needed, known.len() > before, "TC {ansn}");
            new_nodes += known.len() - before;
        }
        assert!(new_nodes > 500, "{new_nodes}");
    }
}
