//! Combines a node's levels into one router: what each level reports to the level above, and which
//! level routes a packet.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use ipnet::Ipv4Net;
use tracing::debug_span;

use super::cluster::Cluster;
use super::election::Election;
use super::htc::HtcSender;
use crate::olsr::engine::Engine;
use crate::olsr::instance::Instance;
use crate::olsr::logging::{self, Causes, RouteLog};
use crate::olsr::settings::OlsrSettings;
use crate::olsr::wire::{PORT, WILL_NEVER};
use crate::router::{
    Adjacency, LinkReport, Malformed, Origin, Route, Router, RouterContext, Traffic, Transmit,
    Verdict,
};

#[derive(Debug)]
struct Level {
    olsr: Instance<Cluster>,
    /// Sends the HTCs that list the members of all lower levels on this level. The lowest level has
    /// none, and nor has a node that never relays.
    htc_sender: Option<HtcSender>,
}

impl Level {
    fn direct(&mut self, node: Ipv4Addr) -> Option<Route> {
        self.olsr.engine.info.table().lookup(node)
    }

    /// Returns the route to the nearest head that lists `node` as a member.
    fn through_head(&mut self, node: Ipv4Addr) -> Option<Route> {
        let table = self.olsr.engine.info.table();
        let heads =
            self.olsr.extension.membership.iter().filter(|(_, members)| members.contains(&node));
        let nearest =
            heads.filter_map(|(head, _)| table.lookup(head)).min_by_key(|route| route.hops)?;
        Some(Route { hops: nearest.hops + 1, ..nearest })
    }

    /// Returns the nodes of the cluster, and the members of those that are heads of lower-level
    /// clusters.
    fn members(&self) -> BTreeSet<Ipv4Addr> {
        let mut members = Cluster::members(&self.olsr.engine);
        let membership =
            self.olsr.extension.membership.iter().filter(|(head, _)| members.contains(head));
        let lower_members =
            Vec::from_iter(membership.flat_map(|(_, lower_members)| lower_members).copied());
        members.extend(lower_members);
        members
    }
}

/// A router that runs hierarchical OLSR. The node is a cluster head on each of its levels except
/// the highest, unless its willingness says that it never relays.
#[derive(Debug)]
pub struct Holsr {
    /// The node's levels, lowest first.
    levels: Vec<Level>,
    /// For each interface, the index of its level in `levels`.
    level_of_interface: Vec<usize>,
    route_log: RouteLog,
}

impl Holsr {
    /// Starts a router at `now`. `settings` must have passed [`OlsrSettings::validate`].
    pub fn from_settings(now: Instant, settings: OlsrSettings, context: RouterContext) -> Self {
        let mut groups = BTreeMap::<u8, Vec<usize>>::new();
        for interface in 0..context.interfaces.len() {
            let level = context.radios.get(interface).map_or(1, |radio| radio.level);
            groups.entry(level).or_default().push(interface);
        }
        let mut level_of_interface = vec![0; context.interfaces.len()];
        let is_willing = settings.willingness != WILL_NEVER;
        let levels = groups.iter().enumerate().map(|(index, (&level, interfaces))| {
            for &interface in interfaces {
                level_of_interface[interface] = index;
            }
            let as_head = (is_willing && index + 1 < groups.len()).then(|| context.main());
            let context =
                RouterContext { seed: context.seed.numbered(index as u64), ..context.clone() };
            let mut engine = Engine::new(now, settings.clone(), context, interfaces);
            let htc_sender =
                (is_willing && index > 0).then(|| HtcSender::new(now, &settings, &mut engine.rng));
            let cluster = Cluster::new(Election::new(as_head, &settings));
            Level { olsr: Instance::from_parts(engine, cluster, Some(level)), htc_sender }
        });
        Self { levels: levels.collect(), level_of_interface, route_log: RouteLog::default() }
    }

    /// Changes `summary_interval` or `tie_break` on every level of a router that has had no input
    /// yet.
    pub(crate) fn change_settings(&mut self, change: impl Fn(&mut OlsrSettings)) {
        for level in &mut self.levels {
            level.olsr.change_settings(&change);
        }
    }

    /// Returns the head of the node's cluster on each of its levels, lowest first. `None` means
    /// that the node reaches no head on that level.
    pub fn heads(&self) -> Vec<Option<Ipv4Addr>> {
        self.levels.iter().map(|level| level.olsr.extension.election.head()).collect()
    }

    fn level(&mut self, interface: usize) -> &mut Instance<Cluster> {
        &mut self.levels[self.level_of_interface[interface]].olsr
    }

    /// Returns the route to the node's own head. Only a node that never relays can have a head on
    /// several levels, and it takes the highest.
    fn route_to_head(&self) -> Option<Route> {
        self.levels.iter().rev().find_map(|level| level.olsr.extension.election.route_to_head())
    }

    /// Passes on, and logs, what an input to any level has changed.
    fn finish_input(&mut self, now: Instant) {
        self.notify_htc_senders(now);
        if logging::is_enabled() {
            self.log_routes(now);
        }
    }

    /// Logs the changes to the one routing table that the levels make up together.
    #[cold]
    fn log_routes(&mut self, now: Instant) {
        let mut causes = Causes::default();
        for level in &mut self.levels {
            causes |= level.olsr.engine.info.take_route_causes();
        }
        if !causes.is_empty() {
            let address = self.levels[0].olsr.engine.info.context.main();
            let _span = debug_span!("olsr", %address).entered();
            let routes = self.routes(now);
            self.route_log.update(now, routes, causes);
        }
    }

