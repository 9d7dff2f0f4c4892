//! The types of `summary.json`, and the arithmetic that turns a run's counters into its figures.
//! `docs/reference/metrics.md` is the user's reference for each figure.

use std::path::Path;

use hoplab_proto::Instant;
use hoplab_proto::contract::v1::Cause;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::apps::{self, AppRecords};
use super::directory::Directory;
use super::histogram::{LatencyHistogram, Quantiles};
use super::host::Host;
use super::metrics::{self, AppMetric};
use super::outages::Outages;
use super::packet_event::TcpCounts;
use super::packets::{Conversations, Devices};
use super::recovery::Recovery;
use super::totals::{Drops, FlowTotals, Totals};
use crate::error::InputError;
use crate::topology::{Bounds, Plan};

/// The version of the run directory's format that this release writes, and the newest it can read.
const FORMAT: u32 = 1;

/// Whether a run is still going, or how it ended.
#[derive(Serialize, Deserialize, Clone, Copy, PartialEq, Debug)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// The run is still going, so the figures are those so far.
    Running,
    /// The run reached the end of its `duration`.
    Completed,
    /// The run was stopped before its end, for example by Ctrl-C.
    Interrupted,
    /// The run broke off because of an error, which [`Summary::error`] describes.
    Failed,
}

/// The results of one run: the contents of `summary.json` in its run directory.
///
/// In virtual time, one topology and seed always give the same summary, except for
/// [`host`](Self::host).
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the run directory's format, currently 1.
    pub format: u32,
    /// The topology's name.
    pub name: String,
    /// The seed from which all of the run's random numbers were derived.
    pub seed: u64,
    /// The number of nodes in the topology.
    pub nodes: usize,
    /// How far model time got, in seconds.
    pub duration_s: f64,
    /// Whether the run is still going, or how it ended.
    pub status: Status,
    /// What went wrong, if the status is [`Status::Failed`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The figures of all built-in flows together.
    pub traffic: Flow,
    /// The figures of each built-in flow, by its name under `traffic` in the topology.
    pub flows: IndexMap<String, Flow>,
    /// The figures of the applications' packets: under `all`, and under each name in the topology's
    /// `measure`. Empty in a run of the first release.
    #[serde(default)]
    pub app_traffic: IndexMap<String, AppTraffic>,
    /// The figures that the applications themselves report, by their names under `metrics` in the
    /// topology.
    #[serde(default)]
    pub metrics: IndexMap<String, AppMetric>,
    /// The applications' most notable conversations.
    #[serde(default)]
    pub conversations: Conversations,
    /// The comparison of hoplab's count of packets with that of the nodes' own network devices.
    #[serde(default)]
    pub devices: Devices,
    /// The figures of each network, by its name.
    pub networks: IndexMap<String, Network>,
    /// The number of dropped packets by cause, such as `queue_full`. Control packets count too.
    pub dropped: IndexMap<String, u64>,
    /// The record of each app, by the node's name and then by the app's name.
    #[serde(default)]
    pub apps: AppRecords,
    /// How long the network took to be routed again after faults.
    #[serde(default)]
    pub recovery: Recovery,
    /// The periods in which some traffic did not get through.
    #[serde(default)]
    pub outages: Outages,
    /// A verdict on each entry of the topology's `expect`. Empty unless the run completed.
    pub expect: Vec<Verdict>,
    /// The figures that depend on the machine, such as CPU time and lateness.
    pub host: Host,
}

/// The delivery and latency of one built-in flow, or of all flows together.
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Flow {
    /// The number of packets that the senders generated.
    pub sent: u64,
    /// The number of deliveries that were intended: one for each receiver of each packet.
    pub expected: u64,
    /// The number of packets that arrived at an intended receiver, not counting duplicates.
    pub received: u64,
    /// The packet delivery ratio, `received / expected`. `None` if nothing was expected.
    pub pdr: Option<f64>,
    /// The payload received, in bit/s, over the time from the flow's `start` to its `stop` or to
    /// the end of the run.
    pub goodput_bps: f64,
    /// The one-way latency of the received packets, in milliseconds of model time.
    pub latency_ms: Quantiles,
    /// The number of lost packets by cause, such as `no_route`. The receivers that a broadcast or a
    /// multicast missed count as `not_reached`.
    ///
    /// Once a run has ended in an orderly way, `expected` equals `received` plus all of these
    /// counts.
    pub lost: IndexMap<String, u64>,
    /// The number of lost unicast packets by the node that held them, for each node that lost any.
    /// `None` in a run of 0.1.1 or earlier, and within an [`AppTraffic`], which has its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost_at: Option<IndexMap<String, u64>>,
}

