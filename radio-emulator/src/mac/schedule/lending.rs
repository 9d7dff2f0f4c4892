//! The dynamic schedule without spatial reuse, in which idle owners lend their turns.
//!
//! Each station owns one turn in every frame. A station with a long queue says in its bursts how
//! many more turns it wants. An idle owner that has heard such requests answers in its own turn: it
//! names a borrower for each of its next few turns, and then stays out of them. Only the owner
//! gives a turn away, and only to one station, so no loss of headers can make two stations send
//! together.

use std::collections::{BTreeMap, BTreeSet};

use hoplab_proto::Station;
use smallvec::SmallVec;

use super::interface::{Grant, Grants, Scheduler, next_owned, owner, set_member};

/// The size of a header without its borrowers: the request, and the number of borrowers.
const BASE_BYTES: usize = 2;
/// The size of a borrower's station number.
const BORROWER_BYTES: usize = 2;
/// The turns that a station gets anyway before a loan can begin: the present one and its next own
/// one.
const TURNS_BEFORE_A_LOAN: usize = 2;
/// The most owners between which a demand is divided. Without a limit, the owners of a large
/// network would each lend one turn even to the longest queue, and spend as many turns on saying
/// so.
const MAX_LENDERS: usize = 32;

/// The signalling in one burst.
pub struct Header {
    /// The turn in which the header was sent, and its sender. Receivers know both without any
    /// bytes.
    turn: u64,
    sender: Station,
    /// How many more turns the sender wants.
    wanted: u8,
    /// The borrowers of the sender's own turns in the next frames.
    borrowers: SmallVec<[Station; 4]>,
}

/// A request that a station has heard.
struct Request {
    /// The turns that were wanted, less those that the station has since heard being lent.
    wanted: u8,
    /// The turn at which the request is forgotten.
    expires: u64,
}

/// What one station knows.
#[derive(Default)]
struct Radio {
    backlog: Option<usize>,
    requests: BTreeMap<Station, Request>,
    /// The station at which the search for the next borrower starts. Overheard loans move it too.
    next_borrower: u16,
    /// The first turn from which the station's own turns are not lent.
    lent_until: u64,
    /// The number of turns that the station holds in [`Lending::loans`].
    borrowed: usize,
    /// Whether the station's last header asked for turns.
    has_asked: bool,
}

impl Radio {
    /// Takes one turn off a station's request, because the turn has been lent to it.
    fn note_loan(&mut self, borrower: Station) {
        self.next_borrower = borrower.0 + 1;
        if let Some(request) = self.requests.get_mut(&borrower) {
            request.wanted -= 1;
            if request.wanted == 0 {
                self.requests.remove(&borrower);
            }
        }
    }

    /// Chooses the borrowers of up to `limit` turns, in rotation. The demand is divided between
    /// `lenders` owners, because one turn from each comes sooner than several turns from one.
    fn lend(&mut self, limit: usize, lenders: usize) -> SmallVec<[Station; 4]> {
        let demand: usize = self.requests.values().map(|request| usize::from(request.wanted)).sum();
        let next = || {
            let after = self.requests.range(Station(self.next_borrower)..).next();
            let borrower = *after.or(self.requests.first_key_value())?.0;
            self.note_loan(borrower);
            Some(borrower)
        };
        std::iter::from_fn(next).take(demand.div_ceil(lenders).min(limit)).collect()
    }
}

/// The scheduler in which owners lend their turns.
pub struct Lending {
    radios: Vec<Radio>,
    epoch_frames: u64,
    /// The bytes that one turn carries.
    turn_bytes: usize,
    /// The stations that have a backlog, or a request to answer.
    active: BTreeSet<Station>,
    /// The future turns whose borrowers have heard that they hold them.
    loans: BTreeMap<u64, Station>,
}

impl Lending {
    pub fn new(stations: usize, epoch_frames: u8, turn_bytes: usize) -> Self {
        Self {
            radios: (0..stations).map(|_| Radio::default()).collect(),
            epoch_frames: epoch_frames.into(),
            turn_bytes,
            active: BTreeSet::new(),
            loans: BTreeMap::new(),
        }
    }

