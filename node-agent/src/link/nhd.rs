//! The `nhd` link layer: neighbourhood discovery over synchronised cooperative broadcast (SCB), as
//! in section 3.3 of the FOI report.
//!
//! SCB itself carries each frame to the whole network, so data packets pass through unchanged.
//! Discovery only tells layer 3 which stations are reachable.

use bytes::Bytes;
use hoplab_proto::{Class, Duration, Instant, Protocol, RadioFrame, Station};

use super::context::LinkContext;
use super::direct::Direct;
use super::layer::{LinkLayer, ReceivedPacket};
use super::settings::DISCOVERY_HEADER_BYTES;
use crate::settings::InterfaceSettings;

/// The state of the link with one station. A discovery message carries it in two bits.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum State {
    /// The station has never been heard.
    #[default]
    Unknown = 0,
    /// The station is heard, but has not yet confirmed that it hears this one.
    Asymmetric = 1,
    /// The link works in both directions.
    Symmetric = 2,
    /// The station was heard before, and its next message is overdue.
    Lost = 3,
}

/// Encodes a discovery message. On the wire it is the first listed station and the number of listed
/// stations, two bytes each, and then two bits for each station, starting at the high end of each
/// byte. Unknown stations at either end of the list are left out.
fn encode(states: &[State]) -> Bytes {
    let is_known = |state: &State| *state != State::Unknown;
    let first = states.iter().position(is_known).unwrap_or(0);
    let listed = &states[first..states.iter().rposition(is_known).map_or(0, |last| last + 1)];
    let pack = |four: &[State]| {
        four.iter().zip([6, 4, 2, 0]).map(|(&state, shift)| (state as u8) << shift).sum::<u8>()
    };
    let header = [first, listed.len()].into_iter().flat_map(|number| (number as u16).to_be_bytes());
    header.chain(listed.chunks(4).map(pack)).collect()
}

/// Returns the state that a discovery message gives for `station`, or `None` if the message is
/// malformed.
fn decode(message: &[u8], station: Station) -> Option<State> {
    let (&[f0, f1, c0, c1], packed_states) =
        message.split_first_chunk::<DISCOVERY_HEADER_BYTES>()?;
    let first = u16::from_be_bytes([f0, f1]);
    let count = usize::from(u16::from_be_bytes([c0, c1]));
    (packed_states.len() == count.div_ceil(4)).then(|| {
        let index = station.0.checked_sub(first).map(usize::from).filter(|&index| index < count);
        let bits = index.map_or(0, |index| packed_states[index / 4] >> (6 - 2 * (index % 4)) & 3);
        [State::Unknown, State::Asymmetric, State::Symmetric, State::Lost][usize::from(bits)]
    })
}

/// What has recently been heard from one other station.
#[derive(Clone, Copy)]
struct Peer {
    /// How many of the station's messages in a row have listed this node as heard.
    confirmations: u8,
    /// When the link is lost, unless another message arrives first.
    expires_at: Instant,
}

const SILENT_PEER: Peer = Peer { confirmations: 0, expires_at: Instant::NEVER };

/// One radio's neighbourhood discovery.
pub struct Nhd {
    /// How many messages in a row must list this node before a link is symmetric.
    confirmations: u8,
    /// How long after a station's message its next message counts as missed.
    hold_time: Duration,
    /// The state of the link with each station, by station number.
    states: Vec<State>,
    peers: Vec<Peer>,
    next_timeout: Instant,
    /// Whether the message that the radio is repeating still matches `states`.
    is_message_current: bool,
    /// Whether the set of symmetric links has changed since layer 3 was last told.
    peers_changed: bool,
    /// When every station will have had enough turns to complete discovery. Layer 3 is told nothing
    /// until then, or it would announce each partial list of neighbours on the way.
    settles_at: Instant,
}

impl Nhd {
    pub fn new(now: Instant, confirmations: u8, interface: &InterfaceSettings) -> Self {
        // The stations take turns in the administrative slot, one in each MAC frame.
        let period = interface.frame_length * interface.stations.into();
        Self {
            confirmations,
            // A message that has grown to need more than one cooperative broadcast slot arrives a
            // frame or two later than usual.
            hold_time: period + (period / 2).min(interface.frame_length * 2),
            states: vec![State::Unknown; interface.stations.into()],
            peers: vec![SILENT_PEER; interface.stations.into()],
            next_timeout: now,
            is_message_current: false,
            peers_changed: false,
            settles_at: now.max(Instant::ZERO + interface.frame_offset)
                + period * (u64::from(confirmations) + 1),
        }
    }

