//! Expands a topology's groups into single nodes, gives nodes and networks their ids, and resolves
//! selectors (names of nodes, groups and networks) to node ids.

use std::collections::BTreeSet;

use hoplab_proto::{NetworkId, NodeId};
use indexmap::IndexMap;

use super::spec::{NodeSpec, Spec};
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The most nodes in a topology, and the most entries in any of its named sections, such as
/// `networks`, `traffic` or `jammers`. This is far more than one emulator can run, and keeps every
/// id and link address within 16 bits.
pub const MAX_NODES: usize = 20_000;
// Indices are cast to 16-bit ids. Nodes and jammers share one range of ids, so both must fit in it.
const _: () = assert!(2 * MAX_NODES < u16::MAX as usize);
/// The most radios on one node.
const MAX_RADIOS: usize = 64;
/// The longest name in bytes, which is the limit for one label of a host name.
const MAX_NAME: usize = 63;

/// Where a node was declared, and which networks it is on.
pub struct NodeEntry {
    /// The index of the node's entry under the topology's `nodes` key.
    pub group: usize,
    /// The dotted path of that entry, such as `nodes.rovers`.
    pub path: String,
    /// Whether that entry has a `routing` key.
    has_own_routing: bool,
    /// The node's index within its group, counted from zero.
    pub index_in_group: usize,
    /// The networks on which the node has a radio. The first gives the node its main address.
    pub networks: Vec<NetworkId>,
}

impl NodeEntry {
    /// The dotted path of the `routing` key that applies to the node.
    pub fn routing_path(&self) -> String {
        if self.has_own_routing { format!("{}.routing", self.path) } else { "routing".into() }
    }
}

/// The names and ids of a topology's nodes, groups and networks.
pub struct NameTable {
    /// The nodes by name. A node's index in this map is its [`NodeId`].
    pub nodes: IndexMap<String, NodeEntry>,
    /// Each network's members in ascending order, by the network's name. A network's index in this
    /// map is its [`NetworkId`].
    pub networks: IndexMap<String, Vec<NodeId>>,
    /// The members of each entry under `nodes` that has a `count`.
    groups: IndexMap<String, Vec<NodeId>>,
    /// Every node's id, in ascending order.
    all: Vec<NodeId>,
}

/// Checks the names in one section of a topology: that there are not too many, and that each can be
/// used in a file name, a host name and a dotted path.
pub fn check_names<'a>(
    locations: &Locations,
    section: &str,
    names: impl ExactSizeIterator<Item = &'a String>,
) -> Result<(), InputError> {
    locations.require(
        names.len() <= MAX_NODES,
        section,
        format!("has more than the limit of {MAX_NODES} entries"),
    )?;
    for name in names {
        let is_valid = name.starts_with(char::is_alphanumeric)
            && name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        let problem = if !is_valid || name.len() > MAX_NAME {
            InputError::new(format!("`{name}` cannot be a name"))
                .help(format!("use up to {MAX_NAME} letters, digits, `-` and `_`, starting with a letter or a digit"))
        } else if name == "all" && section != "traffic" {
            InputError::new("the name `all` is reserved: it selects every node")
        } else {
            continue;
        };
        return Err(locations.locate_key(section, name, problem));
    }
    Ok(())
}

impl NameTable {
    pub fn new(spec: &Spec, locations: &Locations) -> Result<Self, InputError> {
        check_names(locations, "networks", spec.networks.keys())?;
        check_names(locations, "nodes", spec.nodes.keys())?;
        locations.require(!spec.nodes.is_empty(), "nodes", "needs at least one node")?;
        let networks = spec.networks.keys().map(|name| (name.clone(), Vec::new())).collect();
        let mut name_table =
            Self { nodes: IndexMap::new(), networks, groups: IndexMap::new(), all: Vec::new() };
        for (group, (name, node)) in spec.nodes.iter().enumerate() {
            name_table.add_group(locations, group, name, node)?;
        }
        Ok(name_table)
    }

