//! Chooses a node's cluster head: the nearest head that its neighbours name in their cluster ID
//! announcements (CIAs).
//!
//! Distances spread as in a distance-vector protocol, and would count to infinity once a head had
//! failed. A node therefore accepts only an announcement that is newer or nearer than its own last
//! announcement for that head. An announcement derived from its own can be neither.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

use crate::olsr::neighborhood::Neighborhood;
use crate::olsr::timed_set::MAX_ENTRIES;
use crate::olsr::wire::{Cia, is_newer};
use crate::router::Route;

/// The announcement of a node that reaches no head.
const NO_HEAD: Cia = Cia { head: Ipv4Addr::UNSPECIFIED, distance: u8::MAX, sequence: 0 };

/// The announcements that a node has received and sent on one level, and the head that it has
/// chosen.
#[derive(Debug)]
pub struct Election {
    /// This node's main address, if it is a cluster head on this level.
    as_head: Option<Ipv4Addr>,
    /// A head's sequence number counts these ticks since time zero, so that it keeps rising after a
    /// restart.
    tick: Duration,
    /// Each neighbour's last announcement, with its expiry time.
    received: BTreeMap<Ipv4Addr, (Cia, Instant)>,
    /// This node's last announcement for each head, with the time until which other nodes may be
    /// repeating it.
    announced: BTreeMap<Ipv4Addr, (Cia, Instant)>,
    own: Cia,
    route_to_head: Option<Route>,
}

impl Election {
    pub fn new(as_head: Option<Ipv4Addr>, hello_interval: Duration) -> Self {
        let own = as_head.map_or(NO_HEAD, |head| Cia { head, distance: 0, sequence: 0 });
        let (received, announced) = Default::default();
        Self { as_head, tick: hello_interval / 4, received, announced, own, route_to_head: None }
    }

    pub fn head(&self) -> Option<Ipv4Addr> {
        Some(self.own.head).filter(|head| !head.is_unspecified())
    }

    /// Returns the route towards the cluster head.
    pub fn route_to_head(&self) -> Option<Route> {
        self.route_to_head
    }

    /// Returns the neighbours that belong to other clusters.
    pub fn neighbors_in_other_clusters(&self) -> Vec<Ipv4Addr> {
        let others = self.received.iter().filter(|(_, (cia, _))| cia.head != self.own.head);
        others.map(|(&neighbor, _)| neighbor).collect()
    }

    pub fn handle_cia(&mut self, neighbor: Ipv4Addr, cia: Cia, until: Instant) {
        if self.received.len() < MAX_ENTRIES {
            self.received.insert(neighbor, (cia, until));
        }
    }

    /// Returns the announcement to send now. Until `until`, only announcements that are newer or
    /// nearer are accepted for the same head.
    pub fn announce(&mut self, now: Instant, until: Instant) -> Cia {
        self.received.retain(|_, received| received.1 > now);
        self.announced.retain(|_, announced| announced.1 > now);
        if self.as_head.is_some() {
            self.own.sequence = (now.as_nanos() / self.tick.as_nanos()) as u16;
        }
        self.announced.insert(self.own.head, (self.own, until));
        self.own
    }

    fn is_feasible(&self, cia: &Cia) -> bool {
        cia.distance < u8::MAX - 1
            && self.announced.get(&cia.head).is_none_or(|(announced, _)| {
                is_newer(cia.sequence, announced.sequence)
                    || (cia.sequence == announced.sequence && cia.distance < announced.distance)
            })
    }

    /// Explains, for the log, why [`Election::choose`] has just replaced the head `old`.
    pub fn change_reason(
        &self,
        old: Option<Ipv4Addr>,
        neighborhood: &Neighborhood,
    ) -> &'static str {
        let Some(old) = old else { return "a neighbour announced a head" };
        let is_still_offered = self.received.iter().any(|(&main, (cia, _))| {
            cia.head == old
                && self.is_feasible(cia)
                && neighborhood.symmetric_neighbor(main).is_some()
        });
        if is_still_offered {
            "another head is nearer"
        } else {
            "no neighbour leads to the old head"
        }
    }

    /// Chooses the nearest head that a symmetric neighbour announces. A tie leaves the node in its
    /// current cluster.
    pub fn choose(&mut self, neighborhood: &Neighborhood) {
        if self.as_head.is_some() {
            return;
        }
        let offers = self.received.iter().filter(|(_, (cia, _))| self.is_feasible(cia));
        let offers = offers.filter_map(|(&main, &(cia, _))| {
            Some((cia, neighborhood.symmetric_neighbor(main)?.symmetric_links[0]))
        });
        let best =
            offers.min_by_key(|(cia, _)| (cia.distance, cia.head != self.own.head, cia.head));
        self.own = best.map_or(NO_HEAD, |(cia, _)| Cia { distance: cia.distance + 1, ..cia });
        self.route_to_head = best.map(|(_, (interface, next_hop))| Route {
            interface,
            next_hop,
            hops: self.own.distance.into(),
        });
    }
}
