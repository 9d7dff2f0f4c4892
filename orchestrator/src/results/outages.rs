//! Finds outages, the periods in which some traffic mostly did not arrive, and writes
//! `outages.csv`.
//!
//! Time is divided into intervals, and a packet counts in the interval in which it was sent.
//! Broadcasts do not count, nor do the applications' multicasts, because not every receiver is
//! meant to be in their reach.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use hoplab_proto::contract::v1::{Cause, Tally};
use hoplab_proto::{Duration, Instant};
use serde::{Deserialize, Serialize};

use super::directory::Directory;
use super::log::Log;
use super::outage_captures::OutageCaptures;
use super::packet_event::{Loss, Outcome, PacketEvent};
use super::periods::{Closed, Periods};
use super::totals::Stream;
use crate::topology::{Mode, Plan};

pub const FILE: &str = "outages.csv";
pub const INTERVAL_S: u64 = 10;
/// How long after an interval's end its packets may still arrive.
const GRACE: Duration = Duration::from_secs(20);
/// The fewest intended deliveries by which a flow or a measure is judged in an interval.
const MIN_EXPECTED: u64 = 5;
/// An outage ends after this long without enough of its traffic to judge by, as when TCP has backed
/// off.
const MAX_SILENCE_S: u64 = 60;

/// The periods in which a flow, or a part of the applications' traffic, delivered less than
/// `outages.below`.
#[derive(Serialize, Deserialize, Clone, Copy, Default, Debug)]
#[non_exhaustive]
pub struct Outages {
    /// The number of outages.
    pub count: u64,
    /// The length of all outages together, in seconds.
    pub total_s: u64,
    /// The length of the longest outage, in seconds.
    pub longest_s: u64,
    /// When the longest outage began, in seconds of model time. `None` if there was no outage.
    pub longest_from_s: Option<u64>,
}

/// One row of `outages.csv`.
#[derive(Serialize, Deserialize)]
pub struct Row {
    pub from_s: u64,
    pub to_s: u64,
    /// The summary's paths of the flows and measures that fell short, separated by spaces.
    pub traffic: String,
    /// The share that was delivered, of the worst of them in its worst interval.
    pub worst_pdr: f64,
    /// The directory of the packets that were captured around the outage's start, if any.
    pub captures: String,
}

/// An outage that has not ended.
struct Ongoing {
    row: Row,
    streams: BTreeSet<Stream>,
}

/// The deliveries of one stream's packets that were sent in one interval.
#[derive(Default)]
struct Deliveries {
    expected: u64,
    received: u64,
}

pub struct OutageFinder<'a> {
    plan: &'a Plan,
    intervals: Periods<BTreeMap<Stream, Deliveries>>,
    /// The numbers of packets that were still on their way when the run ended.
    unfinished: Vec<(Stream, u64)>,
    ongoing: Option<Ongoing>,
    pub summary: Outages,
    captures: OutageCaptures<'a>,
    log: Log,
}

impl<'a> OutageFinder<'a> {
    pub fn new(plan: &'a Plan, directory: &Directory) -> Result<Self> {
        Ok(Self {
            plan,
            intervals: Periods::new(INTERVAL_S, GRACE),
            unfinished: Vec::new(),
            ongoing: None,
            summary: Outages::default(),
            captures: OutageCaptures::new(plan, directory),
            log: directory.table(FILE, "from_s,to_s,traffic,worst_pdr,captures")?,
        })
    }

    fn count(&mut self, stream: Stream, second: u64, added: Deliveries) {
        let is_judged = match stream {
            Stream::Flow(index) => {
                self.plan.flows.get(index).is_some_and(|flow| flow.mode != Mode::Broadcast)
            }
            Stream::Apps(_) => true,
        };
        if is_judged && let Some(streams) = self.intervals.counts_at(second, BTreeMap::new) {
            let deliveries = streams.entry(stream).or_default();
            deliveries.expected += added.expected;
            deliveries.received += added.received;
        }
    }

    /// Stops expecting the latest `count` packets of a stream, which were still on their way when
    /// the run ended.
    fn excuse(&mut self, stream: Stream, mut count: u64) {
        for streams in self.intervals.latest_first() {
            let Some(deliveries) = streams.get_mut(&stream) else { continue };
            let excused = count.min(deliveries.expected.saturating_sub(deliveries.received));
            deliveries.expected -= excused;
            count -= excused;
        }
    }

