//! The applications' own figures, which a topology lists under `metrics`.
//!
//! Agents report StatsD datagrams and scrapes as text, and runners report the apps' output.
//! [`MetricSources`] turns those into a stream of [`Reading`]s, which the account adds up over the
//! run, over each window and over each second. Nothing here does I/O or reads a clock.

mod distribution;
mod exposition;
mod prometheus;
mod recent;
mod statsd;
#[cfg(test)]
mod tests;
mod totals;

use std::collections::{BTreeMap, BTreeSet};

use hoplab_node_agent::{MetricEndpoint, STATSD_PORT};
use hoplab_proto::contract::v1::{self, app_event};
use hoplab_proto::{Instant, NodeId};
use indexmap::IndexMap;

use super::app_lines::{Line, LineSplitter};
use crate::common::format::list_names;
use crate::common::suggest::is_near;
use crate::topology::{MetricPlan, MetricSource, Plan};
use exposition::{Exposed, Kind};
use prometheus::{ScrapeState, Starts};
pub use recent::RecentMetrics;
use statsd::StatsdState;
pub use totals::{AppMetric, MetricTotals, Reading};

/// The most StatsD names that no metric asks for that are kept, as hints for a misspelt one.
const MAX_OTHER_NAMES: usize = 200;
/// The most characters of a program's or an agent's text that a note quotes.
const MAX_QUOTED: usize = 100;

/// A reading, with whose it is and when it was made.
#[derive(Clone, Copy)]
pub struct MetricEvent {
    /// The metric's index in `plan.metrics`.
    pub metric: usize,
    pub node: NodeId,
    pub at: Instant,
    pub reading: Reading,
}

/// What is remembered of one metric between its inputs.
#[derive(Default)]
struct State {
    statsd: StatsdState,
    scrapes: BTreeMap<NodeId, ScrapeState>,
    /// Why an input that was meant for the metric gave no sample, if one did not.
    obstacle: Option<String>,
    /// The kind of scrape that `obstacle` comes from.
    clue: Clue,
}

impl State {
    /// Keeps a scrape's reason for giving no sample, unless an earlier scrape has said more.
    fn explain(&mut self, clue: Clue, obstacle: String) {
        if clue >= self.clue {
            self.clue = clue;
            self.obstacle = Some(obstacle);
        }
    }
}

/// The outcomes of a scrape, from the one that says least about a missing metric to the one that
/// says most.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Clue {
    /// Every server's port is closed before it has started.
    #[default]
    ClosedPort,
    ErrorAfterStop,
    Error,
    Answer,
}

/// Reads the metrics of a plan from what the agents and the runners report.
pub struct MetricSources<'a> {
    plan: &'a Plan,
    /// The state of each of `plan.metrics`.
    states: Vec<State>,
    /// The unfinished line of each app whose output a metric reads, by its index in `plan.apps`.
    lines: BTreeMap<usize, LineSplitter>,
    /// When each app last started, by its index in `plan.apps`.
    started_at: BTreeMap<usize, Instant>,
    other_names: BTreeSet<String>,
}