    /// Adds the nodes of the entry `name` under `nodes`, whose index there is `group`.
    fn add_group(
        &mut self,
        locations: &Locations,
        group: usize,
        name: &str,
        spec: &NodeSpec,
    ) -> Result<(), InputError> {
        let path = format!("nodes.{name}");
        let count = spec.count.unwrap_or(1);
        locations.require(count >= 1, &format!("{path}.count"), "must be at least 1")?;
        let fits = self.nodes.len() + usize::from(count) <= MAX_NODES;
        locations.require(
            fits,
            &format!("{path}.count"),
            format!("takes the topology past the limit of {MAX_NODES} nodes"),
        )?;
        locations.require(
            !spec.networks.0.is_empty(),
            &format!("{path}.networks"),
            "needs at least one network",
        )?;

        let mut radios = Vec::new();
        for (index, network) in spec.networks.0.iter().enumerate() {
            radios.push((
                self.network(locations, &format!("{path}.networks.{index}"), network)?,
                None,
            ));
        }
        for (network, numbers) in &spec.gateways {
            let path = format!("{path}.gateways.{network}");
            let are_members = numbers.iter().all(|number| (1..=count).contains(number));
            locations.require(
                are_members,
                &path,
                format!("must list members of the group, from 1 to {count}"),
            )?;
            radios.push((
                self.network(locations, &path, network)?,
                Some(BTreeSet::from_iter(numbers)),
            ));
        }
        locations.require(
            radios.len() <= MAX_RADIOS,
            &path,
            format!("has more than the limit of {MAX_RADIOS} radios"),
        )?;
        let is_repeated = radios
            .iter()
            .enumerate()
            .any(|(n, radio)| radios[..n].iter().any(|other| other.0 == radio.0));
        locations.require(
            !is_repeated,
            &format!("{path}.networks"),
            "names a network twice, or names a network that is also under `gateways`",
        )?;

        for number in 1..=count {
            let id = NodeId(self.nodes.len() as u16);
            self.all.push(id);
            let own = radios
                .iter()
                .filter(|(_, only)| only.as_ref().is_none_or(|numbers| numbers.contains(&number)));
            let networks: Vec<_> = own.map(|radio| radio.0).collect();
            for network in &networks {
                self.networks[network.index()].push(id);
            }
            let mut member = name.to_owned();
            if spec.count.is_some() {
                self.groups.entry(member).or_default().push(id);
                member = format!("{name}-{number}");
            }
            let entry = NodeEntry {
                group,
                path: path.clone(),
                has_own_routing: spec.routing.is_some(),
                index_in_group: (number - 1).into(),
                networks,
            };
            if self.nodes.insert(member.clone(), entry).is_some() {
                return Err(locations.locate_key(
                    "nodes",
                    name,
                    InputError::new(format!("there are two nodes called `{member}`")),
                ));
            }
        }

        // These keys are mappings from the names of the group's networks.
        for (key, names) in [
            ("addresses", Vec::from_iter(spec.addresses.keys())),
            ("radios", Vec::from_iter(spec.radios.keys())),
            ("plug", Vec::from_iter(spec.plug.keys())),
        ] {
            for name in names {
                let path = format!("{path}.{key}.{name}");
                let network = self.network(locations, &path, name)?;
                let mut members = self.nodes.values().rev().take(count.into());
                let is_on_it = members.any(|member| member.networks.contains(&network));
                locations.require(is_on_it, &path, "is for a network that the node is not on")?;
            }
        }
        Ok(())
    }

    /// Looks a network up by its name. If there is no such network, the error points at the dotted
    /// `path`.
    pub fn network(
        &self,
        locations: &Locations,
        path: &str,
        name: &str,
    ) -> Result<NetworkId, InputError> {
        let index = self.networks.get_index_of(name).map(|index| NetworkId(index as u16));
        index.ok_or_else(|| {
            locations.locate(path, InputError::unknown("network", name, self.networks.keys()))
        })
    }

    /// Resolves the selector `names` to node ids, in ascending order and without duplicates. Errors
    /// point at the dotted `path`.
    pub fn select(
        &self,
        locations: &Locations,
        path: &str,
        names: &[String],
    ) -> Result<Vec<NodeId>, InputError> {
        let mut nodes = Vec::<NodeId>::new();
        for (index, name) in names.iter().enumerate() {
            nodes.extend(
                self.resolve(name)
                    .map_err(|problem| locations.locate(&format!("{path}.{index}"), problem))?,
            );
        }
        locations.require(!nodes.is_empty(), path, "selects no node")?;
        nodes.sort_unstable();
        nodes.dedup();
        Ok(nodes)
    }

    /// Whether a node, a group or a network has this name.
    pub fn has(&self, name: &str) -> bool {
        self.candidates(name).next().is_some()
    }

    /// The members of the node, of the group and of the network that have this name.
    fn candidates(&self, name: &str) -> impl Iterator<Item = &[NodeId]> + use<'_> {
        let node = self.nodes.get_index_of(name).map(|index| &self.all[index..=index]);
        let sets = [self.groups.get(name), self.networks.get(name)];
        node.into_iter().chain(sets.into_iter().flatten().map(Vec::as_slice))
    }

    /// Resolves one name of a selector to node ids in ascending order. A node, a group and a
    /// network may share a name only if they consist of the same nodes.
    pub fn resolve(&self, name: &str) -> Result<&[NodeId], InputError> {
        if name == "all" {
            return Ok(&self.all);
        }
        let mut candidates = self.candidates(name);
        let Some(first) = candidates.next() else {
            let known = self.groups.keys().chain(self.networks.keys()).chain(self.nodes.keys());
            return Err(InputError::unknown(
                "node, group or network",
                name,
                known.map(String::as_str).chain(["all"]),
            ));
        };
        if candidates.any(|other| other != first) {
            return Err(InputError::new(format!(
                "`{name}` is ambiguous: a node, group or network with different members has the same name"
            ))
            .help("rename one of them"));
        }
        Ok(first)
    }
}
