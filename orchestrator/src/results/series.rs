//! `series.csv`: a row for each second of model time, written once all have reported it.

use std::collections::BTreeMap;

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::v1::Tally;

use super::log::Log;
use super::totals::{Counts, FlowTotals};
use crate::topology::Plan;

pub struct Series<'a> {
    plan: &'a Plan,
    log: Log,
    open: BTreeMap<u64, Counts>,
    /// How many columns about the host follow, and the samples for them by second and column.
    host_columns: usize,
    samples: BTreeMap<(u64, usize), f64>,
    /// The first second that has no row yet.
    next: u64,
}

/// The columns for some flows together.
fn traffic(prefix: &str, flows: &[FlowTotals]) -> [(String, String); 5] {
    let sum = |figure: fn(&FlowTotals) -> u64| flows.iter().map(figure).sum::<u64>();
    let (received, latency_ns) =
        (sum(|flow| flow.received), flows.iter().map(|flow| flow.latency_sum_ns).sum::<u128>());
    let mean = if received > 0 {
        format!("{:.3}", latency_ns as f64 / received as f64 / 1e6)
    } else {
        String::new()
    };
    [
        ("sent", sum(|flow| flow.sent).to_string()),
        ("expected", sum(|flow| flow.expected).to_string()),
        ("received", received.to_string()),
        ("lost", sum(|flow| flow.lost().total()).to_string()),
        ("latency_ms_mean", mean),
    ]
    .map(|(name, value)| (format!("{prefix}{name}"), value))
}

/// Each column's name and value.
fn row(plan: &Plan, second: u64, counts: &Counts) -> (Vec<String>, Vec<String>) {
    let mut columns = vec![("time_s".to_owned(), second.to_string())];
    columns.extend(traffic("", &counts.flows));
    for (flow, counted) in plan.flows.iter().zip(counts.flows.chunks(1)) {
        columns.extend(traffic(&format!("flows.{}.", flow.name), counted));
    }
    for (network, counted) in plan.medium.networks.iter().zip(&counts.networks) {
        let figures = [
            ("l3_control_bits", (8 * counted.load.l3_bytes).to_string()),
            ("l2_control_bits", (8 * counted.load.l2_bytes).to_string()),
            ("airtime_s", (counted.load.airtime_ns as f64 / 1e9).to_string()),
            ("dropped", counted.dropped.total().to_string()),
        ];
        columns.extend(
            figures.map(|(name, value)| (format!("networks.{}.{name}", network.name), value)),
        );
    }
    columns.into_iter().unzip()
}

impl<'a> Series<'a> {
    pub fn new(plan: &'a Plan, mut log: Log, host_columns: Vec<String>) -> Result<Self> {
        log.line([row(plan, 0, &Counts::new(plan)).0, host_columns.clone()].concat().join(","))?;
        Ok(Self {
            plan,
            log,
            open: BTreeMap::new(),
            host_columns: host_columns.len(),
            samples: BTreeMap::new(),
            next: 0,
        })
    }

    /// A cell about the host has the highest of its samples, or is empty.
    pub fn sample(&mut self, second: u64, column: usize, value: f64) {
        let cell = self.samples.entry((second.max(self.next), column)).or_insert(value);
        *cell = cell.max(value);
    }

    /// A tally whose second has been written goes into the next row, so that columns still add up.
    pub fn add(&mut self, tally: &Tally) {
        self.open
            .entry(tally.second.max(self.next))
            .or_insert_with(|| Counts::new(self.plan))
            .add(tally);
    }

    pub fn write_before(&mut self, second: u64) -> Result<()> {
        while self.next < second {
            let counts = self.open.remove(&self.next).unwrap_or_else(|| Counts::new(self.plan));
            let mut line = row(self.plan, self.next, &counts).1.join(",");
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

    pub fn finish(&mut self, reached: Instant) -> Result<()> {
        let last_open = self.open.last_key_value().map_or(0, |(second, _)| second + 1);
        self.write_before(last_open.max(reached.as_secs_f64().ceil() as u64))
    }
}
