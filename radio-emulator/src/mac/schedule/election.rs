//! The dynamic TDMA schedule with spatial reuse, in which stations elect the senders of each slot.
//!
//! Each station owns one slot in every frame, and a quiet network uses them as under `static`,
//! without signalling. A station that needs more *requests*, and *surveys*: it asks all stations
//! within two hops to send a header in their reserved slots. A header makes a promise for its
//! sender, and passes on the promises of the sender's neighbours.
//!
//! A requester borrows a slot if both of these hold:
//!
//! - The owner is distant, or has promised to lend the slot.
//! - Every other station is distant, has promised not to borrow, or has a lower hash for the slot.
//!
//! A promise ends at a known slot and cannot be withdrawn, so a lost header only costs slots. Two
//! stations within two hops send together only if one wrongly takes the other to be distant.

use std::collections::BTreeSet;

use hoplab_proto::{Seed, Station};

use super::epochs::Epochs;
use super::interface::{Grant, Grants, Scheduler, next_owned, owner, set_member};
use super::neighbourhood::{Header, Intent, MEMORY_EPOCHS, Neighbourhood, SURVEY_EPOCHS, Status};

/// The size of a header without its table of neighbours.
const BASE_BYTES: usize = 2;
/// The longest backlog, in slots, that a station sends in its own slots without requesting more.
const MAX_UNAIDED_SLOTS: usize = 3;

/// What one station knows. Every period is in turns, and excludes its end.
struct Radio {
    backlog: Option<usize>,
    /// The bytes that were queued in the epoch that starts at the station's last reserved slot.
    arrived_bytes: usize,
    /// The station's last reserved slot, or the last one that the scheduler did not skip.
    last_reserved: Option<u64>,
    is_requesting: bool,
    /// The station's present or last survey. A survey outlasts its request, so that it is
    /// completed.
    survey: std::ops::Range<u64>,
    /// The ends of the station's own promises.
    abstains_until: u64,
    lends_until: u64,
    others: Neighbourhood,
}

impl Radio {
    fn new(stations: usize, promised_until: u64) -> Self {
        Self {
            backlog: None,
            arrived_bytes: 0,
            last_reserved: None,
            is_requesting: false,
            survey: 0..0,
            abstains_until: promised_until,
            lends_until: promised_until,
            others: Neighbourhood::new(stations),
        }
    }

    fn sends_headers(&self, turn: u64) -> bool {
        turn < self.survey.end.max(self.others.surveyed_until)
    }

    /// Starts or continues to request turns, and so to survey.
    fn request(&mut self, epochs: Epochs, turn: u64) {
        let start = if turn < self.survey.end { self.survey.start } else { turn };
        self.is_requesting = true;
        self.survey = start..turn + epochs.turns(SURVEY_EPOCHS + MEMORY_EPOCHS);
    }
}

/// The scheduler in which stations elect the senders of each slot.
pub struct Election {
    epochs: Epochs,
    /// The key of the hash, which all stations share.
    seed: Seed,
    slot_bytes: usize,
    radios: Vec<Radio>,
    /// The stations that have a backlog, or headers to send.
    active: BTreeSet<Station>,
    /// The stations that are requesting, and have a backlog.
    contenders: BTreeSet<Station>,
}

impl Election {
    pub fn new(stations: usize, epoch_frames: u8, slot_bytes: usize, seed: Seed) -> Self {
        Self {
            epochs: Epochs { stations: stations as u64, frames: epoch_frames.into() },
            seed,
            slot_bytes,
            radios: (0..stations).map(|_| Radio::new(stations, 0)).collect(),
            active: BTreeSet::new(),
            contenders: BTreeSet::new(),
        }
    }

    /// The size of a header with its table, which has three bits for each station of the network.
    pub fn max_header_bytes(stations: usize) -> usize {
        BASE_BYTES + (3 * stations).div_ceil(8)
    }

    fn update_contenders(&mut self, station: Station) {
        let radio = &self.radios[station.index()];
        set_member(&mut self.contenders, station, radio.is_requesting && radio.backlog.is_some());
    }

