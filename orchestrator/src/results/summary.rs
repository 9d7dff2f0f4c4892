//! `summary.json`. `docs/metrics.md` defines each figure.

use std::path::Path;

use hoplab_proto::Instant;
use hoplab_proto::v1::Cause;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::apps::{self, AppRecords};
use super::directory::Directory;
use super::histogram::{LatencyHistogram, Quantiles};
use super::totals::{Drops, Totals};
use crate::error::InputError;
use crate::topology::{Bounds, Mode, Plan};

/// The version of the run directory's format.
const FORMAT: u32 = 1;
/// The losses of broadcasts and multicasts, which have no one cause.
pub const NOT_REACHED: &str = "not_reached";

#[derive(Serialize, Deserialize, Clone, Copy, PartialEq, Debug)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    Running,
    Completed,
    Interrupted,
    Failed,
}

#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    pub format: u32,
    pub name: String,
    pub seed: u64,
    pub nodes: usize,
    pub duration_s: f64,
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    pub traffic: Flow,
    pub flows: IndexMap<String, Flow>,
    pub networks: IndexMap<String, Network>,
    pub dropped: IndexMap<String, u64>,
    #[serde(default)]
    pub apps: AppRecords,
    pub expect: Vec<Verdict>,
    pub host: Host,
}

#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Flow {
    pub sent: u64,
    pub expected: u64,
    pub received: u64,
    pub pdr: Option<f64>,
    pub goodput_bps: f64,
    pub latency_ms: Quantiles,
    pub lost: IndexMap<String, u64>,
}

#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Network {
    pub l3_control_bps: ControlRates,
    pub l3_control_packets_per_s: f64,
    pub l3_control_load: f64,
    pub l2_control_bps: f64,
    pub tx_per_data_packet: f64,
    pub airtime_used: f64,
    pub dropped: IndexMap<String, u64>,
}

impl Network {
    /// Its control traffic by kind, in bits a second.
    pub(crate) fn overhead(&self) -> [(&'static str, f64); 4] {
        let ControlRates { hello, tc, total } = self.l3_control_bps;
        let other = Some(total - hello - tc).filter(|&rest| rest > total * 1e-9).unwrap_or(0.0);
        [
            ("hello", hello),
            ("tc", tc),
            ("other_routing", other),
            ("link_layer", self.l2_control_bps),
        ]
    }
}

#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct ControlRates {
    pub hello: f64,
    pub tc: f64,
    pub total: f64,
}

/// Whether a figure met its `expect`. The figure itself stands at `path`.
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    pub path: String,
    pub bounds: Bounds,
    pub met: bool,
}

/// All that depends on the machine.
#[derive(Serialize, Deserialize, Clone, Default, Debug)]
#[non_exhaustive]
pub struct Host {
    pub runtime: String,
    pub speed: Option<f64>,
    pub processes: usize,
    pub startup_s: f64,
    pub wall_s: f64,
    pub cpu_s: f64,
    pub peak_pss_mib: f64,
    pub lateness_ms: Quantiles,
    pub uplink_lateness_ms: Quantiles,
    pub kept_up: bool,
    #[serde(default)]
    pub memory_growth: Option<f64>,
    #[serde(default)]
    pub late: Vec<Stall>,
    #[serde(default)]
    pub times_late: u64,
    #[serde(default)]
    pub refused: IndexMap<String, u64>,
}

/// A stretch of model time in which the host was very late, and by how much at worst.
#[derive(Serialize, Deserialize, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stall {
    pub from_s: f64,
    pub to_s: f64,
    pub by_ms: f64,
}

impl Host {
    /// One of which nothing has been measured, with every key that a real one has.
    pub(crate) fn blank() -> Self {
        Self {
            refused: hoplab_proto::v1::refusal::Reason::all()
                .map(|reason| (reason.key(), 0))
                .collect(),
            ..Self::default()
        }
    }
}

/// A quotient that is zero where there is nothing to divide by.
fn per(amount: f64, base: f64) -> f64 {
    if base > 0.0 { amount / base } else { 0.0 }
}

fn by_cause(count: impl Fn(Cause) -> u64) -> IndexMap<String, u64> {
    Cause::all().map(|cause| (cause.key(), count(cause))).collect()
}

