//! `series.csv`: a row for each second of model time, written once all have reported it.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::v1::Tally;

use super::log::Log;
use super::totals::{Counts, FlowTotals, NetworkTotals};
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

const TRAFFIC: [&str; 5] = ["sent", "expected", "received", "lost", "latency_ms_mean"];
const NETWORK: [&str; 4] = ["l3_control_bits", "l2_control_bits", "airtime_s", "dropped"];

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

/// The cells under that header.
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

    pub fn finish(&mut self, reached: Instant) -> Result<()> {
        let last_open = self.open.last_key_value().map_or(0, |(second, _)| second + 1);
        self.write_before(last_open.max(reached.as_secs_f64().ceil() as u64))
    }
}
