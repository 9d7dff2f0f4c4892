//! Decides where outages begin and end, from the deliveries of each stream in the order of sending.
//!
//! An outage runs from a lost packet to the next delivery, if too few of the packets that were sent
//! within [`NEAR`] of that loss arrive, or if a second loss is followed by no delivery within
//! [`NEAR`]. Outages less than [`MIN_GAP`] apart are one, and a lone loss is none if a delivery
//! follows within [`NEAR`].

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use hoplab_proto::{Duration, Instant};

use crate::results::packet_event::Stream;

/// How far before and after a loss the packets count by which the loss is judged.
pub const NEAR: Duration = Duration::from_secs(5);
const MIN_GAP: Duration = Duration::from_secs(10);

/// What became of the packets that one stream sent at about one time.
#[derive(Clone, Copy)]
pub struct Sample {
    pub at: Instant,
    pub stream: Stream,
    pub expected: u64,
    pub received: u64,
    /// Whether any of the packets was delivered.
    pub has_delivery: bool,
    /// Whether the last of the packets was delivered.
    pub ends_delivered: bool,
    /// When the stream stops sending, so that no delivery can end its outage.
    pub stop: Instant,
}

/// A period in which one or more streams did not get through.
#[derive(Clone, Debug)]
pub struct Outage {
    pub from: Instant,
    pub to: Instant,
    pub streams: BTreeSet<Stream>,
    /// The lowest share that any of the streams delivered near one of its losses.
    pub worst_pdr: f64,
}

#[derive(Clone, Default)]
struct StreamState {
    /// The sums over the stream's samples in `Detector::ahead` and `Detector::behind`.
    expected: u64,
    received: u64,
    /// The time of the stream's latest sample with a delivery, whether judged or not.
    latest_delivery: Instant,
    /// The time of the first loss since the stream's latest judged delivery.
    losing_since: Option<Instant>,
}

/// Takes samples in the order of their times, and gives the outages.
#[derive(Clone)]
pub struct Detector {
    below: f64,
    /// The samples that wait until those of the following `NEAR` are known.
    ahead: VecDeque<Sample>,
    /// The samples that have been judged, but are still near the next one.
    behind: VecDeque<Sample>,
    streams: BTreeMap<Stream, StreamState>,
    /// The time up to which samples have been judged.
    pub now: Instant,
    pub ongoing: Option<Outage>,
    /// The streams of `ongoing` that have had no delivery since their loss, and when each stops.
    undelivered: BTreeMap<Stream, Instant>,
    previous_end: Instant,
    /// When the run ends, once that is known.
    end: Instant,
    /// The outages that have ended since the caller last emptied this list.
    pub ended: Vec<Outage>,
}

impl Detector {
    /// Creates a detector for which a share below `below` is too few.
    pub fn new(below: f64) -> Self {
        Self {
            below,
            ahead: VecDeque::new(),
            behind: VecDeque::new(),
            streams: BTreeMap::new(),
            now: Instant::ZERO,
            ongoing: None,
            undelivered: BTreeMap::new(),
            previous_end: Instant::ZERO,
            end: Instant::NEVER,
            ended: Vec::new(),
        }
    }

    pub fn add(&mut self, sample: Sample) {
        self.complete_before(sample.at);
        let state = self.streams.entry(sample.stream).or_default();
        state.expected += sample.expected;
        state.received += sample.received;
        if sample.has_delivery {
            state.latest_delivery = sample.at;
        }
        self.ahead.push_back(sample);
    }

    /// Declares that every sample before `time` has been added.
    pub fn complete_before(&mut self, time: Instant) {
        while let Some(sample) = self.ahead.pop_front_if(|sample| sample.at + NEAR < time) {
            self.judge(sample);
        }
        self.advance_to(Instant::ZERO + (time - (Instant::ZERO + NEAR)));
    }

    /// Judges all remaining samples, and ends any outage at `end` at the latest.
    pub fn finish(&mut self, end: Instant) {
        self.end = end;
        while let Some(sample) = self.ahead.pop_front() {
            self.judge(sample);
        }
        self.advance_to(end);
        self.ended.extend(self.ongoing.take());
    }

    /// Lengthens the ongoing outage while a stream waits for a delivery, and ends the outage once
    /// no further loss can join it.
    fn advance_to(&mut self, now: Instant) {
        if now <= self.now {
            return;
        }
        self.now = now;
        let Some(outage) = &mut self.ongoing else { return };
        self.undelivered.retain(|_, stop| {
            outage.to = outage.to.max(now.min(*stop));
            now < *stop
        });
        if outage.to + MIN_GAP <= now {
            self.previous_end = outage.to;
            self.ended.extend(self.ongoing.take());
        }
    }

