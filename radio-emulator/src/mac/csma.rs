//! The distributed coordination function (DCF) of IEEE 802.11, without RTS/CTS.
//!
//! The model does not step through backoff slots. Each station knows when the channel next becomes
//! idle and how many backoff slots it has left, so the time of its next attempt can be computed.
//! That time changes only when the station senses another transmission.

use hoplab_proto::contract::v1::Cause;
use hoplab_proto::units::BitRate;
use hoplab_proto::{Duration, Instant, NodeId, Rng, Seed, Station, TimerQueue};
use rustc_hash::FxHashMap;

use super::interface::Mac;
use super::nearby::NearbyCache;
use super::queue::{Queue, WholeFrame};
use super::settings::csma::{ACK_BYTES, CsmaSettings};
use crate::band::{Burst, BurstId};
use crate::link::decoder;
use crate::mac_context::{MacContext, OutgoingFrame};
use crate::network::NetworkSettings;
use crate::phy::Receiver;

/// The weight of the latest attempt in the moving average of a link's frame error rate.
const ERROR_RATE_WEIGHT: f32 = 0.1;
/// A link's frame error rate is reported to the sender's node when it has changed by this much.
const ERROR_RATE_REPORT_STEP: f32 = 0.05;
/// The signal's flight time that IEEE 802.11 includes in a backoff slot (aAirPropagationTime).
const FLIGHT_IN_SLOT: Duration = Duration::from_micros(1);

/// What a station is waiting for. Every phase but `Idle` has a timeout.
#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The station has nothing to send.
    Idle,
    /// The station waits for its backoff to run out.
    Contending,
    /// The station's backoff runs out too soon for carrier sense to stop it. It will transmit
    /// although another transmission has started.
    Committed,
    /// The station waits for the end of its own frame.
    Sending(BurstId),
    /// The addressee has decoded the frame, and the station waits for the acknowledgement to start.
    Turnaround,
    /// The station waits for the end of the acknowledgement. With `None`, no acknowledgement was
    /// sent, and the station waits for as long as one would have taken.
    AwaitingAck(Option<BurstId>),
}

/// The DCF state of one station.
struct Radio {
    queue: Queue,
    rng: Rng,
    phase: Phase,
    /// The model time at which the current phase ends.
    due: Instant,
    /// The frame being sent, the number of attempts so far, and the reason why the addressee last
    /// failed to decode the frame.
    current: Option<(WholeFrame, u8, Cause)>,
    /// The contention window, in slots.
    window: u16,
    /// The number of backoff slots that are left, counted from `idle_from`.
    backoff: u64,
    /// The model time from which the backoff counts down: one DIFS after the channel was last busy,
    /// according to carrier sense or to a frame's duration field.
    idle_from: Instant,
    /// The stations that might decode the frame that this station is sending.
    candidates: Vec<Station>,
}

/// The 802.11 MAC of one network.
pub struct Csma {
    settings: CsmaSettings,
    /// The receivers for the rates of unicast frames, broadcast frames and acknowledgements.
    unicast: Receiver,
    broadcast: Receiver,
    control: Receiver,
    /// The carrier-sense threshold.
    carrier_sense_mw: f64,
    nearby_cache: NearbyCache,
    /// The stations that might decode the transmission that [`Csma::mark_busy`] last handled. The
    /// vector is reused to avoid allocation.
    nearby: Vec<Station>,
    radios: Vec<Radio>,
    /// Each station's timeout, by station number.
    timers: TimerQueue,
    /// Each link's frame error rate and the rate that was last reported, by sender and addressee.
    error_rates: FxHashMap<(Station, Station), (f32, f32)>,
}

impl Csma {
    /// Creates the MAC. `stations` yields the seed of each station's backoff draws, and its queues.
    pub fn new(
        settings: &CsmaSettings,
        network: &NetworkSettings,
        stations: impl Iterator<Item = (Seed, Queue)>,
    ) -> Self {
        let phy = &network.phy;
        let receiver = |rate: Option<BitRate>| Receiver::at_rate(phy, rate.unwrap_or(phy.rate));
        let radios = stations.map(|(seed, queue)| Radio {
            queue,
            rng: seed.rng(),
            phase: Phase::Idle,
            due: Instant::NEVER,
            current: None,
            window: settings.cw_min,
            backoff: 0,
            idle_from: Instant::ZERO,
            candidates: Vec::new(),
        });
        let radios = Vec::from_iter(radios);
        let decoded_mw = decoder::weakest_mw(network, phy.broadcast_rate.unwrap_or(phy.rate));
        Self {
            nearby_cache: NearbyCache::new(settings.carrier_sense.milliwatts().min(decoded_mw)),
            nearby: Vec::new(),
            unicast: receiver(None),
            broadcast: receiver(phy.broadcast_rate),
            control: receiver(phy.control_rate),
            carrier_sense_mw: settings.carrier_sense.milliwatts(),
            timers: TimerQueue::new(radios.len()),
            radios,
            error_rates: FxHashMap::default(),
            settings: settings.clone(),
        }
    }

