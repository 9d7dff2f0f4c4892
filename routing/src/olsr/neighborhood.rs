//! What a node learns from hellos: its links, neighbours, two-hop neighbours and MPR selectors (RFC
//! 3626, sections 7 and 8).

use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use tracing::{Level, debug, enabled};

use super::interface_association::InterfaceAssociationSet;
use super::link::Link;
use super::neighbor::{LinkId, Neighbor};
use super::settings::OlsrSettings;
use super::sorted_map::SortedMap;
use super::timed_set::MAX_ENTRIES;
use super::wire::{Hello, LinkType};
use crate::router::RouterContext;

/// The changes that may call for a message, or for recomputing the MPR set and the routes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Changes {
    /// The symmetric neighbours have changed, or what their hellos say has changed.
    pub neighborhood: bool,
    /// The state of a link has changed.
    pub links: bool,
    /// A neighbour lists this node again, so it may lack this node's last hello.
    pub hello_needed: bool,
    /// Some node in the network may lack this node's last TC.
    pub tc_needed: bool,
}

impl std::ops::BitOrAssign for Changes {
    fn bitor_assign(&mut self, other: Self) {
        self.neighborhood |= other.neighborhood;
        self.links |= other.links;
        self.hello_needed |= other.hello_needed;
        self.tc_needed |= other.tc_needed;
    }
}

/// A received hello, with the link and the header fields that it came with.
pub struct ReceivedHello<'a> {
    pub link: LinkId,
    /// The sequence number of the hello's packet. `None` for a hello that an extension made up.
    pub packet: Option<u16>,
    pub originator: Ipv4Addr,
    /// When the hello's information expires.
    pub valid_until: Instant,
    /// Whether this is a complete hello, or the last part of a split one.
    pub is_last_part: bool,
    pub hello: &'a Hello,
    /// A hash of the hello's bytes, for recognising a hello that is identical to the previous one.
    pub digest: u64,
}

/// The link set and the neighbour set, kept consistent with each other.
#[derive(Debug, Default)]
pub struct Neighborhood {
    links: SortedMap<LinkId, Link>,
    neighbors: SortedMap<Ipv4Addr, Neighbor>,
    /// When the neighbour set was last updated from the link set.
    updated_at: Instant,
    /// No link changes by itself before this time. Until then, the neighbour set agrees with the
    /// link set.
    settled_until: Instant,
    changes: Changes,
    /// Whether the symmetric neighbours or the MPR selectors may have changed since this was last
    /// reset.
    pub have_lists_changed: bool,
    /// Whether each neighbour's `two_hop_since` is kept, and routes prefer the newest links.
    pub records_link_ages: bool,
}

