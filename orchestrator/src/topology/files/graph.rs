//! The `graph` key, which makes a network's nodes and links from a NetJSON or meshnet-lab file.
//!
//! The nodes are added to the document before it is deserialised, so that the user's own entries
//! can extend them. The links are added to the emulator's config afterwards, so that they stay out
//! of a run's `topology.yaml`.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use hoplab_formats::geo::Frame;
use hoplab_formats::graph::Graph;
use hoplab_proto::NodeId;
use hoplab_proto::units::{Db, Share};
use hoplab_radio_emulator::{LinkImpairment, MatrixLink, MediumSettings, PropagationSettings};
use serde_json::json;

use super::{Files, cache};
use crate::common::format::count;
use crate::error::InputError;
use crate::topology::names::{MAX_NODES, NameTable};
use crate::topology::spec::{GraphSpec, Spec};
use crate::topology::yaml::{Locations, Node};

/// The signal-to-noise ratio of every link, as under `propagation: range`.
const LINK_SNR: Db = Db(30.0);

/// The name of the node with this id. An id that does not start with a letter, such as an address,
/// gets a prefix.
fn node_name(id: &str) -> String {
    let prefix = if id.starts_with(char::is_alphabetic) { "" } else { "n-" };
    let characters =
        id.chars().map(|each| if each.is_alphanumeric() || each == '_' { each } else { '-' });
    prefix.chars().chain(characters).collect()
}

/// The network that the graph's nodes are on. `names` are those of all networks.
fn network_name(
    locations: &Locations,
    keys: &GraphSpec,
    names: Vec<&String>,
) -> Result<String, InputError> {
    match (&keys.network, &names[..]) {
        (Some(name), _) if names.contains(&name) => Ok(name.clone()),
        (Some(name), _) => {
            Err(locations.locate("graph.network", InputError::unknown("network", name, names)))
        }
        (None, [only]) => Ok((*only).clone()),
        (None, _) => Err(locations.locate(
            "graph",
            InputError::new("`graph` needs `network`, unless there is exactly one"),
        )),
    }
}

fn check_names(graph: &Graph) -> Result<(), InputError> {
    if graph.nodes.len() > MAX_NODES {
        return Err(InputError::new(format!(
            "the graph has more than the limit of {MAX_NODES} nodes"
        )));
    }
    let mut ids = HashMap::new();
    for node in &graph.nodes {
        if let Some(other) = ids.insert(node_name(&node.id), &node.id) {
            return Err(InputError::new(format!(
                "the ids `{other}` and `{}` would both be the node `{}`",
                node.id,
                node_name(other)
            )));
        }
    }
    Ok(())
}

/// Adds the graph's nodes to a document whose relative paths start at `folder`.
pub fn add_nodes(document: &mut Node, folder: &Path) -> Result<(), InputError> {
    let Some(written) = document.get("graph").filter(|graph| !graph.to_json().is_null()) else {
        return Ok(());
    };
    let keys: GraphSpec = written.typed()?;
    let shared = written.get("node").cloned();
    let locations = Locations::of(document);
    locations.require(
        shared.as_ref().is_none_or(|node| node.get("count").is_none()),
        "graph.node.count",
        "cannot be set",
    )?;
    let names = document.get("networks").into_iter().flat_map(Node::entries).map(|(name, _)| name);
    let network = network_name(&locations, &keys, names.collect())?;
    let graph = cache::graph(&super::paths::absolute(folder, &keys.file), &mut BTreeSet::new());
    let graph = graph
        .and_then(|graph| check_names(&graph).map(|()| graph))
        .map_err(|problem| locations.locate("graph.file", problem))?;

    let mut defaults = json!({ "networks": { &network: { "propagation": { "model": "matrix", "links": [] } } }, "nodes": {} });
    let origin = document
        .get("origin")
        .map(Node::typed)
        .transpose()?
        .flatten()
        .or(graph.nodes.iter().find_map(|node| node.position));
    defaults["origin"] = json!(origin);
    let frame = origin.map(Frame::new);
    let mut nodes = json!({});
    for node in &graph.nodes {
        let position = frame
            .as_ref()
            .zip(node.position)
            .map(|(frame, position)| frame.local(position).map(f64::round));
        nodes[node_name(&node.id)] = json!({ "networks": [&network], "position": position });
    }
    let mut nodes = Node::from_json(&nodes);
    for (node, shared) in nodes.values_mut().zip(shared.iter().cycle()) {
        let own = std::mem::replace(node, shared.clone());
        node.fill_from(&own);
    }
    document.fill_from(&Node::from_json(&defaults));
    document.fill_from(&Node::single("nodes", &nodes));
    Ok(())
}

