//! One DLEP session of a modem, from the router's TCP connection to its end (RFC 8175, sections 7,
//! 8 and 12).
//!
//! The modem supports no extensions, and does not track the router's addresses.

use std::collections::BTreeMap;

use hoplab_proto::{Duration, Instant};
use tracing::warn;

use super::wire::{self, Tlv, item, message, status, tlv};
use crate::link::neighbors::{Metrics, Neighbor};

/// The flags and the description in the modem's Peer Type item.
pub const PEER_TYPE: &[u8] = b"\0hoplab";
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);
/// How many of the router's heartbeat intervals may pass in silence. The RFC requires at least 2.
const SILENT_INTERVALS: u64 = 3;
/// How long the modem waits for Session Initialization, and for Session Termination Response.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(20);
const ADDRESS_ITEMS: [u16; 4] = [
    item::IPV4_ADDRESS,
    item::IPV6_ADDRESS,
    item::IPV4_ATTACHED_SUBNET,
    item::IPV6_ATTACHED_SUBNET,
];

#[derive(Clone, Copy, PartialEq)]
enum State {
    Initialization,
    InSession { router_interval: Duration },
    Termination,
    Reset,
}

/// What the router has been told about one destination.
#[derive(Clone, Copy, PartialEq)]
enum Told {
    /// Destination Up has been sent with these metrics, and not yet answered.
    UpRequested(Metrics),
    Up(Metrics),
    /// Destination Down has been sent, and not yet answered.
    DownRequested,
    /// The router is not interested, until it sends Destination Announce.
    Declined,
}

/// A session, as a state machine without I/O. Its input and output are the bytes of the TCP
/// connection.
pub struct Session {
    state: State,
    defaults: Metrics,
    mtu: u16,
    /// Whether destinations have IPv6 twins.
    pub has_ipv6: bool,
    input: Vec<u8>,
    /// The bytes for the router. The caller takes them out.
    pub output: Vec<u8>,
    neighbors: BTreeMap<[u8; 6], Neighbor>,
    told: BTreeMap<[u8; 6], Told>,
    /// When the router must next have been heard.
    deadline: Instant,
    next_heartbeat: Instant,
}

fn metric_items(Metrics { highest_bps, current_bps, latency_us, quality }: Metrics) -> Vec<u8> {
    let numbers = highest_bps.into_iter().chain(current_bps).chain([latency_us]);
    let numbers = (item::MAXIMUM_RATE_RECEIVE..)
        .zip(numbers)
        .map(|(kind, number)| tlv(kind, &number.to_be_bytes()));
    let qualities =
        (item::LINK_QUALITY_RECEIVE..).zip(quality).map(|(kind, percent)| tlv(kind, &[percent]));
    numbers.chain(qualities).flatten().collect()
}

fn status_item(code: u8) -> Vec<u8> {
    tlv(item::STATUS, &[code])
}

impl Session {
    /// Begins a session for a router that has just connected. `defaults` are the metrics for the
    /// session as a whole.
    pub fn new(now: Instant, defaults: Metrics, mtu: u16) -> Self {
        Self {
            state: State::Initialization,
            defaults,
            mtu,
            has_ipv6: false,
            input: Vec::new(),
            output: Vec::new(),
            neighbors: BTreeMap::new(),
            told: BTreeMap::new(),
            deadline: now + RESPONSE_TIMEOUT,
            next_heartbeat: Instant::NEVER,
        }
    }

    /// Whether the session is over, so that the connection is to be closed once the output has been
    /// sent.
    pub fn is_over(&self) -> bool {
        self.state == State::Reset
    }

    /// When [`Self::handle_timeout`] should next be called.
    pub fn poll_timeout(&self) -> Instant {
        self.deadline.min(self.next_heartbeat)
    }

    /// Sends a heartbeat that is due, and ends a session whose router has fallen silent.
    pub fn handle_timeout(&mut self, now: Instant) {
        match self.state {
            State::InSession { .. } if now >= self.deadline => {
                self.terminate(now, &[status::TIMED_OUT])
            }
            _ if now >= self.deadline => self.reset(),
            _ if now >= self.next_heartbeat => {
                self.send(message::HEARTBEAT, &[]);
                self.next_heartbeat = now + HEARTBEAT_INTERVAL;
            }
            _ => {}
        }
    }

    /// Takes the radio's present neighbours, and tells the router what has changed.
    pub fn handle_neighbors(&mut self, neighbors: Vec<Neighbor>) {
        self.neighbors = neighbors.into_iter().map(|neighbor| (neighbor.mac, neighbor)).collect();
        let all = Vec::from_iter(self.neighbors.keys().chain(self.told.keys()).copied());
        for mac in all {
            self.update(mac);
        }
    }

    /// Handles the next bytes from the router.
    pub fn handle_input(&mut self, now: Instant, bytes: &[u8]) {
        let input = [&self.input, bytes].concat();
        let mut rest = &input[..];
        while let Some(((kind, body), after)) = wire::split_tlv(rest) {
            rest = after;
            self.handle_message(now, kind, wire::items(body));
        }
        self.input = rest.into();
    }

