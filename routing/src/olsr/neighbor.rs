//! One neighbour, and what its hellos say: its own neighbours, and whether it has chosen us as MPR
//! (RFC 3626, sections 8.2 and 8.4).

use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use super::aliases::Aliases;
use super::timed_set::TimedSet;
use super::wire::{Hello, NeighborType, WILL_DEFAULT};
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
    /// The same, if it lists us as symmetric at all.
    listed_until: Option<Instant>,
    /// Whether its last whole hello listed us; absent until one has.
    listed_us: Option<bool>,
    /// The expiry of the first part of a hello whose last part has yet to come.
    first_part: Option<Instant>,
    /// The digest and the expiry of its last hello, while nothing that it said has been undone.
    last_hello: Option<(u64, Instant)>,
}

impl Default for Neighbor {
    fn default() -> Self {
        Self {
            willingness: WILL_DEFAULT,
            symmetric_links: Vec::new(),
            two_hop: TimedSet::default(),
            selector_until: None,
            listed_until: None,
            listed_us: None,
            first_part: None,
            last_hello: None,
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

    /// Takes a hello that is the same as the last, which most are, without reading it. Says whether
    /// that was enough.
    pub fn renew(&mut self, digest: u64, valid: Instant) -> bool {
        let Some((_, old)) = self.last_hello.filter(|last| last.0 == digest) else { return false };
        let is_renewed = self.two_hop.renew_all(old, valid);
        if is_renewed {
            self.last_hello = Some((digest, valid));
            for until in [&mut self.selector_until, &mut self.listed_until].into_iter().flatten() {
                *until = if *until == old { valid } else { *until };
            }
        }
        is_renewed
    }

    /// Takes a hello that is valid until `valid`, and says whether it had anything new.
    pub fn absorb(
        &mut self,
        hello: &Hello,
        digest: u64,
        valid: Instant,
        identity: &Identity,
        aliases: &Aliases,
    ) -> bool {
        self.last_hello = Some((digest, valid));
        let mut changed = false;
        for (_, kind, addresses) in hello.groups() {
            for &address in addresses {
                // A node is not its own two-hop neighbour (8.2.1).
                changed |= match (identity.owns(address), kind) {
                    (true, NeighborType::NotNeighbor) => false,
                    (true, _) => {
                        self.listed_until = Some(valid);
                        kind == NeighborType::Mpr && self.selector_until.replace(valid).is_none()
                    }
                    (false, NeighborType::NotNeighbor) => {
                        self.two_hop.remove(aliases.main(address)).is_some()
                    }
                    (false, _) => self.two_hop.insert(aliases.main(address), valid),
                };
            }
        }
        changed
    }

    /// Once a hello is whole, drops what it did not renew, and says whether there was any (the FOI
    /// report, appendix A).
    pub fn forget_unlisted(&mut self, valid: Instant, is_last_part: bool) -> bool {
        let renewed = *self.first_part.get_or_insert(valid);
        if is_last_part {
            self.first_part = None;
        }
        is_last_part && self.expire(renewed.just_before())
    }

    /// Whether it lists us again after a hello that did not. Ask once for each whole hello.
    pub fn has_returned(&mut self) -> bool {
        let (before, lists_us) = (self.listed_us, self.listed_until.is_some());
        self.listed_us = (lists_us || before.is_some()).then_some(lists_us);
        lists_us && before == Some(false)
    }

    /// Files a two-hop neighbour under its main address, and says whether there was one to file.
    pub fn rename(&mut self, alias: Ipv4Addr, main: Ipv4Addr) -> bool {
        let Some(until) = self.two_hop.remove(alias) else { return false };
        let other = self.two_hop.remove(main).unwrap_or(until);
        self.two_hop.insert(main, until.max(other));
        true
    }

    /// Neighbour loss (8.5).
    pub fn forget(&mut self) {
        self.expire(Instant::NEVER);
    }

    /// Drops what is no longer valid, and says whether there was any.
    pub fn expire(&mut self, now: Instant) -> bool {
        self.last_hello.take_if(|(_, until)| *until <= now);
        self.listed_until.take_if(|until| *until <= now);
        self.two_hop.expire(now) | self.selector_until.take_if(|until| *until <= now).is_some()
    }

    pub fn next_expiry(&self) -> Instant {
        self.two_hop.next_expiry().min(self.selector_until.unwrap_or(Instant::NEVER))
    }
}
