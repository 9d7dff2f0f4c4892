//! Time-division multiple access (TDMA), without retransmission.
//!
//! A [`Scheduler`] chooses each slot's senders, which every station in range can receive. The MAC
//! sets timeouts only for slots that may be used, so idle slots cost nothing.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::{Duration, Instant, Station};

use super::interface::Mac;
use super::plan::{PlannedSender, PlannedSlot};
use super::queue::Queue;
use super::reassembly::BurstPayload;
use super::schedule::{Grant, Scheduler};
use super::settings::slotted::SlottedSettings;
use crate::band::BurstId;
use crate::mac_context::{MacContext, OutgoingFrame};
use crate::phy::{PhySettings, Receiver};

/// One sender's transmission in the current slot.
struct Transmission<H> {
    burst: BurstId,
    sender: Station,
    payload: BurstPayload,
    header: Option<H>,
}

/// The TDMA MAC of one network.
pub struct Tdma<S: Scheduler> {
    settings: SlottedSettings,
    phy: PhySettings,
    /// The number of bytes that one slot carries at the network's main rate.
    slot_bytes: usize,
    queues: Vec<Queue>,
    scheduler: S,
    /// The slots of a planned schedule's frame. It is empty under any other schedule.
    plan: Vec<PlannedSlot>,
    /// The number of the first slot that has not begun.
    first_future_slot: u64,
    /// The number of the slot that began last, and its transmissions until it ends.
    current_slot: u64,
    on_air: Vec<Transmission<S::Header>>,
}

/// The entry for a slot in a plan, unless the plan is empty.
fn planned(plan: &[PlannedSlot], slot: u64) -> Option<&PlannedSlot> {
    plan.get(slot.checked_rem(plan.len() as u64)? as usize)
}

impl<S: Scheduler> Tdma<S> {
    pub fn new(
        settings: &SlottedSettings,
        phy: &PhySettings,
        queues: Vec<Queue>,
        scheduler: S,
        plan: Vec<PlannedSlot>,
    ) -> Self {
        Self {
            settings: settings.clone(),
            phy: phy.clone(),
            slot_bytes: settings.payload(phy),
            queues,
            scheduler,
            plan,
            first_future_slot: 0,
            current_slot: 0,
            on_air: Vec::new(),
        }
    }

    fn start_of(&self, slot: u64) -> Instant {
        Instant::ZERO + self.settings.offset + self.settings.slot * slot
    }

    /// Skips the slots that have begun by `now`. A frame that arrives exactly at the start of a
    /// slot misses that slot, as it would in a real-time run.
    fn skip_past_slots(&mut self, now: Instant) {
        if now >= self.start_of(0) {
            let begun = (now - self.start_of(0)).as_nanos() / self.settings.slot.as_nanos() + 1;
            self.first_future_slot = self.first_future_slot.max(begun);
        }
    }

    /// Starts the bursts of the next slot that may be used.
    fn begin_slot(&mut self, ctx: &mut MacContext) {
        let Some(slot) = self.scheduler.next_turn(self.first_future_slot) else { return };
        self.current_slot = slot;
        self.first_future_slot = slot + 1;
        for grant in self.scheduler.grants(slot) {
            self.send(ctx, grant);
        }
    }

    /// Fills the current slot from a sender's queue, and starts the burst.
    fn send(&mut self, ctx: &mut MacContext, Grant { sender, header }: Grant<S::Header>) {
        let planned = planned(&self.plan, self.current_slot).and_then(|slot| slot.sender(sender));
        let (header, header_bytes) = header.unzip();
        let capacity =
            planned.map_or(self.slot_bytes, |planned| self.settings.payload_at(planned.rate));
        let queue = &mut self.queues[sender.index()];
        let only_to = planned.and_then(|planned| planned.destination);
        let payload = queue.fill_slot(ctx, capacity - header_bytes.unwrap_or(0), only_to);
        self.scheduler.set_backlog(sender, queue.slot_bytes_needed());
        if payload.is_empty() && header.is_none() {
            return;
        }
        if let Some(bytes) = header_bytes {
            ctx.count_mac_control(bytes);
        }
        let during = ctx.now..ctx.now + self.settings.slot;
        let burst = match planned {
            Some(PlannedSender { power, frequency, .. }) => {
                ctx.transmit_with(&[sender], during, power.milliwatts(), *frequency)
            }
            None => ctx.transmit(&[sender], during),
        };
        self.on_air.push(Transmission { burst, sender, payload, header });
    }

