//! The `nhd` link layer: neighbourhood discovery over SCB (the FOI report, section 3.3).
//!
//! SCB itself carries a frame to the whole network, so data passes unchanged. Discovery only tells
//! layer 3 which members are there.

use bytes::Bytes;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Class, Duration, Frame, Instant, Protocol, Station};

use super::config::DISCOVERY_HEADER_BYTES;
use super::direct::Direct;
use super::layer::{Arrival, LinkLayer};
use super::port::Port;
use crate::config::InterfaceConfig;

/// The two bits that a message has for each station.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Unknown = 0,
    Asymmetric = 1,
    Symmetric = 2,
    Lost = 3,
}

/// On the wire: the first station and the count, two bytes each, and then two bits a station from
/// the high end of each byte. Unknown stations at either end are left out.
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

/// What a message says of one station, or `None` if it is malformed.
fn decode(message: &[u8], station: Station) -> Option<State> {
    let (&[f0, f1, c0, c1], vector) = message.split_first_chunk::<DISCOVERY_HEADER_BYTES>()?;
    let (first, count) = (u16::from_be_bytes([f0, f1]), usize::from(u16::from_be_bytes([c0, c1])));
    (vector.len() == count.div_ceil(4)).then(|| {
        let place = station.0.checked_sub(first).map(usize::from).filter(|&place| place < count);
        let bits = place.map_or(0, |place| vector[place / 4] >> (6 - 2 * (place % 4)) & 3);
        [State::Unknown, State::Asymmetric, State::Symmetric, State::Lost][usize::from(bits)]
    })
}

#[derive(Clone, Copy)]
struct Peer {
    /// Its messages in a row that have named us.
    confirmations: u8,
    overdue_at: Instant,
}

const SILENT: Peer = Peer { confirmations: 0, overdue_at: Instant::NEVER };

pub struct Nhd {
    confirmations: u8,
    /// How long after one of a station's messages its next counts as missed.
    patience: Duration,
    states: Vec<State>,
    peers: Vec<Peer>,
    due: Instant,
    /// The radio holds a message that says what `states` says.
    is_posted: bool,
    peers_changed: bool,
    /// When every member will have had the turns that discovery takes. Until then layer 3 is told
    /// nothing, or it would announce each of the partial views on the way.
    settles_at: Instant,
}

impl Nhd {
    pub fn new(now: Instant, confirmations: u8, interface: &InterfaceConfig) -> Self {
        let period = interface.frame_length * interface.stations.into();
        Self {
            confirmations,
            // A message that has come to need more than one CB slot is a frame or two later.
            patience: period + (period / 2).min(interface.frame_length * 2),
            states: vec![State::Unknown; interface.stations.into()],
            peers: vec![SILENT; interface.stations.into()],
            due: now,
            is_posted: false,
            peers_changed: false,
            settles_at: now.max(Instant::ZERO + interface.frame_offset)
                + period * (u64::from(confirmations) + 1),
        }
    }

    fn set(&mut self, station: usize, state: State) {
        let old = std::mem::replace(&mut self.states[station], state);
        self.is_posted &= old == state;
        self.peers_changed |= (old == State::Symmetric) != (state == State::Symmetric);
    }

    /// Gives the radio a new message if the old one is out of date, and sets the next timeout.
    fn post(&mut self, port: &mut Port) {
        if !std::mem::replace(&mut self.is_posted, true) {
            port.transmit(None, Protocol::Discovery, Class::LinkControl, encode(&self.states));
        }
        let settles_at = if port.now < self.settles_at { self.settles_at } else { Instant::NEVER };
        self.due = self.peers.iter().map(|peer| peer.overdue_at).fold(settles_at, Instant::min);
    }
}

impl LinkLayer for Nhd {
    fn handle_frame(&mut self, port: &mut Port, frame: Frame) -> Option<Arrival> {
        if frame.protocol != Protocol::Discovery {
            return Direct.handle_frame(port, frame);
        }
        let sender = frame.from.index();
        let (Some(ours), Some(peer)) =
            (decode(&frame.payload, port.interface.station), self.peers.get_mut(sender))
        else {
            port.lose(frame.class, Cause::Malformed);
            return None;
        };
        let names_us = matches!(ours, State::Asymmetric | State::Symmetric);
        let confirmations = if names_us { peer.confirmations.saturating_add(1) } else { 0 };
        *peer = Peer { confirmations, overdue_at: port.now + self.patience };
        self.set(
            sender,
            if confirmations >= self.confirmations { State::Symmetric } else { State::Asymmetric },
        );
        self.post(port);
        None
    }

    fn handle_timeout(&mut self, port: &mut Port) {
        for station in 0..self.peers.len() {
            if self.peers[station].overdue_at <= port.now {
                self.peers[station] = SILENT;
                self.set(station, State::Lost);
            }
        }
        self.post(port);
    }

    fn poll_timeout(&self) -> Instant {
        self.due
    }

    fn poll_peers(&mut self, port: &Port) -> Option<Vec<Station>> {
        if port.now < self.settles_at {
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
    use crate::link::config::LinkConfig;
    use crate::outlet::Outlet;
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
    fn a_link_needs_n_messages_in_a_row_and_is_lost_with_one() {
        let interface = InterfaceConfig {
            network: NetworkId(0),
            node: hoplab_proto::NodeId(0),
            mtu: 1500,
            radio: Default::default(),
            name: "net".into(),
            subnet: "10.1.0.0/16".parse().unwrap(),
            stations: 10,
            station: Station(0),
            frame_length: Duration::from_secs(1),
            frame_offset: Duration::ZERO,
            link: LinkConfig::Nhd { confirmations: 2 },
        };
        let (mut nhd, mut outlet) =
            (Nhd::new(Instant::ZERO, 2, &interface), Outlet::new(Instant::ZERO, Sink::new(vec![])));
        let mut port = Port { now: Instant::ZERO, interface: &interface, outlet: &mut outlet };
        for (round, (ours, peers)) in [
            (Asymmetric, None),
            (Lost, None),
            (Asymmetric, None),
            (Symmetric, Some(vec![Station(3)])),
        ]
        .into_iter()
        .enumerate()
        {
            port.now = Instant::from_secs(100 + 10 * round as u64);
            let (network, protocol, class) =
                (NetworkId(0), Protocol::Discovery, Class::LinkControl);
            nhd.handle_frame(
                &mut port,
                Frame {
                    network,
                    from: Station(3),
                    to: None,
                    protocol,
                    class,
                    payload: encode(&[ours]),
                },
            );
            assert_eq!(nhd.poll_peers(&port), peers);
        }
        port.now = nhd.poll_timeout();
        nhd.handle_timeout(&mut port);
        assert_eq!((port.now, nhd.poll_peers(&port)), (Instant::from_secs(142), Some(vec![])));
        assert_eq!(decode(&outlet.frames.back().unwrap().1.payload, Station(3)), Some(Lost));
    }
}
