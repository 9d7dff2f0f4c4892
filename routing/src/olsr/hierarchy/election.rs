//! Chooses a node's cluster head: the nearest head that its neighbours name in their cluster ID
//! announcements (CIAs).
//!
//! Distances spread as in a distance-vector protocol, and would count to infinity once a head had
//! failed. A node therefore accepts only an announcement that is newer or nearer than each of its
//! own recent announcements for that head. An announcement derived from its own can be neither.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

use crate::olsr::neighbor::Neighbor;
use crate::olsr::neighborhood::Neighborhood;
use crate::olsr::settings::OlsrSettings;
use crate::olsr::timed_set::MAX_ENTRIES;
use crate::olsr::wire::{Cia, WILL_NEVER, is_newer};
use crate::router::Route;

/// The announcement of a node that reaches no head.
const NO_HEAD: Cia = Cia { head: Ipv4Addr::UNSPECIFIED, distance: u8::MAX, sequence: 0 };

/// The most ticks of a head's sequence number in one neighbour hold time. A number is remembered
/// for about four hold times, in which the clock must advance by less than the half of the number
/// space that counts as newer (RFC 3626, section 19).
const MAX_TICKS_PER_HOLD_TIME: u64 = 4096;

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
    /// This node's recent announcements, each with the time until which other nodes may be
    /// repeating it. An announcement is left out once a later one for its head is at least as new
    /// and as near.
    announced: Vec<(Cia, Instant)>,
    own: Cia,
    route_to_head: Option<Route>,
}

impl Election {
    pub fn new(as_head: Option<Ipv4Addr>, settings: &OlsrSettings) -> Self {
        let own = as_head.map_or(NO_HEAD, |head| Cia { head, distance: 0, sequence: 0 });
        let (received, announced) = Default::default();
        let tick =
            (settings.hello_interval / 4).max(settings.hello().hold / MAX_TICKS_PER_HOLD_TIME);
        Self { as_head, tick, received, announced, own, route_to_head: None }
    }

    pub fn head(&self) -> Option<Ipv4Addr> {
        Some(self.own.head).filter(|head| !head.is_unspecified())
    }

    /// Returns the route towards the cluster head.
    pub fn route_to_head(&self) -> Option<Route> {
        self.route_to_head
    }

    /// Returns the neighbours that announce another head than this node's, or none where it has
    /// one.
    pub fn neighbors_with_other_heads(&self) -> impl Iterator<Item = Ipv4Addr> {
        let others = self.received.iter().filter(|(_, (cia, _))| cia.head != self.own.head);
        others.map(|(&neighbor, _)| neighbor)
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
        self.announced.retain(|announced| announced.1 > now);
        if self.as_head.is_some() {
            self.own.sequence = (now.as_nanos() / self.tick.as_nanos()) as u16;
        }
        let own = self.own;
        self.announced.retain(|(old, _)| {
            old.head != own.head
                || is_newer(old.sequence, own.sequence)
                || old.distance < own.distance
        });
        self.announced.push((own, until));
        own
    }

    fn is_feasible(&self, cia: &Cia) -> bool {
        let mut announced = self.announced.iter().filter(|(own, _)| own.head == cia.head);
        cia.distance < u8::MAX - 1
            && announced
                .all(|(own, _)| is_newer(cia.sequence, own.sequence) || cia.distance < own.distance)
    }

    /// Iterates over the announcements that this node may follow, each with the symmetric neighbour
    /// that sent it. A neighbour that never relays leads to no head.
    fn offers<'a>(
        &'a self,
        neighborhood: &'a Neighborhood,
    ) -> impl Iterator<Item = (Cia, &'a Neighbor)> {
        let feasible = self.received.iter().filter(|(_, (cia, _))| self.is_feasible(cia));
        feasible
            .filter_map(|(&main, &(cia, _))| Some((cia, neighborhood.symmetric_neighbor(main)?)))
            .filter(|(_, neighbor)| neighbor.willingness != WILL_NEVER)
    }

    /// Explains, for the log, why [`Election::choose`] has just replaced the head `old`.
    pub fn change_reason(
        &self,
        old: Option<Ipv4Addr>,
        neighborhood: &Neighborhood,
    ) -> &'static str {
        let Some(old) = old else { return "a neighbour announced a head" };
        if self.offers(neighborhood).any(|(cia, _)| cia.head == old) {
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
        let offers =
            self.offers(neighborhood).map(|(cia, neighbor)| (cia, neighbor.symmetric_links[0]));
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
