//! Judges each `expect` that has `every`, over one window of model time after another, and writes
//! `windows.csv`.
//!
//! A packet counts in the window in which it was sent, so a window is judged only some time after
//! its end.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;
use hoplab_proto::contract::v1::Tally;
use hoplab_proto::{Duration, Instant};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::directory::Directory;
use super::expect;
use super::host::Host;
use super::log::Log;
use super::metrics::MetricEvent;
use super::packet_event::{Outcome, PacketEvent, Stream};
use super::periods::{Closed, Periods};
use super::summary::{Status, Summary, Window, Windows};
use super::totals::Totals;
use crate::topology::{Bounds, Plan};

pub const FILE: &str = "windows.csv";
/// How long after a window's end its packets may still arrive.
const GRACE: Duration = Duration::from_secs(60);

/// One row of `windows.csv`.
#[derive(Serialize, Deserialize)]
pub struct Row {
    pub path: String,
    pub from_s: f64,
    pub to_s: f64,
    /// The figure, or `None` in a window that had no sample of its metric.
    pub value: Option<f64>,
    pub met: bool,
}

pub struct WindowJudge<'a> {
    plan: &'a Plan,
    /// The windows, by their length in seconds.
    by_length: BTreeMap<u64, Periods<Totals>>,
    /// The outcome so far of each `expect` that has `every`, by its path.
    pub outcomes: BTreeMap<&'a str, Windows>,
    /// When apps could first run, which is later than zero after a fast-forward.
    pub apps_from: Instant,
    log: Option<Log>,
}

impl<'a> WindowJudge<'a> {
    pub fn new(plan: &'a Plan, directory: &Directory) -> Result<Self> {
        let windowed =
            || plan.expect.iter().filter_map(|(path, bounds)| Some((path, bounds.every?)));
        let log = windowed().next().map(|_| directory.table(FILE, "path,from_s,to_s,value,met"));
        Ok(Self {
            plan,
            by_length: windowed()
                .map(|(_, every)| (every.as_secs(), Periods::new(every, GRACE)))
                .collect(),
            outcomes: windowed().map(|(path, _)| (&path[..], Windows::default())).collect(),
            apps_from: Instant::ZERO,
            log: log.transpose()?,
        })
    }

