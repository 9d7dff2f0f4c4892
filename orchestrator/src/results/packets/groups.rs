//! Says who is meant to receive a broadcast or a multicast packet.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use hoplab_proto::{Instant, NodeId};

use crate::topology::Plan;

/// A set of nodes, with one bit for each.
pub struct NodeSet(Box<[u64]>);

impl NodeSet {
    fn new(plan: &Plan, nodes: impl Iterator<Item = NodeId>) -> Self {
        let mut words = vec![0; plan.nodes.len().div_ceil(64)];
        for node in nodes {
            words[node.index() / 64] |= 1 << (node.0 % 64);
        }
        Self(words.into())
    }

    pub fn len(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    /// Removes a node, and returns whether it was in the set.
    pub fn remove(&mut self, node: NodeId) -> bool {
        let mask = 1 << (node.0 % 64);
        self.0
            .get_mut(node.index() / 64)
            .is_some_and(|word| std::mem::replace(word, *word & !mask) & mask != 0)
    }
}

/// The multicast groups that the nodes' programs have joined.
#[derive(Default)]
pub struct Groups(BTreeMap<IpAddr, BTreeSet<NodeId>>);

/// A multicast group that a node has joined or left.
pub struct MembershipChange {
    pub group: IpAddr,
    pub has_joined: bool,
}

/// Whether routers never forward a group's packets (RFC 5771, section 4; RFC 4291, section 2.7).
fn is_link_local(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => group.octets()[..3] == [224, 0, 0],
        IpAddr::V6(group) => group.octets()[1] & 0xf <= 2,
    }
}

impl Groups {
    /// Replaces a node's groups. Returns those that it has joined and left.
    pub fn set(&mut self, node: NodeId, groups: &BTreeSet<IpAddr>) -> Vec<MembershipChange> {
        let mut changes = Vec::new();
        self.0.retain(|group, members| {
            if !groups.contains(group) && members.remove(&node) {
                changes.push(MembershipChange { group: *group, has_joined: false });
            }
            !members.is_empty()
        });
        for &group in groups {
            if self.0.entry(group).or_default().insert(node) {
                changes.push(MembershipChange { group, has_joined: true });
            }
        }
        changes
    }

    /// Returns the receivers of a packet that `from` sends at the time `at`, or `None` if the
    /// packet is a unicast. `flow` is the index of the built-in flow that sends it, if one does.
    pub fn receivers(
        &self,
        plan: &Plan,
        from: NodeId,
        destination: IpAddr,
        flow: Option<usize>,
        at: Instant,
    ) -> Option<NodeSet> {
        let networks =
            |node: NodeId| plan.nodes[node.index()].interfaces.iter().map(|radio| radio.network);
        if let Some(network) = plan.broadcast_network(destination) {
            let members = plan.medium.networks[network.index()].members.iter().copied();
            return Some(NodeSet::new(plan, members.filter(|&node| node != from)));
        }
        let is_receiver = |&node: &NodeId| {
            node != from
                && (!is_link_local(destination)
                    || networks(node).any(|own| networks(from).any(|other| own == other)))
        };
        destination.is_multicast().then(|| {
            match flow.and_then(|flow| plan.flows[flow].script.as_ref()) {
                Some(script) => {
                    let members = script.members.iter().filter(|member| {
                        member.group.is_none_or(|group| group == destination)
                            && member.period.contains(&at)
                    });
                    NodeSet::new(plan, members.map(|member| member.node).filter(is_receiver))
                }
                None => NodeSet::new(
                    plan,
                    self.0.get(&destination).into_iter().flatten().copied().filter(is_receiver),
                ),
            }
        })
    }
}