/// Adds the graph's links to its network's matrix, and their losses to its impairments.
pub fn add_links(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    medium: &mut MediumSettings,
    files: &mut Files,
) -> Result<(), InputError> {
    let Some(keys) = &spec.graph else { return Ok(()) };
    let name = network_name(locations, keys, spec.networks.keys().collect())?;
    let graph = cache::graph(&keys.file, &mut files.warnings)?;
    let index = name_table.network(locations, "graph.network", &name)?.index();
    let network = &mut medium.networks[index];
    let PropagationSettings::Matrix { links: matrix, .. } = &mut network.propagation else {
        let problem = InputError::new(format!(
            "the links of `{name}` come from `graph`, so leave out its `propagation`"
        ));
        return Err(locations.locate(&format!("networks.{name}.propagation"), problem));
    };
    let types = BTreeSet::from_iter(graph.links.iter().filter_map(|link| link.kind.as_ref()));
    if let Some(unknown) =
        keys.types.iter().flat_map(|types| &types.0).find(|kind| !types.contains(kind))
    {
        return Err(
            locations.locate("graph.types", InputError::unknown("type of link", unknown, types))
        );
    }
    let is_wanted = |kind: &Option<String>| {
        keys.types
            .as_ref()
            .is_none_or(|types| kind.as_ref().is_some_and(|kind| types.0.contains(kind)))
    };
    let links = Vec::from_iter(graph.links.iter().filter(|link| is_wanted(&link.kind)));

    let loss = Db((network.phy.snr(network.phy.power.milliwatts()).0 - LINK_SNR.0).max(0.0));
    let common = network.impairment.unwrap_or_default();
    let mut entries = Vec::new();
    for link in &links {
        let [source, target] = link.ends.map(|end| node_name(&graph.nodes[end].id));
        let [from, to] = [&source, &target]
            .map(|name| name_table.nodes.get_index_of(name).map(|index| NodeId(index as u16)));
        let problem = "belongs to a node of the graph, and so cannot have a `count`";
        locations.require(from.is_some(), &format!("nodes.{source}"), problem)?;
        locations.require(to.is_some(), &format!("nodes.{target}"), problem)?;
        let shares = link.delivery.filter(|_| keys.quality != Some(false)).into_iter().flatten();
        for ((sender, receiver), share) in [from.zip(to), to.zip(from)]
            .into_iter()
            .flatten()
            .zip(shares)
            .filter(|(_, share)| *share < 1.0)
        {
            let mut impairment = common;
            impairment.loss = Share(1.0 - share * (1.0 - common.loss.0));
            network.link_impairments.push(LinkImpairment::new(sender, receiver, impairment));
        }
        entries.push(MatrixLink(source, target, loss, None));
    }
    // The user's own entries come last, and so win.
    matrix.splice(..0, entries);

    let placed = graph.nodes.iter().filter(|node| node.position.is_some()).count();
    let rated = links.iter().filter(|link| link.delivery.is_some()).count();
    let mut contents = format!(
        "{} ({placed} with a position), {} ({rated} with a quality)",
        count(graph.nodes.len(), "node"),
        count(links.len(), "link")
    );
    if !types.is_empty() {
        contents += &format!(
            "; its types of link are {}",
            Vec::from_iter(types.into_iter().cloned()).join(", ")
        );
    }
    files.contents.insert((keys.file.clone(), contents));
    files.paths.insert(keys.file.clone());
    Ok(())
}