impl<'a> MetricSources<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let of_logs =
            plan.metrics.iter().filter(|it| matches!(it.source, MetricSource::Log { .. }));
        let apps = of_logs.flat_map(|metric| &metric.apps);
        Self {
            plan,
            states: plan.metrics.iter().map(|_| State::default()).collect(),
            lines: apps.map(|&app| (app, LineSplitter::default())).collect(),
            started_at: BTreeMap::new(),
            other_names: BTreeSet::new(),
        }
    }

    /// Reads an event of the app with this index in `plan.apps`.
    pub fn add_app(&mut self, app: usize, event: &v1::AppEvent, mut sink: impl FnMut(MetricEvent)) {
        if matches!(event.kind, Some(app_event::Kind::Started(_))) {
            let latest = self.started_at.entry(app).or_default();
            *latest = Instant::from_nanos(event.at_ns).max(*latest);
        }
        if let Some(splitter) = self.lines.get_mut(&app) {
            splitter.add(event, |line| read_line(self.plan, app, &line, &mut sink));
        }
    }

    /// Reads the lines that the apps have left unfinished at the end of the run.
    pub fn finish(&mut self, mut sink: impl FnMut(MetricEvent)) {
        for (&app, splitter) in &mut self.lines {
            if let Some(line) = splitter.cut() {
                read_line(self.plan, app, &line, &mut sink);
            }
        }
    }

    /// Reads what the agent of `node` has reported. All apps are told to stop at `run_end`.
    pub fn add_input(
        &mut self,
        node: NodeId,
        input: &v1::MetricInput,
        run_end: Instant,
        mut sink: impl FnMut(MetricEvent),
    ) {
        let at = Instant::from_nanos(input.at_ns);
        let mut sink = |metric, reading| sink(MetricEvent { metric, node, at, reading });
        self.add_statsd(node, input, &mut sink);
        let endpoints = &self.plan.nodes[node.index()].metrics.prometheus;
        for scrape in &input.scrapes {
            let Some(scraped) = endpoints.get(scrape.endpoint as usize) else { continue };
            for (index, metric) in self.plan.metrics.iter().enumerate() {
                if let MetricSource::Prometheus { name, endpoint } = &metric.source
                    && *endpoint == scraped.endpoint
                    && metric.is_read_on(node)
                {
                    let scraped = Scraped { node, at, name, endpoint, scrape };
                    self.add_scrape(index, scraped, run_end, |reading| sink(index, reading));
                }
            }
        }
    }

    fn add_statsd(
        &mut self,
        node: NodeId,
        input: &v1::MetricInput,
        mut sink: impl FnMut(usize, Reading),
    ) {
        let mut wanted = Vec::new();
        for (index, metric) in self.plan.metrics.iter().enumerate() {
            if let MetricSource::Statsd { name } = &metric.source
                && metric.is_read_on(node)
            {
                wanted.push((index, &name[..]));
                if input.dropped_datagrams > 0 {
                    sink(index, Reading::Dropped(input.dropped_datagrams));
                }
            }
        }
        let called = |name| wanted.iter().filter(move |it| it.1 == name).map(|it| it.0);
        let text = String::from_utf8_lossy(&input.statsd);
        for line in text.lines() {
            match hoplab_formats::statsd::parse(line) {
                Ok(None) => {}
                Ok(Some(line)) if called(line.name).next().is_none() => {
                    if self.other_names.len() < MAX_OTHER_NAMES {
                        self.other_names.insert(quoted(line.name));
                    }
                }
                Ok(Some(line)) => {
                    for index in called(line.name) {
                        let state = &mut self.states[index];
                        let mut labels = self.plan.metrics[index].labels.iter();
                        if labels.all(|(key, value)| line.has_tag(key, value)) {
                            state.statsd.read(node, &line, |reading| sink(index, reading));
                        } else if state.obstacle.is_none() {
                            state.obstacle = Some("its lines lacked the tags of `labels`".into());
                        }
                    }
                }
                Err(malformed) => {
                    // A line that names none of the metrics may have been meant for any of them.
                    let is_named = called(malformed.name).next().is_some();
                    for &(index, name) in &wanted {
                        if !is_named || name == malformed.name {
                            sink(index, Reading::Malformed);
                        }
                    }
                }
            }
        }
    }

    fn add_scrape(
        &mut self,
        index: usize,
        scraped: Scraped,
        run_end: Instant,
        mut sink: impl FnMut(Reading),
    ) {
        let Scraped { node, at, name, endpoint, scrape } = scraped;
        let metric = &self.plan.metrics[index];
        let state = &mut self.states[index];
        let scrapes = state.scrapes.entry(node).or_default();
        let place = || format!("port {} of {}", endpoint.port, self.plan.name_of(node));
        let apps = || metric.apps.iter().filter(|&&app| self.plan.apps[app].node == node);

        if !scrape.error.is_empty() {
            // A server that has yet to start has not failed. Nor has one whose time is over, which
            // hoplab itself may have stopped in the middle of its answer.
            let last_stop = apps().map(|&app| self.plan.apps[app].settings.stop).max();
            let stop = last_stop.unwrap_or(Instant::NEVER).min(run_end);
            let is_over = Instant::from_nanos(scrape.ended_ns) >= stop;
            let has_answered = scrapes.fail(scrape.is_refused);
            if has_answered && !is_over {
                sink(Reading::FailedScrape);
            }
            let clue = if scrape.is_refused {
                Clue::ClosedPort
            } else if is_over {
                Clue::ErrorAfterStop
            } else {
                Clue::Error
            };
            state.explain(clue, format!("at {}, {}", place(), quoted(&scrape.error)));
            return;
        }

        let starts = Starts {
            latest: apps().filter_map(|app| self.started_at.get(app)).max().copied(),
            of_all: apps().map(|app| self.started_at.get(app).copied()).min().flatten(),
        };
        scrapes.begin_answer(at, &scrape.text, starts);
        let Exposed { kind, mut samples, malformed } =
            Exposed::find(&scrape.text, name, &metric.labels);
        for _ in 0..malformed {
            sink(Reading::Malformed);
        }
        let obstacle = match kind {
            Kind::Summary if !metric.labels.contains_key("quantile") => {
                // Statistics over a mixture of quantiles would mean nothing.
                samples.clear();
                format!("`{name}` is a summary, so `labels` must choose a `quantile`")
            }
            Kind::Histogram if !samples.is_empty() => "its histogram stayed empty".into(),
            _ if metric.labels.is_empty() => format!("{} does not serve `{name}`", place()),
            _ => format!("{} serves no `{name}` with those `labels`", place()),
        };
        scrapes.read(kind, samples, sink);
        state.explain(Clue::Answer, obstacle);
    }

    /// The figures of each metric over the run so far, with a note on what did not arrive.
    pub fn summary(&self, totals: &[MetricTotals]) -> IndexMap<String, AppMetric> {
        let mut summary = figures(self.plan, totals);
        for (index, figures) in summary.values_mut().enumerate() {
            let metric = &self.plan.metrics[index];
            let silent = metric.nodes.iter().filter(|node| !totals[index].nodes.contains(node));
            let silent = Vec::from_iter(silent.map(|&node| self.plan.name_of(node).to_owned()));
            if figures.count == 0 && figures.malformed > 0 {
                figures.note = Some("only malformed lines came".into());
            } else if figures.count == 0 {
                let obstacle = self.states[index].obstacle.clone();
                figures.note = Some(obstacle.unwrap_or_else(|| self.explain_silence(metric)));
            } else if metric.is_selective && !silent.is_empty() {
                figures.note = Some(format!("nothing came from {}", list_names(&silent)));
            }
        }
        summary
    }

    /// Says why a metric has no samples, if no input was meant for it.
    fn explain_silence(&self, metric: &MetricPlan) -> String {
        match &metric.source {
            MetricSource::Log { .. } => "no line of its apps' output matched".into(),
            MetricSource::Prometheus { .. } => "no scrape has ended".into(),
            MetricSource::Statsd { name } => {
                let mut others = Vec::from_iter(self.other_names.iter().cloned());
                // A client often adds a prefix, so the likeliest names come first.
                others.sort_by_key(|other| (!other.ends_with(name), !is_near(name, other)));
                let text = format!("no `{name}` came to port {STATSD_PORT} of its nodes");
                match others.is_empty() {
                    true => text,
                    false => format!("{text}; the lab's other names are {}", list_names(&others)),
                }
            }
        }
    }
}

