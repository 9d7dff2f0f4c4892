//! Time-division multiple access (TDMA), without retransmission.
//!
//! Each slot has one sender, which every station in range can receive. The MAC sets timeouts only
//! for slots that are used, so idle slots cost nothing.

use hoplab_proto::v1::Cause;
use hoplab_proto::{Duration, Instant, Station};

use super::config::SlottedConfig;
use super::interface::Mac;
use super::queue::Queue;
use super::reassembly::BurstPayload;
use super::schedule::Schedule;
use crate::band::BurstId;
use crate::mac_context::{MacContext, OutgoingFrame};
use crate::phy::PhyConfig;

/// The transmission in the current slot.
struct Transmission {
    burst: BurstId,
    sender: Station,
    payload: BurstPayload,
    end: Instant,
}

/// The TDMA MAC of one network.
pub struct Tdma {
    /// The model time at which slot 0 begins.
    origin: Instant,
    slot: Duration,
    /// The number of bytes that one slot carries.
    slot_bytes: usize,
    queues: Vec<Queue>,
    schedule: Schedule,
    /// The number of the first slot that has not begun.
    first_future_slot: u64,
    on_air: Option<Transmission>,
}

impl Tdma {
    pub fn new(config: &SlottedConfig, phy: &PhyConfig, stations: usize) -> Self {
        Self {
            origin: Instant::ZERO + config.offset,
            slot: config.slot,
            slot_bytes: config.payload(phy),
            queues: (0..stations).map(|_| Queue::slotted(config)).collect(),
            schedule: Schedule::new(config.schedule),
            first_future_slot: 0,
            on_air: None,
        }
    }

    /// The number and the owner of the next slot that will be used.
    fn next_used_slot(&self) -> Option<(u64, Station)> {
        let stations = self.queues.len() as u64;
        let first = self.first_future_slot.checked_rem(stations)?;
        let owner = self.schedule.next_used(Station(first as u16))?;
        Some((self.first_future_slot + (u64::from(owner.0) + stations - first) % stations, owner))
    }

    /// The start of the next slot that will be used, or `Instant::NEVER` if every queue is empty.
    fn next_start(&self) -> Instant {
        self.next_used_slot().map_or(Instant::NEVER, |(slot, _)| self.origin + self.slot * slot)
    }

    /// Chooses the slot's sender, fills the slot from its queue, and starts the burst.
    fn begin_slot(&mut self, ctx: &mut MacContext) {
        let Some((slot, owner)) = self.next_used_slot() else { return };
        let sender = self.schedule.grant(owner);
        self.first_future_slot = slot + 1;
        let queue = &mut self.queues[sender.index()];
        let payload = queue.fill_slot(ctx, self.slot_bytes);
        self.schedule.set_backlogged(sender, !queue.is_empty());
        let end = ctx.now + self.slot;
        self.on_air = Some(Transmission {
            burst: ctx.transmit(&[sender], ctx.now..end),
            sender,
            payload,
            end,
        });
    }

    /// Delivers the slot's fragments to the stations that decoded the burst, and drops the frames
    /// whose addressees did not.
    fn end_slot(
        &self,
        ctx: &mut MacContext,
        Transmission { burst, sender, payload, .. }: Transmission,
    ) {
        payload.charge(ctx, self.slot);
        let ended = ctx.end_burst(burst);
        for station in
            ctx.stations().filter(|&station| station != sender && payload.has_fragment_for(station))
        {
            match ctx.decodes(&ended, station) {
                Ok(()) => payload.receive(ctx, station),
                Err(cause) => payload.drop_for(ctx, station, cause),
            }
        }
    }
}

impl Mac for Tdma {
    fn handle_frame(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) {
        // A frame that arrives exactly at the start of a slot misses that slot, as it would in a
        // real-time run.
        if ctx.now >= self.origin {
            let begun = (ctx.now - self.origin).as_nanos() / self.slot.as_nanos() + 1;
            self.first_future_slot = self.first_future_slot.max(begun);
        }
        let station = outgoing.frame.from;
        let queue = &mut self.queues[station.index()];
        queue.push(ctx, outgoing);
        self.schedule.set_backlogged(station, !queue.is_empty());
    }

    fn handle_timeout(&mut self, ctx: &mut MacContext) {
        match self.on_air.take() {
            Some(on_air) => self.end_slot(ctx, on_air),
            None => self.begin_slot(ctx),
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

    fn flush(&mut self, ctx: &mut MacContext, station: Station, cause: Cause) {
        self.queues[station.index()].flush(ctx, cause);
        self.schedule.set_backlogged(station, false);
        if let Some(on_air) = self.on_air.as_ref().filter(|on_air| on_air.sender == station) {
            on_air.payload.drop_all(ctx, cause);
        }
    }
}
