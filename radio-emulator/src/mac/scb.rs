//! Synchronized Cooperative Broadcast (SCB), from sections 2.1 and 3.3 of the FOI report
//! (FOI-R-5061--SE).
//!
//! An SCB frame has a cooperative broadcast (CB) slot for each share of a station, followed by an
//! administrative CB slot that the stations take in turn for neighbour discovery messages. A CB
//! slot consists of `reuse_distance` slots (the report's D) for one source. A flood is one slot's
//! payload on its way through the network. In each slot of a CB slot, each of the source's floods
//! advances by one hop. A flood that has not finished after the last slot waits for the source's
//! next CB slot.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Instant, Protocol, Station};

use super::flood::Flood;
use super::interface::Mac;
use super::queue::Queue;
use super::reassembly::{BurstPayload, InFlightFrame};
use super::schedule::{Grant, Scheduler};
use super::settings::slotted::{HEADER_BYTES, SlottedSettings};
use crate::mac_context::{MacContext, OutgoingFrame};
use crate::phy::PhySettings;

/// The state of one station as the source of floods.
struct Source<H> {
    queue: Queue,
    /// The source's unfinished floods. The oldest, which has travelled furthest, comes first.
    floods: Vec<Flood<H>>,
    /// The number of slots in each CB slot that the source owns.
    turn_length: u8,
    /// The source's latest discovery message. It is sent in each of the source's administrative
    /// turns until a new one replaces it.
    discovery: Option<OutgoingFrame>,
}

/// One CB slot in the schedule.
#[derive(Clone, Copy)]
struct Turn {
    /// The number of the SCB frame, counted from zero.
    frame: u64,
    /// The CB slot's index in the frame. The administrative CB slot comes last.
    index: usize,
    start: Instant,
}

/// The CB slot that is in progress.
struct ActiveTurn {
    source: Station,
    slot_end: Instant,
    slots_left: u8,
    /// Whether the `adaptive` setting has made the CB slot shorter than `reuse_distance`, but no
    /// shorter than its source needs. If so, the source's floods end with the CB slot instead of
    /// waiting for the next one.
    is_shortened: bool,
}

/// The SCB MAC of one network.
pub struct Scb<S: Scheduler> {
    slot: Duration,
    /// The number of bytes that one slot carries.
    slot_bytes: usize,
    reuse_distance: u8,
    is_adaptive: bool,
    sources: Vec<Source<S::Header>>,
    /// The owner of each CB slot but the administrative one, by its index in the frame.
    owners: Vec<Station>,
    /// The number of slots in each CB slot, by its index in the frame.
    lengths: Vec<u8>,
    scheduler: S,
    /// The number of stations that have a discovery message.
    discovery_count: usize,
    /// The first CB slot that has not begun.
    cursor: Turn,
    /// The first CB slot, from `cursor` on, in which something will be sent.
    next: Option<Turn>,
    active: Option<ActiveTurn>,
}

impl<S: Scheduler> Scb<S> {
    pub fn new(
        settings: &SlottedSettings,
        phy: &PhySettings,
        queues: Vec<Queue>,
        scheduler: S,
        owners: Vec<Station>,
    ) -> Self {
        let turn_length = settings.reuse_distance;
        let source = |queue| Source { queue, floods: Vec::new(), turn_length, discovery: None };
        Self {
            slot: settings.slot,
            slot_bytes: settings.payload(phy),
            reuse_distance: settings.reuse_distance,
            is_adaptive: settings.adaptive,
            sources: queues.into_iter().map(source).collect(),
            lengths: vec![turn_length; owners.len() + 1],
            owners,
            scheduler,
            discovery_count: 0,
            cursor: Turn { frame: 0, index: 0, start: Instant::ZERO + settings.offset },
            next: None,
            active: None,
        }
    }

    /// The total length of the CB slots with these indices.
    fn span(&self, indices: std::ops::Range<usize>) -> Duration {
        self.slot * self.lengths[indices].iter().map(|&slots| u64::from(slots)).sum()
    }

    /// The first CB slot with the given `index`, at or after `turn`.
    fn seek(&self, turn: Turn, index: usize) -> Turn {
        if index >= turn.index {
            return Turn { index, start: turn.start + self.span(turn.index..index), ..turn };
        }
        let start = turn.start + self.span(turn.index..self.lengths.len()) + self.span(0..index);
        Turn { frame: turn.frame + 1, index, start }
    }