    pub fn add(&mut self, tally: &Tally) -> Result<()> {
        for flow in &tally.flows {
            let stream = Stream::Flow(flow.flow as usize);
            self.count(stream, tally.second, Deliveries { expected: flow.expected, received: 0 });
            for seconds in flow.sent_second.chunk_by(|a, b| a == b) {
                let arrived = Deliveries { expected: 0, received: seconds.len() as u64 };
                self.count(stream, seconds[0].min(tally.second), arrived);
            }
        }
        for dropped in tally.drops.iter().filter(|dropped| dropped.cause() == Cause::RunEnded) {
            let flow = dropped.flow.map(|flow| Stream::Flow(flow as usize));
            self.unfinished.extend(flow.map(|flow| (flow, dropped.count)));
        }
        self.captures.add(&tally.captures)
    }

    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        let counts = match event.outcome {
            _ if event.is_flood => return,
            Outcome::Sent { expected, .. } => Deliveries { expected, received: 0 },
            Outcome::Arrived { .. } => Deliveries { expected: 0, received: 1 },
            Outcome::Lost(Loss { cause: Cause::RunEnded, .. }) => {
                return self.unfinished.push((stream, 1));
            }
            Outcome::Lost(_) => return,
        };
        self.count(stream, event.dated().as_secs(), counts);
    }

    /// Judges the intervals whose packets have had their time to arrive by `now`. With `is_end`,
    /// the run ends at `now`, and all whole intervals are judged.
    pub fn judge_before(&mut self, now: Instant, is_end: bool) -> Result<()> {
        for (stream, count) in std::mem::take(&mut self.unfinished) {
            self.excuse(stream, count);
        }
        while let Some(Closed { span, counts }) = self.close_next(now, is_end) {
            self.judge(span.start.as_secs(), counts.unwrap_or_default())?;
        }
        self.captures.advance(now, self.intervals.first_open().start.as_secs());
        if is_end { self.end_outage() } else { Ok(()) }
    }

    /// Closes the earliest interval, if [`Self::judge_before`] is to judge it.
    fn close_next(
        &mut self,
        now: Instant,
        is_end: bool,
    ) -> Option<Closed<BTreeMap<Stream, Deliveries>>> {
        if is_end {
            self.intervals.close_if(|span| span.end <= now)
        } else {
            self.intervals.close_due(now)
        }
    }

    /// Begins, extends or ends an outage, by the deliveries of the interval that starts at
    /// `from_s`.
    fn judge(&mut self, from_s: u64, streams: BTreeMap<Stream, Deliveries>) -> Result<()> {
        let judged = streams.into_iter().filter(|(_, counted)| counted.expected >= MIN_EXPECTED);
        let (short, fine): (Vec<_>, Vec<_>) = judged
            .map(|(stream, counted)| (stream, counted.received as f64 / counted.expected as f64))
            .partition(|(_, pdr)| *pdr < self.plan.outages.below);
        if short.is_empty() {
            let is_over = self.ongoing.as_ref().is_some_and(|Ongoing { row, streams }| {
                fine.iter().any(|(stream, _)| streams.contains(stream))
                    || row.to_s + MAX_SILENCE_S <= from_s + INTERVAL_S
            });
            return if is_over { self.end_outage() } else { Ok(()) };
        }
        let Ongoing { row, streams } = match &mut self.ongoing {
            Some(ongoing) => ongoing,
            None => {
                self.summary.count += 1;
                let captures = self.captures.start(self.summary.count, from_s)?;
                let row =
                    Row { from_s, to_s: from_s, traffic: String::new(), worst_pdr: 1.0, captures };
                self.ongoing.insert(Ongoing { row, streams: BTreeSet::new() })
            }
        };
        self.summary.total_s += from_s + INTERVAL_S - row.to_s;
        row.to_s = from_s + INTERVAL_S;
        if row.to_s - row.from_s > self.summary.longest_s {
            self.summary.longest_s = row.to_s - row.from_s;
            self.summary.longest_from_s = Some(row.from_s);
        }
        for (stream, pdr) in short {
            streams.insert(stream);
            row.worst_pdr = row.worst_pdr.min((pdr * 1e4).round() / 1e4);
        }
        Ok(())
    }

    fn end_outage(&mut self) -> Result<()> {
        let Some(Ongoing { row, streams }) = self.ongoing.take() else { return Ok(()) };
        let paths = streams.iter().map(|stream| match *stream {
            Stream::Flow(index) => format!("flows.{}", self.plan.flows[index].name),
            Stream::Apps(index) => format!("app_traffic.{}", self.plan.measures[index].name),
        });
        self.log.row(&Row { traffic: Vec::from_iter(paths).join(" "), ..row })
    }
}