/// The delivery and latency of the applications' packets, or of a part of them.
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct AppTraffic {
    /// The figures that a built-in flow has too. Goodput is over the time from the first packet's
    /// sending to the last packet's arrival, or one second if that is longer.
    #[serde(flatten)]
    pub flow: Flow,
    /// The payload received, in bytes.
    pub bytes: u64,
    /// What the TCP packets show.
    pub tcp: TcpCounts,
    /// The number of lost unicast packets by the node that held them, for each node that lost any.
    pub lost_at: IndexMap<String, u64>,
    /// The number of packets that reached a node on which nothing was listening, or that no
    /// socket took for another reason. A unicast packet of these also counts as lost, and not as
    /// received.
    #[serde(default)]
    pub unread: u64,
    /// How many of the lost packets only a sender's kernel has counted. hoplab cannot know what
    /// they were, so they count in each measure in which that node has sent anything.
    #[serde(default)]
    pub unidentified: u64,
}

/// The control overhead, load and drops of one network. Rates are means over the whole run,
/// including its start.
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Network {
    /// The rate of the routing packets that all layer-3 routers handed to this network, including
    /// forwarded packets.
    pub l3_control_bps: ControlRates,
    /// The number of layer-3 routing packets handed to this network per second.
    pub l3_control_packets_per_s: f64,
    /// The bit rate of the layer-3 routing packets, including the link layer's relaying of them, as
    /// a fraction of the network's user rate.
    pub l3_control_load: f64,
    /// The rate of the link layer's own control messages, in bit/s.
    pub l2_control_bps: f64,
    /// The rate of the dynamic schedule's signalling, in bit/s.
    #[serde(default)]
    pub mac_control_bps: f64,
    /// The number of TDMA bursts that shared their slot with another sender of the network, and
    /// that one or more receivers lost to interference.
    #[serde(default)]
    pub slot_collisions: u64,
    /// The schedule of a TDMA or SCB network: `static`, `dynamic`, `demand` or `file`.
    #[serde(default)]
    pub schedule: Option<String>,
    /// The number of built-in flows' packets that were handed to this network's MAC, including
    /// relayed packets, divided by the number of packets that all flows sent.
    pub tx_per_data_packet: f64,
    /// The fraction of time taken by slots or frames that carried charged bytes. The fraction can
    /// exceed 1 where distant radios, or wires, send at the same time.
    pub airtime_used: f64,
    /// The number of packets dropped on this network, by cause. A broadcast counts only if it never
    /// went on air.
    pub dropped: IndexMap<String, u64>,
}

impl Network {
    /// The network's control traffic in bit/s, split into kinds that do not overlap.
    pub(crate) fn overhead(&self) -> [(&'static str, f64); 5] {
        let ControlRates { hello, tc, total } = self.l3_control_bps;
        let other = Some(total - hello - tc).filter(|&rest| rest > total * 1e-9).unwrap_or(0.0);
        [
            ("hello", hello),
            ("tc", tc),
            ("other_routing", other),
            ("link_layer", self.l2_control_bps),
            ("schedule", self.mac_control_bps),
        ]
    }
}

/// The rate of layer-3 routing packets in bit/s, without their UDP and IP headers. A packet's own
/// header counts with its first message.
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct ControlRates {
    /// The rate of hello messages, including CIAs, fast hellos and motion messages.
    pub hello: f64,
    /// The rate of topology control (TC) messages, including hierarchical TCs.
    pub tc: f64,
    /// The rate of all routing messages, including those that are neither hellos nor TCs.
    pub total: f64,
}

/// Whether one figure of the summary met the bounds that the topology's `expect` sets for it.
#[derive(Serialize, Deserialize, Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// The dotted path of the figure in `summary.json`, such as `flows.reports.pdr`.
    pub path: String,
    /// The bounds that the figure had to meet.
    pub bounds: Bounds,
    /// Whether the figure met all of the bounds. A figure that is null meets none. With `every`, at
    /// least one window must have been judged, and each of those must have met the bounds. So must
    /// the whole run, except that a count need only reach `min`.
    pub met: bool,
    /// How the windows fared, if the bounds have `every`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub windows: Option<Windows>,
}

/// How the windows of an `expect` with `every` fared.
#[derive(Serialize, Deserialize, Clone, Copy, Default, Debug)]
#[non_exhaustive]
pub struct Windows {
    /// The number of windows that had the figure, or should have had it.
    pub judged: u64,
    /// The number of windows in which the figure missed its bounds.
    pub failed: u64,
    /// The number of windows that had nothing to judge, such as a `pdr` without packets.
    #[serde(default)]
    pub unjudged: u64,
    /// How many of the failed windows had no sample of their metric.
    #[serde(default)]
    pub empty: u64,
    /// When the first of the [`empty`](Self::empty) windows began, in seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_empty_s: Option<f64>,
    /// The first window whose figure was furthest outside the bounds, or else nearest to them.
    pub worst: Option<Window>,
}

/// One figure over one window of model time.
#[derive(Serialize, Deserialize, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Window {
    /// When the window began, in seconds.
    pub from_s: f64,
    /// When the window ended, in seconds.
    pub to_s: f64,
    /// The figure, over the packets that were sent in the window.
    pub value: f64,
}

/// Divides `amount` by `base`, or returns zero if `base` is zero.
fn per(amount: f64, base: f64) -> f64 {
    if base > 0.0 { amount / base } else { 0.0 }
}

