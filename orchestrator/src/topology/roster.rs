//! The nodes that the groups expand to, and what a selector means among them.

use hoplab_proto::{NetworkId, NodeId};
use indexmap::IndexMap;

use super::spec::{NodeSpec, Spec};
use crate::error::InputError;
use crate::topology::yaml::Node;

/// Far above what one emulator can carry, and within a link address.
const MAX_NODES: usize = 20_000;
const MAX_RADIOS: usize = 64;
/// The longest label of a host name.
const MAX_NAME: usize = 63;

pub struct Member {
    /// Its entry under `nodes`.
    pub group: usize,
    /// Its place in that group, from zero.
    pub place: usize,
    pub networks: Vec<NetworkId>,
}

pub struct Roster {
    /// By [`NodeId`].
    pub nodes: IndexMap<String, Member>,
    /// By [`NetworkId`], each with its members.
    pub networks: IndexMap<String, Vec<NodeId>>,
    groups: IndexMap<String, Vec<NodeId>>,
}

/// Refuses names that would not survive as file names, host names and parts of dotted paths.
pub fn check_names<'a>(
    document: &Node,
    section: &str,
    names: impl ExactSizeIterator<Item = &'a String>,
) -> Result<(), InputError> {
    document.require(
        names.len() <= MAX_NODES,
        section,
        format!("has more than the limit of {MAX_NODES} entries"),
    )?;
    for name in names {
        let is_word = name.starts_with(char::is_alphanumeric)
            && name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        let problem = if !is_word || name.len() > MAX_NAME {
            InputError::new(format!("`{name}` cannot be a name"))
                .help(format!("use up to {MAX_NAME} letters, digits, `-` and `_`, starting with a letter or a digit"))
        } else if name == "all" && section != "traffic" {
            InputError::new("the name `all` is taken: it selects every node")
        } else {
            continue;
        };
        return Err(document.locate_key(section, name, problem));
    }
    Ok(())
}

impl Roster {
    pub fn new(spec: &Spec, document: &Node) -> Result<Self, InputError> {
        check_names(document, "networks", spec.networks.keys())?;
        check_names(document, "nodes", spec.nodes.keys())?;
        document.require(!spec.nodes.is_empty(), "nodes", "needs at least one node")?;
        let networks = spec.networks.keys().map(|name| (name.clone(), Vec::new())).collect();
        let mut roster = Self { nodes: IndexMap::new(), networks, groups: IndexMap::new() };
        for (group, (name, node)) in spec.nodes.iter().enumerate() {
            roster.add_group(document, group, name, node)?;
        }
        Ok(roster)
    }

    fn add_group(
        &mut self,
        document: &Node,
        group: usize,
        name: &str,
        spec: &NodeSpec,
    ) -> Result<(), InputError> {
        let (path, count) = (format!("nodes.{name}"), spec.count.unwrap_or(1));
        document.require(count >= 1, &format!("{path}.count"), "must be at least 1")?;
        let fits = self.nodes.len() + usize::from(count) <= MAX_NODES;
        document.require(
            fits,
            &format!("{path}.count"),
            format!("takes the topology past the limit of {MAX_NODES} nodes"),
        )?;
        document.require(
            !spec.networks.0.is_empty(),
            &format!("{path}.networks"),
            "needs at least one network",
        )?;

        let mut radios = Vec::new();
        for (index, network) in spec.networks.0.iter().enumerate() {
            radios.push((
                self.network(document, &format!("{path}.networks.{index}"), network)?,
                None,
            ));
        }
        for (network, numbers) in &spec.gateways {
            let path = format!("{path}.gateways.{network}");
            let are_members = numbers.iter().all(|number| (1..=count).contains(number));
            document.require(
                are_members,
                &path,
                format!("must list members of the group, from 1 to {count}"),
            )?;
            radios.push((self.network(document, &path, network)?, Some(numbers)));
        }
        document.require(
            radios.len() <= MAX_RADIOS,
            &path,
            format!("has more than the limit of {MAX_RADIOS} radios"),
        )?;
        let is_repeated = radios
            .iter()
            .enumerate()
            .any(|(n, radio)| radios[..n].iter().any(|other| other.0 == radio.0));
        document.require(
            !is_repeated,
            &format!("{path}.networks"),
            "names a network twice, or one that `gateways` names",
        )?;

        for number in 1..=count {
            let id = NodeId(self.nodes.len() as u16);
            let own = radios
                .iter()
                .filter(|(_, only)| only.is_none_or(|numbers| numbers.contains(&number)));
            let networks: Vec<_> = own.map(|radio| radio.0).collect();
            networks.iter().for_each(|network| self.networks[network.index()].push(id));
            let mut member = name.to_owned();
            if spec.count.is_some() {
                self.groups.entry(member).or_default().push(id);
                member = format!("{name}-{number}");
            }
            if self
                .nodes
                .insert(member.clone(), Member { group, place: (number - 1).into(), networks })
                .is_some()
            {
                return Err(document.locate_key(
                    "nodes",
                    name,
                    InputError::new(format!("there are two nodes called `{member}`")),
                ));
            }
        }
        Ok(())
    }

    /// The network that is named at `path`.
    pub fn network(
        &self,
        document: &Node,
        path: &str,
        name: &str,
    ) -> Result<NetworkId, InputError> {
        let index = self.networks.get_index_of(name).map(|index| NetworkId(index as u16));
        index.ok_or_else(|| {
            document.locate(path, InputError::unknown("network", name, self.networks.keys()))
        })
    }

    /// The nodes that the selector at `path` stands for, in order.
    pub fn select(
        &self,
        document: &Node,
        path: &str,
        names: &[String],
    ) -> Result<Vec<NodeId>, InputError> {
        let mut nodes = Vec::new();
        for (index, name) in names.iter().enumerate() {
            nodes.extend(
                self.meaning(name)
                    .map_err(|problem| document.locate(&format!("{path}.{index}"), problem))?,
            );
        }
        document.require(!nodes.is_empty(), path, "selects no node")?;
        nodes.sort_unstable();
        nodes.dedup();
        Ok(nodes)
    }

    fn meaning(&self, name: &str) -> Result<Vec<NodeId>, InputError> {
        if name == "all" {
            return Ok((0..self.nodes.len() as u16).map(NodeId).collect());
        }
        let node = self.nodes.get_index_of(name).map(|index| vec![NodeId(index as u16)]);
        let mut meanings =
            [node.as_ref(), self.groups.get(name), self.networks.get(name)].into_iter().flatten();
        let Some(first) = meanings.next() else {
            let known = self.groups.keys().chain(self.networks.keys()).chain(self.nodes.keys());
            return Err(InputError::unknown(
                "node, group or network",
                name,
                known.map(String::as_str).chain(["all"]),
            ));
        };
        if meanings.any(|other| other != first) {
            return Err(InputError::new(format!(
                "`{name}` names two things with different members"
            ))
            .help("rename one of them"));
        }
        Ok(first.clone())
    }
}