impl Summary {
    /// The summary in a run directory, of this release or an earlier one.
    pub fn read(directory: &Path) -> Result<Self, InputError> {
        let path = directory.join("summary.json");
        let cannot = |why: &dyn std::fmt::Display| {
            InputError::new(format!("cannot read {}: {why}", path.display()))
        };
        let bytes = std::fs::read(&path).map_err(|error| cannot(&error))?;
        let value: serde_json::Value =
            serde_json::from_slice(&bytes).map_err(|error| cannot(&error))?;
        match value["format"].as_u64() {
            Some(format) if format > FORMAT.into() => {
                Err(cannot(&format!("its format {format} is of a later hoplab"))
                    .help("upgrade hoplab"))
            }
            _ => serde_json::from_value(value).map_err(|error| cannot(&error)),
        }
    }
    /// The same for a run whose orchestrator has gone, which has failed if it did not say otherwise.
    pub(crate) fn read_ended(directory: &Path) -> anyhow::Result<Self> {
        let mut summary = Self::read(directory)?;
        if summary.status == Status::Running {
            (summary.status, summary.error) =
                (Status::Failed, Some("the orchestrator died".into()));
            Directory::existing(directory.into())
                .replace("summary.json", serde_json::to_string_pretty(&summary)? + "\n")?;
        }
        Ok(summary)
    }

    /// The figures of a run that has got as far as `reached`.
    pub(crate) fn new(
        plan: &Plan,
        totals: &Totals,
        reached: Instant,
        status: Status,
        host: Host,
    ) -> Self {
        let flows = plan
            .flows
            .iter()
            .enumerate()
            .map(|(n, flow)| (flow.name.clone(), Flow::of(plan, totals, &[n], reached)));
        let traffic = Flow::of(plan, totals, &Vec::from_iter(0..plan.flows.len()), reached);
        let seconds = reached.as_secs_f64();
        let bps = |bytes: u64| per(8.0 * bytes as f64, seconds);
        let dropped = |drops: &Drops| by_cause(|cause| drops.of(cause));
        let networks =
            plan.medium.networks.iter().zip(&totals.counts.networks).map(|(config, counted)| {
                let load = &counted.load;
                let network = Network {
                    l3_control_bps: ControlRates {
                        hello: bps(load.l3_hello_bytes),
                        tc: bps(load.l3_tc_bytes),
                        total: bps(load.l3_bytes),
                    },
                    l3_control_packets_per_s: per(load.l3_packets as f64, seconds),
                    l3_control_load: per(
                        bps(load.l3_bytes + load.l3_relayed_bytes),
                        config.user_rate().0,
                    ),
                    l2_control_bps: bps(load.l2_bytes),
                    tx_per_data_packet: per(load.data_transmissions as f64, traffic.sent as f64),
                    airtime_used: per(load.airtime_ns as f64, reached.as_nanos() as f64),
                    dropped: dropped(&counted.dropped),
                };
                (config.name.clone(), network)
            });
        Self {
            format: FORMAT,
            name: plan.name.clone(),
            seed: plan.medium.seed.0,
            nodes: plan.nodes.len(),
            duration_s: seconds,
            status,
            error: None,
            flows: flows.collect(),
            networks: networks.collect(),
            traffic,
            dropped: dropped(&totals.counts.dropped),
            apps: apps::blank(plan),
            expect: Vec::new(),
            host,
        }
    }
}

impl Flow {
    /// The flows with these numbers, together.
    fn of(plan: &Plan, totals: &Totals, numbers: &[usize], reached: Instant) -> Self {
        let flows = || numbers.iter().map(|&n| (&plan.flows[n], &totals.counts.flows[n]));
        let mut latency = LatencyHistogram::default();
        numbers.iter().for_each(|&n| latency.add(&totals.latencies[n]));
        let (expected, received) = (flows().map(|flow| flow.1.expected).sum(), latency.count());

        let bits: f64 =
            flows().map(|(flow, counted)| 8.0 * flow.size.0 as f64 * counted.received as f64).sum();
        let start = flows().map(|flow| flow.0.start).min().unwrap_or_default();
        let stop = flows().map(|flow| flow.0.stop).max().unwrap_or_default().min(reached);

        let mut lost = by_cause(|cause| flows().map(|flow| flow.1.lost().of(cause)).sum());
        let floods = flows().filter(|flow| flow.0.mode != Mode::Unicast);
        lost.insert(
            NOT_REACHED.into(),
            floods.map(|(_, counted)| counted.expected.saturating_sub(counted.received)).sum(),
        );
        Self {
            sent: flows().map(|flow| flow.1.sent).sum(),
            expected,
            received,
            pdr: (expected > 0).then(|| received as f64 / expected as f64),
            goodput_bps: per(bits, (stop - start).as_secs_f64()),
            latency_ms: latency.quantiles(),
            lost,
        }
    }
}
