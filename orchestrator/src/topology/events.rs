//! Turns an event's names into the medium's ids.

use hoplab_proto::NodeId;
use hoplab_radio_emulator::{Action, Event};

use super::roster::Roster;
use super::spec::EventSpec;
use crate::error::InputError;
use crate::topology::yaml::Node;

/// The event that stands at `path` in `document`.
pub fn resolve(
    spec: &EventSpec,
    id: u32,
    roster: &Roster,
    document: &Node,
    path: &str,
) -> Result<Event, InputError> {
    let select =
        |key: &str, names: &[String]| roster.select(document, &format!("{path}.{key}"), names);
    let network = spec
        .network
        .as_ref()
        .map(|name| roster.network(document, &format!("{path}.network"), name))
        .transpose()?;
    let ends = |key: &str, these: &[String], those: &[String]| {
        let ends = (select(&format!("{key}.0"), these)?, select(&format!("{key}.1"), those)?);
        let mut networks = roster
            .networks
            .values()
            .enumerate()
            .filter(|(n, _)| network.is_none_or(|only| only.index() == *n));
        let is_linked = networks.any(|(_, members)| {
            let on_it = |nodes: &[NodeId]| -> Vec<_> {
                members.iter().filter(|node| nodes.binary_search(node).is_ok()).collect()
            };
            let (these, those) = (on_it(&ends.0), on_it(&ends.1));
            these.iter().any(|a| those.iter().any(|b| a != b))
        });
        document.require(
            is_linked,
            &format!("{path}.{key}"),
            "names no link: its ends are not two nodes on one network",
        )?;
        Ok::<_, InputError>(ends)
    };

    let mut actions = Vec::new();
    if let Some(cut) = &spec.cut {
        let (these, those) = ends("cut", &cut.0.0, &cut.1.0)?;
        actions.push(Action::Cut(these, those));
    }
    if let Some(restore) = &spec.restore {
        let (these, those) = ends("restore", &restore.0.0, &restore.1.0)?;
        actions.push(Action::Restore(these, those));
    }
    if let Some(link) = &spec.pathloss {
        document.check(path, link.validate("pathloss"))?;
        let (these, those) =
            ends("pathloss", std::slice::from_ref(&link.0), std::slice::from_ref(&link.1))?;
        actions.push(Action::PathLoss(these, those, link.losses().0, link.losses().1));
    }
    let changes_links = !actions.is_empty();
    if let Some(order) = &spec.r#move {
        document.require(
            order.speed.is_none_or(|speed| speed.0 > 0.0),
            &format!("{path}.move.speed"),
            "must be above zero",
        )?;
        actions.push(Action::Move(select("move.node", &order.node.0)?, order.to, order.speed));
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
