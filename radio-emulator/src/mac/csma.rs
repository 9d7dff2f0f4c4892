//! The distributed coordination function of IEEE 802.11, without RTS/CTS.
//!
//! Backoff slots are not stepped through. Each station knows when the medium next falls idle and
//! how many slots it has left, so its next attempt is a sum, which changes only when it senses
//! another transmission.

use hoplab_proto::units::BitRate;
use hoplab_proto::v1::Cause;
use hoplab_proto::{Agenda, Duration, Frame, Instant, NodeId, Rng, Seed, Station};
use rustc_hash::FxHashMap;

use super::access::Mac;
use super::config::CsmaConfig;
use super::queue::{Queue, Whole};
use super::vicinity::Vicinity;
use crate::air::Air;
use crate::band::{Burst, BurstId};
use crate::phy::{PhyConfig, Receiver};

/// The weight of each attempt in a link's frame error rate.
const ERROR_WEIGHT: f32 = 0.1;
/// A router hears of that rate when it has moved by this much.
const ERROR_STEP: f32 = 0.05;

/// What a station is waiting for. Only `Idle` has no deadline.
#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Idle,
    /// Its backoff to run out.
    Contending,
    /// The same, too soon for anything that it senses now to stop it.
    Committed,
    /// The end of its frame.
    Sending(BurstId),
    /// The start of the acknowledgement that its addressee is going to send.
    Turnaround,
    /// The end of that acknowledgement, or of the time in which one could have come.
    AwaitingAck(Option<BurstId>),
}

struct Radio {
    queue: Queue,
    rng: Rng,
    phase: Phase,
    due: Instant,
    /// The frame in hand, the attempts made at it, and why the last one failed.
    current: Option<(Whole, u8, Cause)>,
    window: u16,
    /// The slots of backoff left, counted from `idle_from`.
    backoff: u64,
    /// A DIFS after the medium was last busy, by carrier sense or by a frame's duration field.
    idle_from: Instant,
    /// Those that might decode the frame it is sending.
    audience: Vec<Station>,
}

/// A rate, and what it takes to receive it.
struct Mode(BitRate, Receiver);

pub struct Csma {
    config: CsmaConfig,
    unicast: Mode,
    broadcast: Mode,
    control: Mode,
    sensed_mw: f64,
    vicinity: Vicinity,
    /// Kept for its memory.
    nearby: Vec<Station>,
    radios: Vec<Radio>,
    agenda: Agenda,
    /// By sender and addressee: the frame error rate, and what the sender was last told.
    errors: FxHashMap<(Station, Station), (f32, f32)>,
}

impl Csma {
    /// `seeds` has one for each station.
    pub fn new(config: &CsmaConfig, phy: &PhyConfig, seeds: impl Iterator<Item = Seed>) -> Self {
        let mode = |rate: Option<BitRate>| {
            rate.map(|rate| Mode(rate, Receiver::at_rate(phy, rate)))
                .unwrap_or(Mode(phy.rate, Receiver::new(phy)))
        };
        let radios = seeds.map(|seed| Radio {
            queue: Queue::new(config.queue_packets, config.control_queue_bytes, config.queue_bytes),
            rng: seed.rng(),
            phase: Phase::Idle,
            due: Instant::NEVER,
            current: None,
            window: config.cw_min,
            backoff: 0,
            idle_from: Instant::ZERO,
            audience: Vec::new(),
        });
        let radios = Vec::from_iter(radios);
        let decoded_mw = phy.sensitivity_mw(phy.broadcast_rate.unwrap_or(phy.rate));
        Self {
            vicinity: Vicinity::new(config.carrier_sense.milliwatts().min(decoded_mw)),
            nearby: Vec::new(),
            unicast: mode(None),
            broadcast: mode(phy.broadcast_rate),
            control: mode(phy.control_rate),
            sensed_mw: config.carrier_sense.milliwatts(),
            agenda: Agenda::new(radios.len()),
            radios,
            errors: FxHashMap::default(),
            config: config.clone(),
        }
    }

    fn enter(&mut self, station: Station, phase: Phase, due: Instant) {
        let radio = &mut self.radios[station.index()];
        (radio.phase, radio.due) = (phase, due);
        self.agenda.set(station.index(), due);
    }