    pub fn add_load(&mut self, tally: &Tally) {
        let at = Instant::from_secs(tally.second);
        for windows in self.by_length.values_mut() {
            windows.counts_at(at, || Totals::new(self.plan)).counts.add_load(tally);
        }
    }

    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        for windows in self.by_length.values_mut() {
            let is_late = windows.is_closed(event.sent);
            let totals = windows.counts_at(event.sent, || Totals::new(self.plan));
            // What comes too late for its own window counts in the oldest open one, so that no loss
            // and no latency escapes every window. It cannot make up for that window's own losses.
            match event.outcome {
                Outcome::Arrived { latencies_ns, .. } if is_late => {
                    totals.record_latencies(stream, latencies_ns);
                }
                Outcome::Recovered { .. } if is_late => {}
                _ => totals.record(stream, event),
            }
        }
    }

    pub fn record_metric(&mut self, event: &MetricEvent) {
        for windows in self.by_length.values_mut() {
            windows.counts_at(event.at, || Totals::new(self.plan)).counts.record_metric(event);
        }
    }

    /// Judges the windows whose packets have had their time to arrive by `now`.
    pub fn judge_before(&mut self, now: Instant, run: &Totals) -> Result<()> {
        self.judge_closed(now, run, |windows| windows.close_due(now.just_before()))
    }

    /// Judges all remaining windows of a run that has ended at `end`.
    pub fn finish(&mut self, end: Instant, run: &Totals) -> Result<()> {
        self.judge_closed(end, run, |windows| {
            (windows.first_open().start < end).then(|| windows.close_first())
        })
    }

    /// Judges each window that `close` gives. Shorter windows come first.
    fn judge_closed(
        &mut self,
        now: Instant,
        run: &Totals,
        close: impl Fn(&mut Periods<Totals>) -> Option<Closed<Totals>>,
    ) -> Result<()> {
        while let Some(Closed { span, counts }) = self.by_length.values_mut().find_map(&close) {
            let counts = counts.unwrap_or_else(|| Totals::new(self.plan));
            let totals = Totals { since: span.start, routed_at: run.routed_at, ..counts };
            self.judge(span.end - span.start, now.min(span.end), &totals)?;
        }
        Ok(())
    }

    /// Returns the part of an `expect`'s bounds that a window can be held to, if any. `covered` is
    /// the time for which the figure's traffic could run in the window.
    fn bounds_for(bounds: &Bounds, is_count: bool, covered: Range<Instant>) -> Option<Bounds> {
        let length = bounds.every?;
        let time = covered.end - covered.start;
        let mut bounds = bounds.clone();
        if is_count && time < length {
            // Part of a window cannot be held to the count of a whole one.
            bounds.min = None;
            if let Some(count) = bounds.equals.take().and_then(|text| text.parse::<f64>().ok()) {
                bounds.max = Some(bounds.max.map_or(count, |max| max.min(count)));
            }
        } else if time < length / 10 && covered.start > Instant::ZERO {
            // The packets that are in flight at the end would outweigh the rest. They still count
            // in the whole run's figure, which must meet the bounds too.
            return None;
        }
        let is_bounded = bounds.min.or(bounds.max).is_some() || bounds.equals.is_some();
        (is_bounded && time > Duration::ZERO).then_some(bounds)
    }

    /// The part of a window in which the figure at `path` could be measured. The window ends at
    /// `to`, and `is_empty` says that it has no sample of the figure's metric.
    fn covered(&self, path: &str, totals: &Totals, to: Instant, is_empty: bool) -> Range<Instant> {
        // Apps do not run during a fast-forward, so their part of the window may start late.
        let apps_from = totals.since.max(self.apps_from);
        let name = expect::metric_of(path);
        let Some(metric) = self.plan.metrics.iter().find(|it| Some(&it.name[..]) == name) else {
            return if path.starts_with("app_traffic.") { apps_from..to } else { totals.since..to };
        };
        let period = metric.period(self.plan, totals.routed_at);
        let covered = apps_from.max(period.start)..to.min(period.end);
        // Samples from outside the apps' time, as from `hoplab exec`, must not escape every bound.
        if covered.is_empty() && !is_empty { to.just_before()..to } else { covered }
    }

    /// Judges the window that `totals` count, which ends at `to`, by each `expect` whose windows
    /// have this `length`.
    fn judge(&mut self, length: Duration, to: Instant, totals: &Totals) -> Result<()> {
        let figures = json!(Summary::new(self.plan, totals, to, Status::Running, Host::blank()));
        for (path, bounds) in self.plan.expect.iter().filter(|it| it.1.every == Some(length)) {
            let figure = expect::figure(&figures, path).unwrap_or(&Value::Null);
            let is_empty = expect::metric_of(path).is_some() && figure.is_null();
            let covered = self.covered(path, totals, to, is_empty);
            let outcome = self.outcomes.get_mut(&path[..]).expect("each path with `every` has one");
            let from_s = totals.since.as_secs_f64();
            let to_s = to.as_secs_f64();
            let value = figure.as_f64();
            let is_count = expect::is_additive(path, figure);
            let met = match (Self::bounds_for(bounds, is_count, covered.clone()), value) {
                // A program that has fallen silent must not pass. A small part of a window, as at
                // the end of the run, may hold no sample by chance.
                _ if is_empty && covered.end - covered.start >= length / 2 => {
                    outcome.empty += 1;
                    outcome.first_empty_s.get_or_insert(from_s);
                    false
                }
                (Some(bounds), Some(value)) => {
                    let met = expect::meets(&bounds, figure);
                    let has_missed = outcome.failed > outcome.empty;
                    let is_worst = outcome.worst.is_none_or(|worst| {
                        (!met, excess(&bounds, value)) > (has_missed, excess(&bounds, worst.value))
                    });
                    if is_worst {
                        outcome.worst = Some(Window { from_s, to_s, value });
                    }
                    met
                }
                _ => {
                    outcome.unjudged += 1;
                    continue;
                }
            };
            outcome.judged += 1;
            outcome.failed += u64::from(!met);
            let row = Row { path: path.clone(), from_s, to_s, value, met };
            if let Some(log) = &mut self.log {
                log.row(&row)?;
            }
        }
        Ok(())
    }
}

/// How far `value` is outside the bounds. The result is negative for a value inside them.
fn excess(bounds: &Bounds, value: f64) -> f64 {
    let target = bounds.equals.as_ref().and_then(|text| text.parse::<f64>().ok());
    let distances = [
        bounds.min.map(|min| min - value),
        bounds.max.map(|max| value - max),
        target.map(|target| (value - target).abs()),
    ];
    distances.into_iter().flatten().fold(f64::NEG_INFINITY, f64::max)
}
