//! A node's levels together: what each tells the one above, and which of them a packet takes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use ipnet::Ipv4Net;

use super::cluster::Cluster;
use super::election::Election;
use super::report::Report;
use crate::olsr::config::OlsrConfig;
use crate::olsr::engine::Engine;
use crate::olsr::instance::Instance;
use crate::olsr::wire::PORT;
use crate::router::{
    Adjacency, Identity, LinkReport, Malformed, Origin, Route, Router, Traffic, Transmit, Verdict,
};

#[derive(Debug)]
struct Level {
    olsr: Instance<Cluster>,
    /// Tells this level of all lower ones. The lowest has none.
    report: Option<Report>,
}

impl Level {
    fn direct(&mut self, node: Ipv4Addr) -> Option<Route> {
        self.olsr.engine.knowledge.table().lookup(node)
    }

    /// The way to the nearest head that has `node` beneath it.
    fn through_head(&mut self, node: Ipv4Addr) -> Option<Route> {
        let table = self.olsr.engine.knowledge.table();
        let heads =
            self.olsr.extension.claims.iter().filter(|(_, members)| members.contains(&node));
        let nearest =
            heads.filter_map(|(head, _)| table.lookup(head)).min_by_key(|route| route.hops)?;
        Some(Route { hops: nearest.hops + 1, ..nearest })
    }

    /// The nodes of the cluster, and all beneath them.
    fn members(&mut self) -> BTreeSet<Ipv4Addr> {
        let mut members = Cluster::members(&mut self.olsr.engine);
        let claims = self.olsr.extension.claims.iter().filter(|(head, _)| members.contains(head));
        let beneath = Vec::from_iter(claims.flat_map(|(_, beneath)| beneath).copied());
        members.extend(beneath);
        members
    }
}

/// A router that heads a cluster on each of its levels but the highest.
#[derive(Debug)]
pub struct Holsr {
    /// Lowest first.
    levels: Vec<Level>,
    /// For each interface, its place in `levels`.
    places: Vec<usize>,
}

impl Holsr {
    /// Starts a router at `now`, with settings that have passed [`OlsrConfig::validate`].
    pub fn new(now: Instant, config: OlsrConfig, identity: Identity) -> Self {
        let mut groups = BTreeMap::<u8, Vec<usize>>::new();
        for interface in 0..identity.interfaces.len() {
            let level = identity.radios.get(interface).map_or(1, |radio| radio.level);
            groups.entry(level).or_default().push(interface);
        }
        let mut places = vec![0; identity.interfaces.len()];
        let levels = groups.values().enumerate().map(|(place, interfaces)| {
            interfaces.iter().for_each(|&interface| places[interface] = place);
            let as_head = (place + 1 < groups.len()).then(|| identity.main());
            let identity =
                Identity { seed: identity.seed.numbered(place as u64), ..identity.clone() };
            let mut engine = Engine::new(now, config.clone(), identity, interfaces);
            let report = (place > 0).then(|| Report::new(now, &config, &mut engine.rng));
            let cluster = Cluster::new(Election::new(as_head, config.hello_interval));
            Level { olsr: Instance::around(engine, cluster), report }
        });
        Self { levels: levels.collect(), places }
    }

    /// The head of the node's cluster on each of its levels, lowest first.
    pub fn heads(&self) -> Vec<Option<Ipv4Addr>> {
        self.levels.iter().map(|level| level.olsr.extension.election.head()).collect()
    }

    fn level(&mut self, interface: usize) -> &mut Instance<Cluster> {
        &mut self.levels[self.places[interface]].olsr
    }

    fn way_up(&self) -> Option<Route> {
        self.levels.last()?.olsr.extension.election.way_up()
    }

    /// Has each report take note of what has happened beneath it.
    fn settle(&mut self, now: Instant) {
        let mut has_changed = false;
        for Level { olsr, report } in &mut self.levels {
            if let Some(report) = report {
                if has_changed {
                    report.handle_change(now, &mut olsr.engine.rng);
                }
                if std::mem::take(&mut olsr.extension.is_asked) {
                    report.handle_request(now, &mut olsr.engine.rng);
                }
            }
            has_changed |=
                olsr.take_routes_changed() | std::mem::take(&mut olsr.extension.claims.has_changed);
        }
    }
}

