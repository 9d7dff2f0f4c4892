//! What hellos teach a node: its links, neighbours, two-hop neighbours and MPR selectors
//! (RFC 3626, sections 7 and 8).

use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::aliases::Aliases;
use super::config::OlsrConfig;
use super::link::Link;
use super::neighbor::{LinkId, Neighbor};
use super::sorted_map::SortedMap;
use super::timed_set::MAX_ENTRIES;
use super::wire::{Hello, LinkType};
use crate::router::Identity;

/// What has happened that may call for a message, or for new MPRs and routes.
#[derive(Debug, Clone, Copy, Default)]
pub struct News {
    /// The symmetric neighbours have changed, or what they say.
    pub neighborhood: bool,
    /// The state of a link has changed.
    pub links: bool,
    /// A neighbour has restarted or regained us, and may lack our last hello.
    pub returner: bool,
    /// A node elsewhere may lack our last TC.
    pub newcomer: bool,
}

impl std::ops::BitOrAssign for News {
    fn bitor_assign(&mut self, other: Self) {
        self.neighborhood |= other.neighborhood;
        self.links |= other.links;
        self.returner |= other.returner;
        self.newcomer |= other.newcomer;
    }
}

/// A hello, and where it came from.
pub struct Heard<'a> {
    pub link: LinkId,
    /// The number of its packet.
    pub packet: Option<u16>,
    pub originator: Ipv4Addr,
    /// It is to be believed until then.
    pub valid: Instant,
    pub is_compressed: bool,
    pub hello: &'a Hello,
    /// A hash of its bytes.
    pub digest: u64,
}

#[derive(Debug, Default)]
pub struct Neighborhood {
    links: SortedMap<LinkId, Link>,
    neighbors: SortedMap<Ipv4Addr, Neighbor>,
    /// When the neighbour set was last made to agree with the link set.
    followed_at: Instant,
    news: News,
}