    fn set_state(&mut self, station: usize, state: State) {
        let old = std::mem::replace(&mut self.states[station], state);
        self.is_message_current &= old == state;
        self.peers_changed |= (old == State::Symmetric) != (state == State::Symmetric);
    }

    /// Gives the radio a new discovery message if the old one is out of date, and sets the next
    /// timeout.
    fn update_message(&mut self, link: &mut LinkContext) {
        if !std::mem::replace(&mut self.is_message_current, true) {
            link.transmit(
                None,
                Protocol::Discovery,
                Class::LinkControl.into(),
                encode(&self.states),
            );
        }
        let settles_at = if link.now < self.settles_at { self.settles_at } else { Instant::NEVER };
        self.next_timeout =
            self.peers.iter().map(|peer| peer.expires_at).fold(settles_at, Instant::min);
    }
}

impl LinkLayer for Nhd {
    fn handle_frame(
        &mut self,
        link: &mut LinkContext,
        frame: RadioFrame,
    ) -> Option<ReceivedPacket> {
        if frame.protocol != Protocol::Discovery {
            return Direct.handle_frame(link, frame);
        }
        let sender = frame.from.index();
        let (Some(our_state), Some(peer)) =
            (decode(&frame.payload, link.interface.station), self.peers.get_mut(sender))
        else {
            link.drop_malformed(&frame);
            return None;
        };
        let hears_us = matches!(our_state, State::Asymmetric | State::Symmetric);
        let confirmations = if hears_us { peer.confirmations.saturating_add(1) } else { 0 };
        *peer = Peer { confirmations, expires_at: link.now + self.hold_time };
        self.set_state(
            sender,
            if confirmations >= self.confirmations { State::Symmetric } else { State::Asymmetric },
        );
        self.update_message(link);
        None
    }

    fn handle_timeout(&mut self, link: &mut LinkContext) {
        for station in 0..self.peers.len() {
            if self.peers[station].expires_at <= link.now {
                self.peers[station] = SILENT_PEER;
                self.set_state(station, State::Lost);
            }
        }
        self.update_message(link);
    }

    fn poll_timeout(&self) -> Instant {
        self.next_timeout
    }

    fn poll_peers(&mut self, link: &LinkContext) -> Option<Vec<Station>> {
        if link.now < self.settles_at {
            return None;
        }
        let symmetric =
            (0..).map(Station).zip(&self.states).filter(|(_, state)| **state == State::Symmetric);
        std::mem::take(&mut self.peers_changed)
            .then(|| symmetric.map(|(station, _)| station).collect())
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::NetworkId;

    use super::State::*;
    use super::*;
    use crate::context::NodeContext;
    use crate::traffic::Sink;

    #[test]
    fn a_message_has_two_bits_for_each_station_from_the_first_known_to_the_last() {
        let states = [Unknown, Symmetric, Unknown, Asymmetric, Lost, Symmetric, Unknown];
        let message = encode(&states);
        assert_eq!(message[..], [0, 1, 0, 5, 0b10_00_01_11, 0b10_00_00_00]);
        assert!((0..7).all(|n| decode(&message, Station(n)) == Some(states[usize::from(n)])));
        assert_eq!(decode(&message[..5], Station(0)), None);
    }

    #[test]
    fn a_link_needs_consecutive_confirmations_and_is_lost_when_one_message_is_missed() {
        let mut interface = InterfaceSettings::first_of(10);
        interface.frame_length = Duration::from_secs(1);
        let mut nhd = Nhd::new(Instant::ZERO, 2, &interface);
        let mut context =
            NodeContext::new(interface.node, &[], Sink::new(vec![], interface.address().addr()));
        let mut link =
            LinkContext { now: Instant::ZERO, interface: &interface, node: &mut context };
        for (round, (our_state, peers)) in [
            (Asymmetric, None),
            (Lost, None),
            (Asymmetric, None),
            (Symmetric, Some(vec![Station(3)])),
        ]
        .into_iter()
        .enumerate()
        {
            link.now = Instant::from_secs(100 + 10 * round as u64);
            let envelope = Class::LinkControl.into();
            let message = encode(&[our_state]);
            let frame = RadioFrame::new(
                NetworkId(0),
                Station(3),
                None,
                Protocol::Discovery,
                envelope,
                message,
            );
            nhd.handle_frame(&mut link, frame);
            assert_eq!(nhd.poll_peers(&link), peers);
        }
        link.now = nhd.poll_timeout();
        nhd.handle_timeout(&mut link);
        assert_eq!((link.now, nhd.poll_peers(&link)), (Instant::from_secs(142), Some(vec![])));
        assert_eq!(decode(&context.frames.back().unwrap().1.payload, Station(3)), Some(Lost));
    }
}
