//! `series.csv`: one row for each second of model time. A row is written once every process has
//! reported that second.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::Result;
use hoplab_proto::contract::v1::{ProgramUsage, Tally, Usage};
use hoplab_proto::{Duration, Instant};

use super::log::Log;
use super::metrics::{AppMetric, MetricEvent};
use super::packet_event::{PacketEvent, Stream};
use super::periods::{Closed, Periods};
use super::totals::{Counts, FlowTotals, NetworkTotals};
use crate::topology::Plan;

/// The clock that drives a run. Only a real-time run records lateness and the usage of each
/// process.
pub enum Clock {
    /// Virtual time, as under `hoplab sim`.
    Virtual,
    /// Real time. Holds a label for each child process, such as `emulator` or `nodes.hq`, which
    /// names that child's columns in `series.csv`.
    Host(Vec<String>),
}

/// The columns that each app has.
const PROGRAM: [&str; 3] = ["cpu_s", "memory_mib", "descriptors"];
/// The columns that each process has, and that all processes have together.
const USAGE: [&str; 2] = ["cpu_s", "pss_mib"];

impl Clock {
    /// The names of the columns that hold samples: lateness first, then `USAGE` for all processes
    /// together, for the orchestrator and for each child, and last `PROGRAM` for each app.
    fn columns(&self, plan: &Plan) -> Vec<String> {
        let Self::Host(children) = self else { return Vec::new() };
        let owners = ["host".into(), "host.orchestrator".into()]
            .into_iter()
            .chain(children.iter().map(|label| format!("host.{label}")));
        let usage =
            owners.flat_map(|owner: String| USAGE.map(|figure| format!("{owner}.{figure}")));
        let programs = plan.apps.iter().flat_map(|app| {
            PROGRAM.map(|figure| format!("apps.{}.{}.{figure}", plan.name_of(app.node), app.name))
        });
        std::iter::once("host.lateness_ms_max".into()).chain(usage).chain(programs).collect()
    }
}

/// The writer of `series.csv`.
pub struct Series<'a> {
    plan: &'a Plan,
    log: Log,
    /// The counts of the seconds that have no row yet.
    seconds: Periods<Counts>,
    /// The number of columns that hold samples. They follow the networks' columns.
    host_columns: usize,
    /// The samples for the rows that are not written yet, by second and column.
    samples: BTreeMap<(u64, usize), f64>,
    /// The number of measures that have columns.
    measures: usize,
}

/// The columns for each flow, and for all flows together.
const TRAFFIC: [&str; 5] = ["sent", "expected", "received", "lost", "latency_ms_mean"];
/// The columns for each network.
const NETWORK: [&str; 4] = ["l3_control_bits", "l2_control_bits", "airtime_s", "dropped"];

/// The names of the columns of the flows and the networks.
fn header(plan: &Plan) -> Vec<String> {
    let flows = plan
        .flows
        .iter()
        .flat_map(|flow| TRAFFIC.map(|name| format!("flows.{}.{name}", flow.name)));
    let networks = plan
        .medium
        .networks
        .iter()
        .flat_map(|network| NETWORK.map(|name| format!("networks.{}.{name}", network.name)));
    ["time_s"].into_iter().chain(TRAFFIC).map(String::from).chain(flows).chain(networks).collect()
}

/// The names of the columns of the applications' traffic, which follow the samples.
fn app_header(plan: &Plan) -> Vec<String> {
    let measures = plan.measures.iter().filter(|_| plan.has_kernels());
    let names = TRAFFIC.iter().chain(&["bytes", "retransmissions"]);
    measures
        .flat_map(|measure| {
            names.clone().map(|name| format!("app_traffic.{}.{name}", measure.name))
        })
        .collect()
}

/// The names of the metrics' columns, which come last in each row.
fn metric_header(plan: &Plan) -> Vec<String> {
    let names = plan.metrics.iter().map(|metric| &metric.name);
    names.flat_map(|name| AppMetric::KEYS.map(|key| format!("metrics.{name}.{key}"))).collect()
}

/// Appends the `TRAFFIC` cells of some flows together.
fn write_traffic(line: &mut String, flows: &[FlowTotals]) -> std::fmt::Result {
    let sum = |figure: fn(&FlowTotals) -> u64| flows.iter().map(figure).sum::<u64>();
    let received = sum(|flow| flow.received);
    let lost: i64 = flows.iter().map(FlowTotals::lost).sum();
    write!(line, ",{},{},{received},{lost},", sum(|flow| flow.sent), sum(|flow| flow.expected))?;
    if received > 0 {
        let latency_ns: u128 = flows.iter().map(|flow| flow.latency_sum_ns).sum();
        write!(line, "{:.3}", latency_ns as f64 / received as f64 / 1e6)?;
    }
    Ok(())
}

