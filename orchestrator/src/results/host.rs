//! The part of `summary.json` that depends on the machine.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::histogram::Quantiles;

/// The figures that depend on the machine: what the run cost, and whether it kept up with real
/// time.
///
/// Lateness is measured in model time, so `--speed 10` makes it ten times larger.
#[derive(Serialize, Deserialize, Clone, Default, Debug)]
#[non_exhaustive]
pub struct Host {
    /// Where the nodes ran, such as `netns` or `docker`. In virtual time this is `sim`.
    pub runtime: String,
    /// Seconds of model time per second of real time, as set by `--speed`. `None` in virtual time.
    pub speed: Option<f64>,
    /// The number of hoplab's processes, including the orchestrator.
    pub processes: usize,
    /// The real time from launch until every node had attached, in seconds.
    pub startup_s: f64,
    /// The wall-clock time of model time zero, in RFC 3339. The model time `t` was due `t / speed`
    /// after it. With a fast-forward, that holds from the fast-forward's end on. `None` in virtual
    /// time, and until the run goes on in real time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub started_at: Option<String>,
    /// The real time that the run took, in seconds.
    pub wall_s: f64,
    /// The user and system CPU time of all of hoplab's processes, in seconds.
    pub cpu_s: f64,
    /// The highest sum of the proportional set sizes (PSS) of hoplab's processes, in MiB. The sum
    /// is sampled every five seconds.
    pub peak_pss_mib: f64,
    /// How long after its modelled arrival a frame reached its node's agent, in milliseconds.
    pub lateness_ms: Quantiles,
    /// How long after a node handed a frame down the frame reached the emulator, in milliseconds.
    pub uplink_lateness_ms: Quantiles,
    /// Whether the host kept up with real time: the 99th percentile of both kinds of lateness is at
    /// most 50 ms, no stall was worse than 1 s, and no agent froze.
    pub kept_up: bool,
    /// The fraction by which the memory that the processes have allocated has grown since the
    /// warm-up. `None` until there is enough to judge by. `docs/reference/metrics.md` has the
    /// method.
    #[serde(default)]
    pub memory_growth: Option<f64>,
    /// The 20 worst stalls.
    #[serde(default)]
    pub late: Vec<Stall>,
    /// The number of stalls, including those that `late` has no room for.
    #[serde(default)]
    pub times_late: u64,
    /// How often input was refused, by reason: `impostor`, `oversized`, `malformed` or `flooding`.
    #[serde(default)]
    pub refused: IndexMap<String, u64>,
    /// How often hoplab's own processes died or froze.
    #[serde(default)]
    pub faults: HostFaults,
    /// The TCP congestion control that each node's kernel last gave new connections, by the node's
    /// name. It is the host's unless the node's `sysctls` or one of its programs has chosen
    /// another. Empty if the nodes had no kernels.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub tcp_congestion_control: IndexMap<String, String>,
}

/// How often hoplab's own processes failed during a run. In virtual time every count is zero.
#[derive(Serialize, Deserialize, Clone, Copy, Default, PartialEq, Eq, Debug)]
#[serde(default)]
#[non_exhaustive]
pub struct HostFaults {
    /// The number of times that a node's agent crashed, was killed or lost its connection. That
    /// leaves out the frozen agents which hoplab killed.
    pub agents_died: u64,
    /// The number of times that a node's agent stood still while the rest of the lab went on.
    pub agents_frozen: u64,
    /// The number of times that an app's runner crashed or was killed, which ends its app too.
    pub runners_died: u64,
    /// The number of times that an app's runner stood still, or was out of reach at the run's end.
    pub runners_frozen: u64,
}

impl HostFaults {
    /// Each count, with its key in the summary.
    pub(crate) fn by_key(self) -> [(&'static str, u64); 4] {
        [
            ("agents_died", self.agents_died),
            ("agents_frozen", self.agents_frozen),
            ("runners_died", self.runners_died),
            ("runners_frozen", self.runners_frozen),
        ]
    }

    /// The counts of the faults that can make a run's other figures look better than the truth,
    /// with their keys. A node without a working agent sends nothing, and so loses nothing. A
    /// frozen runner reports no crash of its app. A runner's death hides nothing, because it is
    /// recorded as a crash of the app.
    pub(crate) fn misleading(self) -> impl Iterator<Item = (&'static str, u64)> {
        Self { runners_died: 0, ..self }.by_key().into_iter().filter(|&(_, count)| count > 0)
    }
}

/// A period of model time in which one of hoplab's processes was at least 100 ms late.
#[derive(Serialize, Deserialize, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stall {
    /// When the stall began, in seconds of model time.
    pub from_s: f64,
    /// When the stall ended, in seconds of model time.
    pub to_s: f64,
    /// The worst lateness during the stall, in milliseconds.
    pub by_ms: f64,
}

impl Host {
    /// Host figures before anything has been measured. They serialise with every key that measured
    /// figures have, so paths into a summary can be checked before a run.
    pub(crate) fn blank() -> Self {
        Self {
            refused: hoplab_proto::contract::v1::refusal::Reason::all()
                .map(|reason| (reason.key(), 0))
                .collect(),
            ..Self::default()
        }
    }
}