    /// Moves a station to `phase`, which ends at `due`.
    fn set_phase(&mut self, station: Station, phase: Phase, due: Instant) {
        let radio = &mut self.radios[station.index()];
        radio.phase = phase;
        radio.due = due;
        self.timers.set(station.index(), due);
    }

    /// Schedules a station's next attempt for the time at which its backoff runs out.
    fn contend(&mut self, now: Instant, station: Station) {
        let radio = &self.radios[station.index()];
        self.set_phase(
            station,
            Phase::Contending,
            now.max(radio.idle_from + self.settings.slot * radio.backoff),
        );
    }

    /// Freezes a station's backoff, because the channel is busy from `now` until `until`. `delay`
    /// gives the time that the signal takes to reach the station.
    fn defer(
        &mut self,
        now: Instant,
        station: Station,
        delay: impl FnOnce() -> Duration,
        until: Instant,
    ) {
        let slot = self.settings.slot;
        let radio = &mut self.radios[station.index()];
        // Carrier sense takes one slot, so a station that is about to transmit cannot stop in time.
        // A slot already allows for a short flight, so neighbouring slots collide only on long
        // links.
        let is_too_late = |due| due < now + (delay().max(FLIGHT_IN_SLOT) - FLIGHT_IN_SLOT) + slot;
        if radio.phase == Phase::Contending && is_too_late(radio.due) {
            radio.phase = Phase::Committed;
        }
        if radio.backoff > 0 {
            radio.backoff =
                radio.backoff.saturating_sub((now - radio.idle_from).as_nanos() / slot.as_nanos());
        }
        radio.idle_from = radio.idle_from.max(until + self.settings.difs());
        if radio.phase == Phase::Contending {
            self.contend(now, station);
        }
    }

    /// Makes every station that senses a transmission from `site` defer until `until`. Leaves the
    /// stations that might decode the transmission in `self.nearby`.
    fn mark_busy(&mut self, ctx: &mut MacContext, site: NodeId, sent_mw: f64, until: Instant) {
        let mut nearby = std::mem::take(&mut self.nearby);
        nearby.clear();
        nearby.extend(self.nearby_cache.stations_near(ctx, site, sent_mw, until));
        nearby.retain(|&station| {
            let (node, _) = ctx.transmitter(station);
            let received_mw =
                ctx.shared.channel.received_mw(ctx.now, ctx.radios.network, site, node, sent_mw);
            if received_mw >= self.carrier_sense_mw && received_mw > 0.0 {
                let now = ctx.now;
                self.defer(now, station, || ctx.propagation_delay_between(site, node), until);
            }
            received_mw > 0.0
        });
        self.nearby = nearby;
    }

    fn ack_time(&self) -> Duration {
        self.settings.ack_time(self.control.rate)
    }

    /// Starts an attempt at the station's current frame, or at the next frame in its queue.
    fn send(&mut self, ctx: &mut MacContext, station: Station) {
        let radio = &mut self.radios[station.index()];
        if radio.current.is_none() {
            radio.current = radio.queue.pop(ctx).map(|whole| (whole, 0, Cause::WeakSignal));
        }
        let Some((whole, attempts, _)) = &mut radio.current else {
            return self.set_phase(station, Phase::Idle, Instant::NEVER);
        };
        *attempts += 1;
        let to = whole.to;
        let bytes = whole.bytes;
        let length = self
            .settings
            .frame_time(bytes, if to.is_some() { self.unicast.rate } else { self.broadcast.rate });
        let end = ctx.now + length;
        whole.payload.charge(ctx, length);
        // Stations that decode a unicast frame defer until after its acknowledgement, because the
        // frame's duration field tells them to. Stations that sense the frame but cannot decode it
        // defer equally long, because they wait an extended interframe space (EIFS). `reserved` is
        // therefore the end of the wait for both.
        let reserved = to.map_or(end, |to| {
            end + self.settings.sifs + ctx.propagation_delay(station, to) * 2 + self.ack_time()
        });
        self.set_phase(station, Phase::Sending(ctx.transmit(&[station], ctx.now..end)), end);
        let (site, power_mw) = ctx.transmitter(station);
        self.mark_busy(ctx, site, power_mw, reserved);
        std::mem::swap(&mut self.radios[station.index()].candidates, &mut self.nearby);
    }

    /// Handles the end of a data frame: delivers it to the stations that decoded it, and for a
    /// unicast frame starts the wait for the acknowledgement.
    fn end_frame(&mut self, ctx: &mut MacContext, station: Station, burst: BurstId) {
        let radio = &mut self.radios[station.index()];
        let Some((whole, _, cause)) = &mut radio.current else {
            return self.finish_attempt(ctx, station, true);
        };
        let ended = ctx.end_burst(burst, whole.bytes);
        let Some(to) = whole.to else {
            for &other in radio.candidates.iter().filter(|&&other| other != station) {
                if ctx.decodes_with(&self.broadcast, &ended, other).is_ok() {
                    whole.payload.receive(ctx, other);
                }
            }
            return self.finish_attempt(ctx, station, true);
        };
        let turnaround = ctx.now + self.settings.sifs + ctx.propagation_delay(station, to) * 2;
        match ctx.decodes_with(&self.unicast, &ended, to) {
            Ok(()) => {
                whole.payload.receive(ctx, to);
                self.defer(ctx.now, to, || Duration::ZERO, turnaround + self.ack_time());
                self.set_phase(station, Phase::Turnaround, turnaround);
            }
            Err(failure) => {
                *cause = failure;
                self.set_phase(station, Phase::AwaitingAck(None), turnaround + self.ack_time());
            }
        }
    }

