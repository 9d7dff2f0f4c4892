//! Checks an event of a topology, and resolves the names in it to the emulator's ids.

use hoplab_proto::NodeId;
use hoplab_radio_emulator::{
    Action, Change, Effect, Event, Impairment, MediumConfig, MediumOptions,
};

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
) -> Result<Change, InputError> {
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
    let mut impair = None;
    if let Some(keys) = &spec.impair {
        let (from, to) = ends("impair.between", &keys.between.0.0, &keys.between.1.0)?;
        let path = format!("{path}.impair");
        let mut written = document.get_path(&path).cloned().unwrap_or_default();
        ["between", "one_way"].iter().for_each(|key| written.remove(key));
        let impairment: Impairment = written.typed()?;
        document.check(&path, impairment.validate())?;
        impair = Some(Effect::Impair {
            from,
            to,
            is_two_way: !keys.one_way,
            impairment: impairment.into(),
        });
    }
    let changes_links = !actions.is_empty() || impair.is_some();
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
    let mut effects = Vec::from_iter(actions.into_iter().map(Effect::Action).chain(impair));
    document.require(
        effects.len() == 1,
        path,
        "needs exactly one of cut, restore, pathloss, impair, move, node_down and node_up",
    )?;
    let problem = "applies only to cut, restore, pathloss and impair";
    document.require(changes_links || network.is_none(), &format!("{path}.network"), problem)?;
    Ok(Change::new(id, spec.at, network, effects.remove(0)))
}

/// Adds an event of the topology to the medium's configuration, or to its options if only those can hold it.
pub fn add(change: Change, medium: &mut MediumConfig, options: &mut MediumOptions) {
    match change {
        Change { id, at, network, effect: Effect::Action(action), .. } => {
            medium.events.push(Event { id, at, network, action })
        }
        change => options.changes.push(change),
    }
}
