//! Generates random faults for a topology's `chaos` section.
//!
//! Each fault process has its own injector and its own random stream. The injector draws when each
//! fault starts, which nodes it affects and how long it lasts.

use hoplab_proto::{Duration, Instant, NetworkId, NodeId, Rng};

use crate::channel_model::ChannelModel;
use crate::fault::{ChaosKind, ChaosSettings, RandomFault};
use crate::network::NetworkSettings;
use crate::settings::MediumSettings;

/// Draws the faults of one [`ChaosSettings`], one at a time.
pub struct FaultInjector {
    process: ChaosSettings,
    networks: Vec<NetworkSettings>,
    rng: Rng,
    /// The model time at which the next fault starts, or `Instant::NEVER` if there are no more.
    pub due: Instant,
}

impl FaultInjector {
    pub fn new(process: &ChaosSettings, start: Instant, settings: &MediumSettings) -> Self {
        let rng = settings.seed.named("chaos").numbered(process.kind as u64).rng();
        let mut injector =
            Self { process: process.clone(), networks: settings.networks.clone(), rng, due: start };
        injector.schedule_next();
        injector
    }

    /// Draws the start of the next fault. The gaps are exponential, which makes a Poisson process.
    fn schedule_next(&mut self) {
        let next = self.due + Duration::from_secs_f64(self.rng.exponential() / self.process.rate.0);
        self.due = if next < self.process.stop { next } else { Instant::NEVER };
    }

    /// Draws the fault that starts at `self.due`, with the time at which it ends, and schedules the
    /// next fault. Returns `None` for a flap whose randomly chosen node has no neighbour.
    pub fn draw_fault(&mut self, channel: &mut ChannelModel) -> Option<(RandomFault, Instant)> {
        let ChaosSettings { kind, shortest, longest, stop, loses_disk, .. } = self.process;
        let end = stop.min(self.due + shortest + self.rng.within(longest - shortest));
        let chosen = self.rng.below(self.process.nodes.len() as u64) as usize;
        let node = self.process.nodes[chosen];
        let app = self.process.apps.get(chosen).copied();
        let mut nodes = match kind {
            ChaosKind::Restart | ChaosKind::Crash | ChaosKind::Pause | ChaosKind::Reboot => {
                vec![node]
            }
            ChaosKind::Flap => {
                self.pick_neighbor(channel, node).map_or(Vec::new(), |other| vec![node, other])
            }
            ChaosKind::Partition => self.pick_partition(channel, node),
        };
        nodes.sort_unstable();
        self.schedule_next();
        (!nodes.is_empty()).then_some((RandomFault { kind, nodes, app, loses_disk }, end))
    }

    /// Picks a random node, among those that the process may affect, that can receive `node` at the
    /// fault's start.
    fn pick_neighbor(&mut self, channel: &mut ChannelModel, node: NodeId) -> Option<NodeId> {
        let mut neighbors = Vec::new();
        for (NetworkSettings { members, phy, .. }, network) in
            self.networks.iter().zip((0..).map(NetworkId))
        {
            let sent_mw = phy.power.milliwatts();
            let sensitivity_mw = channel.sensitivity_mw(network, phy.rate);
            let others = members.iter().filter(|&&other| {
                other != node && self.process.nodes.binary_search(&other).is_ok()
            });
            if members.contains(&node) {
                neighbors.extend(others.filter(|&&other| {
                    channel.received_mw(self.due, network, node, other, sent_mw) >= sensitivity_mw
                }));
            }
        }
        neighbors.get(self.rng.below(neighbors.len() as u64) as usize).copied()
    }

    /// Picks one side of a partition: the nodes nearest to `node`. Their number is random, from a
    /// quarter to a half of the nodes that the process may affect.
    fn pick_partition(&mut self, channel: &mut ChannelModel, node: NodeId) -> Vec<NodeId> {
        let node_count = self.process.nodes.len() as f64;
        let centre = channel.position(self.due, node);
        let distance =
            |&other: &NodeId| (channel.position(self.due, other).distance(centre).0, other);
        let mut nodes = Vec::from_iter(self.process.nodes.iter().map(distance));
        nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
        nodes.truncate((node_count * (1.0 + self.rng.unit()) / 4.0).ceil() as usize);
        nodes.into_iter().map(|(_, node)| node).collect()
    }
}
