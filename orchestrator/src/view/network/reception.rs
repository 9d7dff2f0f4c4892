//! Computes whether one radio can receive another, with what margin, and what prevents it
//! otherwise. Interference from other radios' traffic is ignored.

use std::collections::BTreeSet;

use hoplab_node_agent::InterfaceSettings;
use hoplab_proto::units::Db;
use hoplab_proto::{NetworkId, NodeId};

use super::state::NetworkView;

/// Why a transmission is not received.
#[derive(Clone, Copy)]
pub enum Obstacle {
    Off(NodeId),
    Cut,
    /// The signal is too weak. Broadcasts may still pass, if they use a lower rate.
    Weak {
        passes_broadcasts: bool,
    },
    /// This jammer blocks the signal on every channel.
    Jammed(NodeId),
}

#[derive(Clone, Copy)]
pub struct Reception {
    /// How far the signal is above the receiver's sensitivity on a quiet channel. For a cut link,
    /// this is the margin that the link would have without the cut.
    pub margin: Db,
    /// The slot in which an SCB wave arrives, counted from 1. It is always 1 under other MACs.
    pub slots: u32,
    /// The jammer that blocks the signal on the most channels, and the number of those channels.
    pub jamming: Option<(NodeId, u32)>,
    pub obstacle: Option<Obstacle>,
}

impl NetworkView<'_> {
    /// The reception at `to` of a burst that all of `senders` transmit together.
    fn burst(&mut self, network: NetworkId, senders: &[NodeId], to: NodeId) -> Reception {
        let config = &self.plan.medium.networks[network.index()];
        let now = self.now;
        let phy = &config.phy;
        let sent_mw = phy.power.milliwatts();
        let is_cut = senders.iter().all(|&from| self.channel.is_cut(network, from, to));
        let powers = senders.iter().map(|&from| match is_cut {
            true => self.channel.modelled_mw(now, network, from, to, sent_mw),
            false => self.channel.received_mw(now, network, from, to, sent_mw),
        });
        let wanted_mw: f64 = powers.sum();
        let ratio = wanted_mw / self.channel.sensitivity_mw(network, phy.rate);
        let blocking = self.jammers(Some(network)).filter(|jammer| {
            let each_mw = jammer.power.milliwatts() / f64::from(jammer.channels);
            let noise_mw = self.channel.received_mw(now, network, jammer.site, to, each_mw);
            ratio >= 1.0 && ratio < 1.0 + noise_mw / phy.noise().milliwatts()
        });
        let jamming = blocking.map(|jammer| (jammer.site, jammer.channels)).max_by_key(|it| it.1);
        let off = [senders[0], to].into_iter().find(|&node| !self.channel.is_on(node));
        let passes_broadcasts = phy
            .broadcast_rate
            .is_some_and(|rate| wanted_mw >= self.channel.sensitivity_mw(network, rate));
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

    /// The reception at `to` of a direct transmission by `from`, without relays.
    pub fn link(&mut self, network: NetworkId, from: NodeId, to: NodeId) -> Reception {
        let reception = self.burst(network, &[from], to);
        let obstacle = reception
            .obstacle
            .or(self.loses_everything(network, from, to).then_some(Obstacle::Cut));
        Reception { obstacle, ..reception }
    }

    /// Whether a link's impairment has a loss of 100%.
    fn loses_everything(&self, network: NetworkId, from: NodeId, to: NodeId) -> bool {
        self.channel
            .impairment(network, from, to)
            .is_some_and(|impairment| impairment.loss.0 >= 1.0)
    }

    /// The nodes that receive a frame sent by `from`. Under SCB, this includes the nodes that the
    /// frame reaches through relays.
    pub(super) fn receivers(
        &mut self,
        network: NetworkId,
        from: NodeId,
    ) -> Vec<(NodeId, Reception)> {
        let config = &self.plan.medium.networks[network.index()];
        let mut waiting =
            Vec::from_iter(config.members.iter().copied().filter(|&node| node != from));
        let mut reached = Vec::new();
        let mut relays = vec![from];
        let mut slots = 0;
        while !relays.is_empty() && (slots == 0 || config.mac.relays_cooperatively()) {
            slots += 1;
            let senders = std::mem::take(&mut relays);
            waiting.retain(|&node| {
                let reception = Reception { slots, ..self.burst(network, &senders, node) };
                if reception.obstacle.is_none() {
                    reached.push((node, reception));
                    relays.push(node);
                }
                reception.obstacle.is_some()
            });
        }
        reached.retain(|&(node, _)| !self.loses_everything(network, from, node));
        reached
    }

    /// The reception of a frame that `from` addresses to `to`, through relays if the MAC is SCB.
    pub fn hop(&mut self, network: NetworkId, from: NodeId, to: NodeId) -> Reception {
        let reached = self.receivers(network, from).into_iter().find(|(node, _)| *node == to);
        reached.map_or_else(|| self.link(network, from, to), |(_, reception)| reception)
    }

    /// The nodes that `from` can reach through hops that work in both directions, including
    /// `from`. Under SCB, the two directions of a hop may use different relays.
    pub fn connected_nodes(&mut self, from: NodeId) -> BTreeSet<NodeId> {
        self.connected_nodes_on(from, |_| true)
    }

    /// The [`connected_nodes`](Self::connected_nodes) of `from`, using only the radios that pass
    /// `is_used`.
    pub fn connected_nodes_on(
        &mut self,
        from: NodeId,
        is_used: impl Fn(&InterfaceSettings) -> bool,
    ) -> BTreeSet<NodeId> {
        let plan = self.plan;
        let mut connected = BTreeSet::from([from]);
        let mut next = vec![from];
        while let Some(node) = next.pop() {
            let radios = plan.nodes[node.index()].interfaces.iter().filter(|radio| is_used(radio));
            for network in radios.map(|radio| radio.network) {
                if plan.medium.networks[network.index()]
                    .members
                    .iter()
                    .all(|member| connected.contains(member))
                {
                    continue;
                }
                // The sender, and those of its receivers so far that are connected to it.
                let mut nearer = vec![node];
                for (other, _) in self.receivers(network, node) {
                    if !connected.contains(&other) && self.answers(network, other, node, &nearer) {
                        connected.insert(other);
                        next.push(other);
                    }
                    if connected.contains(&other) {
                        nearer.push(other);
                    }
                }
            }
        }
        connected
    }

    /// Whether `receiver`, which receives the frames of `sender`, has a way back. `nearer` are
    /// members of the network that are known to be connected to `sender`.
    fn answers(
        &mut self,
        network: NetworkId,
        receiver: NodeId,
        sender: NodeId,
        nearer: &[NodeId],
    ) -> bool {
        let config = &self.plan.medium.networks[network.index()];
        let mut works = |from, to| self.link(network, from, to).obstacle.is_none();
        if !config.mac.relays_cooperatively() {
            return works(receiver, sender);
        }
        // A direct link is much cheaper to compute than a wave, and most nodes have one.
        nearer.iter().any(|&near| works(receiver, near) && works(near, receiver))
            || self.receivers(network, receiver).iter().any(|&(node, _)| node == sender)
    }
}
