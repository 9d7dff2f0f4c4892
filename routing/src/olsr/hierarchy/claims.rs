//! What the heads in a cluster say is beneath them, and the requests for what we have missed.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;

use crate::olsr::timed_set::MAX_ENTRIES;
use crate::olsr::wire::{Htc, is_newer};

#[derive(Debug)]
struct Claim {
    sequence: u16,
    until: Instant,
    members: BTreeSet<Ipv4Addr>,
}

#[derive(Debug, Default)]
pub struct Claims {
    heads: BTreeMap<Ipv4Addr, Claim>,
    /// The heads to ask for a full HTC, and when.
    wanted: BTreeMap<Ipv4Addr, Instant>,
    /// Whether any member has come or gone.
    pub has_changed: bool,
}

impl Claims {
    /// Takes an HTC from `head`. If it shows that one was lost, a request is due at `ask_at`.
    pub fn handle_htc(&mut self, head: Ipv4Addr, htc: Htc, until: Instant, ask_at: Instant) {
        let known = self.heads.get(&head).map(|claim| claim.sequence);
        let (sequence, joined, left) = match htc {
            // Somebody else has asked, and the answer goes to all.
            Htc::Request(asked) => return self.wanted.retain(|&wanted, _| wanted != asked),
            Htc::Full { sequence, members } => (sequence, members, None),
            Htc::Update { sequence, joined, left } => (sequence, joined, Some(left)),
        };
        if known.map_or(self.heads.len() >= MAX_ENTRIES, |known| !is_newer(sequence, known)) {
            return;
        }
        let before = self.heads.remove(&head).map(|claim| claim.members).unwrap_or_default();
        let mut members = BTreeSet::from_iter(joined);
        match left {
            None => self.wanted.retain(|&wanted, _| wanted != head),
            Some(left) => {
                members.extend(
                    before.iter().filter(|member| !left.contains(member)).take(MAX_ENTRIES),
                );
                if known != Some(sequence.wrapping_sub(1)) {
                    self.wanted.entry(head).or_insert(ask_at);
                }
            }
        }
        self.has_changed |= members != before;
        self.heads.insert(head, Claim { sequence, until, members });
    }

    /// Drops what is no longer valid, and gives the heads whose request is due.
    pub fn handle_timeout(&mut self, now: Instant) -> Vec<Ipv4Addr> {
        self.has_changed |= self.heads.extract_if(.., |_, claim| claim.until <= now).count() > 0;
        self.wanted.extract_if(.., |_, due| *due <= now).map(|(head, _)| head).collect()
    }

    pub fn poll_timeout(&self) -> Instant {
        let expiries = self.heads.values().map(|claim| claim.until);
        expiries.chain(self.wanted.values().copied()).min().unwrap_or(Instant::NEVER)
    }

    /// Each head, with the nodes beneath it.
    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Addr, &BTreeSet<Ipv4Addr>)> {
        self.heads.iter().map(|(&head, claim)| (head, &claim.members))
    }
}
