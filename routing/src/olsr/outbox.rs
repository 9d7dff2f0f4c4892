//! Turns outgoing messages into packets: sequence numbers, jitter and piggybacking (RFC 3626,
//! sections 3.3 and 3.5).

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use hoplab_proto::{Duration, Instant, Rng};
use smallvec::SmallVec;

use super::wire::{BodyLimit, Content, Header, Message, PACKET_HEADER_BYTES, Packet, Vtime, kind};
use crate::router::{Addressee, RouterContext, Transmit};

/// The packet that is being filled for one interface.
#[derive(Debug)]
struct PendingPacket {
    sequence: u16,
    /// Space for the packet header, followed by the messages. Empty while there is no message.
    bytes: Vec<u8>,
    hello_bytes: usize,
    tc_bytes: usize,
    due: Instant,
}

/// Collects outgoing messages into one packet for each interface, and queues the finished packets.
#[derive(Debug)]
pub struct Outbox {
    originator: Ipv4Addr,
    compresses: bool,
    limit: BodyLimit,
    message_sequence: u16,
    /// The interfaces on which flooded messages are sent.
    flooded: Vec<usize>,
    pending: SmallVec<[PendingPacket; 1]>,
    ready: VecDeque<Transmit>,
}

impl Outbox {
    /// Creates an outbox. Sequence numbers start at random, so that a restarted node's messages are
    /// not taken for duplicates.
    pub fn new(
        context: &RouterContext,
        flooded: &[usize],
        compresses: bool,
        rng: &mut Rng,
    ) -> Self {
        let mut number = || rng.below(1 << 16) as u16;
        let pending = context.interfaces.iter().map(|_| PendingPacket {
            sequence: number(),
            bytes: Vec::new(),
            hello_bytes: 0,
            tc_bytes: 0,
            due: Instant::NEVER,
        });
        Self {
            originator: context.main(),
            flooded: flooded.into(),
            compresses,
            limit: BodyLimit::LARGEST,
            pending: pending.collect(),
            message_sequence: number(),
            ready: VecDeque::new(),
        }
    }

    pub fn set_mtu(&mut self, bytes: usize) {
        self.limit = BodyLimit::for_mtu(bytes);
    }

    /// Returns the limit that the body of every message must keep to.
    pub(super) fn limit(&self) -> BodyLimit {
        self.limit
    }

    fn originate(&mut self, body: &impl Content, hold: Duration, ttl: u8) -> Message<'static> {
        let (kind, body) = body.write(self.compresses);
        self.message_sequence = self.message_sequence.wrapping_add(1);
        let originator = self.originator;
        let sequence = self.message_sequence;
        let header =
            Header { kind, vtime: Vtime::at_least(hold), originator, ttl, hop_count: 0, sequence };
        Message { header, body: body.into() }
    }

    /// Originates a message for the neighbours on one interface, valid for `hold`.
    pub fn send_local(
        &mut self,
        now: Instant,
        interface: usize,
        body: &impl Content,
        hold: Duration,
    ) {
        let message = self.originate(body, hold, 1);
        self.push(interface, &message, now);
    }

    /// Originates a message for the whole network, valid for `hold`.
    pub fn flood(&mut self, now: Instant, body: &impl Content, hold: Duration) {
        let message = self.originate(body, hold, u8::MAX);
        for index in 0..self.flooded.len() {
            self.push(self.flooded[index], &message, now);
        }
    }

    /// Queues a message to be sent by `due`. It leaves earlier if its packet fills up or another
    /// message in the packet is due.
    pub fn push(&mut self, interface: usize, message: &Message, due: Instant) {
        if self.pending[interface].bytes.len() + message.size() > self.limit.packet_bytes() {
            self.finish_packet(interface);
        }
        let pending = &mut self.pending[interface];
        let before = pending.bytes.len();
        pending.bytes.resize(before.max(PACKET_HEADER_BYTES), 0);
        message.write(&mut pending.bytes);
        pending.due = pending.due.min(due);
        let size = pending.bytes.len() - before;
        match message.header.kind {
            kind::HELLO
            | kind::COMPRESSED_HELLO
            | kind::CIA
            | kind::FAST_HELLO
            | kind::MOTION
            | kind::SUMMARY => pending.hello_bytes += size,
            kind::TC | kind::COMPRESSED_TC | kind::HTC | kind::TC_QUERY => pending.tc_bytes += size,
            _ => {}
        }
    }

    fn finish_packet(&mut self, interface: usize) {
        let PendingPacket { sequence, bytes, hello_bytes, tc_bytes, due } =
            &mut self.pending[interface];
        let length = bytes.len();
        let Some(header) = bytes.first_chunk_mut() else { return };
        *header = Packet::header(length, *sequence);
        self.ready.push_back(Transmit {
            interface,
            to: Addressee::Subnet,
            ttl: 1,
            payload: bytes.clone().into(),
            hello_bytes: std::mem::take(hello_bytes),
            tc_bytes: std::mem::take(tc_bytes),
        });
        bytes.clear();
        *sequence = sequence.wrapping_add(1);
        *due = Instant::NEVER;
    }

    /// Finishes the packets that are due, so that [`Outbox::poll_transmit`] returns them.
    pub fn handle_timeout(&mut self, now: Instant) {
        for interface in 0..self.pending.len() {
            if self.pending[interface].due <= now {
                self.finish_packet(interface);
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
