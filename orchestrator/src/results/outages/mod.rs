//! Finds outages, the periods in which some traffic did not get through, and writes `outages.csv`.
//!
//! This file sorts the packets' outcomes by the time of sending, and `detector` judges them.
//! Broadcasts do not count, nor do the multicasts of applications and scripts, because not every
//! receiver is meant to be in their reach.

mod captures;
mod detector;

use std::collections::BTreeMap;

use anyhow::Result;
use hoplab_proto::contract::v1::{Captured, Cause};
use hoplab_proto::{Duration, Instant};
use serde::{Deserialize, Serialize};

use super::directory::Directory;
use super::log::Log;
use super::packet_event::{Outcome, PacketEvent, Stream};
use super::periods::{Closed, Periods};
use crate::topology::{Mode, Plan};
use captures::OutageCaptures;
use detector::{Detector, Outage, Sample};

pub const FILE: &str = "outages.csv";
/// The precision with which an outage's ends are found.
const TICK: Duration = Duration::from_millis(100);
/// How long a packet may take before it counts as lost here.
const GRACE: Duration = Duration::from_secs(20);

/// The periods in which a flow, or a part of the applications' traffic, did not get through.
#[derive(Serialize, Deserialize, Clone, Copy, Default, Debug)]
#[non_exhaustive]
pub struct Outages {
    /// The number of outages.
    pub count: u64,
    /// The length of all outages together, in seconds. Each is rounded up to a whole second.
    pub total_s: u64,
    /// The length of the longest outage, in seconds.
    pub longest_s: u64,
    /// When the longest outage began, in seconds of model time. `None` if there was no outage.
    pub longest_from_s: Option<u64>,
}

impl Outages {
    fn add(&mut self, row: &Row) {
        let length_s = row.to_s - row.from_s;
        self.count += 1;
        self.total_s += length_s;
        if length_s > self.longest_s {
            self.longest_s = length_s;
            self.longest_from_s = Some(row.from_s);
        }
    }
}

/// One row of `outages.csv`.
#[derive(Serialize, Deserialize)]
pub struct Row {
    pub from_s: u64,
    pub to_s: u64,
    /// The summary's paths of the flows and measures that fell short, separated by spaces.
    pub traffic: String,
    /// The share that was delivered, of the worst of them in its worst ten seconds.
    pub worst_pdr: f64,
    /// The directory of the packets that were captured around the outage's start, if any.
    pub captures: String,
}

/// What is known of the packets that one stream sent in one tick.
#[derive(Clone, Copy, Default)]
struct Deliveries {
    expected: u64,
    received: u64,
    /// The packets that are known to have been dropped. The rest may be on their way.
    dropped: u64,
    last_sent: Instant,
    /// When the latest packet that has arrived was sent.
    last_delivered: Instant,
}

pub struct OutageFinder<'a> {
    plan: &'a Plan,
    ticks: Periods<BTreeMap<Stream, Deliveries>>,
    detector: Detector,
    /// The longest latency of each multicast flow.
    slowest: BTreeMap<Stream, Duration>,
    /// The outages that have their final rows.
    ended: Outages,
    /// The directory of the ongoing outage's captures, once they have been started.
    capture_folder: Option<String>,
    captures: OutageCaptures<'a>,
    is_finished: bool,
    log: Log,
}

impl<'a> OutageFinder<'a> {
    pub fn new(plan: &'a Plan, directory: &Directory) -> Result<Self> {
        Ok(Self {
            plan,
            ticks: Periods::new(TICK, GRACE),
            detector: Detector::new(plan.outages.below),
            slowest: BTreeMap::new(),
            ended: Outages::default(),
            capture_folder: None,
            captures: OutageCaptures::new(plan, directory),
            is_finished: false,
            log: directory.table(FILE, "from_s,to_s,traffic,worst_pdr,captures")?,
        })
    }

    fn is_multicast_flow(&self, stream: Stream) -> bool {
        matches!(stream, Stream::Flow(index) if self.plan.flows[index].mode == Mode::Multicast)
    }

