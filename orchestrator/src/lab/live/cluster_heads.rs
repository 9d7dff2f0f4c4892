//! Tells `hoplab why` when HOLSR lacks a route by design: it carries unicast packets between
//! clusters only through their heads, and the heads have no path between them on their upper level.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use hoplab_proto::NodeId;
use tonic::Status;

use super::handle::LabHandle;
use crate::runtime::child::Child;
use crate::topology::Plan;
use crate::view::network::NetworkView;

/// Returns `start`, and the nodes that HOLSR's default routes lead through from there: to the head
/// of `start`, to that head's own head, and so on. Returns no node if `start` does not run HOLSR.
pub async fn path_to_top(handle: &LabHandle, start: NodeId) -> Result<Vec<NodeId>, Status> {
    let is_holsr = |plan: &Plan, node: NodeId| plan.nodes[node.index()].routing.is_hierarchical();
    let mut path = Vec::new();
    let mut next = handle
        .with_view(move |view| is_holsr(view.network_view.plan, start).then_some(start))
        .await?;
    while let Some(node) = next.filter(|node| !path.contains(node)) {
        path.push(node);
        let insight = handle.inspect(Child::Agent(node), Some(Ipv4Addr::UNSPECIFIED.into())).await;
        let Some(route) = insight.and_then(|insight| insight.way) else { break };
        next = handle
            .with_view(move |view| view.network_view.plan.owner(route.next_hop.into()))
            .await?;
    }
    Ok(path)
}

fn highest_level(plan: &Plan, node: NodeId) -> u8 {
    let interfaces = plan.nodes[node.index()].interfaces.iter();
    interfaces.map(|interface| interface.radio.level).max().unwrap_or(1)
}

/// Returns the nodes that links on the highest level of `node` connect it to. Returns `None` if a
/// cluster head is among them, because `node` may then have yet to join that head's cluster.
fn top_cluster(network_view: &mut NetworkView, node: NodeId) -> Option<BTreeSet<NodeId>> {
    let plan = network_view.plan;
    let top = highest_level(plan, node);
    let cluster = network_view.connected_nodes_on(node, |interface| interface.radio.level == top);
    let is_head = |&member: &NodeId| {
        let config = plan.nodes[member.index()].routing.olsr();
        highest_level(plan, member) > top && config.is_some_and(|config| config.willingness > 0)
    };
    (!cluster.iter().any(is_head)).then_some(cluster)
}

/// Explains why the HOLSR node `at` cannot have a route to the node whose [`path_to_top`] is given.
/// Returns `None` if the route may yet appear.
pub fn explain_missing_backbone(
    network_view: &mut NetworkView,
    at: NodeId,
    path_to_top: &[NodeId],
) -> Option<String> {
    let plan = network_view.plan;
    let &to = path_to_top.first()?;
    let &top = path_to_top.last()?;
    top_cluster(network_view, top)?;
    let cluster = top_cluster(network_view, at)?;
    if path_to_top.iter().any(|node| cluster.contains(node)) {
        return None;
    }
    let goal = match top == to {
        true => plan.name_of(to).into(),
        false => format!("{}, the head above {}", plan.name_of(top), plan.name_of(to)),
    };
    Some(format!(
        "HOLSR carries unicast between clusters only through their heads, and no chain of links on \
         level {} leads from {} to {goal}",
        highest_level(plan, at),
        plan.name_of(at),
    ))
}
