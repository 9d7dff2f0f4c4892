//! `series.csv`: one row for each second of model time. A row is written once every process has
//! reported that second.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::v1::Tally;

use super::log::Log;
use super::totals::{Counts, FlowTotals, NetworkTotals};
use crate::topology::Plan;

/// The writer of `series.csv`.
pub struct Series<'a> {
    plan: &'a Plan,
    log: Log,
    /// The counts of the seconds that have no row yet.
    open: BTreeMap<u64, Counts>,
    /// The number of `host.` columns, which come last in each row.
    host_columns: usize,
    /// The values for the `host.` columns of rows that are not written yet, by second and column.
    samples: BTreeMap<(u64, usize), f64>,
    /// The first second that has no row yet.
    next: u64,
}

/// The columns for each flow, and for all flows together.
const TRAFFIC: [&str; 5] = ["sent", "expected", "received", "lost", "latency_ms_mean"];
/// The columns for each network.
const NETWORK: [&str; 4] = ["l3_control_bits", "l2_control_bits", "airtime_s", "dropped"];

/// The names of all columns except the `host.` columns.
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

/// Formats one second's counts as the cells of the columns that [`header`] names.
fn row(second: u64, counts: &Counts) -> Result<String> {
    let mut line = second.to_string();
    for flows in std::iter::once(&counts.flows[..]).chain(counts.flows.chunks(1)) {
        let sum = |figure: fn(&FlowTotals) -> u64| flows.iter().map(figure).sum::<u64>();
        let (received, lost) = (sum(|flow| flow.received), sum(|flow| flow.lost().total()));
        write!(
            line,
            ",{},{},{received},{lost},",
            sum(|flow| flow.sent),
            sum(|flow| flow.expected)
        )?;
        if received > 0 {
            let latency_ns: u128 = flows.iter().map(|flow| flow.latency_sum_ns).sum();
            write!(line, "{:.3}", latency_ns as f64 / received as f64 / 1e6)?;
        }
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
    pub fn new(plan: &'a Plan, mut log: Log, host_columns: Vec<String>) -> Result<Self> {
        log.line([header(plan), host_columns.clone()].concat().join(","))?;
        Ok(Self {
            plan,
            log,
            open: BTreeMap::new(),
            host_columns: host_columns.len(),
            samples: BTreeMap::new(),
            next: 0,
        })
    }

    /// Records a sample for the `host.` column with this index. A cell holds the highest of its
    /// samples, and is empty if it has none.
    pub fn sample(&mut self, second: u64, column: usize, value: f64) {
        let cell = self.samples.entry((second.max(self.next), column)).or_insert(value);
        *cell = cell.max(value);
    }

    /// Adds a tally to its second's row. If that row has been written already, the tally goes into
    /// the first unwritten row, so that each column still adds up to the run's total.
    pub fn add(&mut self, tally: &Tally) {
        self.open
            .entry(tally.second.max(self.next))
            .or_insert_with(|| Counts::new(self.plan))
            .add(tally);
    }

    /// Writes the rows of all seconds before `second`.
    pub fn write_before(&mut self, second: u64) -> Result<()> {
        while self.next < second {
            let counts = self.open.remove(&self.next).unwrap_or_else(|| Counts::new(self.plan));
            let mut line = row(self.next, &counts)?;
            for column in 0..self.host_columns {
                line.push(',');
                if let Some(value) = self.samples.remove(&(self.next, column)) {
                    line += &((value * 1e3).round() / 1e3).to_string();
                }
            }
            self.log.line(line)?;
            self.next += 1;
        }
        Ok(())
    }

    /// Writes all remaining rows, at least up to the model time `reached`.
    pub fn finish(&mut self, reached: Instant) -> Result<()> {
        let last_open = self.open.last_key_value().map_or(0, |(second, _)| second + 1);
        self.write_before(last_open.max(reached.as_secs_f64().ceil() as u64))
    }
}
