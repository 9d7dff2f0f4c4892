//! Measures the time from the end of each fault until the network is routed again, and writes
//! `recovery.csv`.
//!
//! The runtimes examine the routing tables whenever [`RecoveryMeter::wants_check`] asks them to. An
//! on-demand router's table does not say whether it would find a route, so nothing is measured
//! then.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use anyhow::Result;
use hoplab_proto::{Duration, Instant};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::directory::Directory;
use super::histogram::LatencyHistogram;
use super::log::Log;
use crate::topology::Plan;

const FILE: &str = "recovery.csv";
/// The lines of `events.jsonl` that end a fault.
const FAULT_ENDS: [&str; 5] =
    ["fault_over", "restore", "node_up", "reboot_over", "agent_restarted"];
/// The most faults that wait for the network to be routed. Beyond that, an old one counts as
/// unrecovered.
const MAX_WAITING: usize = 1_000;
const MIN_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// How long the network took to be routed again, after the end of each fault.
#[derive(Serialize, Deserialize, Clone, Copy, Default, Debug)]
#[non_exhaustive]
pub struct Recovery {
    /// The number of faults that have ended.
    pub faults: u64,
    /// The median time from a fault's end until the network was routed, in seconds. A fault without
    /// a recovery counts with the time until the run's end. `None` if no time has been measured.
    pub p50_s: Option<f64>,
    /// The longest such time, in seconds.
    pub max_s: Option<f64>,
    /// The number of faults after whose end the network has not been routed again.
    pub unrecovered: u64,
    /// The number of faults whose recovery could not be measured, because a node routes on demand.
    #[serde(default)]
    pub unmeasured: u64,
}

pub struct RecoveryMeter {
    /// When each fault ended that the network has not recovered from, and what kind of fault it
    /// was.
    waiting: VecDeque<(Instant, String)>,
    is_measurable: bool,
    /// The names of the nodes whose routers are apps.
    external_nodes: BTreeSet<String>,
    faults: u64,
    recovered: u64,
    times: LatencyHistogram,
    last_check: Instant,
    log: Log,
}

impl RecoveryMeter {
    pub fn new(plan: &Plan, directory: &Directory) -> Result<Self> {
        let external = plan.nodes.iter().filter(|node| node.routing.is_external());
        Ok(Self {
            waiting: VecDeque::new(),
            external_nodes: external.map(|node| node.name.clone()).collect(),
            is_measurable: !plan.routes_on_demand(),
            faults: 0,
            recovered: 0,
            times: LatencyHistogram::default(),
            last_check: Instant::ZERO,
            log: directory.table(FILE, "time_s,fault,recovery_s")?,
        })
    }

    /// Starts to wait for the network if this line of `events.jsonl` ends a fault.
    pub fn add_event(&mut self, at: Instant, event: &str, details: &Value) -> Result<()> {
        if !FAULT_ENDS.contains(&event) {
            return Ok(());
        }
        // The fault of an app is none of the network's, unless the app may be its node's router.
        let node = details["nodes"][0].as_str().unwrap_or_default();
        if details["app"].is_string() && !self.external_nodes.contains(node) {
            return Ok(());
        }
        self.faults += 1;
        let fault = details["kind"].as_str().unwrap_or(event);
        if !self.is_measurable {
            return self.log.row(&(at.as_secs_f64(), fault, ""));
        }
        self.waiting.push_back((at, fault.into()));
        if self.waiting.len() > MAX_WAITING {
            // The first fault stays, because its time will be the longest.
            self.give_up(1..2, at)?;
        }
        Ok(())
    }

    /// Whether the routing tables should be examined at `now`. A check takes time, so the interval
    /// between checks grows to a tenth of the time since the last fault's end.
    pub fn wants_check(&self, now: Instant) -> bool {
        self.waiting.back().is_some_and(|&(ended, _)| {
            ended <= now && self.last_check + MIN_CHECK_INTERVAL.max((now - ended) / 10) <= now
        })
    }

    /// Records the result of a check that began at `at`.
    pub fn add_check(&mut self, at: Instant, is_routed: bool) -> Result<()> {
        self.last_check = at;
        while let Some((ended, fault)) = self.waiting.pop_front_if(|it| is_routed && it.0 <= at) {
            self.recovered += 1;
            self.times.record((at - ended).as_nanos());
            self.log.row(&(ended.as_secs_f64(), fault, (at - ended).as_secs_f64()))?;
        }
        Ok(())
    }

    /// Counts the faults that the network has not recovered from by the `end` of the run.
    pub fn finish(&mut self, end: Instant) -> Result<()> {
        self.give_up(0..self.waiting.len(), end)
    }

    /// Stops waiting for some faults. Their recovery has taken until `now` at least.
    fn give_up(&mut self, indices: Range<usize>, now: Instant) -> Result<()> {
        for (ended, fault) in self.waiting.drain(indices) {
            self.times.record((now - ended).as_nanos());
            self.log.row(&(ended.as_secs_f64(), fault, ""))?;
        }
        Ok(())
    }

    pub fn summary(&self) -> Recovery {
        let times = self.times.quantiles();
        let seconds = |millis: f64| millis.round() / 1e3;
        let unmeasured = if self.is_measurable { 0 } else { self.faults };
        Recovery {
            faults: self.faults,
            p50_s: times.p50.map(seconds),
            max_s: times.max.map(seconds),
            unrecovered: self.faults - self.recovered - unmeasured,
            unmeasured,
        }
    }
}
