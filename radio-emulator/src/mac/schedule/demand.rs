//! The ideal `demand` schedule. It sees every queue and needs no signalling, and gives the turn of
//! an idle owner to the stations that have a backlog, in rotation.

use std::collections::BTreeSet;
use std::convert::Infallible;

use hoplab_proto::Station;

use super::interface::{Grant, Grants, Scheduler, first_from, owner, set_member};

/// The scheduler of `schedule: demand`.
pub struct Demand {
    stations: usize,
    backlogged: BTreeSet<Station>,
    /// The station at which the search for the next borrower starts.
    next_borrower: Station,
}

impl Demand {
    pub fn new(stations: usize) -> Self {
        Self { stations, backlogged: BTreeSet::new(), next_borrower: Station(0) }
    }
}

impl Scheduler for Demand {
    type Header = Infallible;

    fn set_backlog(&mut self, station: Station, bytes: Option<usize>) {
        set_member(&mut self.backlogged, station, bytes.is_some());
    }

    fn next_turn(&self, first: u64) -> Option<u64> {
        (!self.backlogged.is_empty()).then_some(first)
    }

    fn grants(&mut self, turn: u64) -> Grants<Infallible> {
        let mut sender = owner(turn, self.stations);
        if !self.backlogged.contains(&sender) {
            sender = first_from(&self.backlogged, self.next_borrower).unwrap_or(sender);
            self.next_borrower = Station(sender.0 + 1);
        }
        [Grant { sender, header: None }].into()
    }
}
