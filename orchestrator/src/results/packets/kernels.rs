//! Reads the counters of the nodes' kernels. They tell of the applications' packets that were lost
//! before an agent could see them, and are a check on the agents' own counts.

use hoplab_proto::contract::v1::{Cause, KernelCounters};
use hoplab_proto::{Instant, NodeId};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::topology::Plan;

/// The comparison of hoplab's count of packets with that of the nodes' own network devices.
#[derive(Serialize, Deserialize, Clone, Default, Debug)]
#[non_exhaustive]
pub struct Devices {
    /// The number of packets and frames that the devices say the agents have read from them.
    pub packets: u64,
    /// How many of those hoplab has no record of, so that they are in none of its figures.
    pub unaccounted: u64,
    /// That number for each node that has any.
    pub unaccounted_at: IndexMap<String, u64>,
}

/// Packets that a kernel has lost. Nothing is known of them but their node.
#[derive(Clone, Copy)]
pub struct UnseenLoss {
    pub at: Instant,
    pub cause: Cause,
    pub count: u64,
}

/// What is known of one node's kernel.
#[derive(Clone, Default)]
struct Kernel {
    latest: KernelCounters,
    /// The packets and frames that the node's agents have reported taking from its devices.
    taken: u64,
    /// A bit for each measure in which the node has sent a packet.
    measures: u64,
    /// All of the kernel's losses so far for each cause, with the time of the latest.
    losses: Vec<UnseenLoss>,
}

/// The kernels of all nodes.
pub struct Kernels(Vec<Kernel>);

impl Kernels {
    pub fn new(plan: &Plan) -> Self {
        // Every packet is in the first measure, `all`.
        Self(vec![Kernel { measures: 1, ..Kernel::default() }; plan.nodes.len()])
    }

    pub fn add_taken(&mut self, node: NodeId, count: u64) {
        self.0[node.index()].taken += count;
    }

    /// Takes a kernel's latest counters, and returns the losses that they add.
    pub fn add_counters(&mut self, node: NodeId, counters: KernelCounters) -> Vec<UnseenLoss> {
        let kernel = &mut self.0[node.index()];
        let at = Instant::from_nanos(counters.at_ns);
        let overflowed = counters.device_drops.saturating_sub(kernel.latest.device_drops);
        kernel.latest = counters;
        let mut added = vec![
            UnseenLoss { at, cause: Cause::DeviceQueue, count: overflowed },
            UnseenLoss { at, cause: Cause::NoRoute, count: counters.new_without_route },
        ];
        added.retain(|loss| loss.count > 0);
        for loss in &added {
            match kernel.losses.iter_mut().find(|earlier| earlier.cause == loss.cause) {
                Some(earlier) => {
                    *earlier = UnseenLoss { count: earlier.count + loss.count, ..*loss }
                }
                None => kernel.losses.push(*loss),
            }
        }
        added
    }

    /// The measures that the losses of a node's kernel may belong to: those that the node sends in.
    pub fn measures(&self, node: NodeId) -> u64 {
        self.0[node.index()].measures
    }

    /// Notes that a node has sent a packet of these measures. Returns those of them that are new
    /// for the node, with its earlier losses, which may have been theirs too.
    pub fn add_measures(&mut self, node: NodeId, measures: u64) -> Option<(u64, Vec<UnseenLoss>)> {
        let kernel = &mut self.0[node.index()];
        let new = measures & !kernel.measures;
        kernel.measures |= measures;
        (new != 0).then(|| (new, kernel.losses.clone()))
    }

    pub fn summary(&self, plan: &Plan) -> Devices {
        let mut devices = Devices::default();
        for (node, kernel) in plan.nodes.iter().zip(&self.0) {
            devices.packets += kernel.latest.device_packets;
            // While the run goes on, the agent's count is ahead of the latest counters.
            let missing = kernel.latest.device_packets.saturating_sub(kernel.taken);
            if missing > 0 {
                devices.unaccounted += missing;
                devices.unaccounted_at.insert(node.name.clone(), missing);
            }
        }
        devices
    }
}
