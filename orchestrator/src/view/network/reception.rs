//! Whether one radio gets through to another, with what margin, and if not, what is in the way.
//! Other radios' traffic is left out.

use std::collections::BTreeSet;

use hoplab_proto::units::Db;
use hoplab_proto::{NetworkId, NodeId};
use hoplab_radio_emulator::MacConfig;

use super::state::NetworkView;

#[derive(Clone, Copy)]
pub enum Obstacle {
    Off(NodeId),
    Cut,
    /// It is too weak, though perhaps not for the broadcasts, which have a lower rate.
    Weak {
        passes_broadcasts: bool,
    },
    /// On every channel.
    Jammed(NodeId),
}

#[derive(Clone, Copy)]
pub struct Reception {
    /// Over the least signal that is received on a quiet channel. A cut link's is what it would be.
    pub margin: Db,
    /// Under SCB, the slot in which the wave arrives.
    pub slots: u32,
    /// The jammer that drowns it on the most channels, and their number.
    pub jamming: Option<(NodeId, u32)>,
    pub obstacle: Option<Obstacle>,
}

impl NetworkView<'_> {
    /// What `to` makes of a burst that all of `senders` send at once.
    fn burst(&mut self, network: NetworkId, senders: &[NodeId], to: NodeId) -> Reception {
        let (config, now) = (&self.plan.medium.networks[network.index()], self.now);
        let (phy, sent_mw) = (&config.phy, config.phy.power.milliwatts());
        let is_cut = senders.iter().all(|&from| self.channel.is_cut(network, from, to));
        let powers = senders.iter().map(|&from| match is_cut {
            true => self.channel.modelled_mw(now, network, from, to, sent_mw),
            false => self.channel.received_mw(now, network, from, to, sent_mw),
        });
        let wanted_mw: f64 = powers.sum();
        let ratio = wanted_mw / phy.sensitivity_mw(phy.rate);
        let drowning = self.jammers(Some(network)).filter(|jammer| {
            let each_mw = jammer.power.milliwatts() / f64::from(jammer.channels);
            let noise_mw = self.channel.received_mw(now, network, jammer.site, to, each_mw);
            ratio >= 1.0 && ratio < 1.0 + noise_mw / phy.noise().milliwatts()
        });
        let jamming = drowning.map(|jammer| (jammer.site, jammer.channels)).max_by_key(|it| it.1);
        let off = [senders[0], to].into_iter().find(|&node| !self.channel.is_on(node));
        let passes_broadcasts =
            phy.broadcast_rate.is_some_and(|rate| wanted_mw >= phy.sensitivity_mw(rate));
        let obstacle = match (off, jamming) {
            (Some(node), _) => Some(Obstacle::Off(node)),
            _ if is_cut => Some(Obstacle::Cut),
            _ if ratio < 1.0 => Some(Obstacle::Weak { passes_broadcasts }),
            (_, Some((jammer, channels))) if channels >= config.hopping.channels => {
                Some(Obstacle::Jammed(jammer))
            }
            _ => None,
        };
        Reception { margin: Db::from_ratio(ratio), slots: 1, jamming, obstacle }
    }

    /// One radio to another, with nobody's help.
    pub fn link(&mut self, network: NetworkId, from: NodeId, to: NodeId) -> Reception {
        self.burst(network, &[from], to)
    }

    /// All that a frame of `from` gets to: under SCB with the help of the others, and else directly.
    fn reach(&mut self, network: NetworkId, from: NodeId) -> Vec<(NodeId, Reception)> {
        let config = &self.plan.medium.networks[network.index()];
        let mut waiting =
            Vec::from_iter(config.members.iter().copied().filter(|&node| node != from));
        let (mut reached, mut front, mut slots) = (Vec::new(), vec![from], 0);
        while !front.is_empty() && (slots == 0 || matches!(config.mac, MacConfig::Scb(_))) {
            slots += 1;
            let senders = std::mem::take(&mut front);
            waiting.retain(|&node| {
                let reception = Reception { slots, ..self.burst(network, &senders, node) };
                if reception.obstacle.is_none() {
                    reached.push((node, reception));
                    front.push(node);
                }
                reception.obstacle.is_some()
            });
        }
        reached
    }

    /// What becomes of a frame that `from` addresses to `to`.
    pub fn hop(&mut self, network: NetworkId, from: NodeId, to: NodeId) -> Reception {
        let reached = self.reach(network, from).into_iter().find(|(node, _)| *node == to);
        reached.map_or_else(|| self.link(network, from, to), |(_, reception)| reception)
    }

    /// The nodes to which some chain of two-way links leads from `from`, itself among them.
    pub fn island(&mut self, from: NodeId) -> BTreeSet<NodeId> {
        let (plan, mut island, mut next) = (self.plan, BTreeSet::from([from]), vec![from]);
        while let Some(node) = next.pop() {
            for network in plan.nodes[node.index()].interfaces.iter().map(|radio| radio.network) {
                if plan.medium.networks[network.index()]
                    .members
                    .iter()
                    .all(|member| island.contains(member))
                {
                    continue;
                }
                for (other, reception) in self.reach(network, node) {
                    let is_two_way =
                        reception.slots > 1 || self.link(network, other, node).obstacle.is_none();
                    next.extend((is_two_way && island.insert(other)).then_some(other));
                }
            }
        }
        island
    }
}