    fn contend(&mut self, now: Instant, station: Station) {
        let radio = &self.radios[station.index()];
        self.enter(
            station,
            Phase::Contending,
            now.max(radio.idle_from + self.config.slot * radio.backoff),
        );
    }

    /// A station finds the medium busy from `now`, give or take `delay` in flight, until `until`.
    fn defer(
        &mut self,
        now: Instant,
        station: Station,
        delay: impl FnOnce() -> Duration,
        until: Instant,
    ) {
        let (slot, radio) = (self.config.slot, &mut self.radios[station.index()]);
        // Sensing takes a slot, which is what a slot is for.
        if radio.phase == Phase::Contending && radio.due < now + delay() + slot {
            radio.phase = Phase::Committed;
        }
        if radio.backoff > 0 {
            radio.backoff =
                radio.backoff.saturating_sub((now - radio.idle_from).as_nanos() / slot.as_nanos());
        }
        radio.idle_from = radio.idle_from.max(until + self.config.difs());
        if radio.phase == Phase::Contending {
            self.contend(now, station);
        }
    }

    /// Has all that sense `site` defer until `until`, and leaves in `nearby` those that might decode it.
    fn occupy(&mut self, air: &mut Air, site: NodeId, sent_mw: f64, until: Instant) {
        let mut nearby = std::mem::take(&mut self.nearby);
        nearby.clear();
        nearby.extend(self.vicinity.of(air, site, sent_mw, until));
        nearby.retain(|&station| {
            let (node, _) = air.transmitter(station);
            let received_mw =
                air.ether.field.received_mw(air.now, air.radios.network, site, node, sent_mw);
            if received_mw >= self.sensed_mw && received_mw > 0.0 {
                let now = air.now;
                self.defer(now, station, || air.flight_between(site, node), until);
            }
            received_mw > 0.0
        });
        self.nearby = nearby;
    }

    fn ack_time(&self) -> Duration {
        self.config.ack_time(self.control.0)
    }

    fn send(&mut self, air: &mut Air, station: Station) {
        let radio = &mut self.radios[station.index()];
        if radio.current.is_none() {
            radio.current = radio.queue.pop().map(|whole| (whole, 0, Cause::WeakSignal));
        }
        let Some((whole, attempts, _)) = &mut radio.current else {
            return self.enter(station, Phase::Idle, Instant::NEVER);
        };
        *attempts += 1;
        let (to, bytes, is_charged) = (whole.to, whole.bytes, whole.load.is_charged);
        let length = self
            .config
            .frame_time(bytes, if to.is_some() { self.unicast.0 } else { self.broadcast.0 });
        let end = air.now + length;
        if is_charged {
            air.charge(length);
        }
        // Those that decode the frame wait for its acknowledgement because it tells them to, and
        // those that fail to because of EIFS. It comes to the same.
        let reserved = to.map_or(end, |to| {
            end + self.config.sifs + air.flight(station, to) * 2 + self.ack_time()
        });
        self.enter(station, Phase::Sending(air.transmit(&[station], air.now..end)), end);
        let (site, power_mw) = air.transmitter(station);
        self.occupy(air, site, power_mw, reserved);
        std::mem::swap(&mut self.radios[station.index()].audience, &mut self.nearby);
    }

    fn end_frame(&mut self, air: &mut Air, station: Station, burst: BurstId) {
        let (ended, radio) = (air.end(burst), &mut self.radios[station.index()]);
        let Some((whole, _, cause)) = &mut radio.current else {
            return self.conclude(air, station, true);
        };
        let Some(to) = whole.to else {
            for &other in radio.audience.iter().filter(|&&other| other != station) {
                if air.hears_with(&self.broadcast.1, &ended, other).is_ok() {
                    whole.load.hear(air, other);
                }
            }
            return self.conclude(air, station, true);
        };
        let turnaround = air.now + self.config.sifs + air.flight(station, to) * 2;
        match air.hears_with(&self.unicast.1, &ended, to) {
            Ok(()) => {
                whole.load.hear(air, to);
                self.defer(air.now, to, || Duration::ZERO, turnaround + self.ack_time());
                self.enter(station, Phase::Turnaround, turnaround);
            }
            Err(why) => {
                *cause = why;
                self.enter(station, Phase::AwaitingAck(None), turnaround + self.ack_time());
            }
        }
    }

