//! TDMA: one sender a slot, heard by those in range, without retransmission.

use hoplab_proto::v1::Cause;
use hoplab_proto::{Duration, Frame, Instant, Station};

use super::access::Mac;
use super::config::SlottedConfig;
use super::queue::Queue;
use super::schedule::Schedule;
use super::transit::Load;
use crate::air::Air;
use crate::band::BurstId;
use crate::phy::PhyConfig;

struct OnAir {
    burst: BurstId,
    sender: Station,
    load: Load,
    end: Instant,
}

pub struct Tdma {
    /// When slot 0 begins.
    origin: Instant,
    slot: Duration,
    payload: usize,
    queues: Vec<Queue>,
    schedule: Schedule,
    /// The first slot that has not begun.
    earliest: u64,
    on_air: Option<OnAir>,
}

impl Tdma {
    pub fn new(config: &SlottedConfig, phy: &PhyConfig, stations: usize) -> Self {
        Self {
            origin: Instant::ZERO + config.offset,
            slot: config.slot,
            payload: config.payload(phy),
            queues: (0..stations).map(|_| Queue::slotted(config)).collect(),
            schedule: Schedule::new(config.schedule),
            earliest: 0,
            on_air: None,
        }
    }

    /// The number and the owner of the next slot that will be used.
    fn next(&self) -> Option<(u64, Station)> {
        let stations = self.queues.len() as u64;
        let first = self.earliest.checked_rem(stations)?;
        let owner = self.schedule.next_used(Station(first as u16))?;
        Some((self.earliest + (u64::from(owner.0) + stations - first) % stations, owner))
    }

    fn next_start(&self) -> Instant {
        self.next().map_or(Instant::NEVER, |(slot, _)| self.origin + self.slot * slot)
    }

    fn begin(&mut self, air: &mut Air) {
        let Some((slot, owner)) = self.next() else { return };
        let sender = self.schedule.grant(owner);
        self.earliest = slot + 1;
        let queue = &mut self.queues[sender.index()];
        let load = queue.fill(self.payload);
        self.schedule.set_backlogged(sender, !queue.is_empty());
        let end = air.now + self.slot;
        self.on_air =
            Some(OnAir { burst: air.transmit(&[sender], air.now..end), sender, load, end });
    }

    fn end_slot(&self, air: &mut Air, OnAir { burst, sender, load, .. }: OnAir) {
        if load.is_charged {
            air.charge(self.slot);
        }
        let ended = air.end(burst);
        for station in air.stations().filter(|&station| station != sender && load.concerns(station))
        {
            match air.hears(&ended, station) {
                Ok(()) => load.hear(air, station),
                Err(cause) => load.miss(air, station, cause),
            }
        }
    }
}

impl Mac for Tdma {
    fn handle_frame(&mut self, air: &mut Air, frame: Frame, is_free: bool) {
        // A frame that comes at the very start of a slot is too late for it, as it is in real time.
        if air.now >= self.origin {
            let begun = (air.now - self.origin).as_nanos() / self.slot.as_nanos() + 1;
            self.earliest = self.earliest.max(begun);
        }
        let (station, queue) = (frame.from, &mut self.queues[frame.from.index()]);
        queue.push(air, frame, is_free);
        self.schedule.set_backlogged(station, !queue.is_empty());
    }

    fn handle_timeout(&mut self, air: &mut Air) {
        match self.on_air.take() {
            Some(on_air) => self.end_slot(air, on_air),
            None => self.begin(air),
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.on_air.as_ref().map_or_else(|| self.next_start(), |on_air| on_air.end)
    }

    fn earliest_notice(&self) -> Instant {
        self.on_air.as_ref().map_or_else(|| self.next_start() + self.slot, |on_air| on_air.end)
    }

    fn queue(&self, station: Station) -> &Queue {
        &self.queues[station.index()]
    }

    fn flush(&mut self, air: &mut Air, station: Station, cause: Cause) {
        self.queues[station.index()].flush(air, cause);
        self.schedule.set_backlogged(station, false);
        if let Some(on_air) = self.on_air.as_ref().filter(|on_air| on_air.sender == station) {
            on_air.load.lose(air, cause);
        }
    }
}
