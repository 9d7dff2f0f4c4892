//! One neighbour and what its hellos say: its own neighbours, and whether it has selected this node
//! as MPR (RFC 3626, sections 8.2 and 8.4).

use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant};
use smallvec::SmallVec;

use super::digest;
use super::interface_association::InterfaceAssociationSet;
use super::sorted_map::SortedMap;
use super::timed_set::TimedSet;
use super::wire::{Hello, NeighborType, WILL_DEFAULT};
use crate::router::RouterContext;

/// Identifies a link by the index of the local interface and the neighbour's interface address.
pub type LinkId = (usize, Ipv4Addr);

/// A node with which this node has at least one link.
#[derive(Debug)]
pub struct Neighbor {
    pub willingness: u8,
    /// The symmetric links to the neighbour, sorted. The neighbour is symmetric if there is at
    /// least one (RFC 3626, section 8.1).
    pub symmetric_links: Vec<LinkId>,
    /// The main addresses of the neighbour's own symmetric neighbours, except this node.
    pub two_hop: TimedSet<Ipv4Addr>,
    /// When this node learnt of each entry of `two_hop`. It is kept only for
    /// `TieBreak::NewestLink`.
    pub two_hop_since: SortedMap<Ipv4Addr, Instant>,
    /// Until when the neighbour is an MPR selector of this node (MS_time), if it is one.
    selector_until: Option<Instant>,
    /// Until when the neighbour lists this node as a symmetric neighbour or MPR, if it does.
    listed_until: Option<Instant>,
    /// Whether the neighbour's last complete hello listed this node. `None` until some hello has
    /// listed it.
    listed_us: Option<bool>,
    /// While a hello is arriving in several parts, the expiry time of its first part.
    first_part: Option<Instant>,
    /// The hash of the bytes of the neighbour's last hello, and its expiry time, as long as nothing
    /// that the hello said has been removed.
    last_hello: Option<(u64, Instant)>,
    /// With reactive hellos, the digest and expiry time of the content of the last complete hello.
    content: Option<(u64, Instant)>,
    /// While a hello is arriving in several parts, the digest of the neighbours listed so far.
    partial_content: u64,
}

impl Default for Neighbor {
    fn default() -> Self {
        Self {
            willingness: WILL_DEFAULT,
            symmetric_links: Vec::new(),
            two_hop: TimedSet::default(),
            two_hop_since: SortedMap::default(),
            selector_until: None,
            listed_until: None,
            listed_us: None,
            first_part: None,
            last_hello: None,
            content: None,
            partial_content: 0,
        }
    }
}

impl Neighbor {
    pub fn is_symmetric(&self) -> bool {
        !self.symmetric_links.is_empty()
    }

    pub fn is_selector(&self) -> bool {
        self.selector_until.is_some()
    }

    /// Renews the neighbour's entries without reading the hello, if the hello is identical to the
    /// previous one, as most are. Returns false if the hello must go to [`Neighbor::apply_hello`]
    /// instead.
    pub fn renew(&mut self, digest: u64, valid_until: Instant) -> bool {
        let Some((_, old)) = self.last_hello.filter(|last| last.0 == digest) else { return false };
        let is_renewed = self.two_hop.renew_all(old, valid_until);
        if is_renewed {
            self.last_hello = Some((digest, valid_until));
            for until in [&mut self.selector_until, &mut self.listed_until].into_iter().flatten() {
                *until = if *until == old { valid_until } else { *until };
            }
        }
        is_renewed
    }

    /// Updates the two-hop neighbours and the MPR selector state from a hello. Returns whether
    /// either changed.
    pub fn apply_hello(
        &mut self,
        hello: &Hello,
        digest: u64,
        valid_until: Instant,
        context: &RouterContext,
        aliases: &InterfaceAssociationSet,
    ) -> bool {
        self.last_hello = Some((digest, valid_until));
        let mut changed = false;
        let mut listed = SmallVec::<[Ipv4Addr; 64]>::new();
        for (_, kind, addresses) in hello.groups() {
            for &address in addresses {
                // A node is not its own two-hop neighbour (section 8.2.1).
                match (context.owns(address), kind) {
                    (true, NeighborType::NotNeighbor) => {}
                    (true, _) => {
                        self.listed_until = Some(valid_until);
                        changed |= kind == NeighborType::Mpr
                            && self.selector_until.replace(valid_until).is_none();
                    }
                    (false, NeighborType::NotNeighbor) => {
                        let main = aliases.main_address(address);
                        let was_listed = listed.contains(&main);
                        if was_listed {
                            listed.retain(|node| *node != main);
                        }
                        changed |= self.two_hop.remove(main).is_some() || was_listed;
                    }
                    (false, _) => listed.push(aliases.main_address(address)),
                }
            }
        }
        // Each group is sorted already, and this sort merges such runs.
        listed.sort();
        listed.dedup();
        self.two_hop.insert_all(&listed, valid_until) | changed
    }