    fn send_ack(&mut self, air: &mut Air, station: Station) {
        let end = air.now + self.ack_time();
        let Some((Whole { to: Some(addressee), load, .. }, ..)) =
            &self.radios[station.index()].current
        else {
            return self.conclude(air, station, true);
        };
        let addressee = *addressee;
        if load.is_charged {
            air.charge(self.ack_time());
        }
        self.enter(
            station,
            Phase::AwaitingAck(Some(air.transmit(&[addressee], air.now..end))),
            end,
        );
        let (site, power_mw) = air.transmitter(addressee);
        self.occupy(air, site, power_mw, end);
    }

    /// An attempt is over. Whatever came of it, the station backs off before its next.
    fn conclude(&mut self, air: &mut Air, station: Station, succeeded: bool) {
        let radio = &mut self.radios[station.index()];
        let is_spent = radio
            .current
            .as_ref()
            .is_some_and(|(_, attempts, _)| *attempts >= self.config.attempts);
        if let Some((Whole { to: Some(to), load, .. }, _, cause)) = &radio.current {
            let is_broken = is_spent && !succeeded;
            if is_broken {
                load.miss(air, *to, *cause);
            }
            let (rate, told) = self.errors.entry((station, *to)).or_default();
            *rate += ERROR_WEIGHT * (f32::from(!succeeded) - *rate);
            if is_broken || (*rate - *told).abs() >= ERROR_STEP {
                *told = *rate;
                air.report_link(station, *to, *rate, is_broken);
            }
        }
        if succeeded || is_spent {
            (radio.current, radio.window) = (None, self.config.cw_min);
        } else {
            radio.window = radio.window.saturating_mul(2).saturating_add(1).min(self.config.cw_max);
        }
        radio.backoff = radio.rng.below(u64::from(radio.window) + 1);
        radio.idle_from = radio.idle_from.max(air.now + self.config.difs());
        match radio.current.is_some() || !radio.queue.is_empty() {
            true => self.contend(air.now, station),
            false => self.enter(station, Phase::Idle, Instant::NEVER),
        }
    }
}

impl Mac for Csma {
    fn handle_frame(&mut self, air: &mut Air, frame: Frame, is_free: bool) {
        let (station, radio) = (frame.from, &mut self.radios[frame.from.index()]);
        radio.queue.push(air, frame, is_free);
        if radio.phase == Phase::Idle {
            // Only a frame that finds the medium idle may go without a backoff.
            if radio.idle_from > air.now && radio.backoff == 0 {
                radio.backoff = radio.rng.below(u64::from(radio.window) + 1);
            }
            self.contend(air.now, station);
        }
    }

    fn handle_foreign(&mut self, air: &mut Air, burst: &Burst) {
        // A hopping signal is on this channel too seldom to be told from noise.
        if burst.pattern.channels == 1 {
            burst
                .senders
                .iter()
                .for_each(|&site| self.occupy(air, site, burst.power_mw, burst.during.end));
        }
    }

    fn handle_timeout(&mut self, air: &mut Air) {
        let (due, first) = self.agenda.first();
        if due == Instant::NEVER {
            return;
        }
        let station = Station(first as u16);
        match self.radios[station.index()].phase {
            Phase::Idle | Phase::Contending | Phase::Committed => self.send(air, station),
            Phase::Sending(burst) => self.end_frame(air, station, burst),
            Phase::Turnaround => self.send_ack(air, station),
            Phase::AwaitingAck(burst) => {
                let ended = burst.map(|burst| air.end(burst));
                let is_heard = ended
                    .is_some_and(|ended| air.hears_with(&self.control.1, &ended, station).is_ok());
                self.conclude(air, station, is_heard);
            }
        }
    }

    fn poll_timeout(&self) -> Instant {
        self.agenda.first().0
    }

    fn queue(&self, station: Station) -> &Queue {
        &self.radios[station.index()].queue
    }

    fn flush(&mut self, air: &mut Air, station: Station, cause: Cause) {
        let radio = &mut self.radios[station.index()];
        radio.queue.flush(air, cause);
        if let Some((whole, ..)) = radio.current.take() {
            whole.load.lose(air, cause);
        }
    }
}