    /// Decides the sender's intent for the next epochs, and builds its header if it is to send one.
    fn reserved_header(&mut self, turn: u64, sender: Station) -> Option<(Header, usize)> {
        let epochs = self.epochs;
        let radio = &mut self.radios[sender.index()];
        // The bytes that arrive in an epoch keep up a request whose borrowed slots empty the queue.
        let elapsed = radio.last_reserved.replace(turn).map_or(turn, |last| turn - last);
        let elapsed_epochs = (elapsed / epochs.turns(1)).max(1) as usize;
        let load =
            (std::mem::take(&mut radio.arrived_bytes) / elapsed_epochs).div_ceil(self.slot_bytes);
        let waiting = radio.backlog.unwrap_or(0).div_ceil(self.slot_bytes);
        radio.is_requesting = false;
        let intent = if waiting > MAX_UNAIDED_SLOTS || load > epochs.frames as usize {
            radio.request(epochs, turn);
            Intent::Requests
        } else if !radio.sends_headers(turn) {
            return None;
        } else {
            radio.abstains_until = epochs.promise_end(sender, turn);
            if turn < radio.others.requested_until && waiting.max(load) <= 1 {
                radio.lends_until = radio.abstains_until;
                Intent::Lends
            } else {
                Intent::Abstains
            }
        };
        let is_surveying = turn < radio.survey.end;
        let neighbours = radio.others.table(turn);
        if is_surveying && neighbours.is_empty() {
            // A station that hears nobody may be jammed, and must not take everybody to be distant.
            radio.survey.start = turn;
        } else if is_surveying {
            radio.others.mark_distant(epochs, radio.survey.start, turn);
        }
        let status = Status { intent, is_surveying };
        Some((
            Header { turn, sender, status, neighbours },
            Self::max_header_bytes(self.radios.len()),
        ))
    }

    /// Builds the header of a request that has arisen since the sender's last reserved slot, if one
    /// has.
    fn early_request(&mut self, turn: u64, sender: Station) -> Option<(Header, usize)> {
        let radio = &mut self.radios[sender.index()];
        if radio.is_requesting || radio.backlog? <= MAX_UNAIDED_SLOTS * self.slot_bytes {
            return None;
        }
        radio.request(self.epochs, turn);
        let status = Status { intent: Intent::Requests, is_surveying: true };
        Some((Header { turn, sender, status, neighbours: Vec::new() }, BASE_BYTES))
    }

    /// Whether `contender`, from its own knowledge, wins the slot `turn` of `owner`.
    fn wins(&self, contender: Station, turn: u64, owner: Station) -> bool {
        let radio = &self.radios[contender.index()];
        let peers = &radio.others.peers;
        let seed = self.seed.numbered(turn);
        let is_available =
            peers[owner.index()].is_distant || turn < peers[owner.index()].lends_until;
        let rank = |station: Station| (seed.numbered(station.0.into()).0, station);
        let mut rivals = (0..).map(Station).zip(peers).filter(|&(station, peer)| {
            station != owner && !peer.is_distant && turn >= peer.abstains_until
        });
        is_available
            && turn >= radio.abstains_until
            && rivals.all(|(rival, _)| rank(rival) <= rank(contender))
    }
}

impl Scheduler for Election {
    type Header = Header;

    fn set_backlog(&mut self, station: Station, bytes: Option<usize>) {
        let radio = &mut self.radios[station.index()];
        radio.arrived_bytes += bytes.unwrap_or(0).saturating_sub(radio.backlog.unwrap_or(0));
        radio.backlog = bytes;
        self.active.extend(bytes.map(|_| station));
        self.update_contenders(station);
    }

    fn next_turn(&self, first: u64) -> Option<u64> {
        match self.contenders.is_empty() {
            true => next_owned(&self.active, first, self.radios.len()),
            false => Some(first),
        }
    }

    fn grants(&mut self, turn: u64) -> Grants<Header> {
        let owner = owner(turn, self.radios.len());
        let mut grants = Grants::new();
        let radio = &self.radios[owner.index()];
        let has_backlog = radio.backlog.is_some();
        let has_lent = turn < radio.lends_until;
        if self.epochs.is_reserved(turn) {
            let header = self.reserved_header(turn, owner);
            grants.extend(
                (has_backlog || header.is_some()).then_some(Grant { sender: owner, header }),
            );
        } else {
            if has_backlog && !has_lent {
                grants.push(Grant { sender: owner, header: self.early_request(turn, owner) });
            }
            let winners = self.contenders.iter().copied();
            let winners =
                winners.filter(|&station| station != owner && self.wins(station, turn, owner));
            grants.extend(winners.map(|sender| Grant { sender, header: None }));
        }
        let is_active = has_backlog || self.radios[owner.index()].sends_headers(turn);
        set_member(&mut self.active, owner, is_active);
        self.update_contenders(owner);
        grants
    }

    fn hear(&mut self, listener: Station, header: &Header) {
        let radio = &mut self.radios[listener.index()];
        radio.others.hear(self.epochs, listener, header);
        self.active.extend(radio.sends_headers(header.turn).then_some(listener));
    }

    /// A restarted station cannot know what it had promised, and so keeps every promise that it
    /// could have made.
    fn reset(&mut self, station: Station, turn: u64) {
        let promised_until = self.epochs.after_all_promises(turn);
        self.radios[station.index()] = Radio::new(self.radios.len(), promised_until);
        self.update_contenders(station);
    }
}
