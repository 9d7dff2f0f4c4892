//! The one account of packets. It takes each [`PacketEvent`], whether of a built-in flow or of an
//! application, to every figure and file that counts packets.

use anyhow::Result;
use hoplab_proto::contract::v1::Tally;
use hoplab_proto::{Duration, Instant};

use super::delivery::Delivery;
use super::directory::Directory;
use super::intervals::{self, Intervals};
use super::metrics::{MetricEvent, RecentMetrics};
use super::outages::OutageFinder;
use super::packet_event::{Outcome, PacketEvent, Stream, Subject};
use super::recent::RecentHistory;
use super::series::{Clock, Series};
use super::totals::Totals;
use super::windows::WindowJudge;
use crate::topology::Plan;

/// How far a metric's reading may be ahead of the series. A child could claim any time, and the
/// series would get a row for every second up to it.
const MAX_METRIC_LEAD: Duration = Duration::from_secs(600);

/// One thing for all built-in flows together, and one for all of the applications' packets.
#[derive(Default)]
pub struct BySource<T> {
    pub flows: T,
    pub apps: T,
}

impl<T> BySource<T> {
    fn of(&mut self, subject: Subject) -> &mut T {
        match subject {
            Subject::Flow(_) => &mut self.flows,
            Subject::Apps { .. } => &mut self.apps,
        }
    }
}

/// Everything that is added up from the outcomes of packets and from the networks' load.
pub struct Account<'a> {
    plan: &'a Plan,
    pub totals: Totals,
    pub series: Series<'a>,
    pub windows: WindowJudge<'a>,
    pub outages: OutageFinder<'a>,
    pub delivery: BySource<Delivery>,
    /// The last few minutes of counters for the live view, in real time only. The networks' and the
    /// host's counters are with those of the flows.
    pub recent: Option<BySource<RecentHistory>>,
    pub recent_metrics: RecentMetrics,
    latency: Intervals,
}

impl<'a> Account<'a> {
    pub fn new(plan: &'a Plan, directory: &Directory, clock: &Clock) -> Result<Self> {
        let flows = plan.flows.iter().map(|flow| flow.name.clone());
        let measures =
            plan.measures.iter().map(|it| format!("{}{}", intervals::APP_TAG_PREFIX, it.name));
        Ok(Self {
            plan,
            totals: Totals::new(plan),
            series: Series::new(plan, directory.log("series.csv")?, clock)?,
            windows: WindowJudge::new(plan, directory)?,
            outages: OutageFinder::new(plan, directory)?,
            delivery: BySource::default(),
            recent: matches!(clock, Clock::Host(_)).then(BySource::default),
            recent_metrics: RecentMetrics::default(),
            latency: Intervals::new(
                directory.log(intervals::LATENCY)?,
                flows.chain(measures).collect(),
            )?,
        })
    }

    /// Adds a tally's load on the networks, and its drops.
    pub fn add_load(&mut self, tally: &Tally) {
        if tally.networks.is_empty() && tally.drops.is_empty() {
            return;
        }
        self.totals.counts.add_load(tally);
        self.series.add_load(tally);
        self.windows.add_load(tally);
        if let Some(recent) = &mut self.recent {
            recent.flows.add_load(tally);
        }
    }

    pub fn record(&mut self, event: &PacketEvent) {
        match event.subject {
            Subject::Flow(index) => self.record_in(Stream::Flow(index), event),
            Subject::Apps { measures, .. } => {
                for index in 0..self.plan.measures.len() {
                    if measures >> index & 1 == 1 {
                        self.record_in(Stream::Apps(index), event);
                    }
                }
                // The rest is about all of the applications' packets, which is the first measure.
                if measures & 1 == 0 {
                    return;
                }
            }
        }
        self.delivery.of(event.subject).record(event);
        if let Some(recent) = &mut self.recent {
            recent.of(event.subject).record(event);
        }
    }

    fn record_in(&mut self, stream: Stream, event: &PacketEvent) {
        self.totals.record(stream, event);
        self.series.record(stream, event);
        self.windows.record(stream, event);
        self.outages.record(stream, event);
        if let Outcome::Arrived { latencies_ns, .. } = event.outcome {
            let tag = match stream {
                Stream::Flow(index) => index,
                Stream::Apps(index) => self.plan.flows.len() + index,
            };
            self.latency.add(event.at.as_secs(), tag, latencies_ns.iter().copied());
        }
    }

    /// Adds a reading of one of the applications' own metrics.
    pub fn record_metric(&mut self, event: MetricEvent) {
        // What an app writes while it is stopped has the time of the run's end, and belongs to the
        // last second and the last window.
        let latest = self.plan.end().min(self.series.written_until() + MAX_METRIC_LEAD);
        let event = MetricEvent { at: event.at.min(latest).just_before(), ..event };
        self.totals.counts.record_metric(&event);
        self.series.record_metric(&event);
        self.windows.record_metric(&event);
        self.recent_metrics.record(&event);
    }

    /// Declares that everything before `second` has been recorded, and writes and judges what is
    /// then complete.
    pub fn complete_before(&mut self, second: u64) -> Result<()> {
        let now = Instant::from_secs(second);
        if let Some(BySource { flows, apps }) = &mut self.recent {
            flows.complete_before(second);
            apps.complete_before(second);
        }
        self.recent_metrics.advance(second);
        self.latency.write_before(second)?;
        self.windows.judge_before(now, &self.totals)?;
        self.outages.judge_before(now, self.totals.routed_at)?;
        self.series.write_before(second)
    }

    /// Judges and writes all that is left, in a run that has ended at `reached`.
    pub fn finish(&mut self, reached: Instant) -> Result<()> {
        // The figures are worked out in full even if a file cannot be written.
        let windows = self.windows.finish(reached, &self.totals);
        let outages = self.outages.finish(reached, self.totals.routed_at);
        windows.and(outages)?;
        self.series.finish(reached)?;
        self.latency.finish(reached)
    }
}