    /// Transmits the addressee's acknowledgement of the frame that `station` has sent.
    fn send_ack(&mut self, ctx: &mut MacContext, station: Station) {
        let end = ctx.now + self.ack_time();
        let Some((WholeFrame { to: Some(addressee), payload, .. }, ..)) =
            &self.radios[station.index()].current
        else {
            return self.finish_attempt(ctx, station, true);
        };
        let addressee = *addressee;
        payload.charge(ctx, self.ack_time());
        self.set_phase(
            station,
            Phase::AwaitingAck(Some(ctx.transmit(&[addressee], ctx.now..end))),
            end,
        );
        let (site, power_mw) = ctx.transmitter(addressee);
        self.mark_busy(ctx, site, power_mw, end);
    }

    /// Ends an attempt: updates the link's error rate, and drops the frame if it has no attempts
    /// left. The station then draws a new backoff, whether or not the attempt succeeded.
    fn finish_attempt(&mut self, ctx: &mut MacContext, station: Station, succeeded: bool) {
        let radio = &mut self.radios[station.index()];
        let is_last_attempt = radio
            .current
            .as_ref()
            .is_some_and(|(_, attempts, _)| *attempts >= self.settings.attempts);
        if let Some((WholeFrame { to: Some(to), payload, .. }, _, cause)) = &radio.current {
            let is_broken = is_last_attempt && !succeeded;
            if is_broken {
                payload.drop_for(ctx, *to, *cause);
            }
            let (rate, reported) = self.error_rates.entry((station, *to)).or_default();
            *rate += ERROR_RATE_WEIGHT * (f32::from(!succeeded) - *rate);
            if is_broken || (*rate - *reported).abs() >= ERROR_RATE_REPORT_STEP {
                *reported = *rate;
                ctx.report_link(station, *to, *rate, is_broken);
            }
        }
        if succeeded || is_last_attempt {
            radio.current = None;
            radio.window = self.settings.cw_min;
        } else {
            radio.window =
                radio.window.saturating_mul(2).saturating_add(1).min(self.settings.cw_max);
        }
        radio.backoff = radio.rng.below(u64::from(radio.window) + 1);
        radio.idle_from = radio.idle_from.max(ctx.now + self.settings.difs());
        match radio.current.is_some() || !radio.queue.is_empty() {
            true => self.contend(ctx.now, station),
            false => self.set_phase(station, Phase::Idle, Instant::NEVER),
        }
    }
}

impl Mac for Csma {
    fn handle_frame(&mut self, ctx: &mut MacContext, outgoing: OutgoingFrame) {
        let station = outgoing.frame.from;
        let radio = &mut self.radios[station.index()];
        radio.queue.push(ctx, outgoing);
        if radio.phase == Phase::Idle {
            // A frame may be sent without a backoff only if it finds the channel idle.
            if radio.idle_from > ctx.now && radio.backoff == 0 {
                radio.backoff = radio.rng.below(u64::from(radio.window) + 1);
            }
            self.contend(ctx.now, station);
        }
    }

    fn handle_foreign_burst(&mut self, ctx: &mut MacContext, burst: &Burst) {
        // A frequency-hopping signal is on this channel too rarely to be told apart from noise.
        if burst.pattern.channels == 1 {
            for &site in &burst.senders {
                self.mark_busy(ctx, site, burst.power_mw, burst.during.end);
            }
        }
    }

    fn handle_timeout(&mut self, ctx: &mut MacContext) {
        let (due, first) = self.timers.first();
        if due == Instant::NEVER {
            return;
        }
        let station = Station(first as u16);
        match self.radios[station.index()].phase {
            Phase::Idle | Phase::Contending | Phase::Committed => self.send(ctx, station),
            Phase::Sending(burst) => self.end_frame(ctx, station, burst),
            Phase::Turnaround => self.send_ack(ctx, station),
            Phase::AwaitingAck(burst) => {
                let ended = burst.map(|burst| ctx.end_burst(burst, ACK_BYTES));
                let is_acknowledged = ended
                    .is_some_and(|ended| ctx.decodes_with(&self.control, &ended, station).is_ok());
                self.finish_attempt(ctx, station, is_acknowledged);
            }
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.timers.first().0
    }

    fn queue(&self, station: Station) -> &Queue {
        &self.radios[station.index()].queue
    }

    fn flush(&mut self, ctx: &mut MacContext, station: Station, cause: Cause) {
        let radio = &mut self.radios[station.index()];
        radio.queue.flush(ctx, cause);
        if let Some((whole, ..)) = radio.current.take() {
            whole.payload.drop_all(ctx, cause);
        }
    }
}
