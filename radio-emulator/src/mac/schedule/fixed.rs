//! The schedules in which every turn's senders are known in advance.

use std::collections::BTreeSet;
use std::convert::Infallible;

use hoplab_proto::Station;

use super::interface::{Grant, Grants, Scheduler, set_member};

/// Lays out a frame in which each station has as many turns as its share, and returns each turn's
/// owner. A station's turns are spread evenly, and equal shares keep the order of the stations.
pub fn spread(shares: &[u16]) -> Vec<Station> {
    let mut turns = Vec::new();
    for (&share, station) in shares.iter().zip((0..).map(Station)) {
        // Stations with the same share divide each of its periods between them.
        let peers = |shares: &[u16]| shares.iter().filter(|&&other| other == share).count() as f64;
        let phase = (peers(&shares[..station.index()]) + 0.5) / peers(shares);
        turns
            .extend((0..share).map(|turn| ((f64::from(turn) + phase) / f64::from(share), station)));
    }
    turns.sort_by(|a, b| a.0.total_cmp(&b.0));
    turns.into_iter().map(|(_, station)| station).collect()
}

/// The scheduler of static and planned schedules.
pub struct Fixed {
    turns_per_frame: u64,
    /// For each station, the places of its turns in the frame, and whether it has a backlog.
    stations: Vec<(Vec<u32>, bool)>,
    /// The places of the turns of all stations that have a backlog.
    wanted: BTreeSet<(u32, Station)>,
}

impl Fixed {
    /// Creates the scheduler from the senders of each turn in the frame.
    pub fn new<S: IntoIterator<Item = Station>>(
        stations: usize,
        frame: impl ExactSizeIterator<Item = S>,
    ) -> Self {
        let turns_per_frame = frame.len() as u64;
        let mut stations = vec![(Vec::new(), false); stations];
        for (senders, place) in frame.zip(0..) {
            for sender in senders {
                stations[sender.index()].0.push(place);
            }
        }
        Self { turns_per_frame, stations, wanted: BTreeSet::new() }
    }
}

impl Scheduler for Fixed {
    type Header = Infallible;

    fn set_backlog(&mut self, station: Station, bytes: Option<usize>) {
        let (places, has_backlog) = &mut self.stations[station.index()];
        if std::mem::replace(has_backlog, bytes.is_some()) != bytes.is_some() {
            for &place in places.iter() {
                set_member(&mut self.wanted, (place, station), bytes.is_some());
            }
        }
    }

    fn next_turn(&self, first: u64) -> Option<u64> {
        let start = first.checked_rem(self.turns_per_frame)?;
        let place = match self.wanted.range((start as u32, Station(0))..).next() {
            Some(&(place, _)) => u64::from(place),
            None => u64::from(self.wanted.first()?.0) + self.turns_per_frame,
        };
        Some(first - start + place)
    }

    fn grants(&mut self, turn: u64) -> Grants<Infallible> {
        let place = (turn % self.turns_per_frame) as u32;
        let senders = self.wanted.range((place, Station(0))..(place + 1, Station(0)));
        senders.map(|&(_, sender)| Grant { sender, header: None }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_shares_keep_the_order_and_a_larger_share_is_spread_evenly() {
        let owners = |shares: &[u16]| Vec::from_iter(spread(shares).iter().map(|owner| owner.0));
        assert_eq!(owners(&[1, 1, 1]), [0, 1, 2]);
        assert_eq!(owners(&[2, 2]), [0, 1, 0, 1]);
        let mut shares = [1; 25];
        shares[3] = 8;
        shares[10] = 3;
        shares[11] = 3;
        let frame = owners(&shares);
        for (station, share) in (0..).zip(shares) {
            let places = Vec::from_iter((0..72).filter(|place| frame[place % 36] == station));
            assert_eq!(places.len(), 2 * usize::from(share));
            let even = 36.0 / f64::from(share);
            assert!(places.windows(2).all(|pair| ((pair[1] - pair[0]) as f64 - even).abs() < 2.0));
        }
    }
}
