//! Draws the faults of one process: when they come, whom they strike, and for how long.

use hoplab_proto::{Duration, Instant, NetworkId, NodeId, Rng};

use crate::channel_model::ChannelModel;
use crate::chaos::{Fault, FaultKind, FaultProcess};
use crate::config::{MediumConfig, NetworkConfig};

pub struct Saboteur {
    process: FaultProcess,
    networks: Vec<NetworkConfig>,
    rng: Rng,
    /// When the next fault comes.
    pub due: Instant,
}

impl Saboteur {
    pub fn new(process: &FaultProcess, start: Instant, config: &MediumConfig) -> Self {
        let rng = config.seed.named("chaos").numbered(process.kind as u64).rng();
        let mut saboteur =
            Self { process: process.clone(), networks: config.networks.clone(), rng, due: start };
        saboteur.wait();
        saboteur
    }

    fn wait(&mut self) {
        let next = self.due + Duration::from_secs_f64(self.rng.exponential() / self.process.rate.0);
        self.due = if next < self.process.stop { next } else { Instant::NEVER };
    }

    /// The fault that is due, and its end. There is none if it finds nothing to strike.
    pub fn strike(&mut self, field: &mut ChannelModel) -> Option<(Fault, Instant)> {
        let FaultProcess { kind, lasts: [least, most], stop, .. } = self.process;
        let end = stop.min(self.due + least + self.rng.within(most - least));
        let node = self.process.nodes[self.rng.below(self.process.nodes.len() as u64) as usize];
        let mut nodes = match kind {
            FaultKind::Restart => vec![node],
            FaultKind::Flap => {
                self.neighbor(field, node).map_or(Vec::new(), |other| vec![node, other])
            }
            FaultKind::Partition => self.neighborhood(field, node),
        };
        nodes.sort_unstable();
        self.wait();
        (!nodes.is_empty()).then_some((Fault { kind, nodes }, end))
    }

    /// One of those that hear `node` now.
    fn neighbor(&mut self, field: &mut ChannelModel, node: NodeId) -> Option<NodeId> {
        let mut hearers = Vec::new();
        for (NetworkConfig { members, phy, .. }, network) in
            self.networks.iter().zip((0..).map(NetworkId))
        {
            let (sent_mw, least_mw) = (phy.power.milliwatts(), phy.sensitivity_mw(phy.rate));
            let others = members.iter().filter(|&&other| {
                other != node && self.process.nodes.binary_search(&other).is_ok()
            });
            if members.contains(&node) {
                hearers.extend(others.filter(|&&other| {
                    field.received_mw(self.due, network, node, other, sent_mw) >= least_mw
                }));
            }
        }
        hearers.get(self.rng.below(hearers.len() as u64) as usize).copied()
    }

    /// From a quarter to a half of the nodes: those nearest to `node`.
    fn neighborhood(&mut self, field: &mut ChannelModel, node: NodeId) -> Vec<NodeId> {
        let (all, centre) = (self.process.nodes.len() as f64, field.position(self.due, node));
        let distance =
            |&other: &NodeId| (field.position(self.due, other).distance(centre).0, other);
        let mut nodes = Vec::from_iter(self.process.nodes.iter().map(distance));
        nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
        nodes.truncate((all * (1.0 + self.rng.unit()) / 4.0).ceil() as usize);
        nodes.into_iter().map(|(_, node)| node).collect()
    }
}