    fn judge(&mut self, sample: Sample) {
        let Sample { at, stream, ends_delivered, .. } = sample;
        self.advance_to(at);
        while let Some(old) = self.behind.pop_front_if(|old| old.at + NEAR < at) {
            let state = self.streams.entry(old.stream).or_default();
            state.expected -= old.expected;
            state.received -= old.received;
        }
        self.behind.push_back(sample);

        let state = self.streams.entry(stream).or_default();
        if sample.has_delivery {
            state.losing_since = None;
            self.undelivered.remove(&stream);
        }
        if sample.received >= sample.expected {
            return;
        }
        let is_second_loss =
            state.losing_since.is_some() || (sample.received == 0 && sample.expected > 1);
        let first_loss = state.losing_since.unwrap_or(at);
        state.losing_since = (!ends_delivered).then_some(first_loss);

        let pdr = state.received as f64 / state.expected as f64;
        let is_delivery_near = ends_delivered || state.latest_delivery > at;
        let is_lone = state.expected <= state.received + 1;
        let falls_short = pdr < self.below && !(is_lone && is_delivery_near);
        // A sender that waits for answers sends little once they stop, so that its losses are few
        // beside its earlier deliveries.
        let has_stalled =
            is_second_loss && !is_delivery_near && at + NEAR < sample.stop.min(self.end);
        if !falls_short && !has_stalled {
            return;
        }
        // The first losses of a blackout have deliveries near them, and may not have been enough.
        let from = first_loss.max(self.previous_end);
        let outage = self.ongoing.get_or_insert(Outage {
            from,
            to: at,
            streams: BTreeSet::new(),
            worst_pdr: pdr,
        });
        outage.from = outage.from.min(from);
        outage.to = outage.to.max(at);
        outage.worst_pdr = outage.worst_pdr.min(pdr);
        outage.streams.insert(stream);
        if !ends_delivered {
            self.undelivered.insert(stream, sample.stop);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const END_MS: u64 = 1_000_000;

    fn time(millis: u64) -> Instant {
        Instant::ZERO + Duration::from_millis(millis)
    }

    /// Returns the outages, in milliseconds, of packets that are sent at these times.
    fn outages(
        below: f64,
        times_ms: impl IntoIterator<Item = u64>,
        is_lost: impl Fn(u64) -> bool,
    ) -> Vec<[u64; 2]> {
        let mut detector = Detector::new(below);
        for millis in times_ms {
            let is_delivered = !is_lost(millis);
            detector.add(Sample {
                at: time(millis),
                stream: Stream::Flow(0),
                expected: 1,
                received: is_delivered.into(),
                has_delivery: is_delivered,
                ends_delivered: is_delivered,
                stop: Instant::NEVER,
            });
        }
        detector.finish(time(END_MS));
        let millis = |time: Instant| time.as_nanos() / 1_000_000;
        detector.ended.iter().map(|it| [millis(it.from), millis(it.to)]).collect()
    }

    fn every(gap_ms: usize) -> impl Iterator<Item = u64> {
        (0..END_MS).step_by(gap_ms)
    }

    #[test]
    fn a_blackout_is_the_same_outage_wherever_it_falls_and_whatever_the_share() {
        for start in (50_000..62_000).step_by(700) {
            for (below, length) in [(0.8, 3_600), (0.8, 60_000), (0.1, 60_000)] {
                let found = outages(below, every(100), |at| (start..start + length).contains(&at));
                assert_eq!(found, [[start, start + length]]);
            }
        }
    }

    #[test]
    fn losses_that_leave_enough_delivered_are_no_outage() {
        assert!(outages(0.8, every(100), |at| (50_000..51_900).contains(&at)).is_empty());
        assert!(outages(0.8, every(100), |at| at % 1_000 == 500).is_empty());
    }

    #[test]
    fn steady_heavy_loss_is_one_outage() {
        let is_lost = |at| (100_000..200_000).contains(&at) && at % 200 == 0;
        assert_eq!(outages(0.8, every(100), is_lost), [[100_000, 199_900]]);
    }

    #[test]
    fn a_lone_loss_is_an_outage_only_if_no_delivery_follows_soon() {
        assert!(outages(0.8, every(3_000), |at| at == 60_000).is_empty());
        assert_eq!(outages(0.8, every(60_000), |at| at == 60_000), [[60_000, 120_000]]);
    }

    #[test]
    fn the_silence_after_a_burst_whose_last_packet_is_lost_is_no_outage() {
        let bursts = every(100).filter(|at| at % 15_000 < 3_000);
        assert!(outages(0.8, bursts, |at| at == 32_900).is_empty());
    }

    #[test]
    fn a_busy_client_that_gives_up_after_two_losses_has_an_outage_unless_the_run_ends_then() {
        let until = |last_ms: u64| every(100).filter(move |&at| at <= last_ms);
        assert_eq!(outages(0.8, until(10_100), |at| at >= 10_000), [[10_000, END_MS]]);
        assert!(outages(0.8, until(END_MS), |at| at >= END_MS - 200).is_empty());
    }

    #[test]
    fn an_outage_lasts_through_a_back_off_and_to_the_end_if_nothing_gets_through() {
        let attempts = [0, 1_000, 2_000, 4_000, 8_000, 16_000, 64_000, 128_000, 248_000];
        assert_eq!(outages(0.8, attempts, |at| (1..200_000).contains(&at)), [[1_000, 248_000]]);
        assert_eq!(outages(0.8, attempts, |at| at > 0), [[1_000, END_MS]]);
    }
}
