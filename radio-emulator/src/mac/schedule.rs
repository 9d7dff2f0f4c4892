//! Assigns turns to stations under TDMA and SCB.
//!
//! A turn is a slot under TDMA and a CB slot under SCB. Each station owns one turn in every frame.
//! The `demand` policy lends the turn of an idle owner to a station that has a backlog.

use std::collections::BTreeSet;

use hoplab_proto::Station;

use super::config::Policy;

/// Tracks which stations have something to send, and decides which of them uses each turn.
#[derive(Debug)]
pub struct Schedule {
    policy: Policy,
    backlogged: BTreeSet<Station>,
    /// The station at which the round-robin search for the next borrower starts.
    next_borrower: Station,
}

impl Schedule {
    pub fn new(policy: Policy) -> Self {
        Self { policy, backlogged: BTreeSet::new(), next_borrower: Station(0) }
    }

    /// Records whether a station has something to send.
    pub fn set_backlogged(&mut self, station: Station, is_backlogged: bool) {
        if is_backlogged {
            self.backlogged.insert(station);
        } else {
            self.backlogged.remove(&station);
        }
    }

    /// The first station with a backlog at or after `first`, wrapping round to station 0.
    fn backlogged_from(&self, first: Station) -> Option<Station> {
        self.backlogged.range(first..).next().or(self.backlogged.first()).copied()
    }

    /// The owner of the next turn that will be used, searching from the turn of `first` and
    /// wrapping round. Returns `None` if no station has a backlog. This lets a MAC skip idle turns
    /// at no cost.
    pub fn next_used(&self, first: Station) -> Option<Station> {
        let backlogged = self.backlogged_from(first)?;
        Some(if self.policy == Policy::Demand { first } else { backlogged })
    }

    /// Returns the station that sends in the turn of `owner`: the owner if it has a backlog, and
    /// otherwise the next borrower. `owner` must come from [`Schedule::next_used`].
    pub fn grant(&mut self, owner: Station) -> Station {
        if self.backlogged.contains(&owner) {
            return owner;
        }
        let borrower = self.backlogged_from(self.next_borrower).unwrap_or(owner);
        self.next_borrower = Station(borrower.0 + 1);
        borrower
    }
}
