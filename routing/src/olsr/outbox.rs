//! Messages on their way out: numbering, jitter and piggybacking (RFC 3626, sections 3.3 and 3.5).

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};

use super::wire::{
    Content, Header, MAX_PACKET_BYTES, Message, PACKET_HEADER_BYTES, Packet, Vtime, kind,
};
use crate::router::{Addressee, Identity, Transmit};

/// The packet that is being filled for one interface.
#[derive(Debug)]
struct Pending {
    packet: Packet<'static>,
    bytes: usize,
    due: Instant,
}

#[derive(Debug)]
pub struct Outbox {
    originator: Ipv4Addr,
    compresses: bool,
    message_sequence: u16,
    /// The interfaces that floods go out on.
    flooded: Vec<usize>,
    pending: Vec<Pending>,
    ready: VecDeque<Transmit>,
}

impl Outbox {
    /// Numbers start at random, so that a restarted node's messages are not taken for duplicates.
    pub fn new(identity: &Identity, flooded: &[usize], compresses: bool, rng: &mut Rng) -> Self {
        let mut number = || rng.below(1 << 16) as u16;
        let pending = identity.interfaces.iter().map(|_| Pending {
            packet: Packet { sequence: number(), messages: Vec::new() },
            bytes: PACKET_HEADER_BYTES,
            due: Instant::NEVER,
        });
        Self {
            originator: identity.main(),
            flooded: flooded.into(),
            compresses,
            pending: pending.collect(),
            message_sequence: number(),
            ready: VecDeque::new(),
        }
    }

    fn originate(&mut self, body: &impl Content, hold: Duration, ttl: u8) -> Message<'static> {
        let (kind, body) = body.write(self.compresses);
        self.message_sequence = self.message_sequence.wrapping_add(1);
        let (originator, sequence) = (self.originator, self.message_sequence);
        let header =
            Header { kind, vtime: Vtime::at_least(hold), originator, ttl, hop_count: 0, sequence };
        Message { header, body: body.into() }
    }

    /// Sends a message of our own to the neighbours on one interface.
    pub fn send_local(
        &mut self,
        now: Instant,
        interface: usize,
        body: &impl Content,
        hold: Duration,
    ) {
        let message = self.originate(body, hold, 1);
        self.push(interface, message, now);
    }

    /// Sends a message of our own to the whole network.
    pub fn flood(&mut self, now: Instant, body: &impl Content, hold: Duration) {
        let message = self.originate(body, hold, u8::MAX);
        (0..self.flooded.len())
            .for_each(|place| self.push(self.flooded[place], message.clone(), now));
    }

    /// Queues a message to leave by `due`, or earlier with another.
    pub fn push(&mut self, interface: usize, message: Message<'static>, due: Instant) {
        if self.pending[interface].bytes + message.size() > MAX_PACKET_BYTES {
            self.seal(interface);
        }
        let pending = &mut self.pending[interface];
        pending.bytes += message.size();
        pending.due = pending.due.min(due);
        pending.packet.messages.push(message);
    }

    fn seal(&mut self, interface: usize) {
        let Pending { packet, bytes, due } = &mut self.pending[interface];
        if packet.messages.is_empty() {
            return;
        }
        let mut transmit = Transmit {
            interface,
            to: Addressee::Subnet,
            ttl: 1,
            payload: packet.encode().into(),
            hello_bytes: 0,
            tc_bytes: 0,
        };
        for (place, message) in packet.messages.drain(..).enumerate() {
            let size = message.size() + if place == 0 { PACKET_HEADER_BYTES } else { 0 };
            match message.header.kind {
                kind::HELLO
                | kind::COMPRESSED_HELLO
                | kind::CIA
                | kind::FAST_HELLO
                | kind::MOTION => transmit.hello_bytes += size,
                kind::TC | kind::COMPRESSED_TC | kind::HTC => transmit.tc_bytes += size,
                _ => {}
            }
        }
        self.ready.push_back(transmit);
        packet.sequence = packet.sequence.wrapping_add(1);
        (*bytes, *due) = (PACKET_HEADER_BYTES, Instant::NEVER);
    }

    /// Closes the packets that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        for interface in 0..self.pending.len() {
            if self.pending[interface].due <= now {
                self.seal(interface);
            }
        }
    }

    pub fn poll_timeout(&self) -> Instant {
        self.pending.iter().map(|pending| pending.due).min().unwrap_or(Instant::NEVER)
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.ready.pop_front()
    }
}
