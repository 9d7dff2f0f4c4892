//! The [`Scheduler`] trait, and the arithmetic of turns that its implementations share.

use std::collections::BTreeSet;

use hoplab_proto::Station;
use smallvec::SmallVec;

/// A station's permission to send in a turn.
pub struct Grant<H> {
    pub sender: Station,
    /// The signalling that the burst carries, with its size on air in bytes.
    pub header: Option<(H, usize)>,
}

/// The senders of one turn.
pub type Grants<H> = SmallVec<[Grant<H>; 1]>;

/// Decides which stations of one network send in each turn.
pub trait Scheduler {
    /// The signalling that stations exchange.
    type Header;

    /// Records how many bytes a station has to send, or `None` if it has no use for a turn.
    fn set_backlog(&mut self, station: Station, bytes: Option<usize>);

    /// The first turn, from `first` on, that may have a grant. This lets a MAC skip idle turns at
    /// no cost. It is `None` while no station has anything to send or to signal.
    fn next_turn(&self, first: u64) -> Option<u64>;

    /// The senders of `turn`, which must come from [`Scheduler::next_turn`].
    fn grants(&mut self, turn: u64) -> Grants<Self::Header>;

    /// Passes a header to a station that has decoded it.
    fn hear(&mut self, _listener: Station, _header: &Self::Header) {}

    /// Makes a station forget what it knew, because it was switched on or off before `turn`.
    fn reset(&mut self, _station: Station, _turn: u64) {}
}

/// The owner of a turn, in a frame that has one turn for each of `stations`.
pub fn owner(turn: u64, stations: usize) -> Station {
    Station((turn % stations as u64) as u16)
}

/// The first member of `set` at or after `first`, wrapping round to station 0.
pub fn first_from(set: &BTreeSet<Station>, first: Station) -> Option<Station> {
    set.range(first..).next().or(set.first()).copied()
}

/// The first turn, from `first` on, that one of `owners` owns, in a frame that has one turn for
/// each of `stations`.
pub fn next_owned(owners: &BTreeSet<Station>, first: u64, stations: usize) -> Option<u64> {
    let start = Station(first.checked_rem(stations as u64)? as u16);
    let next = first_from(owners, start)?;
    Some(first + ((next.index() + stations - start.index()) % stations) as u64)
}

/// Adds `member` to `set`, or removes it.
pub fn set_member<T: Ord>(set: &mut BTreeSet<T>, member: T, is_member: bool) {
    if is_member {
        set.insert(member);
    } else {
        set.remove(&member);
    }
}
