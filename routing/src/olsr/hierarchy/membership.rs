//! The members that other cluster heads list in their HTCs, and the requests for HTCs that this
//! node has missed.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use hoplab_proto::Instant;
use tracing::debug;

use crate::olsr::timed_set::MAX_ENTRIES;
use crate::olsr::wire::{Htc, is_newer};

/// The members of one cluster head, as of its HTC numbered `sequence`.
#[derive(Debug)]
struct HeadEntry {
    sequence: u16,
    until: Instant,
    members: BTreeSet<Ipv4Addr>,
}

/// The members of each lower-level cluster head whose HTCs reach this node.
#[derive(Debug, Default)]
pub struct Membership {
    heads: BTreeMap<Ipv4Addr, HeadEntry>,
    /// The heads to ask for a full HTC, each with the time at which to ask.
    requests: BTreeMap<Ipv4Addr, Instant>,
    /// Whether any member has joined or left since this flag was last cleared.
    pub has_changed: bool,
}

/// Logs the members that `head` has gained and lost.
fn log_change(
    now: Instant,
    head: Ipv4Addr,
    before: &BTreeSet<Ipv4Addr>,
    after: &BTreeSet<Ipv4Addr>,
    reason: &str,
) {
    if before != after {
        debug!(
            time = %now,
            %head,
            joined = ?Vec::from_iter(after.difference(before)),
            left = ?Vec::from_iter(before.difference(after)),
            reason,
            "cluster members changed"
        );
    }
}

impl Membership {
    /// Handles an HTC from `head` that is valid until `until`. If the HTC shows that an earlier one
    /// was lost, a request is scheduled for `ask_at`.
    pub fn handle_htc(
        &mut self,
        now: Instant,
        head: Ipv4Addr,
        htc: Htc,
        until: Instant,
        ask_at: Instant,
    ) {
        let known = self.heads.get(&head).map(|entry| entry.sequence);
        let (sequence, joined, left) = match htc {
            // Another node has asked already, and the answer is flooded to every node.
            Htc::Request(asked) => return self.requests.retain(|&pending, _| pending != asked),
            Htc::Full { sequence, members } => (sequence, members, None),
            Htc::Update { sequence, joined, left } => (sequence, joined, Some(left)),
        };
        if known.map_or(self.heads.len() >= MAX_ENTRIES, |known| !is_newer(sequence, known)) {
            let reason = match known {
                Some(_) => "a newer HTC has been received",
                None => "the table of heads is full",
            };
            debug!(time = %now, %head, sequence, reason, "HTC discarded");
            return;
        }
        let before = self.heads.remove(&head).map(|entry| entry.members).unwrap_or_default();
        let mut members = BTreeSet::from_iter(joined);
        match left {
            None => self.requests.retain(|&pending, _| pending != head),
            Some(left) => {
                members.extend(
                    before.iter().filter(|member| !left.contains(member)).take(MAX_ENTRIES),
                );
                if known != Some(sequence.wrapping_sub(1)) {
                    self.requests.entry(head).or_insert(ask_at);
                }
            }
        }
        if members != before {
            self.has_changed = true;
            log_change(now, head, &before, &members, "HTC received");
        }
        self.heads.insert(head, HeadEntry { sequence, until, members });
    }

    /// Removes the entries that have expired, and returns the heads to which a request is now due.
    pub fn handle_timeout(&mut self, now: Instant) -> Vec<Ipv4Addr> {
        for (head, entry) in self.heads.extract_if(.., |_, entry| entry.until <= now) {
            self.has_changed = true;
            log_change(now, head, &entry.members, &BTreeSet::new(), "hold time expired");
        }
        self.requests.extract_if(.., |_, due| *due <= now).map(|(head, _)| head).collect()
    }

    pub fn poll_timeout(&self) -> Instant {
        let expiries = self.heads.values().map(|entry| entry.until);
        expiries.chain(self.requests.values().copied()).min().unwrap_or(Instant::NEVER)
    }

    /// Iterates over the heads, each with its members.
    pub fn iter(&self) -> impl Iterator<Item = (Ipv4Addr, &BTreeSet<Ipv4Addr>)> {
        self.heads.iter().map(|(&head, entry)| (head, &entry.members))
    }
}