    /// The size of the largest header.
    pub fn max_header_bytes(epoch_frames: u8) -> usize {
        BASE_BYTES + BORROWER_BYTES * usize::from(epoch_frames - 1)
    }

    fn update_active(&mut self, station: Station) {
        let radio = &self.radios[station.index()];
        set_member(
            &mut self.active,
            station,
            radio.backlog.is_some() || !radio.requests.is_empty(),
        );
    }

    /// Removes the loans up to and including `turn`, and returns the borrower of `turn`.
    fn take_loan(&mut self, turn: u64) -> Option<Station> {
        while let Some(loan) = self.loans.first_entry().filter(|loan| *loan.key() <= turn) {
            let (lent, borrower) = loan.remove_entry();
            self.radios[borrower.index()].borrowed -= 1;
            if lent == turn {
                return Some(borrower);
            }
        }
        None
    }

    /// Decides what `sender` does with a turn that it holds. It may lend only in a turn of its own.
    fn use_turn(&mut self, turn: u64, sender: Station, is_own: bool) -> Option<Grant<Header>> {
        let stations = self.radios.len();
        let radio = &mut self.radios[sender.index()];
        let needed = radio.backlog.unwrap_or(0).div_ceil(self.turn_bytes - BASE_BYTES);
        let wanted = needed.saturating_sub(TURNS_BEFORE_A_LOAN + radio.borrowed);
        let wanted = u8::try_from(wanted).unwrap_or(u8::MAX);
        let mut borrowers = SmallVec::new();
        if is_own && needed <= 1 {
            borrowers = radio.lend(self.epoch_frames as usize - 1, stations.min(MAX_LENDERS));
            radio.lent_until = turn + (borrowers.len() * stations) as u64 + 1;
        }
        if radio.backlog.is_none() && borrowers.is_empty() {
            return None;
        }
        let had_asked = std::mem::replace(&mut radio.has_asked, wanted > 0);
        let has_news = had_asked || wanted > 0 || !borrowers.is_empty();
        let bytes = BASE_BYTES + BORROWER_BYTES * borrowers.len();
        let header = has_news.then_some((Header { turn, sender, wanted, borrowers }, bytes));
        Some(Grant { sender, header })
    }
}

impl Scheduler for Lending {
    type Header = Header;

    fn set_backlog(&mut self, station: Station, bytes: Option<usize>) {
        self.radios[station.index()].backlog = bytes;
        self.update_active(station);
    }

    fn next_turn(&self, first: u64) -> Option<u64> {
        let borrowed = self.loans.range(first..).next().map(|(&turn, _)| turn);
        borrowed.into_iter().chain(next_owned(&self.active, first, self.radios.len())).min()
    }

    fn grants(&mut self, turn: u64) -> Grants<Header> {
        let mut grants = Grants::new();
        if let Some(borrower) = self.take_loan(turn) {
            grants.extend(self.use_turn(turn, borrower, false));
        }
        let owner = owner(turn, self.radios.len());
        let radio = &mut self.radios[owner.index()];
        radio.requests.retain(|_, request| request.expires > turn);
        if turn >= radio.lent_until {
            grants.extend(self.use_turn(turn, owner, true));
        }
        self.update_active(owner);
        grants
    }

    fn hear(&mut self, listener: Station, header: &Header) {
        let frame = self.radios.len() as u64;
        let radio = &mut self.radios[listener.index()];
        let expires = header.turn + (self.epoch_frames + 1) * frame;
        match header.wanted {
            0 => radio.requests.remove(&header.sender),
            wanted => radio.requests.insert(header.sender, Request { wanted, expires }),
        };
        for (&borrower, frames_ahead) in header.borrowers.iter().zip(1..) {
            radio.note_loan(borrower);
            if borrower == listener {
                self.loans.insert(header.turn + frames_ahead * frame, listener);
                radio.borrowed += 1;
            }
        }
        self.update_active(listener);
    }

    /// A restarted station cannot know which turns it had lent, and so stays out of all that it
    /// could have lent.
    fn reset(&mut self, station: Station, turn: u64) {
        let lent_until = turn + (self.epoch_frames - 1) * self.radios.len() as u64;
        self.radios[station.index()] = Radio { lent_until, ..Radio::default() };
        self.loans.retain(|_, borrower| *borrower != station);
        self.update_active(station);
    }
}
