//! Checks an event of a topology, and resolves the names in it to the emulator's ids.

use std::collections::BTreeMap;
use std::slice;

use hoplab_proto::{NetworkId, NodeId};
use hoplab_radio_emulator::{EventKind, MediumEvent};

use super::names::NameTable;
use super::spec::{Ends, EventSpec};
use super::yaml::Locations;
use crate::error::InputError;

/// Builds the emulator's event from `spec`, which was written at the dotted `path`. The emulator
/// reports `id` back when it has carried the event out.
pub fn resolve(
    spec: &EventSpec,
    id: u32,
    name_table: &NameTable,
    locations: &Locations,
    path: &str,
) -> Result<MediumEvent, InputError> {
    let network_path = format!("{path}.network");
    let network = match &spec.network {
        Some(name) => Some(name_table.network(locations, &network_path, name)?),
        None => None,
    };
    let resolver = Resolver { name_table, locations, path, network };
    let mut actions = resolver.actions_on_links(spec)?;
    let changes_links = !actions.is_empty();
    actions.extend(resolver.actions_on_nodes(spec)?);

    let problem =
        "needs exactly one of cut, restore, pathloss, impair, move, node_down and node_up";
    locations.require(actions.len() == 1, path, problem)?;
    let problem = "applies only to cut, restore, pathloss and impair";
    locations.require(changes_links || network.is_none(), &network_path, problem)?;
    Ok(MediumEvent::new(id, spec.at, network, actions.remove(0)))
}

/// Resolves the names in one event.
struct Resolver<'a> {
    name_table: &'a NameTable,
    locations: &'a Locations,
    /// The event's dotted path.
    path: &'a str,
    /// The only network on which the event takes effect, if it names one.
    network: Option<NetworkId>,
}

impl Resolver<'_> {
    fn actions_on_links(&self, spec: &EventSpec) -> Result<Vec<EventKind>, InputError> {
        let mut actions = Vec::new();
        if let Some(Ends(a, b)) = &spec.cut {
            let (nodes, peers) = self.ends("cut", &a.0, &b.0)?;
            actions.push(EventKind::cut(nodes, peers));
        }
        if let Some(Ends(a, b)) = &spec.restore {
            let (nodes, peers) = self.ends("restore", &a.0, &b.0)?;
            actions.push(EventKind::restore(nodes, peers));
        }
        if let Some(link) = &spec.pathloss {
            self.locations.check(self.path, link.validate("pathloss"))?;
            let (nodes, peers) =
                self.ends("pathloss", slice::from_ref(&link.0), slice::from_ref(&link.1))?;
            let (loss, reverse_loss) = link.losses();
            actions.push(EventKind::path_loss(nodes, peers, loss, reverse_loss));
        }
        if let Some(keys) = &spec.impair {
            let Ends(a, b) = &keys.between;
            let (nodes, peers) = self.ends("impair.between", &a.0, &b.0)?;
            let impairment = keys.impairment();
            self.locations.check(&self.path_of("impair"), impairment.validate())?;
            actions.push(if keys.one_way {
                EventKind::impair_one_way(nodes, peers, impairment)
            } else {
                EventKind::impair(nodes, peers, impairment)
            });
        }
        Ok(actions)
    }

    fn actions_on_nodes(&self, spec: &EventSpec) -> Result<Vec<EventKind>, InputError> {
        let mut actions = Vec::new();
        if let Some(keys) = &spec.r#move {
            let has_speed = keys.speed.is_none_or(|speed| speed.0 > 0.0);
            self.locations.require(has_speed, &self.path_of("move.speed"), "must be above zero")?;
            let nodes = self.select("move.node", &keys.node.0)?;
            actions.push(EventKind::move_to(nodes, keys.to, keys.speed));
        }
        if let Some(nodes) = &spec.node_down {
            actions.push(EventKind::power_off(self.select("node_down", &nodes.0)?));
        }
        if let Some(nodes) = &spec.node_up {
            actions.push(EventKind::power_on(self.select("node_up", &nodes.0)?));
        }
        Ok(actions)
    }

    fn path_of(&self, key: &str) -> String {
        format!("{}.{key}", self.path)
    }

    fn select(&self, key: &str, names: &[String]) -> Result<Vec<NodeId>, InputError> {
        self.name_table.select(self.locations, &self.path_of(key), names)
    }

    /// Resolves the two ends of a set of links, and checks that the set has a link.
    fn ends(
        &self,
        key: &str,
        first: &[String],
        second: &[String],
    ) -> Result<(Vec<NodeId>, Vec<NodeId>), InputError> {
        let nodes = self.select(&format!("{key}.0"), first)?;
        let peers = self.select(&format!("{key}.1"), second)?;
        // The search starts from the smaller end, so that its cost does not grow with the topology.
        let (few, many) =
            if nodes.len() <= peers.len() { (&nodes, &peers) } else { (&peers, &nodes) };
        let networks_of = |node: &NodeId| &self.name_table.nodes[node.index()].networks;
        // Two members on each network are enough, because one of two differs from any other node.
        let mut members = BTreeMap::<NetworkId, Vec<NodeId>>::new();
        for node in few {
            for &network in networks_of(node) {
                let members = members.entry(network).or_default();
                if members.len() < 2 && self.network.is_none_or(|only| only == network) {
                    members.push(*node);
                }
            }
        }
        let is_linked = many.iter().any(|peer| {
            let shared = networks_of(peer).iter().filter_map(|network| members.get(network));
            shared.flatten().any(|node| node != peer)
        });
        let problem = "names no link: its ends must be different nodes that share a network";
        self.locations.require(is_linked, &self.path_of(key), problem)?;
        Ok((nodes, peers))
    }
}