    /// Brings `two_hop_since` into line with `two_hop`. New entries date from `now`.
    pub fn update_link_ages(&mut self, now: Instant) {
        let old = std::mem::take(&mut self.two_hop_since);
        for node in self.two_hop.keys() {
            self.two_hop_since.get_or_insert(node, || old.get(node).copied().unwrap_or(now));
        }
    }

    /// Returns `valid_until`, delayed if necessary to follow the expiry of the last reactive hello.
    /// Two hellos can arrive in one slot, and [`Neighbor::forget_unlisted`] tells their entries
    /// apart by expiry time.
    pub fn later_than_last_hello(&self, valid_until: Instant) -> Instant {
        let after_last = self.content.map(|(_, until)| until + Duration::from_nanos(1));
        valid_until.max(after_last.unwrap_or(Instant::ZERO))
    }

    /// Returns the digest of the content of the neighbour's last reactive hello, if one is held.
    pub fn hello_digest(&self) -> Option<u64> {
        self.content.map(|(digest, _)| digest)
    }

    /// Adds one part of a reactive hello to the digest of its content. If a part is lost, the
    /// digest is wrong, and so shows that the hello must be sent again.
    pub fn add_to_digest(
        &mut self,
        hello: &Hello,
        is_last_part: bool,
        valid_until: Instant,
        context: &RouterContext,
        aliases: &InterfaceAssociationSet,
    ) {
        let main = |address| match context.owns(address) {
            true => context.main(),
            false => aliases.main_address(address),
        };
        let listed = hello.groups().flat_map(|(_, kind, addresses)| {
            addresses.iter().map(move |&address| (main(address), kind))
        });
        self.partial_content = self.partial_content.wrapping_add(digest::of_neighbors(listed));
        if is_last_part {
            let neighbors = std::mem::take(&mut self.partial_content);
            self.content = Some((digest::of_hello(neighbors, hello.willingness), valid_until));
        }
    }

    /// After the last part of a hello, removes the entries that the hello did not renew (the FOI
    /// report, appendix A). Returns whether there were any.
    pub fn forget_unlisted(&mut self, valid_until: Instant, is_last_part: bool) -> bool {
        let renewed = *self.first_part.get_or_insert(valid_until);
        if is_last_part {
            self.first_part = None;
        }
        is_last_part && self.expire(renewed.just_before())
    }

    /// Returns whether the neighbour lists this node again after a hello that did not. Call it once
    /// for each complete hello.
    pub fn lists_us_again(&mut self) -> bool {
        let before = self.listed_us;
        let lists_us = self.listed_until.is_some();
        self.listed_us = (lists_us || before.is_some()).then_some(lists_us);
        lists_us && before == Some(false)
    }

    /// Replaces the two-hop neighbour `alias` with its main address. Returns whether `alias` was a
    /// two-hop neighbour.
    pub fn rename(&mut self, alias: Ipv4Addr, main: Ipv4Addr) -> bool {
        let Some(until) = self.two_hop.remove(alias) else { return false };
        let other = self.two_hop.remove(main).unwrap_or(until);
        self.two_hop.insert(main, until.max(other));
        true
    }

    /// Removes everything that the neighbour's hellos said, because the neighbour is lost (RFC
    /// 3626, section 8.5).
    pub fn forget(&mut self) {
        self.expire(Instant::NEVER);
    }

    /// Removes the entries that have expired. Returns whether a two-hop neighbour or the MPR
    /// selector state was among them.
    pub fn expire(&mut self, now: Instant) -> bool {
        self.last_hello.take_if(|(_, until)| *until <= now);
        self.content.take_if(|(_, until)| *until <= now);
        self.listed_until.take_if(|until| *until <= now);
        self.two_hop.expire(now) | self.selector_until.take_if(|until| *until <= now).is_some()
    }

    pub fn next_expiry(&self) -> Instant {
        self.two_hop.next_expiry().min(self.selector_until.unwrap_or(Instant::NEVER))
    }
}
