//! What hellos teach a node: its links, neighbours, two-hop neighbours and MPR selectors
//! (RFC 3626, sections 7 and 8).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::aliases::Aliases;
use super::config::OlsrConfig;
use super::link::Link;
use super::timed_set::{MAX_ENTRIES, TimedSet};
use super::wire::{Header, Hello, LinkType, NeighborType, WILL_DEFAULT};
use crate::router::Identity;

/// Our interface and the neighbour's address on it.
pub type LinkId = (usize, Ipv4Addr);

/// A node that we have a link with.
#[derive(Debug)]
pub struct Neighbor {
    pub willingness: u8,
    /// The links that are symmetric, in order. The neighbour is symmetric if there is any (8.1).
    pub symmetric_links: Vec<LinkId>,
    /// The main addresses of its own symmetric neighbours, without ours.
    pub two_hop: TimedSet<Ipv4Addr>,
    /// MS_time, if it has chosen us as MPR.
    selector_until: Option<Instant>,
}

impl Neighbor {
    pub fn is_symmetric(&self) -> bool {
        !self.symmetric_links.is_empty()
    }

    pub fn is_selector(&self) -> bool {
        self.selector_until.is_some()
    }
}

/// A hello, and where it came from.
pub struct Heard<'a> {
    pub link: LinkId,
    pub packet: u16,
    pub header: &'a Header,
    pub hello: &'a Hello,
}

#[derive(Debug, Default)]
pub struct Neighborhood {
    links: BTreeMap<LinkId, Link>,
    neighbors: BTreeMap<Ipv4Addr, Neighbor>,
    changed: bool,
}

impl Neighborhood {
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.iter().map(|(&id, link)| (id, link))
    }

    /// All neighbours by main address, in order.
    pub fn neighbors(&self) -> impl Iterator<Item = (Ipv4Addr, &Neighbor)> {
        self.neighbors.iter().map(|(&main, neighbor)| (main, neighbor))
    }

    /// The symmetric neighbours by main address, in order.
    pub fn symmetric(&self) -> impl Iterator<Item = (Ipv4Addr, &Neighbor)> {
        self.neighbors().filter(|(_, neighbor)| neighbor.is_symmetric())
    }

    pub fn symmetric_neighbor(&self, main: Ipv4Addr) -> Option<&Neighbor> {
        self.neighbors.get(&main).filter(|neighbor| neighbor.is_symmetric())
    }

    /// Whether anything that MPRs, TCs or routes depend on has changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// Changes one link, if it exists, and keeps the neighbour set in step. Gives the time at which
    /// the link next needs attention.
    pub fn update_link(
        &mut self,
        now: Instant,
        id: LinkId,
        update: impl FnOnce(&mut Link),
    ) -> Instant {
        let Some(link) = self.links.get_mut(&id) else { return Instant::NEVER };
        let before = (link.main, link.state(now));
        update(link);
        let next_change = link.next_change(now);
        if before != (link.main, link.state(now)) {
            self.follow_links(now);
        }
        next_change
    }

    /// Takes a hello, and gives the time at which something it said next needs attention.
    pub fn handle_hello(
        &mut self,
        now: Instant,
        heard: &Heard,
        identity: &Identity,
        aliases: &Aliases,
        config: &OlsrConfig,
    ) -> Instant {
        let Heard { link: id, header, hello, .. } = *heard;
        let valid = now + header.vtime.duration();
        if self.links.len() < MAX_ENTRIES {
            self.links
                .entry(id)
                .or_insert_with(|| Link::new(header.originator, heard.packet, config));
        }
        let own = identity.interfaces[id.0].addr();
        let listed = hello.groups().find_map(|(link, _, addresses)| {
            (link != LinkType::Unspecified && addresses.contains(&own)).then_some(link)
        });
        let next_change = self.update_link(now, id, |link| {
            link.main = header.originator;
            link.handle_hello(valid, listed, config);
            link.handle_htime(now, hello.htime.duration());
        });

        let Some(neighbor) = self.neighbors.get_mut(&header.originator) else { return next_change };
        self.changed |=
            std::mem::replace(&mut neighbor.willingness, hello.willingness) != hello.willingness;
        if !neighbor.is_symmetric() {
            return next_change;
        }
        for (_, kind, addresses) in hello.groups() {
            for &address in addresses {
                if identity.owns(address) {
                    // 8.4.1. A node is not its own two-hop neighbour (8.2.1).
                    if kind == NeighborType::Mpr {
                        self.changed |= neighbor.selector_until.replace(valid).is_none();
                    }
                } else if kind == NeighborType::NotNeighbor {
                    self.changed |= neighbor.two_hop.remove(aliases.main(address)).is_some();
                } else {
                    self.changed |= neighbor.two_hop.insert(aliases.main(address), valid);
                }
            }
        }
        next_change.min(valid)
    }

    /// Files under `main` the two-hop neighbour that was so far known by its address `alias`.
    pub fn rename(&mut self, alias: Ipv4Addr, main: Ipv4Addr) {
        for neighbor in self.neighbors.values_mut() {
            if let Some(until) = neighbor.two_hop.remove(alias) {
                let other = neighbor.two_hop.remove(main).unwrap_or(until);
                neighbor.two_hop.insert(main, until.max(other));
                self.changed = true;
            }
        }
    }

    /// Drops what is no longer valid, and gives the time at which that next needs doing.
    pub fn expire(&mut self, now: Instant, config: &OlsrConfig) -> Instant {
        self.links.retain(|_, link| link.until > now);
        self.links.values_mut().for_each(|link| link.handle_timeout(now, config));
        self.follow_links(now);
        let mut next =
            self.links.values().map(|link| link.next_change(now)).min().unwrap_or(Instant::NEVER);
        for neighbor in self.neighbors.values_mut() {
            self.changed |= neighbor.two_hop.expire(now);
            self.changed |= neighbor.selector_until.take_if(|until| *until <= now).is_some();
            next = next.min(neighbor.two_hop.next_expiry());
            next = next.min(neighbor.selector_until.unwrap_or(Instant::NEVER));
        }
        next
    }

    /// Makes the neighbour set agree with the link set (8.1), and handles neighbour loss (8.5).
    fn follow_links(&mut self, now: Instant) {
        let mut links: Vec<_> = self
            .links()
            .map(|(id, link)| (link.main, id, link.state(now) == Some(LinkType::Symmetric)))
            .collect();
        links.sort_unstable();
        self.neighbors.retain(|main, neighbor| {
            let has_link = links.binary_search_by_key(main, |link| link.0).is_ok();
            self.changed |= !has_link && neighbor.is_symmetric();
            has_link
        });
        for links in links.chunk_by(|a, b| a.0 == b.0) {
            let neighbor = self.neighbors.entry(links[0].0).or_insert_with(|| Neighbor {
                willingness: WILL_DEFAULT,
                symmetric_links: Vec::new(),
                two_hop: TimedSet::default(),
                selector_until: None,
            });
            let symmetric = links.iter().filter(|link| link.2).map(|link| link.1);
            if !symmetric.clone().eq(neighbor.symmetric_links.iter().copied()) {
                self.changed = true;
                neighbor.symmetric_links = symmetric.collect();
                if !neighbor.is_symmetric() {
                    neighbor.two_hop = TimedSet::default();
                    neighbor.selector_until = None;
                }
            }
        }
    }
}
