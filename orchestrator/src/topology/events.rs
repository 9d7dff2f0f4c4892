//! Checks an event of a topology, and resolves the names in it to the emulator's ids.

use hoplab_proto::NodeId;
use hoplab_radio_emulator::{Action, Event};

use super::names::NameTable;
use super::spec::EventSpec;
use crate::error::InputError;
use crate::topology::yaml::Node;

/// Builds the emulator's event from `spec`, which was written at the dotted `path` in `document`.
/// The emulator reports `id` back when it has carried the event out.
pub fn resolve(
    spec: &EventSpec,
    id: u32,
    name_table: &NameTable,
    document: &Node,
    path: &str,
) -> Result<Event, InputError> {
    let select =
        |key: &str, names: &[String]| name_table.select(document, &format!("{path}.{key}"), names);
    let network = spec
        .network
        .as_ref()
        .map(|name| name_table.network(document, &format!("{path}.network"), name))
        .transpose()?;
    let ends = |key: &str, side_a: &[String], side_b: &[String]| {
        let ends = (select(&format!("{key}.0"), side_a)?, select(&format!("{key}.1"), side_b)?);
        let mut networks = name_table
            .networks
            .values()
            .enumerate()
            .filter(|(n, _)| network.is_none_or(|only| only.index() == *n));
        let is_linked = networks.any(|(_, members)| {
            let members_among = |nodes: &[NodeId]| -> Vec<_> {
                members.iter().filter(|node| nodes.binary_search(node).is_ok()).collect()
            };
            let (side_a, side_b) = (members_among(&ends.0), members_among(&ends.1));
            side_a.iter().any(|a| side_b.iter().any(|b| a != b))
        });
        document.require(
            is_linked,
            &format!("{path}.{key}"),
            "names no link: its ends must be different nodes that share a network",
        )?;
        Ok::<_, InputError>(ends)
    };

    let mut actions = Vec::new();
    if let Some(cut) = &spec.cut {
        let (side_a, side_b) = ends("cut", &cut.0.0, &cut.1.0)?;
        actions.push(Action::Cut(side_a, side_b));
    }
    if let Some(restore) = &spec.restore {
        let (side_a, side_b) = ends("restore", &restore.0.0, &restore.1.0)?;
        actions.push(Action::Restore(side_a, side_b));
    }
    if let Some(link) = &spec.pathloss {
        document.check(path, link.validate("pathloss"))?;
        let (side_a, side_b) =
            ends("pathloss", std::slice::from_ref(&link.0), std::slice::from_ref(&link.1))?;
        actions.push(Action::PathLoss(side_a, side_b, link.losses().0, link.losses().1));
    }
    let changes_links = !actions.is_empty();
    if let Some(movement) = &spec.r#move {
        document.require(
            movement.speed.is_none_or(|speed| speed.0 > 0.0),
            &format!("{path}.move.speed"),
            "must be above zero",
        )?;
        actions.push(Action::Move(
            select("move.node", &movement.node.0)?,
            movement.to,
            movement.speed,
        ));
    }
    for (key, nodes, on) in
        [("node_down", &spec.node_down, false), ("node_up", &spec.node_up, true)]
    {
        if let Some(nodes) = nodes {
            actions.push(Action::Power(select(key, &nodes.0)?, on));
        }
    }
    document.require(
        actions.len() == 1,
        path,
        "needs exactly one of cut, restore, pathloss, move, node_down and node_up",
    )?;
    let problem = "applies only to cut, restore and pathloss";
    document.require(changes_links || network.is_none(), &format!("{path}.network"), problem)?;
    Ok(Event { id, at: spec.at, network, action: actions.remove(0) })
}