    /// Tells each level's HTC sender of changes on the levels below it, and of requests for a full
    /// HTC.
    fn notify_htc_senders(&mut self, now: Instant) {
        let mut has_changed = false;
        for Level { olsr, htc_sender } in &mut self.levels {
            if let Some(htc_sender) = htc_sender {
                if has_changed {
                    htc_sender.handle_change(now, &mut olsr.engine.rng);
                }
                if std::mem::take(&mut olsr.extension.full_htc_requested) {
                    htc_sender.handle_request(now, &mut olsr.engine.rng);
                }
            }
            has_changed |= olsr.take_routes_changed()
                | std::mem::take(&mut olsr.extension.membership.has_changed);
        }
    }
}

impl Router for Holsr {
    fn port(&self) -> Option<u16> {
        Some(PORT)
    }

    fn set_mtu(&mut self, bytes: usize) {
        for level in &mut self.levels {
            level.olsr.set_mtu(bytes);
        }
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        origin: Origin,
        payload: &[u8],
    ) -> Result<(), Malformed> {
        let outcome = self.level(origin.interface).handle_packet(now, origin, payload);
        self.finish_input(now);
        outcome
    }

    fn handle_link_report(&mut self, now: Instant, report: LinkReport) {
        self.level(report.interface).handle_link_report(now, report);
        self.finish_input(now);
    }

    fn uses_peers(&self) -> bool {
        self.levels[0].olsr.uses_peers()
    }

    fn handle_peers(&mut self, now: Instant, interface: usize, peers: &[Ipv4Addr]) {
        self.level(interface).handle_peers(now, interface, peers);
        self.finish_input(now);
    }

    /// Drops a packet that would go back to its previous hop. Otherwise it would loop while a head
    /// that has lost a member sends the member's packets up and the level above still sends them
    /// down.
    fn forward(&mut self, _: Instant, traffic: &Traffic) -> Verdict {
        let is_onward =
            |route: &Route| traffic.previous_hop != Some((route.interface, route.next_hop));
        self.route(traffic.destination).filter(is_onward).map_or(Verdict::NoRoute, Verdict::Send)
    }

    fn handle_timeout(&mut self, now: Instant) {
        for index in 0..self.levels.len() {
            let (lower, [Level { olsr, htc_sender }, ..]) = self.levels.split_at_mut(index) else {
                break;
            };
            let htc_sender =
                htc_sender.as_mut().filter(|htc_sender| htc_sender.poll_timeout() <= now);
            let is_due = htc_sender.is_some() || olsr.poll_timeout() <= now;
            if let Some(htc_sender) = htc_sender {
                let mut members = BTreeSet::from_iter(lower.iter().flat_map(Level::members));
                members.remove(&olsr.engine.info.context.main());
                htc_sender.handle_timeout(now, members, &mut olsr.engine);
            }
            if is_due {
                olsr.handle_timeout(now);
            }
        }
        self.finish_input(now);
    }

    fn poll_timeout(&self) -> Instant {
        let htc_senders = self.levels.iter().filter_map(|level| level.htc_sender.as_ref());
        let routers = self.levels.iter().map(|level| level.olsr.poll_timeout());
        htc_senders.map(HtcSender::poll_timeout).chain(routers).fold(Instant::NEVER, Instant::min)
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.levels.iter_mut().find_map(|level| level.olsr.poll_transmit())
    }

    /// Returns the shortest route that any level has, preferring the higher level on a tie. Failing
    /// that, routes to a head that lists the destination as a member, on the lowest level that has
    /// one. Failing that, routes up to this node's own head.
    fn route(&mut self, destination: Ipv4Addr) -> Option<Route> {
        let node = self.levels[0].olsr.engine.info.main_address(destination);
        let direct = self.levels.iter_mut().rev().filter_map(|level| level.direct(node));
        (direct.min_by_key(|route| route.hops))
            .or_else(|| self.levels.iter_mut().find_map(|level| level.through_head(node)))
            .or_else(|| self.route_to_head())
    }

    fn routes(&mut self, _: Instant) -> Vec<(Ipv4Net, Route)> {
        let mut known = BTreeSet::new();
        for Level { olsr, .. } in &mut self.levels {
            known.extend(olsr.engine.info.table().hosts().map(|(host, _)| host));
            known.extend(olsr.extension.membership.iter().flat_map(|(_, members)| members));
        }
        known.remove(&self.levels[0].olsr.engine.info.context.main());
        let default = self.route_to_head().map(|route| (Ipv4Net::default(), route));
        let hosts = known.into_iter().filter_map(|host| Some((host.into(), self.route(host)?)));
        default.into_iter().chain(hosts).collect()
    }

    fn neighbors(&mut self, now: Instant) -> Vec<Adjacency> {
        self.levels.iter_mut().flat_map(|level| level.olsr.neighbors(now)).collect()
    }

    fn is_mpr(&self) -> bool {
        self.levels.iter().any(|level| level.olsr.is_mpr())
    }

    fn accepts_floods_from(&self, from: usize, neighbor: Ipv4Addr) -> bool {
        self.levels[self.level_of_interface[from]].olsr.accepts_floods_from(from, neighbor)
    }

    /// MPRs cover only their own cluster. A head therefore relays every flood, and so does a node
    /// with a neighbour in another cluster.
    fn relays(&self, from: usize, neighbor: Ipv4Addr, onto: usize) -> bool {
        let olsr = &self.levels[0].olsr;
        let settings = &olsr.engine.info.settings;
        if settings.willingness == WILL_NEVER || olsr.engine.is_muted((from, neighbor), onto) {
            return false;
        }
        self.levels.len() > 1
            || olsr.relays(from, neighbor, onto)
            || olsr.extension.is_on_border(&olsr.engine)
    }
}