impl Neighborhood {
    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.iter()
    }

    /// All neighbours by main address, in order.
    pub fn neighbors(&self) -> impl Iterator<Item = (Ipv4Addr, &Neighbor)> {
        self.neighbors.iter()
    }

    /// The symmetric neighbours by main address, in order.
    pub fn symmetric(&self) -> impl Iterator<Item = (Ipv4Addr, &Neighbor)> {
        self.neighbors().filter(|(_, neighbor)| neighbor.is_symmetric())
    }

    pub fn symmetric_neighbor(&self, main: Ipv4Addr) -> Option<&Neighbor> {
        self.neighbors.get(main).filter(|neighbor| neighbor.is_symmetric())
    }

    /// What has happened since the last call.
    pub fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    /// Changes one link, if it exists, and keeps the neighbour set in step. Gives the time at which
    /// the link next needs attention.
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
        if before != (link.main, link.state(now)) {
            self.news.links = true;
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
        let Heard { link: id, originator, valid, hello, .. } = *heard;
        if self.links.len() < MAX_ENTRIES && self.links.get(id).is_none() {
            self.links.get_or_insert(id, || Link::new(originator, heard.packet, config));
            self.follow_links(now);
        }
        let own = identity.interfaces[id.0].addr();
        let listed = hello.groups().find_map(|(link, _, addresses)| {
            (link != LinkType::Unspecified && addresses.contains(&own)).then_some(link)
        });
        let next_change = self.update_link(now, id, |link| {
            link.main = originator;
            link.handle_hello(valid, listed, config);
            link.handle_htime(now, hello.htime.duration());
        });

        let Some(neighbor) = self.neighbors.get_mut(originator) else { return next_change };
        self.news.neighborhood |=
            std::mem::replace(&mut neighbor.willingness, hello.willingness) != hello.willingness;
        // Layer 2 may bring a link up at the other end first, and that hello may never be repeated.
        if neighbor.is_symmetric() || config.l2_link_sensing {
            if !neighbor.renew(heard.digest, valid) {
                self.news.neighborhood |=
                    neighbor.absorb(hello, heard.digest, valid, identity, aliases);
            }
            if config.reactive_hellos {
                let is_last = hello.is_last(heard.is_compressed);
                self.news.neighborhood |= neighbor.forget_unlisted(valid, is_last);
                self.news.returner |= is_last && neighbor.has_returned();
            }
        }
        next_change.min(valid)
    }

    /// Takes the number of any packet heard on a link.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        id: LinkId,
        number: u16,
        config: &OlsrConfig,
    ) -> Instant {
        let mut has_restarted = false;
        let next_change = self
            .update_link(now, id, |link| has_restarted = link.handle_packet(now, number, config));
        self.news.returner |= has_restarted;
        next_change
    }

    /// Makes the links of an interface those that layer 2 reaches.
    pub fn handle_peers(
        &mut self,
        now: Instant,
        interface: usize,
        peers: &[Ipv4Addr],
        aliases: &Aliases,
        config: &OlsrConfig,
    ) -> Instant {
        for &peer in peers {
            self.links
                .get_or_insert((interface, peer), || Link::new(aliases.main(peer), None, config));
        }
        for (id, link) in self.links.iter_mut().filter(|(id, _)| id.0 == interface) {
            link.set_reachable(now, peers.binary_search(&id.1).is_ok(), config);
        }
        self.follow_links(now);
        self.expire(now, config)
    }

    /// Files under `main` the node that was so far known by its address `alias`.
    pub fn rename(&mut self, now: Instant, alias: Ipv4Addr, main: Ipv4Addr) {
        for neighbor in self.neighbors.values_mut() {
            self.news.neighborhood |= neighbor.rename(alias, main);
        }
        if self.neighbors.get(alias).is_some() {
            self.links
                .values_mut()
                .filter(|link| link.main == alias)
                .for_each(|link| link.main = main);
            self.follow_links(now);
        }
    }

    /// Drops what is no longer valid, and gives the time at which that next needs doing.
    pub fn expire(&mut self, now: Instant, config: &OlsrConfig) -> Instant {
        let has_changed = self
            .links
            .iter()
            .any(|(_, link)| link.until.min(link.next_change(self.followed_at)) <= now);
        if has_changed {
            self.links.retain(|_, link| link.until > now);
            self.links.values_mut().for_each(|link| link.handle_timeout(now, config));
            self.follow_links(now);
        }
        let mut next = self
            .links
            .iter()
            .map(|(_, link)| link.next_change(now))
            .min()
            .unwrap_or(Instant::NEVER);
        for neighbor in self.neighbors.values_mut() {
            self.news.neighborhood |= neighbor.expire(now);
            next = next.min(neighbor.next_expiry());
        }
        next
    }

    /// Makes the neighbour set agree with the link set (8.1), and handles neighbour loss (8.5).
    fn follow_links(&mut self, now: Instant) {
        self.followed_at = now;
        let mut links: Vec<_> = self
            .links()
            .map(|(id, link)| (link.main, id, link.state(now) == Some(LinkType::Symmetric)))
            .collect();
        links.sort_unstable();
        self.neighbors.retain(|main, neighbor| {
            let has_link = links.binary_search_by_key(&main, |link| link.0).is_ok();
            self.news.neighborhood |= !has_link && neighbor.is_symmetric();
            has_link
        });
        for links in links.chunk_by(|a, b| a.0 == b.0) {
            let neighbor = self.neighbors.get_or_insert(links[0].0, Neighbor::default);
            let symmetric = links.iter().filter(|link| link.2).map(|link| link.1);
            if !symmetric.clone().eq(neighbor.symmetric_links.iter().copied()) {
                self.news.neighborhood = true;
                neighbor.symmetric_links = symmetric.collect();
                // Where hellos do not sense links, none need follow when a link comes back.
                if !neighbor.is_symmetric()
                    && !self.links.get(links[0].1).is_some_and(Link::follows_layer_2)
                {
                    neighbor.forget();
                }
            }
        }
    }
}
