//! Tests on generated networks that the dynamic schedulers never let two stations within two hops
//! send together, and that they go quiet when the traffic ends.

use hoplab_proto::{Rng, Seed, Station};

use super::epochs::Epochs;
use super::neighbourhood::MEMORY_EPOCHS;
use super::{Election, Lending, Scheduler};

const SLOT_BYTES: usize = 250;
const FRAMES: u64 = 600;

/// A static network with random links, traffic and losses.
struct Trial {
    rng: Rng,
    stations: usize,
    epoch_frames: u8,
    /// Whether each station hears each other one, by sender and receiver.
    links: Vec<Vec<bool>>,
    /// The chance that a header is lost on a link.
    loss: f64,
    /// The most headers from reserved turns that a link may lose in a row.
    max_losses: u64,
    /// The chance in each turn that some station restarts.
    restarts: f64,
}

/// The numbers of turns in a trial that had a conflict, a borrower, and more than one sender.
#[derive(Default)]
struct Counts {
    conflicts: u64,
    borrowed: u64,
    reused: u64,
}

impl Trial {
    /// Places stations at random along a strip, with links between those that are close.
    fn new(case: u64, max_losses: u64, restarts: f64) -> Self {
        let mut rng = Seed(case).rng();
        let stations = 2 + (rng.unit() * 23.0) as usize;
        let length = 0.5 + 7.0 * rng.unit();
        let places = Vec::from_iter((0..stations).map(|_| (length * rng.unit(), rng.unit())));
        let near = |a: &(f64, f64), b: &(f64, f64)| a != b && (a.0 - b.0).hypot(a.1 - b.1) < 1.0;
        let links = places.iter().map(|a| places.iter().map(|b| near(a, b)).collect()).collect();
        let epoch_frames = 2 + (case % 5) as u8;
        let loss = [0.0, 0.05, 0.3, 0.7, 0.95, 1.0][case as usize % 6];
        Self { rng, stations, epoch_frames, links, loss, max_losses, restarts }
    }

    fn within_two_hops(&self, a: usize, b: usize) -> bool {
        self.links[a][b] || (0..self.stations).any(|via| self.links[a][via] && self.links[b][via])
    }

    fn random_station(&mut self) -> usize {
        (self.rng.unit() * self.stations as f64) as usize
    }

    fn run(&mut self, mut scheduler: impl Scheduler, counts: &mut Counts) {
        let stations = self.stations;
        let epochs = Epochs { stations: stations as u64, frames: self.epoch_frames.into() };
        let mut backlogs = vec![0; stations];
        let mut losses = vec![vec![0; stations]; stations];
        let mut set =
            |scheduler: &mut dyn FnMut(Station, Option<usize>), index: usize, change: isize| {
                backlogs[index] = (backlogs[index] + change).clamp(0, 32_000);
                scheduler(
                    Station(index as u16),
                    Some(backlogs[index] as usize).filter(|&bytes| bytes > 0),
                );
            };
        let busy = FRAMES * epochs.stations;
        let end = 3 * FRAMES * epochs.stations;
        let arrivals = 0.1 * self.rng.unit().powi(2);
        for turn in 0..end {
            if turn < busy && self.rng.unit() < arrivals {
                let index = self.random_station();
                let bytes = 20_000.0 * self.rng.unit().powi(3);
                set(
                    &mut |station, bytes| scheduler.set_backlog(station, bytes),
                    index,
                    bytes as isize,
                );
            }
            if turn < busy && self.rng.unit() < self.restarts {
                let index = self.random_station();
                scheduler.reset(Station(index as u16), turn);
                set(&mut |station, bytes| scheduler.set_backlog(station, bytes), index, 0);
            }
            if scheduler.next_turn(turn) != Some(turn) {
                continue;
            }
            let grants = scheduler.grants(turn);
            let senders = Vec::from_iter(grants.iter().map(|grant| grant.sender.index()));
            let conflicts =
                |&a: &usize| senders.iter().any(|&b| a != b && self.within_two_hops(a, b));
            counts.conflicts += u64::from(senders.iter().any(conflicts));
            counts.borrowed +=
                u64::from(senders.iter().any(|&sender| sender as u64 != turn % epochs.stations));
            counts.reused += u64::from(senders.len() > 1);
            for (grant, &from) in grants.iter().zip(&senders) {
                set(
                    &mut |station, bytes| scheduler.set_backlog(station, bytes),
                    from,
                    -(SLOT_BYTES as isize),
                );
                let Some((header, _)) = &grant.header else { continue };
                for to in (0..stations).filter(|&to| self.links[from][to]) {
                    let is_reserved = epochs.is_reserved(turn);
                    let lost = &mut losses[from][to];
                    if self.rng.unit() < self.loss && (!is_reserved || *lost < self.max_losses) {
                        *lost += u64::from(is_reserved);
                    } else {
                        *lost *= u64::from(!is_reserved);
                        scheduler.hear(Station(to as u16), header);
                    }
                }
            }
        }
        assert_eq!(backlogs, vec![0; stations], "a station starved");
        assert_eq!(scheduler.next_turn(end), None, "an idle network keeps signalling");
    }

    fn elect(mut self, counts: &mut Counts) {
        let seed = Seed(self.stations as u64);
        self.run(Election::new(self.stations, self.epoch_frames, SLOT_BYTES, seed), counts);
    }
}

#[test]
fn lending_never_has_two_senders_whatever_is_lost_and_whoever_restarts() {
    let mut counts = Counts::default();
    for case in 0..240 {
        let mut trial = Trial::new(case, u64::MAX, 0.01);
        // Some links work in one direction only.
        for _ in 0..trial.stations {
            let from = trial.random_station();
            let to = trial.random_station();
            trial.links[from][to] = false;
        }
        trial.run(Lending::new(trial.stations, trial.epoch_frames, SLOT_BYTES), &mut counts);
    }
    assert_eq!(counts.reused, 0);
    assert!(counts.borrowed > 10_000, "{}", counts.borrowed);
}

#[test]
fn the_election_has_no_conflict_while_each_link_passes_one_table_in_four() {
    let mut counts = Counts::default();
    for case in 0..240 {
        Trial::new(case, MEMORY_EPOCHS - 1, 0.0).elect(&mut counts);
    }
    assert_eq!(counts.conflicts, 0);
    assert!(counts.reused > 10_000, "{}", counts.reused);
}

#[test]
fn the_election_has_no_conflict_through_restarts() {
    let mut counts = Counts::default();
    for case in 0..120 {
        Trial { loss: 0.0, ..Trial::new(case, 0, 0.001) }.elect(&mut counts);
    }
    assert_eq!(counts.conflicts, 0);
    assert!(counts.reused > 10_000, "{}", counts.reused);
}

/// A neighbour whose every header is lost cannot be told from a distant station.
#[test]
fn the_election_has_conflicts_once_links_lose_many_tables_in_a_row() {
    let mut counts = Counts::default();
    for case in 0..12 {
        Trial { loss: 0.8, ..Trial::new(case, u64::MAX, 0.0) }.elect(&mut counts);
    }
    assert!(counts.conflicts > 0);
}