/// One scrape, as it concerns the Prometheus metric `name`.
struct Scraped<'a> {
    node: NodeId,
    at: Instant,
    name: &'a str,
    endpoint: &'a MetricEndpoint,
    scrape: &'a v1::Scrape,
}

/// The figures of each of the plan's metrics, by its name.
pub fn figures(plan: &Plan, totals: &[MetricTotals]) -> IndexMap<String, AppMetric> {
    let metrics = plan.metrics.iter().zip(totals);
    metrics.map(|(metric, totals)| (metric.name.clone(), totals.figures())).collect()
}

/// Matches one line of an app's output against the pattern of each metric that reads the app.
fn read_line(plan: &Plan, app: usize, line: &Line, sink: &mut impl FnMut(MetricEvent)) {
    let text = line.text();
    for (index, metric) in plan.metrics.iter().enumerate() {
        let MetricSource::Log { pattern } = &metric.source else { continue };
        if metric.apps.binary_search(&app).is_err() || !pattern.is_match(&text) {
            continue;
        }
        // The whole match counts as a group too.
        let reading = if pattern.captures_len() == 1 {
            Reading::Increase(1.0)
        } else {
            let group = pattern.captures(&text).and_then(|groups| groups.get(1));
            let value = group.and_then(|group| group.as_str().trim().parse().ok());
            value.map_or(Reading::Malformed, Reading::Value)
        };
        sink(MetricEvent { metric: index, node: plan.apps[app].node, at: line.at, reading });
    }
}

/// Makes another process's text short, and safe to show in a terminal.
fn quoted(text: &str) -> String {
    let printable = |c: char| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c };
    text.chars().take(MAX_QUOTED).map(printable).collect()
}