    /// The scheduler's number for a CB slot. The administrative CB slot has none, and gets the next
    /// one's.
    fn number_of(&self, turn: Turn) -> u64 {
        turn.frame * self.owners.len() as u64 + turn.index as u64
    }

    /// The CB slot, at or after the cursor, that has this number in the scheduler.
    fn numbered(&self, number: u64) -> Turn {
        let turns = self.owners.len() as u64;
        let frame = number / turns;
        let mut turn = self.seek(self.cursor, (number % turns) as usize);
        if frame > turn.frame {
            let skipped = self.span(0..self.lengths.len()) * (frame - turn.frame);
            turn.frame = frame;
            turn.start += skipped;
        }
        turn
    }

    /// The CB slot that follows `turn`.
    fn after(&self, turn: Turn) -> Turn {
        self.seek(turn, (turn.index + 1) % self.lengths.len())
    }

    /// Moves the cursor past the CB slots that have begun, unused, by `now`.
    fn skip_past_turns(&mut self, now: Instant) {
        let frame = self.span(0..self.lengths.len());
        let frames = (now - self.cursor.start).as_nanos() / frame.as_nanos();
        self.cursor.frame += frames;
        self.cursor.start += frame * frames;
        while self.cursor.start <= now {
            self.cursor = self.after(self.cursor);
        }
    }

    /// Tells the scheduler of a change in the queue or the floods of `station`, and finds the next
    /// CB slot.
    fn update_backlog(&mut self, station: Station) {
        let source = &self.sources[station.index()];
        // A waiting flood needs a CB slot, though no room in it.
        let bytes = source.queue.slot_bytes_needed().or((!source.floods.is_empty()).then_some(0));
        self.scheduler.set_backlog(station, bytes);
        self.find_next();
    }

    /// Finds the next CB slot that may be used.
    fn find_next(&mut self) {
        let scheduled = self.scheduler.next_turn(self.number_of(self.cursor));
        let administrative =
            (self.discovery_count > 0).then(|| self.seek(self.cursor, self.owners.len()));
        let turns = scheduled.map(|number| self.numbered(number)).into_iter().chain(administrative);
        self.next = turns.min_by_key(|turn| turn.start);
    }

    /// Replaces or removes a station's discovery message.
    fn set_discovery(&mut self, station: Station, discovery: Option<OutgoingFrame>) {
        self.discovery_count += usize::from(discovery.is_some());
        let old = std::mem::replace(&mut self.sources[station.index()].discovery, discovery);
        self.discovery_count -= usize::from(old.is_some());
    }

    /// Begins a CB slot: chooses its source, and starts a new flood if the source has something to
    /// send.
    fn begin_turn(&mut self, ctx: &mut MacContext, turn: Turn) {
        self.cursor = self.after(turn);
        let is_administrative = turn.index == self.owners.len();
        let grant = match is_administrative {
            true => {
                let sender = Station((turn.frame % self.sources.len() as u64) as u16);
                Some(Grant { sender, header: None })
            }
            false => self.scheduler.grants(self.number_of(turn)).pop(),
        };
        let Some(Grant { sender: station, header }) = grant else { return self.find_next() };
        // A CB slot that is lent keeps its owner's length, which may be less than the borrower
        // needs. The borrower's floods then wait for a later CB slot instead of ending.
        let slots = self.lengths[turn.index];
        let source = &mut self.sources[station.index()];
        let is_shortened = slots < self.reuse_distance && slots >= source.turn_length;
        let (header, header_bytes) = header.unzip();
        if let Some(bytes) = header_bytes {
            ctx.count_mac_control(bytes);
        }
        let mut payload = BurstPayload::default();
        if !is_administrative {
            payload =
                source.queue.fill_slot(ctx, self.slot_bytes - header_bytes.unwrap_or(0), None);
        } else if let Some(outgoing) = &source.discovery {
            let bytes = outgoing.frame.payload.len();
            ctx.count_link_control(bytes);
            payload.add(InFlightFrame::new(outgoing.clone()), bytes, true);
        }
        if !payload.is_empty() || header.is_some() {
            let mut flood = Flood::new(ctx, station, payload, is_administrative);
            flood.header = header;
            source.floods.push(flood);
        }
        let time = self.slot * slots.into();
        match source.floods.iter().rfind(|flood| flood.payload.is_charged()) {
            Some(newest) => newest.payload.charge(ctx, time),
            None if source.floods.iter().any(|flood| flood.header.is_some()) => {
                ctx.add_airtime(time)
            }
            None => {}
        }
        self.start_slot(
            ctx,
            ActiveTurn { source: station, slot_end: ctx.now, slots_left: slots, is_shortened },
        );
    }

