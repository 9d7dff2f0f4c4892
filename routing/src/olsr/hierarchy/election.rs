//! Which head a node belongs to: the nearest that its neighbours announce.
//!
//! Distances spread as in a distance-vector protocol, and would count up for ever once a head had
//! died. So a node follows only announcements that are newer or nearer than its own last one for
//! that head, which those that came from its own can never be.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};

use crate::olsr::neighborhood::Neighborhood;
use crate::olsr::timed_set::MAX_ENTRIES;
use crate::olsr::wire::{Cia, is_newer};
use crate::router::Route;

const HEADLESS: Cia = Cia { head: Ipv4Addr::UNSPECIFIED, distance: u8::MAX, sequence: 0 };

#[derive(Debug)]
pub struct Election {
    /// Our own address, if we are a head.
    as_head: Option<Ipv4Addr>,
    /// The clock numbers a head's announcements, so that they go on rising after a restart.
    tick: Duration,
    /// What each neighbour last said, and until when that holds.
    heard: BTreeMap<Ipv4Addr, (Cia, Instant)>,
    /// What we last said of each head, and until when others may be repeating it.
    said: BTreeMap<Ipv4Addr, (Cia, Instant)>,
    own: Cia,
    way_up: Option<Route>,
}

impl Election {
    pub fn new(as_head: Option<Ipv4Addr>, hello_interval: Duration) -> Self {
        let own = as_head.map_or(HEADLESS, |head| Cia { head, distance: 0, sequence: 0 });
        let (heard, said) = Default::default();
        Self { as_head, tick: hello_interval / 4, heard, said, own, way_up: None }
    }

    pub fn head(&self) -> Option<Ipv4Addr> {
        Some(self.own.head).filter(|head| !head.is_unspecified())
    }

    /// The first hop towards the head.
    pub fn way_up(&self) -> Option<Route> {
        self.way_up
    }

    /// The neighbours that are in other clusters.
    pub fn outsiders(&self) -> Vec<Ipv4Addr> {
        let others = self.heard.iter().filter(|(_, (cia, _))| cia.head != self.own.head);
        others.map(|(&neighbor, _)| neighbor).collect()
    }

    pub fn handle_cia(&mut self, neighbor: Ipv4Addr, cia: Cia, until: Instant) {
        if self.heard.len() < MAX_ENTRIES {
            self.heard.insert(neighbor, (cia, until));
        }
    }

    /// What to announce now. It binds us until `until`.
    pub fn announce(&mut self, now: Instant, until: Instant) -> Cia {
        self.heard.retain(|_, heard| heard.1 > now);
        self.said.retain(|_, said| said.1 > now);
        if self.as_head.is_some() {
            self.own.sequence = (now.as_nanos() / self.tick.as_nanos()) as u16;
        }
        self.said.insert(self.own.head, (self.own, until));
        self.own
    }

    fn is_feasible(&self, cia: &Cia) -> bool {
        cia.distance < u8::MAX - 1
            && self.said.get(&cia.head).is_none_or(|(said, _)| {
                is_newer(cia.sequence, said.sequence)
                    || (cia.sequence == said.sequence && cia.distance < said.distance)
            })
    }

    /// Chooses anew among the symmetric neighbours. A tie leaves the node in its cluster.
    pub fn choose(&mut self, neighborhood: &Neighborhood) {
        if self.as_head.is_some() {
            return;
        }
        let offers = self.heard.iter().filter(|(_, (cia, _))| self.is_feasible(cia));
        let offers = offers.filter_map(|(&main, &(cia, _))| {
            Some((cia, neighborhood.symmetric_neighbor(main)?.symmetric_links[0]))
        });
        let best =
            offers.min_by_key(|(cia, _)| (cia.distance, cia.head != self.own.head, cia.head));
        self.own = best.map_or(HEADLESS, |(cia, _)| Cia { distance: cia.distance + 1, ..cia });
        self.way_up = best.map(|(_, (interface, next_hop))| Route {
            interface,
            next_hop,
            hops: self.own.distance.into(),
        });
    }
}