/// Formats one second's counts as the cells of the columns that [`header`] names.
fn row(second: u64, counts: &Counts) -> Result<String> {
    let mut line = second.to_string();
    for flows in std::iter::once(&counts.flows[..]).chain(counts.flows.chunks(1)) {
        write_traffic(&mut line, flows)?;
    }
    for NetworkTotals { load, dropped } in &counts.networks {
        write!(
            line,
            ",{},{},{},{}",
            8 * load.l3_bytes,
            8 * load.l2_bytes,
            load.airtime_ns as f64 / 1e9,
            dropped.total()
        )?;
    }
    Ok(line)
}

impl<'a> Series<'a> {
    pub fn new(plan: &'a Plan, mut log: Log, clock: &Clock) -> Result<Self> {
        let host_columns = clock.columns(plan);
        let names = [header(plan), host_columns.clone(), app_header(plan), metric_header(plan)];
        log.line(names.concat().join(","))?;
        Ok(Self {
            plan,
            log,
            seconds: Periods::new(Duration::from_secs(1), Duration::ZERO),
            host_columns: host_columns.len(),
            samples: BTreeMap::new(),
            measures: if plan.has_kernels() { plan.measures.len() } else { 0 },
        })
    }

    /// Records the worst lateness that was reported in `second`.
    pub fn sample_lateness(&mut self, second: u64, millis: f64) {
        self.sample(second, 0, millis);
    }

    /// Records one set of `USAGE` columns. `owner` is 0 for all processes together, 1 for the
    /// orchestrator, and 2 onwards for the children.
    pub fn sample_usage(&mut self, now: Instant, owner: usize, usage: Usage) {
        for (column, value) in [usage.cpu_s, usage.pss_kib as f64 / 1024.0].into_iter().enumerate()
        {
            self.sample(now.as_secs(), 1 + owner * USAGE.len() + column, value);
        }
    }

    /// Records the `PROGRAM` columns of the app with this index in `plan.apps`.
    pub fn sample_program(&mut self, now: Instant, app: usize, usage: ProgramUsage) {
        let first = self.host_columns - (self.plan.apps.len() - app) * PROGRAM.len();
        let values = [usage.cpu_s, usage.memory_kib as f64 / 1024.0, usage.descriptors as f64];
        for (column, value) in (first..).zip(values) {
            self.sample(now.as_secs(), column, value);
        }
    }

    /// A cell holds the highest of its samples, and is empty if it has none.
    fn sample(&mut self, second: u64, column: usize, value: f64) {
        let second = second.max(self.seconds.first_open().start.as_secs());
        let cell = self.samples.entry((second, column)).or_insert(value);
        *cell = cell.max(value);
    }

    /// Adds a tally's load to its second's row. If that row has been written already, the load goes
    /// into the first unwritten row, so that each column still adds up to the run's total.
    pub fn add_load(&mut self, tally: &Tally) {
        self.counts(Instant::from_secs(tally.second)).add_load(tally);
    }

    /// Adds what has happened to some packets, as [`Self::add_load`] adds a load.
    pub fn record(&mut self, stream: Stream, event: &PacketEvent) {
        self.counts(event.at).record(stream, event);
    }

    /// Adds a metric's reading, as [`Self::add_load`] adds a load.
    pub fn record_metric(&mut self, event: &MetricEvent) {
        self.counts(event.at).record_metric(event);
    }

    /// The start of the first second that has no row yet.
    pub fn written_until(&self) -> Instant {
        self.seconds.first_open().start
    }

    fn counts(&mut self, at: Instant) -> &mut Counts {
        self.seconds.counts_at(at, || Counts::new(self.plan))
    }

    /// Writes the rows of all seconds before `second`.
    pub fn write_before(&mut self, second: u64) -> Result<()> {
        while let Some(Closed { span, counts }) = self.seconds.close_due(Instant::from_secs(second))
        {
            let counts = counts.unwrap_or_else(|| Counts::new(self.plan));
            let second = span.start.as_secs();
            let mut line = row(second, &counts)?;
            for column in 0..self.host_columns {
                line.push(',');
                if let Some(value) = self.samples.remove(&(second, column)) {
                    line += &((value * 1e3).round() / 1e3).to_string();
                }
            }
            for measure in &counts.measures[..self.measures] {
                write_traffic(&mut line, std::slice::from_ref(measure))?;
                write!(line, ",{},{}", measure.payload_bytes, measure.tcp.retransmissions)?;
            }
            for figure in counts.metrics.iter().flat_map(|metric| metric.figures().figures()) {
                line.push(',');
                // A number of any size is short in JSON's notation.
                let text = figure.map(|figure| serde_json::json!(figure).to_string());
                line += text.unwrap_or_default().trim_end_matches(".0");
            }
            self.log.line(line)?;
        }
        Ok(())
    }

    /// Writes all remaining rows, at least up to the model time `reached`.
    pub fn finish(&mut self, reached: Instant) -> Result<()> {
        let last_open = self.seconds.open().next_back().map_or(0, |(start, _)| start.as_secs() + 1);
        self.write_before(last_open.max(reached.as_secs_f64().ceil() as u64))
    }
}
