//! Synchronized Cooperative Broadcast (the FOI report, sections 2.1 and 3.3).
//!
//! A frame is one CB slot for each station and then an administrative one, which the stations take
//! in turn. A CB slot is D slots for one source: each of that source's waves goes one hop in each,
//! and one that is not done by the last waits for the source's next CB slot.

use hoplab_proto::v1::Cause;
use hoplab_proto::{Duration, Frame, Instant, Protocol, Station};

use super::access::Mac;
use super::config::{HEADER_BYTES, SlottedConfig};
use super::queue::Queue;
use super::schedule::Schedule;
use super::transit::{Load, Transit};
use super::wave::Wave;
use crate::air::Air;
use crate::phy::PhyConfig;

struct Source {
    queue: Queue,
    /// Oldest, and so furthest out, first.
    waves: Vec<Wave>,
    /// Its latest discovery message, and whether that is free. It goes out in each of the source's
    /// administrative turns until it is replaced.
    beacon: Option<(Frame, bool)>,
}

/// A CB slot's place in the schedule.
#[derive(Clone, Copy)]
struct Turn {
    frame: u64,
    /// Its owner, or the number of stations for the administrative one.
    place: usize,
    start: Instant,
}

/// The CB slot that is under way.
struct Active {
    source: Station,
    slot_end: Instant,
    slots_left: u8,
    /// Adaptation has cut it short, so its waves end with it.
    is_shortened: bool,
}

pub struct Scb {
    slot: Duration,
    payload: usize,
    reuse_distance: u8,
    is_adaptive: bool,
    sources: Vec<Source>,
    /// The slots in each place of the frame.
    lengths: Vec<u8>,
    schedule: Schedule,
    beacons: usize,
    /// The first CB slot that has not begun, and the first from there that will be used.
    cursor: Turn,
    next: Option<Turn>,
    active: Option<Active>,
}

impl Scb {
    pub fn new(config: &SlottedConfig, phy: &PhyConfig, stations: usize) -> Self {
        Self {
            slot: config.slot,
            payload: config.payload(phy),
            reuse_distance: config.reuse_distance,
            is_adaptive: config.adaptive,
            sources: (0..stations)
                .map(|_| Source { queue: Queue::slotted(config), waves: Vec::new(), beacon: None })
                .collect(),
            lengths: vec![config.reuse_distance; stations + 1],
            schedule: Schedule::new(config.schedule),
            beacons: 0,
            cursor: Turn { frame: 0, place: 0, start: Instant::ZERO + config.offset },
            next: None,
            active: None,
        }
    }

    fn span(&self, places: std::ops::Range<usize>) -> Duration {
        self.slot * self.lengths[places].iter().map(|&slots| u64::from(slots)).sum()
    }

    /// The first turn in `place`, from `turn` on.
    fn seek(&self, turn: Turn, place: usize) -> Turn {
        if place >= turn.place {
            return Turn { place, start: turn.start + self.span(turn.place..place), ..turn };
        }
        let start = turn.start + self.span(turn.place..self.lengths.len()) + self.span(0..place);
        Turn { frame: turn.frame + 1, place, start }
    }

    fn after(&self, turn: Turn) -> Turn {
        self.seek(turn, (turn.place + 1) % self.lengths.len())
    }

    /// Moves the cursor over the turns that have passed unused.
    fn pass_time(&mut self, now: Instant) {
        let frame = self.span(0..self.lengths.len());
        let frames = (now - self.cursor.start).as_nanos() / frame.as_nanos();
        (self.cursor.frame, self.cursor.start) =
            (self.cursor.frame + frames, self.cursor.start + frame * frames);
        while self.cursor.start <= now {
            self.cursor = self.after(self.cursor);
        }
    }

    /// Works out the next turn to be used, after a change to what `station` holds.
    fn plan(&mut self, station: Station) {
        let source = &self.sources[station.index()];
        self.schedule.set_backlogged(station, !source.queue.is_empty() || !source.waves.is_empty());
        let stations = self.sources.len();
        let owner = self.schedule.next_used(Station((self.cursor.place % stations) as u16));
        let places =
            owner.map(Station::index).into_iter().chain((self.beacons > 0).then_some(stations));
        self.next = places.map(|place| self.seek(self.cursor, place)).min_by_key(|turn| turn.start);
    }

