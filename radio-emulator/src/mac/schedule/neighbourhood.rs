//! What one station has learnt of the others under the [`Election`](super::Election), and the
//! header from which it learns.
//!
//! A station may *borrow* a turn that it does not own only if nobody within two hops will send in
//! it. So for each other station it needs to know one of two things:
//!
//! - That the station has made a *promise*: to borrow nothing, and perhaps to lend its own turns.
//! - That the station is *distant*, which means over two hops away.
//!
//! Promises come in [`Header`]s. A header speaks for its sender and for the sender's neighbours, so
//! it tells of stations up to two hops away. Distance can only be concluded from silence. During a
//! *survey*, a station asks everybody within two hops to send headers, and whoever is in none of
//! them is distant.
//!
//! All times here are numbers of turns, and a period that lasts *until* a turn excludes that turn.
//! [`Epochs`] explains epochs and reserved turns.

use hoplab_proto::Station;

use super::epochs::Epochs;

/// For how many epochs a station remembers a neighbour, or a survey, that it has heard. A link may
/// therefore lose three headers with tables in a row without harm.
pub const MEMORY_EPOCHS: u64 = 4;
/// For how many epochs a station surveys before it takes an unheard station to be distant. News
/// must cross two links outwards and two back, and may wait `MEMORY_EPOCHS` at each.
pub const SURVEY_EPOCHS: u64 = 4 * MEMORY_EPOCHS;

/// What a station says about its use of turns.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Intent {
    /// Nothing recent is known.
    #[default]
    Unknown,
    /// The station wants more turns than it owns. It is surveying too.
    Requests,
    /// The station promises to borrow no turn.
    Abstains,
    /// The station promises to borrow no turn, and to use none of its own but the reserved ones.
    Lends,
}

/// What a header says about one station.
///
/// A request implies a survey, so there are seven values. With "not a neighbour" that makes eight,
/// and an entry in a header's table takes three bits.
#[derive(Debug, Clone, Copy)]
pub struct Status {
    /// The station's request or promise.
    pub intent: Intent,
    /// Whether the station asks all stations within two hops to send headers.
    pub is_surveying: bool,
}

/// The signalling in one burst.
pub struct Header {
    /// The turn in which the header was sent. It takes no bytes, because receivers know the time.
    pub turn: u64,
    /// The station that sent the header. It takes no bytes, because only a turn's owner sends one.
    pub sender: Station,
    /// The sender's own status.
    pub status: Status,
    /// The status of each of the sender's neighbours. Only a reserved turn carries this table.
    pub neighbours: Vec<(Station, Status)>,
}

/// What a station knows of one other station, the peer.
#[derive(Clone, Default)]
pub struct Peer {
    /// The end of the peer's promise to borrow nothing.
    pub abstains_until: u64,
    /// The end of the peer's promise to leave its own turns to others.
    pub lends_until: u64,
    /// Whether a whole survey has passed without a sign that the peer is within two hops.
    pub is_distant: bool,
    /// The turn of the last header that the peer sent or was listed in.
    last_sign: u64,
    /// What the peer's own last header said. Only this is passed on, so news stops after two hops.
    first_hand: FirstHand,
}

/// What a neighbour said of itself, and for how long each part may be passed on.
#[derive(Clone, Default)]
struct FirstHand {
    /// The end of the time for which the peer counts as a neighbour.
    neighbour_until: u64,
    /// The end of the time for which the peer counts as surveying.
    surveys_until: u64,
    intent: Intent,
    /// The end of the time for which `intent` is passed on.
    intent_until: u64,
}

/// One station's knowledge of all the others.
pub struct Neighbourhood {
    /// What is known of each station, by station number.
    pub peers: Vec<Peer>,
    /// The end of the time for which a survey within two hops obliges this station to send headers.
    pub surveyed_until: u64,
    /// The end of the time for which a request within two hops is fresh enough to lend turns for.
    pub requested_until: u64,
}

impl Neighbourhood {
    /// Creates the knowledge of a station that has heard nothing, and so takes nobody to be
    /// distant.
    pub fn new(stations: usize) -> Self {
        Self { peers: vec![Peer::default(); stations], surveyed_until: 0, requested_until: 0 }
    }

    /// Learns from a header that this station, whose number is `own`, has decoded.
    pub fn hear(&mut self, epochs: Epochs, own: Station, header: &Header) {
        let &Header { turn, sender, status, .. } = header;
        let remembered_until = turn + epochs.turns(MEMORY_EPOCHS);
        self.peers[sender.index()].first_hand = FirstHand {
            neighbour_until: remembered_until,
            surveys_until: if status.is_surveying { remembered_until } else { 0 },
            intent: status.intent,
            // After one epoch, a hearer would date the promise from the sender's next reserved
            // turn, and so trust it for longer than it binds.
            intent_until: turn + epochs.turns(1),
        };

        for &(station, status) in &header.neighbours {
            if station != own {
                self.learn(epochs, turn, station, status);
            }
        }
        self.learn(epochs, turn, sender, status);
    }

    /// Records the status of a station within two hops, from a header that was sent in `turn`.
    #[inline]
    fn learn(&mut self, epochs: Epochs, turn: u64, station: Station, status: Status) {
        let peer = &mut self.peers[station.index()];
        peer.last_sign = turn;
        peer.is_distant = false;
        if status.is_surveying {
            self.surveyed_until = turn + epochs.turns(MEMORY_EPOCHS);
        }
        match status.intent {
            Intent::Unknown => {}
            Intent::Requests => self.requested_until = turn + epochs.turns(1),
            Intent::Abstains => peer.abstains_until = epochs.promise_end(station, turn),
            Intent::Lends => {
                peer.abstains_until = epochs.promise_end(station, turn);
                peer.lends_until = peer.abstains_until;
            }
        }
    }

    /// The table of neighbours for a header that this station sends in `turn`.
    pub fn table(&self, turn: u64) -> Vec<(Station, Status)> {
        let mut table = Vec::new();
        for (station, peer) in (0..).map(Station).zip(&self.peers) {
            let heard = &peer.first_hand;
            if turn < heard.neighbour_until {
                let intent = if turn < heard.intent_until { heard.intent } else { Intent::Unknown };
                table.push((station, Status { intent, is_surveying: turn < heard.surveys_until }));
            }
        }
        table
    }

    /// Marks each station as distant that has given no sign during a whole survey. This station has
    /// been surveying from `survey_start` to `turn`.
    pub fn mark_distant(&mut self, epochs: Epochs, survey_start: u64, turn: u64) {
        for peer in &mut self.peers {
            // Silence before the survey proves nothing, because nobody had to send headers then.
            let silent_since = peer.last_sign.max(survey_start);
            peer.is_distant |= turn >= silent_since + epochs.turns(SURVEY_EPOCHS);
        }
    }
}