impl Neighborhood {
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.iter()
    }

    /// Iterates over all neighbours, in ascending order of main address.
    pub fn neighbors(&self) -> impl Iterator<Item = (Ipv4Addr, &Neighbor)> {
        self.neighbors.iter()
    }

    /// Iterates over the symmetric neighbours, in ascending order of main address.
    pub fn symmetric(&self) -> impl Iterator<Item = (Ipv4Addr, &Neighbor)> {
        self.neighbors().filter(|(_, neighbor)| neighbor.is_symmetric())
    }

    pub fn symmetric_neighbor(&self, main: Ipv4Addr) -> Option<&Neighbor> {
        self.neighbors.get(main).filter(|neighbor| neighbor.is_symmetric())
    }

    /// Returns the changes since the last call.
    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    /// Applies `update` to one link, if the link exists, and updates the neighbour set to match.
    /// Returns when the link next changes by itself.
    pub fn update_link(
        &mut self,
        now: Instant,
        id: LinkId,
        update: impl FnOnce(&mut Link),
    ) -> Instant {
        let Some(link) = self.links.get_mut(id) else { return Instant::NEVER };
        let before = (link.main, link.state(now));
        update(link);
        let next_change = link.next_change(now);
        self.settled_until = self.settled_until.min(next_change);
        if before != (link.main, link.state(now)) {
            self.changes.links = true;
            if before.0 == link.main {
                self.update_neighbor_of(now, id)
            } else {
                self.update_neighbor_set(now)
            }
        }
        next_change
    }

    /// Updates the neighbour set after one link has been added or has changed its state. In a dense
    /// network that is much quicker than [`Self::update_neighbor_set`], which is needed only if
    /// another link may have changed too.
    fn update_neighbor_of(&mut self, now: Instant, id: LinkId) {
        let Some(link) =
            self.links.get(id).filter(|_| now < self.settled_until && !enabled!(Level::DEBUG))
        else {
            return self.update_neighbor_set(now);
        };
        self.updated_at = now;
        let neighbor = self.neighbors.get_or_insert(link.main, Neighbor::default);
        match (
            neighbor.symmetric_links.binary_search(&id),
            link.state(now) == Some(LinkType::Symmetric),
        ) {
            (Err(index), true) => neighbor.symmetric_links.insert(index, id),
            (Ok(index), false) => _ = neighbor.symmetric_links.remove(index),
            _ => return,
        }
        self.changes.neighborhood = true;
        self.have_lists_changed = true;
        if !neighbor.is_symmetric() && !link.follows_layer_2() {
            neighbor.forget();
        }
    }

    /// Handles a hello. Returns the earliest time at which its link changes or its information
    /// expires.
    pub fn handle_hello(
        &mut self,
        now: Instant,
        received: &ReceivedHello,
        context: &RouterContext,
        aliases: &InterfaceAssociationSet,
        settings: &OlsrSettings,
    ) -> Instant {
        let ReceivedHello { link: id, originator, valid_until, hello, .. } = *received;
        if self.links.get(id).is_none() {
            if self.links.len() < MAX_ENTRIES {
                self.links.get_or_insert(id, || Link::new(originator, received.packet, settings));
                self.update_neighbor_of(now, id);
            } else {
                let reason = "the link set is full";
                debug!(time = %now, from = %id.1, %originator, reason, "message discarded");
            }
        }
        let own = context.interfaces[id.0].addr();
        let listed = hello.groups().find_map(|(link, _, addresses)| {
            (link != LinkType::Unspecified && addresses.contains(&own)).then_some(link)
        });
        let next_change = self.update_link(now, id, |link| {
            link.main = originator;
            link.handle_hello(valid_until, listed, settings);
            link.handle_htime(now, hello.htime.duration());
        });

        let Some(neighbor) = self.neighbors.get_mut(originator) else { return next_change };
        self.changes.neighborhood |=
            std::mem::replace(&mut neighbor.willingness, hello.willingness) != hello.willingness;
        // Layer 2 may bring the link up at the other end first. Keep the hello that follows,
        // because it may never be repeated.
        if neighbor.is_symmetric() || settings.l2_link_sensing {
            let valid_until = neighbor.later_than_last_hello(valid_until);
            let was_selector = neighbor.is_selector();
            if !neighbor.renew(received.digest, valid_until) {
                // Ages are updated before the hello too, so that a link that has expired is new
                // again.
                if self.records_link_ages {
                    neighbor.update_link_ages(now);
                }
                self.changes.neighborhood |=
                    neighbor.apply_hello(hello, received.digest, valid_until, context, aliases);
                if self.records_link_ages {
                    neighbor.update_link_ages(now);
                }
            }
            if settings.reactive_hellos {
                let is_last = received.is_last_part;
                self.changes.neighborhood |= neighbor.forget_unlisted(valid_until, is_last);
                neighbor.add_to_digest(hello, is_last, valid_until, context, aliases);
                self.changes.hello_needed |= is_last && neighbor.lists_us_again();
            }
            self.have_lists_changed |= neighbor.is_selector() != was_selector;
        }
        next_change.min(valid_until)
    }

    /// Records the sequence number of a packet received on a link. Returns when the link next
    /// changes by itself.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        id: LinkId,
        number: u16,
        settings: &OlsrSettings,
    ) -> Instant {
        self.update_link(now, id, |link| link.handle_packet(now, number, settings))
    }

    /// Makes the sorted `peers`, which layer 2 reaches, the symmetric links of `interface`. Returns
    /// when [`Neighborhood::expire`] is next due.
    pub fn handle_peers(
        &mut self,
        now: Instant,
        interface: usize,
        peers: &[Ipv4Addr],
        aliases: &InterfaceAssociationSet,
        settings: &OlsrSettings,
    ) -> Instant {
        for &peer in peers {
            self.links.get_or_insert((interface, peer), || {
                Link::new(aliases.main_address(peer), None, settings)
            });
        }
        for (id, link) in self.links.iter_mut().filter(|(id, _)| id.0 == interface) {
            link.set_reachable(now, peers.binary_search(&id.1).is_ok(), settings);
        }
        self.update_neighbor_set(now);
        self.expire(now, settings)
    }

    /// Replaces the address `alias` with its node's main address wherever it names a neighbour or a
    /// two-hop neighbour.
    pub fn rename(&mut self, now: Instant, alias: Ipv4Addr, main: Ipv4Addr) {
        for neighbor in self.neighbors.values_mut() {
            self.changes.neighborhood |= neighbor.rename(alias, main);
        }
        if self.neighbors.get(alias).is_some() {
            for link in self.links.values_mut().filter(|link| link.main == alias) {
                link.main = main;
            }
            self.update_neighbor_set(now);
        }
    }

    /// Removes the entries that have expired. Returns when this method is next due.
    pub fn expire(&mut self, now: Instant, settings: &OlsrSettings) -> Instant {
        let has_changed = self
            .links
            .iter()
            .any(|(_, link)| link.until.min(link.next_change(self.updated_at)) <= now);
        if has_changed {
            self.links.retain(|_, link| link.until > now);
            for link in self.links.values_mut() {
                link.handle_timeout(now, settings);
            }
            self.update_neighbor_set(now);
        }
        let mut next = self
            .links
            .iter()
            .map(|(_, link)| link.next_change(now))
            .min()
            .unwrap_or(Instant::NEVER);
        for neighbor in self.neighbors.values_mut() {
            let was_selector = neighbor.is_selector();
            self.changes.neighborhood |= neighbor.expire(now);
            self.have_lists_changed |= neighbor.is_selector() != was_selector;
            next = next.min(neighbor.next_expiry());
        }
        next
    }

    /// Logs the links whose symmetry has changed since the neighbour set was last updated.
    fn log_link_changes(&self, now: Instant) {
        let is_symmetric = |link: &Link| link.state(now) == Some(LinkType::Symmetric);
        let mut before = Vec::new();
        for (_, neighbor) in self.neighbors() {
            before.extend(&neighbor.symmetric_links);
        }
        before.sort_unstable();
        for id @ (interface, neighbor) in before.iter().copied() {
            let reason = match self.links.get(id) {
                Some(link) if is_symmetric(link) => continue,
                Some(link) => link.loss_reason(now),
                None => "hold time expired",
            };
            debug!(time = %now, interface, %neighbor, reason, "link lost");
        }
        for (id @ (interface, neighbor), link) in self.links() {
            if is_symmetric(link) && before.binary_search(&id).is_err() {
                let reason = link.symmetric_reason();
                debug!(time = %now, interface, %neighbor, reason, "link became symmetric");
            }
        }
    }

    /// Updates the neighbour set from the link set (RFC 3626, section 8.1), and handles neighbour
    /// loss (section 8.5).
    fn update_neighbor_set(&mut self, now: Instant) {
        self.updated_at = now;
        self.have_lists_changed = true;
        self.settled_until =
            self.links().map(|(_, link)| link.next_change(now)).fold(Instant::NEVER, Instant::min);
        if enabled!(Level::DEBUG) {
            self.log_link_changes(now);
        }
        let mut links: Vec<_> = self
            .links()
            .map(|(id, link)| (link.main, id, link.state(now) == Some(LinkType::Symmetric)))
            .collect();
        links.sort_unstable();
        self.neighbors.retain(|main, neighbor| {
            let has_link = links.binary_search_by_key(&main, |link| link.0).is_ok();
            self.changes.neighborhood |= !has_link && neighbor.is_symmetric();
            has_link
        });
        for links in links.chunk_by(|a, b| a.0 == b.0) {
            let neighbor = self.neighbors.get_or_insert(links[0].0, Neighbor::default);
            let symmetric = links.iter().filter(|link| link.2).map(|link| link.1);
            if !symmetric.clone().eq(neighbor.symmetric_links.iter().copied()) {
                self.changes.neighborhood = true;
                neighbor.symmetric_links = symmetric.collect();
                // Under layer-2 link sensing, keep what the neighbour said: no new hello need
                // follow when the link comes back.
                if !neighbor.is_symmetric()
                    && !self.links.get(links[0].1).is_some_and(Link::follows_layer_2)
                {
                    neighbor.forget();
                }
            }
        }
    }
}