    /// Delivers a burst's header and fragments to the stations that decoded it, and drops the
    /// frames whose addressees did not. Returns whether interference kept the burst from a station.
    fn deliver(&mut self, ctx: &mut MacContext, transmission: Transmission<S::Header>) -> bool {
        let Transmission { burst, sender, payload, header } = transmission;
        payload.charge(ctx, self.settings.slot);
        if header.is_some() && !payload.is_charged() {
            ctx.add_airtime(self.settings.slot);
        }
        let planned = planned(&self.plan, self.current_slot).and_then(|slot| {
            let sender = slot.sender(sender)?;
            Some((slot, sender.frequency, Receiver::at_rate(&self.phy, sender.rate)))
        });
        let ended = ctx.end_burst(burst, payload.bytes.max(1));
        let mut has_met_interference = false;
        for station in ctx.stations().filter(|&station| station != sender) {
            if header.is_none() && !payload.has_fragment_for(station) {
                continue;
            }
            let decoded = match &planned {
                None => ctx.decodes(&ended, station),
                Some((slot, frequency, _)) if !slot.listens(station, *frequency) => {
                    Err(Cause::NotListening)
                }
                Some((_, _, receiver)) => ctx.decodes_with(receiver, &ended, station),
            };
            has_met_interference |= decoded == Err(Cause::Interference);
            match decoded {
                Ok(()) => {
                    if let Some(header) = &header {
                        self.scheduler.hear(station, header);
                    }
                    payload.receive(ctx, station);
                }
                Err(cause) => payload.drop_for(ctx, station, cause),
            }
        }
        has_met_interference
    }

    fn end_slot(&mut self, ctx: &mut MacContext) {
        let mut on_air = std::mem::take(&mut self.on_air);
        let is_shared = on_air.len() > 1;
        for transmission in on_air.drain(..) {
            if self.deliver(ctx, transmission) && is_shared {
                ctx.count_slot_collision();
            }
        }
        // The emptied list keeps its allocation.
        self.on_air = on_air;
    }
}

impl<S: Scheduler> Mac for Tdma<S> {
    fn handle_frame(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) {
        self.skip_past_slots(ctx.now);
        let station = outgoing.frame.from;
        let queue = &mut self.queues[station.index()];
        queue.push(ctx, outgoing);
        self.scheduler.set_backlog(station, queue.slot_bytes_needed());
    }

    fn handle_timeout(&mut self, ctx: &mut MacContext) {
        if self.on_air.is_empty() { self.begin_slot(ctx) } else { self.end_slot(ctx) }
    }

    fn poll_timeout(&self) -> Instant {
        if !self.on_air.is_empty() {
            return self.start_of(self.current_slot + 1);
        }
        let next = self.scheduler.next_turn(self.first_future_slot);
        next.map_or(Instant::NEVER, |slot| self.start_of(slot))
    }

    fn earliest_notice(&self) -> Instant {
        self.poll_timeout()
            + if self.on_air.is_empty() { self.settings.slot } else { Duration::ZERO }
    }

    fn queue(&self, station: Station) -> &Queue {
        &self.queues[station.index()]
    }

    fn flush(&mut self, ctx: &mut MacContext, station: Station, cause: Cause) {
        self.skip_past_slots(ctx.now);
        self.queues[station.index()].flush(ctx, cause);
        self.scheduler.reset(station, self.first_future_slot);
        self.scheduler.set_backlog(station, None);
        let own = self.on_air.iter().filter(|on_air| on_air.sender == station);
        for on_air in own {
            on_air.payload.drop_all(ctx, cause);
        }
    }
}
