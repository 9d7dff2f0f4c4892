//! What the live view shows of one node: its radios and their queues, its neighbours and its
//! routes.

use hoplab_proto::contract::v1;
use hoplab_proto::{NetworkId, NodeId};
use indexmap::IndexMap;
use serde_json::{Value, json};
use tonic::Status;

use super::handle::LabHandle;
use super::path::QueueLength;
use crate::results::routes;
use crate::runtime::child::Child;
use crate::view::network::NetworkView;

/// Describes the node called `name`, as the JSON of `/api/node/NAME`.
pub async fn describe(handle: &LabHandle, name: String) -> Result<Value, Status> {
    let node = handle.node(name).await?;
    let (insight, queues) = tokio::join!(handle.inspect(Child::Agent(node), None), handle.queues());
    handle.with_view(move |view| {
let plan = view.network_view.plan;
let network_view = view.network_view;
        let config = &plan.nodes[node.index()];
        let radios = config.interfaces.iter().map(|radio| {
            let queue = QueueLength::of(&queues, node, radio.network);
            json!({ "network": radio.name, "address": radio.address().addr(), "queue": queue })
        });
        json!({
            "name": config.name,
            "is_on": network_view.channel.is_on(node),
            "is_restarting": network_view.channel.is_restarting(node),
            "answers": insight.is_some(),
            "is_external": config.routing.is_external(),
            "radios": Vec::from_iter(radios),
            "neighbors": insight.as_ref().map_or(Vec::new(), |it| neighbors(network_view, node, &it.neighbors)),
            "routes": insight.map_or(Vec::new(), |insight| routes::rows(plan, &insight.routes)),
        })
    })
    .await
}

/// Lists a node's neighbours, with one entry for each link. On a mesh, where layers 2 and 3 both
/// have neighbours, only layer 2's are listed, because they are the radio links.
fn neighbors(network_view: &mut NetworkView, node: NodeId, links: &[v1::Neighbor]) -> Vec<Value> {
    let plan = network_view.plan;
    let is_meshed =
        |network| links.iter().any(|link| link.network == network && link.is_link_layer);
    let mut known = IndexMap::new();
    for link in links.iter().filter(|link| link.is_link_layer || !is_meshed(link.network)) {
        let (Some(other), Some(config)) =
            (plan.owner(link.address.into()), plan.medium.networks.get(link.network as usize))
        else {
            continue;
        };
        let margin = network_view.link(NetworkId(link.network as u16), node, other).margin.0;
        known.entry((link.network, other)).or_insert_with(|| {
            json!({
                "name": plan.name_of(other),
                "network": config.name,
                "margin_db": margin,
                "is_symmetric": link.is_symmetric,
                "is_mpr": link.is_mpr,
                "is_selector": link.is_selector,
            })
        });
    }
    known.into_values().collect()
}
