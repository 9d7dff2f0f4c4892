//! Whose turn comes next. Turns that nobody wants are skipped, so idle time costs nothing.

use std::collections::BTreeSet;

use hoplab_proto::Station;
use serde::{Deserialize, Serialize};

/// Who gets which slot.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Policy {
    /// Each node has its own, used or not.
    Static,
}

/// Turns are numbered from the start of the run, and belong to the stations in order.
#[derive(Debug)]
pub struct Schedule {
    policy: Policy,
    stations: u64,
    backlogged: BTreeSet<Station>,
}

impl Schedule {
    pub fn new(policy: Policy, stations: usize) -> Self {
        Self { policy, stations: stations as u64, backlogged: BTreeSet::new() }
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

    /// The first turn from `earliest` on that will be used, and who uses it.
    pub fn next(&self, earliest: u64) -> Option<(u64, Station)> {
        let owner = earliest.checked_rem(self.stations)?;
        let station = self.backlogged_from(Station(owner as u16))?;
        match self.policy {
            Policy::Static => Some((
                earliest + (u64::from(station.0) + self.stations - owner) % self.stations,
                station,
            )),
        }
    }
}
