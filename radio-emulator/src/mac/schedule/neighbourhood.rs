//! What one station has learnt of the others under the [`Election`](super::Election), and the header
//! from which it learns.

use hoplab_proto::Station;

/// For how many epochs a station remembers a neighbour, or a survey, that it has heard. A link may
/// therefore lose three table headers in a row without harm.
pub const MEMORY_EPOCHS: u64 = 4;
/// For how many epochs a station surveys before it takes an unheard station to be distant. News must
/// cross two links outwards and two back, and may wait `MEMORY_EPOCHS` at each.
pub const SURVEY_EPOCHS: u64 = 4 * MEMORY_EPOCHS;
/// For how many epochs a promise binds. The second epoch gives neighbours the time to pass it on.
const PROMISE_EPOCHS: u64 = 2;

/// The arithmetic of epochs. In each epoch, every station has one *reserved* turn, which nobody else uses.
#[derive(Clone, Copy)]
pub struct Epochs {
    pub stations: u64,
    pub frames: u64,
}

impl Epochs {
    /// The number of turns in `count` epochs.
    pub fn turns(self, count: u64) -> u64 {
        count * self.frames * self.stations
    }

    /// Whether `turn` is reserved for its owner. Reserved turns are staggered over the epoch's frames.
    pub fn is_reserved(self, turn: u64) -> bool {
        (turn / self.stations + turn % self.stations).is_multiple_of(self.frames)
    }

    /// The end of a promise that `station` made in its last reserved turn up to `turn`.
    pub fn promise_end(self, station: Station, turn: u64) -> u64 {
        let (epoch, index) = (self.turns(1), u64::from(station.0));
        let first = (self.frames - index % self.frames) % self.frames * self.stations + index;
        turn + self.turns(PROMISE_EPOCHS) - (turn + epoch - first) % epoch
    }

    /// A turn by which every promise that was made before `turn` has ended.
    pub fn after_all_promises(self, turn: u64) -> u64 {
        turn + self.turns(PROMISE_EPOCHS)
    }
}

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

/// A station's intent, and whether it is surveying. With "not a neighbour" there are eight values, so
/// an entry in a table takes three bits.
#[derive(Debug, Clone, Copy)]
pub struct Status {
    pub intent: Intent,
    /// Whether the station asks all stations within two hops to send headers.
    pub is_surveying: bool,
}

/// The signalling in one burst.
pub struct Header {
    /// The turn in which the header was sent, and its sender. Receivers know both without any bytes.
    pub turn: u64,
    pub sender: Station,
    pub status: Status,
    /// The status of each of the sender's neighbours. Only a reserved turn carries this table.
    pub neighbours: Vec<(Station, Status)>,
}

/// What is known of one other station. Every number is a turn, and every period excludes its end.
#[derive(Clone, Default)]
pub struct Peer {
    /// The end of the station's promise to borrow nothing.
    pub abstains_until: u64,
    /// The end of the station's promise to leave its own turns to others.
    pub lends_until: u64,
    /// Whether a whole survey has passed without a sign that the station is within two hops.
    pub is_distant: bool,
    /// The last sign that the station is within two hops.
    last_sign: u64,
    /// How long the station counts as a neighbour, and as surveying, from its own headers.
    neighbour_until: u64,
    surveys_until: u64,
    /// The intent in the station's last header, and how long that may be passed on.
    intent: Intent,
    intent_until: u64,
}

/// One station's knowledge of all the others.
pub struct Neighbourhood {
    pub peers: Vec<Peer>,
    /// How long a survey within two hops obliges this station to send headers.
    pub surveyed_until: u64,
    /// How long a request within two hops is fresh enough to lend turns for.
    pub requested_until: u64,
}

impl Neighbourhood {
    pub fn new(stations: usize) -> Self {
        Self { peers: vec![Peer::default(); stations], surveyed_until: 0, requested_until: 0 }
    }

    /// Takes in a header that station `own` has decoded.
    pub fn hear(&mut self, epochs: Epochs, own: Station, header: &Header) {
        let &Header { turn, sender, status, .. } = header;
        let (peer, remembered) =
            (&mut self.peers[sender.index()], turn + epochs.turns(MEMORY_EPOCHS));
        peer.neighbour_until = remembered;
        peer.surveys_until = if status.is_surveying { remembered } else { 0 };
        (peer.intent, peer.intent_until) = (status.intent, turn + epochs.turns(1));
        let listed = header.neighbours.iter().copied().filter(|&(station, _)| station != own);
        for (station, status) in listed.chain([(sender, status)]) {
            let peer = &mut self.peers[station.index()];
            (peer.last_sign, peer.is_distant) = (turn, false);
            if status.is_surveying {
                self.surveyed_until = remembered;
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
    }

    /// The table of neighbours for a header in `turn`.
    pub fn table(&self, turn: u64) -> Vec<(Station, Status)> {
        let numbered = (0..).map(Station).zip(&self.peers);
        let neighbours = numbered.filter(|(_, peer)| turn < peer.neighbour_until);
        let status = |peer: &Peer| Status {
            intent: if turn < peer.intent_until { peer.intent } else { Intent::Unknown },
            is_surveying: turn < peer.surveys_until,
        };
        neighbours.map(|(station, peer)| (station, status(peer))).collect()
    }

    /// Marks the stations as distant of which there has been no sign for a whole survey. This station
    /// has been surveying from turn `since` to `turn`.
    pub fn conclude(&mut self, epochs: Epochs, since: u64, turn: u64) {
        for peer in &mut self.peers {
            peer.is_distant |= turn >= peer.last_sign.max(since) + epochs.turns(SURVEY_EPOCHS);
        }
    }
}