    pub fn add_captures(&mut self, packets: &[Captured]) -> Result<()> {
        self.captures.add(packets)
    }

    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        if (event.is_flood && !self.is_multicast_flow(stream)) || self.ticks.is_closed(event.sent) {
            return;
        }
        let deliveries = self.ticks.counts_at(event.sent, BTreeMap::new).entry(stream).or_default();
        match event.outcome {
            Outcome::Sent { expected, .. } => {
                deliveries.expected += expected;
                deliveries.last_sent = deliveries.last_sent.max(event.sent);
            }
            Outcome::Arrived { latencies_ns, .. } => {
                deliveries.received += latencies_ns.len() as u64;
                deliveries.last_delivered = deliveries.last_delivered.max(event.sent);
                if event.is_flood
                    && let Some(&nanos) = latencies_ns.iter().max()
                {
                    let slowest = self.slowest.entry(stream).or_default();
                    *slowest = Duration::from_nanos(nanos).max(*slowest);
                }
            }
            Outcome::Lost { count, loss } if loss.cause != Cause::RunEnded => {
                deliveries.dropped += count;
            }
            Outcome::Recovered { count, loss } if loss.cause != Cause::RunEnded => {
                deliveries.dropped = deliveries.dropped.saturating_sub(count);
            }
            _ => {}
        }
    }

    fn sample(
        &self,
        at: Instant,
        stream: Stream,
        deliveries: Deliveries,
        routed_at: Option<Instant>,
    ) -> Sample {
        let Deliveries { expected, received, .. } = deliveries;
        let mut has_delivery = received > 0;
        let mut ends_delivered = has_delivery && deliveries.last_delivered >= deliveries.last_sent;
        if self.is_multicast_flow(stream) {
            // Reaching a few of its receivers does not make a multicast a delivery.
            has_delivery &= received as f64 >= self.plan.outages.below * expected as f64;
            ends_delivered = has_delivery;
        }
        let stop = match stream {
            Stream::Flow(index) => self.plan.flows[index].period(routed_at).end,
            Stream::Apps(_) => Instant::NEVER,
        };
        Sample { at, stream, expected, received, has_delivery, ends_delivered, stop }
    }

    /// Judges the packets that have had their time to arrive by `now`.
    pub fn judge_before(&mut self, now: Instant, routed_at: Option<Instant>) -> Result<()> {
        while let Some(Closed { span, counts }) = self.ticks.close_due(now) {
            for (stream, deliveries) in counts.unwrap_or_default() {
                self.detector.add(self.sample(span.start, stream, deliveries, routed_at));
            }
        }
        self.detector.complete_before(self.ticks.first_open().start);
        self.write_ended()?;
        if let (Some(outage), None) = (&self.detector.ongoing, &self.capture_folder) {
            let folder = self.captures.start(self.ended.count + 1, outage.from.as_secs())?;
            self.capture_folder = Some(folder);
        }
        self.captures.advance(now, self.detector.now.as_secs());
        Ok(())
    }

    fn write_ended(&mut self) -> Result<()> {
        let mut written = Ok(());
        for outage in std::mem::take(&mut self.detector.ended) {
            let mut row = self.row(&outage);
            // The outage must count even if the disk is full.
            self.ended.add(&row);
            written = written.and_then(|()| {
                row.captures = match self.capture_folder.take() {
                    Some(folder) => folder,
                    None => self.captures.start(self.ended.count, row.from_s)?,
                };
                self.log.row(&row)
            });
        }
        written
    }

    fn row(&self, outage: &Outage) -> Row {
        let paths = outage.streams.iter().map(|stream| match *stream {
            Stream::Flow(index) => format!("flows.{}", self.plan.flows[index].name),
            Stream::Apps(index) => format!("app_traffic.{}", self.plan.measures[index].name),
        });
        // The length is rounded, and not the end, so that it does not depend on the start.
        let length_s = (outage.to - outage.from).as_nanos().div_ceil(1_000_000_000).max(1);
        Row {
            from_s: outage.from.as_secs(),
            to_s: outage.from.as_secs() + length_s,
            traffic: Vec::from_iter(paths).join(" "),
            worst_pdr: (outage.worst_pdr * 1e4).round() / 1e4,
            captures: String::new(),
        }
    }

    /// Returns the detector as it would be if the run ended at `end`. The packets that may then
    /// still be on their way are left out.
    fn detector_ending_at(&self, end: Instant, routed_at: Option<Instant>) -> Detector {
        let mut detector = self.detector.clone();
        for (at, streams) in self.ticks.open() {
            for (&stream, &(mut deliveries)) in streams {
                if !self.is_multicast_flow(stream) {
                    deliveries.expected = deliveries.received + deliveries.dropped;
                } else if self.slowest.get(&stream).map_or(at, |&it| at + it) + TICK > end {
                    // Nobody reports that a multicast has missed a receiver.
                    continue;
                }
                detector.add(self.sample(at, stream, deliveries, routed_at));
            }
        }
        detector.finish(end);
        detector
    }

    /// Returns the rows of the outages that are not final at `now`.
    fn latest_rows(&self, now: Instant, routed_at: Option<Instant>) -> Vec<Row> {
        if self.is_finished {
            return Vec::new();
        }
        let outages = self.detector_ending_at(now, routed_at).ended;
        let mut rows = Vec::from_iter(outages.iter().map(|outage| self.row(outage)));
        if let (Some(row), Some(folder)) = (rows.first_mut(), &self.capture_folder) {
            row.captures.clone_from(folder);
        }
        rows
    }

    /// The outages up to `now`, with any that is still in progress.
    pub fn summary(&self, now: Instant, routed_at: Option<Instant>) -> Outages {
        let mut summary = self.ended;
        for row in self.latest_rows(now, routed_at) {
            summary.add(&row);
        }
        summary
    }

    /// Writes the outages that are not final, so that a run which is killed keeps them.
    pub fn checkpoint(&mut self, now: Instant, routed_at: Option<Instant>) -> Result<()> {
        let rows = self.latest_rows(now, routed_at);
        self.log.set_provisional_rows(&rows)
    }

    /// Judges the remaining packets of a run that has ended at `end`.
    pub fn finish(&mut self, end: Instant, routed_at: Option<Instant>) -> Result<()> {
        let judged = self.judge_before(end, routed_at);
        self.detector = self.detector_ending_at(end, routed_at);
        self.is_finished = true;
        let cleared = self.log.set_provisional_rows::<Row>(&[]);
        self.write_ended().and(judged).and(cleared)
    }
}