    /// Starts the next slot of a CB slot. Ends the CB slot instead if it has no slots left, or if
    /// its source has no floods left.
    fn start_slot(&mut self, ctx: &mut MacContext, active: ActiveTurn) {
        let floods = &mut self.sources[active.source.index()].floods;
        if active.slots_left == 0 && active.is_shortened {
            for flood in floods.drain(..) {
                flood.finish(ctx);
            }
        }
        if active.slots_left == 0 || floods.is_empty() {
            return self.update_backlog(active.source);
        }
        let slot_end = ctx.now + self.slot;
        for flood in floods {
            flood.transmit(ctx, ctx.now..slot_end);
        }
        self.active = Some(ActiveTurn { slot_end, slots_left: active.slots_left - 1, ..active });
    }

    /// Ends a slot: advances each flood by one hop, removes the floods that have finished, and
    /// starts the next slot.
    fn end_slot(&mut self, ctx: &mut MacContext, active: ActiveTurn) {
        let Source { floods, turn_length, .. } = &mut self.sources[active.source.index()];
        for flood in floods.iter_mut() {
            flood.advance(ctx);
            if let Some(header) = &flood.header {
                for &station in flood.relays() {
                    self.scheduler.hear(station, header);
                }
            }
        }
        for flood in floods.extract_if(.., |flood| !flood.is_spreading()) {
            if flood.is_discovery && self.is_adaptive {
                *turn_length = flood.hops.clamp(1, self.reuse_distance);
                let turns = self.lengths.iter_mut().zip(&self.owners);
                for (length, _) in turns.filter(|(_, owner)| **owner == active.source) {
                    *length = *turn_length;
                }
            }
            flood.finish(ctx);
        }
        self.start_slot(ctx, active);
    }
}

impl<S: Scheduler> Mac for Scb<S> {
    fn handle_frame(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) {
        self.skip_past_turns(ctx.now);
        let station = outgoing.frame.from;
        let frame = &outgoing.frame;
        if frame.protocol != Protocol::Discovery {
            self.sources[station.index()].queue.push(ctx, outgoing);
        } else if frame.payload.len() + HEADER_BYTES <= self.slot_bytes {
            self.set_discovery(station, Some(outgoing));
        } else {
            ctx.drop_frame(&outgoing, Cause::Malformed);
        }
        self.update_backlog(station);
    }

    fn handle_timeout(&mut self, ctx: &mut MacContext) {
        match (self.active.take(), self.next) {
            (Some(active), _) => self.end_slot(ctx, active),
            (None, Some(turn)) => self.begin_turn(ctx, turn),
            (None, None) => {}
        }
    }

    fn poll_timeout(&self) -> Instant {
        let next = self.next.map_or(Instant::NEVER, |turn| turn.start);
        self.active.as_ref().map_or(next, |active| active.slot_end)
    }

    fn earliest_notice(&self) -> Instant {
        self.poll_timeout() + if self.active.is_some() { Duration::ZERO } else { self.slot }
    }

    fn queue(&self, station: Station) -> &Queue {
        &self.sources[station.index()].queue
    }

    /// Drops the station's queue and its discovery message. Its unfinished floods continue, because
    /// the relays hold them.
    fn flush(&mut self, ctx: &mut MacContext, station: Station, cause: Cause) {
        self.skip_past_turns(ctx.now);
        self.sources[station.index()].queue.flush(ctx, cause);
        self.set_discovery(station, None);
        self.scheduler.reset(station, self.number_of(self.cursor));
        self.update_backlog(station);
    }

    fn finish(&mut self, ctx: &mut MacContext) {
        for source in &mut self.sources {
            source.queue.flush(ctx, Cause::RunEnded);
            for flood in &source.floods {
                flood.payload.drop_all(ctx, Cause::RunEnded);
            }
        }
    }
}
