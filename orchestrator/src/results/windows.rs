//! Judges each `expect` that has `every`, over one window of model time after another, and writes
//! `windows.csv`.
//!
//! A packet counts in the window in which it was sent, so a window is judged only some time after
//! its end.

use std::collections::BTreeMap;

use anyhow::Result;
use hoplab_proto::contract::v1::Tally;
use hoplab_proto::{Duration, Instant};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::directory::Directory;
use super::host::Host;
use super::log::Log;
use super::packet_event::PacketEvent;
use super::periods::{Closed, Periods};
use super::summary::{Status, Summary, Window, Windows};
use super::totals::{Stream, Totals};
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
    pub value: f64,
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
                .map(|(_, every)| (every.as_secs(), Periods::new(every.as_secs(), GRACE)))
                .collect(),
            outcomes: windowed().map(|(path, _)| (&path[..], Windows::default())).collect(),
            apps_from: Instant::ZERO,
            log: log.transpose()?,
        })
    }

    pub fn add(&mut self, tally: &Tally) {
        let empty = || Totals::new(self.plan);
        for windows in self.by_length.values_mut() {
            if let Some(totals) = windows.counts_at(tally.second, empty) {
                totals.counts.add_without_arrivals(tally);
            }
            for flow in &tally.flows {
                for (&nanos, &sent) in flow.latency_ns.iter().zip(&flow.sent_second) {
                    if let Some(totals) = windows.counts_at(sent.min(tally.second), empty) {
                        totals.add_arrival(flow.flow as usize, nanos);
                    }
                }
            }
        }
    }

    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        let empty = || Totals::new(self.plan);
        for windows in self.by_length.values_mut() {
            if let Some(totals) = windows.counts_at(event.dated().as_secs(), empty) {
                totals.record(stream, event);
            }
        }
    }

    /// Judges the windows whose packets have had their time to arrive by `now`. With `is_end`, the
    /// run ends at `now`, and all windows are judged.
    pub fn judge_before(&mut self, now: Instant, is_end: bool, run: &Totals) -> Result<()> {
        while let Some(Closed { span, counts }) = self.close_next(now, is_end) {
            let counts = counts.unwrap_or_else(|| Totals::new(self.plan));
            let totals = Totals { since: span.start, routed_at: run.routed_at, ..counts };
            self.judge(span.end - span.start, now.min(span.end), &totals)?;
        }
        Ok(())
    }

    /// Closes one window that [`Self::judge_before`] is to judge. Shorter windows come first.
    fn close_next(&mut self, now: Instant, is_end: bool) -> Option<Closed<Totals>> {
        self.by_length.values_mut().find_map(|windows| {
            if !is_end {
                return windows.close_due(now.just_before());
            }
            windows.close_if(|span| {
                // The packets that are in flight at the end would outweigh the rest of a very short
                // last window.
                let is_first = span.start == Instant::ZERO;
                let least = if is_first { Duration::ZERO } else { (span.end - span.start) / 10 };
                span.start + least < now
            })
        })
    }

    /// Judges the window that `totals` count, which ends at `to`, by each `expect` whose windows
    /// have this `length`.
    fn judge(&mut self, length: Duration, to: Instant, totals: &Totals) -> Result<()> {
        let figures = json!(Summary::new(self.plan, totals, to, Status::Running, Host::blank()));
        for (path, bounds) in self.plan.expect.iter().filter(|it| it.1.every == Some(length)) {
            let figure = super::expect::figure(&figures, path).unwrap_or(&Value::Null);
            // Apps have no traffic during a fast-forward, so their part of the window may start
            // late.
            let is_late = path.starts_with("app_traffic.") && totals.since < self.apps_from;
            let is_skipped = is_late && to - self.apps_from < length / 10;
            // Part of a window cannot be held to the count of a whole one.
            let is_partial_count = figure.is_u64() && (is_late || to < totals.since + length);
            let bounds = Bounds { min: bounds.min.filter(|_| !is_partial_count), ..bounds.clone() };
            let is_unbounded = bounds.min.or(bounds.max).is_none() && bounds.equals.is_none();
            let Some(value) = figure.as_f64().filter(|_| !is_skipped && !is_unbounded) else {
                continue;
            };
            let from_s = totals.since.as_secs_f64();
            let to_s = to.as_secs_f64();
            let met = super::expect::meets(&bounds, figure);
            let outcome = self.outcomes.get_mut(&path[..]).expect("it has `every`");
            let is_worst = outcome.worst.is_none_or(|worst| {
                (!met, excess(&bounds, value)) > (outcome.failed > 0, excess(&bounds, worst.value))
            });
            if is_worst {
                outcome.worst = Some(Window { from_s, to_s, value });
            }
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
