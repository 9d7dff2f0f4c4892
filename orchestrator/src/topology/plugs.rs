//! Checks the `plug` keys of a topology's nodes, and routes the lab's packets to the equipment.

use std::collections::BTreeSet;
use std::path::Path;

use hoplab_node_agent::PlugTarget;
use hoplab_proto::{NetworkId, NodeId};
use ipnet::Ipv4Net;

use super::addresses;
use super::plan::{Plan, PlugPlan};
use super::spec::{PlugSpec, Spec};
use crate::error::InputError;

/// The longest name of a Linux network device, in bytes.
const MAX_DEVICE_NAME: usize = 15;

/// Adds the plugs to `plan`, and tells every member of each wire where its plug is.
pub fn assign(spec: &Spec, plan: &mut Plan) -> Result<(), InputError> {
    let mut plugged = BTreeSet::new();
    for (member, node) in plan.name_table.nodes.values().zip((0..).map(NodeId)) {
        let group_spec = &spec.nodes[member.group];
        for (name, keys) in &group_spec.plug {
            let path = format!("{}.plug.{name}", member.path);
            let locations = &plan.locations;
            let network = plan.name_table.network(locations, &path, name)?;
            locations.require(
                group_spec.count.unwrap_or(1) == 1,
                &path,
                "must be on a single node, and not on a group",
            )?;
            let is_wire = plan.medium.networks[network.index()].mac.is_wire();
            locations.require(is_wire, &path, "must name a network with `waveform: wire`")?;
            locations.require(
                !plan.nodes[node.index()].routing.is_external(),
                &path,
                "cannot be on an `external` node; add a node with `routing: none` to the wire, and put the plug there",
            )?;
            locations.require(
                plugged.insert(network),
                &path,
                "is the wire's second plug; join the equipment with a switch or a bridge instead",
            )?;
            let target = target(plan, &path, keys, node, network)?;
            plan.plugs.push(PlugPlan { node, network, path, target });
        }
    }
    for PlugPlan { node, network, .. } in &plan.plugs {
        let members = &plan.medium.networks[network.index()].members;
        let station = hoplab_proto::Station(members.partition_point(|other| other < node) as u16);
        let subnet = plan.networks[network.index()].subnet;
        for member in members {
            let settings = &mut plan.nodes[member.index()];
            let radio = settings.interfaces.iter_mut().find(|radio| radio.network == *network);
            radio.expect("a member has a radio on its network").plug = Some(station);
            // A member with other networks is their way to the equipment.
            if settings.interfaces.len() > 1
                && let Some(announced) = settings.routing.announced_mut()
                && !announced.contains(&subnet)
            {
                announced.push(subnet);
            }
        }
    }
    Ok(())
}

fn target(
    plan: &Plan,
    path: &str,
    keys: &PlugSpec,
    node: NodeId,
    network: NetworkId,
) -> Result<PlugTarget, InputError> {
    let locations = &plan.locations;
    let wire = &plan.networks[network.index()];
    let netns = match (&keys.interface, &keys.netns) {
        (Some(name), None) => {
            locations.require(
                keys.address.is_none(),
                &format!("{path}.address"),
                "needs `netns`; set real equipment up by hand",
            )?;
            return Ok(PlugTarget::Interface(name.clone()));
        }
        (None, Some(netns)) => netns,
        _ => {
            return Err(locations.locate(
                path,
                InputError::new(format!("`{path}` needs either `interface` or `netns`")),
            ));
        }
    };
    locations.require(
        keys.address.is_none_or(|address| {
            addresses::is_host_address(wire.subnet, address) && plan.owner(address).is_none()
        }),
        &format!("{path}.address"),
        format!("must be a host address in {} that no node has", wire.subnet),
    )?;
    let config = &plan.medium.networks[network.index()];
    locations.require(
        config.name.len() <= MAX_DEVICE_NAME,
        path,
        "needs a wire whose name fits a device: at most 15 bytes",
    )?;
    let gateway = wire.addresses[config.members.partition_point(|&other| other < node)];
    let others = plan.networks.iter().filter(|other| other.subnet != wire.subnet);
    Ok(PlugTarget::Namespace {
        path: Path::new("/run/netns").join(netns),
        device: config.name.clone(),
        address: keys.address.map(|address| Ipv4Net::new_assert(address, wire.subnet.prefix_len())),
        routes: others.map(|other| (other.subnet, gateway)).collect(),
    })
}