impl Router for Holsr {
    fn port(&self) -> Option<u16> {
        Some(PORT)
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let outcome = self.level(origin.interface).handle_packet(now, origin, payload);
        self.settle(now);
        outcome
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        self.level(report.interface).handle_link_report(now, report);
        self.settle(now);
    }

    fn uses_peers(&self) -> bool {
        self.levels[0].olsr.uses_peers()
    }

    fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        self.level(interface).handle_peers(now, interface, peers);
        self.settle(now);
    }

    /// A head that has lost a member sends its packets up, while the level above still sends them
    /// down. They are dropped rather than tossed to and fro.
    fn forward(&mut self, _: Instant, traffic: &Traffic) -> Verdict {
        let is_onward =
            |route: &Route| traffic.previous_hop != Some((route.interface, route.next_hop));
        self.route(traffic.destination).filter(is_onward).map_or(Verdict::NoRoute, Verdict::Send)
    }

    fn handle_timeout(&mut self, now: Instant) {
        for place in 0..self.levels.len() {
            let (lower, [Level { olsr, report }, ..]) = self.levels.split_at_mut(place) else {
                break;
            };
            let report = report.as_mut().filter(|report| report.poll_timeout() <= now);
            let is_due = report.is_some() || olsr.poll_timeout() <= now;
            if let Some(report) = report {
                let mut members = BTreeSet::from_iter(lower.iter_mut().flat_map(Level::members));
                members.remove(&olsr.engine.knowledge.identity.main());
                report.handle_timeout(now, members, &mut olsr.engine);
            }
            if is_due {
                olsr.handle_timeout(now);
            }
        }
        self.settle(now);
    }

    fn poll_timeout(&self) -> Instant {
        let reports = self.levels.iter().filter_map(|level| level.report.as_ref());
        let routers = self.levels.iter().map(|level| level.olsr.poll_timeout());
        reports.map(Report::poll_timeout).chain(routers).fold(Instant::NEVER, Instant::min)
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.levels.iter_mut().find_map(|level| level.olsr.poll_transmit())
    }

    /// The shortest that any level knows, the highest on a tie; or else down through the lowest
    /// head that claims the node; or else up.
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        let node = self.levels[0].olsr.engine.knowledge.main(destination);
        let direct = self.levels.iter_mut().rev().filter_map(|level| level.direct(node));
        (direct.min_by_key(|route| route.hops))
            .or_else(|| self.levels.iter_mut().find_map(|level| level.through_head(node)))
            .or_else(|| self.way_up())
    }

    fn routes(&mut self, _: Instant) -> Vec<(Ipv4Net, Route)> {
        let mut known = BTreeSet::new();
        for Level { olsr, .. } in &mut self.levels {
            known.extend(olsr.engine.knowledge.table().hosts().map(|(host, _)| host));
            known.extend(olsr.extension.claims.iter().flat_map(|(_, members)| members));
        }
        known.remove(&self.levels[0].olsr.engine.knowledge.identity.main());
        let default = self.way_up().map(|route| (Ipv4Net::default(), route));
        let hosts = known.into_iter().filter_map(|host| Some((host.into(), self.route(host)?)));
        default.into_iter().chain(hosts).collect()
    }

    fn neighbors(&mut self, now: Instant) -> Vec<Adjacency> {
        self.levels.iter_mut().flat_map(|level| level.olsr.neighbors(now)).collect()
    }

    fn is_mpr(&self) -> bool {
        self.levels.iter().any(|level| level.olsr.is_mpr())
    }

    /// MPRs cover only their own cluster, so heads relay everything, and so does whoever first
    /// hears a flood from another cluster.
    fn relays(&self, from: usize, neighbor: Ipv4Addr, onto: usize) -> bool {
        let olsr = &self.levels[0].olsr;
        self.levels.len() > 1
            || olsr.engine.knowledge.is_outsider(neighbor)
            || olsr.relays(from, neighbor, onto)
    }
}