    fn set_beacon(&mut self, station: Station, beacon: Option<(Frame, bool)>) {
        self.beacons += usize::from(beacon.is_some());
        let old = std::mem::replace(&mut self.sources[station.index()].beacon, beacon);
        self.beacons -= usize::from(old.is_some());
    }

    fn begin(&mut self, air: &mut Air, turn: Turn) {
        self.cursor = self.after(turn);
        let is_administrative = turn.place == self.sources.len();
        let station = match is_administrative {
            true => Station((turn.frame % self.sources.len() as u64) as u16),
            false => self.schedule.grant(Station(turn.place as u16)),
        };
        // A borrowed turn keeps its length, so a source that needs more slots may fall short in it.
        let slots = self.lengths[turn.place];
        let is_shortened = slots < self.reuse_distance && slots >= self.lengths[station.index()];
        let source = &mut self.sources[station.index()];
        let load = match &source.beacon {
            _ if !is_administrative => {
                (!source.queue.is_empty()).then(|| source.queue.fill(self.payload))
            }
            None => None,
            Some((frame, is_free)) => {
                air.count_link_control(frame.payload.len());
                let mut load = Load::default();
                load.add(Transit::new(frame.clone()), true);
                load.is_charged = !is_free;
                Some(load)
            }
        };
        source.waves.extend(load.map(|load| Wave::new(air, station, load, is_administrative)));
        if source.waves.iter().any(|wave| wave.load.is_charged) {
            air.charge(self.slot * slots.into());
        }
        self.start_slot(
            air,
            Active { source: station, slot_end: air.now, slots_left: slots, is_shortened },
        );
    }

    /// Starts the next slot of a CB slot, or ends the CB slot if it has no more use or no more slots.
    fn start_slot(&mut self, air: &mut Air, active: Active) {
        let waves = &mut self.sources[active.source.index()].waves;
        if active.slots_left == 0 && active.is_shortened {
            waves.drain(..).for_each(|wave| wave.die(air));
        }
        if active.slots_left == 0 || waves.is_empty() {
            return self.plan(active.source);
        }
        let slot_end = air.now + self.slot;
        waves.iter_mut().for_each(|wave| wave.transmit(air, air.now..slot_end));
        self.active = Some(Active { slot_end, slots_left: active.slots_left - 1, ..active });
    }

    fn end_slot(&mut self, air: &mut Air, active: Active) {
        let waves = &mut self.sources[active.source.index()].waves;
        waves.iter_mut().for_each(|wave| wave.advance(air));
        for wave in waves.extract_if(.., |wave| !wave.is_alive()) {
            if wave.is_discovery && self.is_adaptive {
                self.lengths[active.source.index()] = wave.hops.clamp(1, self.reuse_distance);
            }
            wave.die(air);
        }
        self.start_slot(air, active);
    }
}

impl Mac for Scb {
    fn handle_frame(&mut self, air: &mut Air, frame: Frame, is_free: bool) {
        self.pass_time(air.now);
        let station = frame.from;
        if frame.protocol != Protocol::Discovery {
            self.sources[station.index()].queue.push(air, frame, is_free);
        } else if frame.payload.len() + HEADER_BYTES <= self.payload {
            self.set_beacon(station, Some((frame, is_free)));
        } else {
            air.lose(&frame, Cause::Malformed);
        }
        self.plan(station);
    }

    fn handle_timeout(&mut self, air: &mut Air) {
        match (self.active.take(), self.next) {
            (Some(active), _) => self.end_slot(air, active),
            (None, Some(turn)) => self.begin(air, turn),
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

    /// Its waves go on: the relays hold them.
    fn flush(&mut self, air: &mut Air, station: Station, cause: Cause) {
        self.pass_time(air.now);
        self.sources[station.index()].queue.flush(air, cause);
        self.set_beacon(station, None);
        self.plan(station);
    }

    fn finish(&mut self, air: &mut Air) {
        for source in &mut self.sources {
            source.queue.flush(air, Cause::RunEnded);
            source.waves.iter().for_each(|wave| wave.load.lose(air, Cause::RunEnded));
        }
    }
}