    fn send(&mut self, kind: u16, items: &[Vec<u8>]) {
        self.output.extend(tlv(kind, &items.concat()));
    }

    fn reset(&mut self) {
        self.state = State::Reset;
        self.deadline = Instant::NEVER;
        self.next_heartbeat = Instant::NEVER;
    }

    /// Sends Session Termination with this value of its Status item.
    fn terminate(&mut self, now: Instant, reason: &[u8]) {
        warn!(time = %now, status = reason[0], "ending a DLEP session; see RFC 8175, table 2");
        self.send(message::SESSION_TERMINATION, &[tlv(item::STATUS, reason)]);
        self.state = State::Termination;
        self.deadline = now + RESPONSE_TIMEOUT;
        self.next_heartbeat = Instant::NEVER;
    }

    /// The addresses and the metrics of a neighbour, as data items.
    fn describe(&self, neighbor: &Neighbor) -> Vec<u8> {
        let added = |kind, address: &[u8]| tlv(kind, &[&[wire::ADD], address].concat());
        let twin = self
            .has_ipv6
            .then(|| added(item::IPV6_ADDRESS, &crate::twin::ipv6_twin(neighbor.address).octets()));
        [
            added(item::IPV4_ADDRESS, &neighbor.address.octets()),
            twin.unwrap_or_default(),
            metric_items(neighbor.metrics),
        ]
        .concat()
    }

    /// Sends what the router should next hear about one destination. Only one request may be open
    /// for each.
    fn update(&mut self, mac: [u8; 6]) {
        let neighbor = self.neighbors.get(&mac).copied();
        let address = tlv(item::MAC_ADDRESS, &mac);
        let told = match (self.told.get(&mac), neighbor) {
            _ if !matches!(self.state, State::InSession { .. }) => return,
            (None, Some(neighbor)) => {
                self.send(message::DESTINATION_UP, &[address, self.describe(&neighbor)]);
                Told::UpRequested(neighbor.metrics)
            }
            (Some(&Told::Up(known)), Some(Neighbor { metrics, .. })) if known != metrics => {
                self.send(message::DESTINATION_UPDATE, &[address, metric_items(metrics)]);
                Told::Up(metrics)
            }
            (Some(Told::Up(_)), None) => {
                self.send(message::DESTINATION_DOWN, &[address]);
                Told::DownRequested
            }
            _ => return,
        };
        self.told.insert(mac, told);
    }

    fn handle_message(&mut self, now: Instant, kind: u16, items: Option<Vec<Tlv>>) {
        match self.state {
            State::Initialization => {
                match items.as_deref().and_then(|items| router_interval(kind, items)) {
                    Some(router_interval) => self.begin(now, router_interval),
                    None => {
                        warn!(time = %now, kind, "a DLEP router's first message is no valid Session Initialization");
                        self.reset()
                    }
                }
            }
            State::InSession { router_interval } => {
                self.deadline = now + router_interval * SILENT_INTERVALS;
                let outcome = match items {
                    _ if !(1..=message::HEARTBEAT).contains(&kind) => {
                        Err(vec![status::UNKNOWN_MESSAGE])
                    }
                    None => Err(vec![status::INVALID_DATA]),
                    Some(items) => match wire::value_of(&items, item::STATUS) {
                        Some(reason @ [status::UNKNOWN_MESSAGE..=u8::MAX, ..])
                            if kind != message::SESSION_TERMINATION =>
                        {
                            Err(reason.into())
                        }
                        _ => self.handle_in_session(kind, &items).map_err(|code| vec![code]),
                    },
                };
                outcome.unwrap_or_else(|reason| self.terminate(now, &reason));
            }
            State::Termination if kind == message::SESSION_TERMINATION_RESPONSE => self.reset(),
            State::Termination | State::Reset => {}
        }
    }

    fn begin(&mut self, now: Instant, router_interval: Duration) {
        let milliseconds = (HEARTBEAT_INTERVAL.as_nanos() / 1_000_000) as u32;
        let items = [
            status_item(status::SUCCESS),
            tlv(item::PEER_TYPE, PEER_TYPE),
            tlv(item::HEARTBEAT_INTERVAL, &milliseconds.to_be_bytes()),
            metric_items(self.defaults),
            tlv(item::MTU, &self.mtu.to_be_bytes()),
        ];
        self.send(message::SESSION_INITIALIZATION_RESPONSE, &items);
        self.state = State::InSession { router_interval };
        self.deadline = now + router_interval * SILENT_INTERVALS;
        self.next_heartbeat = now + HEARTBEAT_INTERVAL;
        for mac in Vec::from_iter(self.neighbors.keys().copied()) {
            self.update(mac);
        }
    }

