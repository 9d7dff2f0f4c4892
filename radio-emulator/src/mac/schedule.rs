//! Who uses which turn. Each station owns one turn of a frame.

use std::collections::BTreeSet;

use hoplab_proto::Station;

use super::config::Policy;

#[derive(Debug)]
pub struct Schedule {
    policy: Policy,
    backlogged: BTreeSet<Station>,
    /// Where the search for the next borrower starts.
    next_borrower: Station,
}

impl Schedule {
    pub fn new(policy: Policy) -> Self {
        Self { policy, backlogged: BTreeSet::new(), next_borrower: Station(0) }
    }

    pub fn set_backlogged(&mut self, station: Station, is_backlogged: bool) {
        if is_backlogged {
            self.backlogged.insert(station);
        } else {
            self.backlogged.remove(&station);
        }
    }

    /// The first backlogged station from `first` on, round the frame.
    fn backlogged_from(&self, first: Station) -> Option<Station> {
        self.backlogged.range(first..).next().or(self.backlogged.first()).copied()
    }

    /// The owner of the first turn, from `first`'s on and round the frame, that will be used.
    /// Idle turns are so skipped at no cost.
    pub fn next_used(&self, first: Station) -> Option<Station> {
        let backlogged = self.backlogged_from(first)?;
        Some(if self.policy == Policy::Demand { first } else { backlogged })
    }

    /// Gives out the turn of `owner`, which [`Schedule::next_used`] has named, and says to whom.
    pub fn grant(&mut self, owner: Station) -> Station {
        if self.backlogged.contains(&owner) {
            return owner;
        }
        let borrower = self.backlogged_from(self.next_borrower).unwrap_or(owner);
        self.next_borrower = Station(borrower.0 + 1);
        borrower
    }
}