fn by_cause(count: impl Fn(Cause) -> u64) -> IndexMap<String, u64> {
    Cause::all().map(|cause| (cause.key(), count(cause))).collect()
}

impl Summary {
    /// Reads `summary.json` from a run directory that this release or an earlier one wrote.
    ///
    /// # Errors
    ///
    /// Fails if the file is missing or is not a summary, or if a newer hoplab wrote it in a newer
    /// format.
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
                Err(cannot(&format!("a later hoplab wrote it, in format {format}"))
                    .help("upgrade hoplab"))
            }
            _ => serde_json::from_value(value).map_err(|error| cannot(&error)),
        }
    }

    /// The figures of all the applications' packets, if they sent any.
    pub(crate) fn all_app_traffic(&self) -> Option<&AppTraffic> {
        self.app_traffic.get("all").filter(|all| all.flow.sent > 0)
    }

    /// Reads the summary of a run whose orchestrator has exited. If the summary still says
    /// `running`, the orchestrator died, so the run is marked as failed, in the file too.
    pub(crate) fn read_ended(directory: &Path) -> anyhow::Result<Self> {
        let mut summary = Self::read(directory)?;
        if summary.status == Status::Running {
            summary.status = Status::Failed;
            summary.error = Some("the orchestrator died".into());
            Directory::existing(directory.into())
                .replace_synced("summary.json", serde_json::to_string_pretty(&summary)? + "\n")?;
        }
        Ok(summary)
    }

    /// Computes the summary of a run that has got as far as the model time `reached`.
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
        let length = reached - totals.since;
        let seconds = length.as_secs_f64();
        let bps = |bytes: u64| per(8.0 * bytes as f64, seconds);
        let dropped = |drops: &Drops| by_cause(|cause| drops.of(cause));
        let networks = plan
            .medium
            .networks
            .iter()
            .zip(&plan.networks)
            .zip(&totals.counts.networks)
            .map(|((config, planned), counted)| {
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
                        planned.capacity.user_rate.0,
                    ),
                    l2_control_bps: bps(load.l2_bytes),
                    mac_control_bps: bps(load.mac_bytes),
                    slot_collisions: load.slot_collisions,
                    schedule: config.mac.schedule_name().map(Into::into),
                    tx_per_data_packet: per(load.data_transmissions as f64, traffic.sent as f64),
                    airtime_used: per(load.airtime_ns as f64, length.as_nanos() as f64),
                    dropped: dropped(&counted.dropped),
                };
                (config.name.clone(), network)
            });
        let measured = totals.counts.measures.iter().zip(&totals.app_latencies);
        let app_traffic =
            plan.measures.iter().zip(measured).map(|(measure, (counted, latency))| {
                (measure.name.clone(), AppTraffic::of(plan, counted, latency))
            });
        Self {
            app_traffic: app_traffic.collect(),
            metrics: metrics::figures(plan, &totals.counts.metrics),
            conversations: Conversations::default(),
            devices: Devices::default(),
            format: FORMAT,
            name: plan.name.clone(),
            seed: plan.medium.seed.0,
            nodes: plan.nodes.len(),
            duration_s: reached.as_secs_f64(),
            recovery: Recovery::default(),
            outages: Outages::default(),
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

impl AppTraffic {
    fn of(plan: &Plan, counted: &FlowTotals, latency: &LatencyHistogram) -> Self {
        Self {
            flow: Flow::new(counted, latency, counted.goodput_bps()),
            bytes: counted.payload_bytes,
            tcp: counted.tcp,
            lost_at: counted.lost_at(plan),
            unread: counted.unread,
            unidentified: counted.unidentified,
        }
    }
}

impl Flow {
    fn new(counted: &FlowTotals, latency: &LatencyHistogram, goodput_bps: f64) -> Self {
        let FlowTotals { sent, expected, received, .. } = *counted;
        Self {
            sent,
            expected,
            received,
            pdr: (expected > 0).then(|| received as f64 / expected as f64),
            goodput_bps,
            latency_ms: latency.quantiles(),
            lost: counted.lost_by_key(),
            lost_at: None,
        }
    }

    /// Computes the combined figures of the flows with these indices in `plan.flows`.
    fn of(plan: &Plan, totals: &Totals, numbers: &[usize], reached: Instant) -> Self {
        let mut counted = FlowTotals::default();
        let mut latency = LatencyHistogram::default();
        for &number in numbers {
            counted.add(&totals.counts.flows[number]);
            latency.add(&totals.latencies[number]);
        }
        let periods = || numbers.iter().map(|&number| plan.flows[number].period(totals.routed_at));
        let start = periods().map(|period| period.start).min().unwrap_or_default();
        let stop = periods().map(|period| period.end).max().unwrap_or_default();
        let active = stop.min(reached) - start.max(totals.since);
        let goodput_bps = per(8.0 * counted.payload_bytes as f64, active.as_secs_f64());
        Self { lost_at: Some(counted.lost_at(plan)), ..Self::new(&counted, &latency, goodput_bps) }
    }
}