    /// Handles a known message during the session. The error is the status that ends the session.
    fn handle_in_session(&mut self, kind: u16, items: &[Tlv]) -> Result<(), u8> {
        let requests = [item::CURRENT_RATE_RECEIVE, item::CURRENT_RATE_TRANSMIT, item::LATENCY];
        let (required, optional, repeatable): (&[u16], &[u16], &[u16]) = match kind {
            message::HEARTBEAT => (&[], &[], &[]),
            message::SESSION_UPDATE => (&[], &[], &ADDRESS_ITEMS),
            message::SESSION_TERMINATION => (&[item::STATUS], &[], &[]),
            message::DESTINATION_UP_RESPONSE | message::DESTINATION_DOWN_RESPONSE => {
                (&[item::MAC_ADDRESS, item::STATUS], &[], &[])
            }
            message::DESTINATION_ANNOUNCE => (&[item::MAC_ADDRESS], &[], &ADDRESS_ITEMS[..2]),
            message::DESTINATION_DOWN => (&[item::MAC_ADDRESS], &[], &[]),
            message::LINK_CHARACTERISTICS_REQUEST if items.len() > 1 => {
                (&[item::MAC_ADDRESS], &requests, &[])
            }
            message::LINK_CHARACTERISTICS_REQUEST => return Err(status::INVALID_DATA),
            _ => return Err(status::UNEXPECTED_MESSAGE),
        };
        if !wire::has_only(items, required, optional, repeatable) {
            return Err(status::INVALID_DATA);
        }
        match wire::value_of(items, item::MAC_ADDRESS).and_then(|mac| mac.try_into().ok()) {
            Some(mac) => self.handle_destination(kind, mac, items)?,
            None if kind == message::SESSION_UPDATE => {
                self.send(message::SESSION_UPDATE_RESPONSE, &[status_item(status::SUCCESS)])
            }
            None if kind == message::SESSION_TERMINATION => {
                self.send(message::SESSION_TERMINATION_RESPONSE, &[]);
                self.reset();
            }
            None => {}
        }
        Ok(())
    }

    fn handle_destination(&mut self, kind: u16, mac: [u8; 6], items: &[Tlv]) -> Result<(), u8> {
        let response = |code| [tlv(item::MAC_ADDRESS, &mac), status_item(code)].concat();
        match (kind, self.told.get(&mac).copied()) {
            (message::DESTINATION_UP_RESPONSE, Some(Told::UpRequested(metrics))) => {
                let is_interested =
                    wire::value_of(items, item::STATUS).is_some_and(|it| it[0] == status::SUCCESS);
                self.told
                    .insert(mac, if is_interested { Told::Up(metrics) } else { Told::Declined });
            }
            (message::DESTINATION_DOWN_RESPONSE, Some(Told::DownRequested)) => {
                self.told.remove(&mac);
            }
            (_, Some(Told::UpRequested(_) | Told::DownRequested)) => {
                return Err(status::UNEXPECTED_MESSAGE);
            }
            (message::DESTINATION_ANNOUNCE, _) => {
                let answer = match self.neighbors.get(&mac).copied() {
                    Some(neighbor) => {
                        self.told.insert(mac, Told::Up(neighbor.metrics));
                        [response(status::SUCCESS), self.describe(&neighbor)].concat()
                    }
                    None => response(status::REQUEST_DENIED),
                };
                self.send(message::DESTINATION_ANNOUNCE_RESPONSE, &[answer]);
            }
            (message::DESTINATION_DOWN, Some(Told::Up(_))) => {
                self.told.insert(mac, Told::Declined);
                self.send(message::DESTINATION_DOWN_RESPONSE, &[response(status::SUCCESS)]);
            }
            (message::LINK_CHARACTERISTICS_REQUEST, Some(Told::Up(metrics))) => {
                // The radio cannot change a link on request.
                let items = [
                    response(status::REQUEST_DENIED),
                    metric_items(metrics),
                    tlv(item::MTU, &self.mtu.to_be_bytes()),
                ];
                self.send(message::LINK_CHARACTERISTICS_RESPONSE, &items);
            }
            (_, Some(Told::Up(_))) => return Err(status::UNEXPECTED_MESSAGE),
            (_, None | Some(Told::Declined)) => return Err(status::INVALID_DESTINATION),
        }
        self.update(mac);
        Ok(())
    }
}

/// The router's heartbeat interval, if the message is a valid Session Initialization.
fn router_interval(kind: u16, items: &[Tlv]) -> Option<Duration> {
    // Items of unknown types may be ignored if the router announces extensions (section 12.5).
    let has_extensions =
        wire::value_of(items, item::EXTENSIONS_SUPPORTED).is_some_and(|list| !list.is_empty());
    let known = Vec::from_iter(
        items.iter().copied().filter(|(kind, _)| *kind <= item::MTU || !has_extensions),
    );
    let is_valid = kind == message::SESSION_INITIALIZATION
        && wire::has_only(
            &known,
            &[item::HEARTBEAT_INTERVAL, item::PEER_TYPE],
            &[item::EXTENSIONS_SUPPORTED],
            &ADDRESS_ITEMS,
        );
    let milliseconds =
        wire::value_of(&known, item::HEARTBEAT_INTERVAL).filter(|_| is_valid)?.try_into().ok()?;
    Some(Duration::from_millis(u32::from_be_bytes(milliseconds).into()))
}
