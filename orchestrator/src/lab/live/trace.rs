//! `hoplab why`: traces the path that a packet would take, by asking each node on the path for its
//! next hop. If the path stops short of the destination, the trace finds the reason.

use std::collections::BTreeSet;

use hoplab_proto::contract::v1;
use hoplab_proto::{NetworkId, NodeId};
use tonic::Status;

use super::cluster_heads::{explain_missing_backbone, path_to_top};
use super::handle::LabHandle;
use super::path::{Hop, Path, QueueLength};
use crate::common::format::count;
use crate::runtime::child::Child;
use crate::topology::Link;
use crate::view::network::{NetworkView, Obstacle, Reception};

const NOT_FOUND_YET: &str = "the radios have a path, but routing has not found it yet";

/// The next hop at layer 3. A layer-2 mesh may need several radio hops to carry a packet there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct NextHop {
    network: u32,
    address: u32,
}

/// A trace in progress.
struct PathTrace {
    /// The node that the trace has reached.
    at: NodeId,
    to: NodeId,
    /// Under HOLSR, the nodes from the destination up to its highest cluster head.
    path_to_top: Vec<NodeId>,
    /// The layer-3 next hop, while the trace is part of the way through a mesh.
    next_hop: Option<NextHop>,
    visited: BTreeSet<(NodeId, Option<NextHop>)>,
    queues: Vec<v1::Queue>,
    path: Path,
}

/// Traces the path between the nodes called `from` and `to`.
pub async fn why(handle: &LabHandle, from: String, to: String) -> Result<Path, Status> {
    let at = handle.node(from.clone()).await?;
    let target = handle.node(to.clone()).await?;
    let (address, time_s) = handle
        .with_view(move |view| {
            let address = view.network_view.plan.main_address(target);
            (address.into(), view.network_view.now.as_secs_f64())
        })
        .await?;
    let path = Path { from, to, time_s, ..Path::default() };
    let mut trace = PathTrace {
        at,
        to: target,
        path_to_top: path_to_top(handle, target).await?,
        next_hop: None,
        visited: BTreeSet::new(),
        queues: handle.queues().await,
        path,
    };
    while trace.path.reason.is_none() && (trace.at != trace.to || trace.next_hop.is_some()) {
        let insight = handle.inspect(Child::Agent(trace.at), Some(address)).await;
        trace = handle
            .with_view(move |view| {
                if let Err(reason) = trace.step(view.network_view, insight) {
                    trace.path.breaks_at = Some(view.network_view.plan.name_of(trace.at).into());
                    trace.path.reason = Some(reason);
                }
                trace
            })
            .await?;
    }
    Ok(Path { is_whole: trace.path.reason.is_none(), ..trace.path })
}

/// Says why a link does not work. Returns `None` if the link works.
fn describe_obstacle(
    network_view: &NetworkView,
    network: NetworkId,
    from: NodeId,
    to: NodeId,
    reception: Reception,
) -> Option<String> {
    let name = |site: NodeId| &network_view.plan.medium.sites[site.index()].name;
    let link = format!(
        "the link from {} to {} on {}",
        name(from),
        name(to),
        network_view.plan.medium.networks[network.index()].name
    );
    let shortfall_db = -reception.margin.0;
    Some(match reception.obstacle? {
        Obstacle::Off(node) => format!("{} is switched off", name(node)),
        Obstacle::Cut => format!("{link} is cut"),
        Obstacle::Jammed(jammer) => format!("{link} is jammed by {}", name(jammer)),
        Obstacle::Weak { .. } if !shortfall_db.is_finite() => format!("{link} is out of range"),
        Obstacle::Weak { passes_broadcasts: false } => {
            format!("{link} is {shortfall_db:.1} dB too weak")
        }
        Obstacle::Weak { .. } => format!(
            "{link} is {shortfall_db:.1} dB too weak for data, though hellos pass at their lower rate"
        ),
    })
}

/// Explains why no chain of working radio links leads from `from` to `to`, in which case no router
/// could find a path. Returns `None` if there is such a chain.
fn explain_partition(network_view: &mut NetworkView, from: NodeId, to: NodeId) -> Option<String> {
    let plan = network_view.plan;
    if !network_view.channel.is_on(to) {
        return Some(format!("{} is switched off", plan.name_of(to)));
    }
    let here = Some(network_view.connected_nodes(from)).filter(|island| !island.contains(&to))?;
    let there = network_view.connected_nodes(to);
    let mut links = Vec::new();
    for (config, network) in plan.medium.networks.iter().zip((0..).map(NetworkId)) {
        for &a in config.members.iter().filter(|node| here.contains(node)) {
            for &b in config.members.iter().filter(|node| !here.contains(node)) {
                let directions = [[a, b], [b, a]]
                    .map(|ends| (ends, network_view.link(network, ends[0], ends[1])));
                let Some((ends, reception)) =
                    directions.into_iter().find(|(_, it)| it.obstacle.is_some())
                else {
                    continue;
                };
                let [here, other] =
                    [a, b].map(|node| network_view.channel.position(network_view.now, node));
                // Choose the most informative link to name. Prefer a link that would work but for a
                // fault, then a link to the destination's partition, then the strongest and
                // shortest.
                let rank = (
                    reception.margin.0 >= 0.0,
                    there.contains(&b),
                    reception.margin.0,
                    -here.distance(other).0,
                );
                links.push((rank, network, ends, reception));
            }
        }
    }
    let best =
        links.into_iter().max_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(std::cmp::Ordering::Equal));
    let cause = best.and_then(|(_, network, ends, reception)| {
        let [from, to] = ends;
        describe_obstacle(network_view, network, from, to, reception)
    });
    let apart = format!(
        "no chain of radio links leads there from its partition of {}",
        count(here.len(), "node")
    );
    Some(format!("{apart}; {}", cause.unwrap_or("no gateway joins their networks".into())))
}

impl PathTrace {
    /// Advances the trace by one radio hop, using the routes in the current node's `insight`. The
    /// error is the reason why the path stops at that node.
    fn step(
        &mut self,
        network_view: &mut NetworkView,
        insight: Option<v1::Insight>,
    ) -> Result<(), String> {
        let plan = network_view.plan;
        let at = self.at;
        if !network_view.channel.is_on(at) {
            return Err("it is switched off".into());
        }
        let insight = insight.ok_or("its agent does not answer")?;
        if !self.visited.insert((at, self.next_hop)) {
            return Err("the routes lead back here in a loop".into());
        }
        let next_hop = match (self.next_hop, insight.way) {
            (Some(next_hop), _) => next_hop,
            (None, Some(way)) => NextHop { network: way.network, address: way.next_hop },
            (None, None) => return Err(self.explain_missing_route(network_view)),
        };
        let network = plan
            .networks
            .get(next_hop.network as usize)
            .ok_or("its route uses an unknown network")?;
        let owner = |address: u32| {
            plan.owner(address.into()).ok_or("its route's next hop is not the address of any node")
        };
        let target = owner(next_hop.address)?;
        let id = NetworkId(next_hop.network as u16);
        let mut next = target;
        if network.link.is_mesh() {
            let route =
                insight.link_routes.iter().find(|route| route.destination == next_hop.address);
            let Some(route) = route else {
                let why = explain_partition(network_view, at, target)
                    .unwrap_or("the radios have a path, but the mesh has not found it yet".into());
                let network = &plan.medium.networks[id.index()].name;
                return Err(format!(
                    "the mesh of {network} has no route to {}: {why}",
                    plan.name_of(target)
                ));
            };
            next = owner(route.next_hop)?;
        }
        self.add_hop(network_view, id, next)?;
        self.at = next;
        self.next_hop = (next != target).then_some(next_hop);
        Ok(())
    }

    /// Explains why the current node has no layer-3 route to the destination.
    fn explain_missing_route(&self, network_view: &mut NetworkView) -> String {
        let routing = &network_view.plan.nodes[self.at.index()].routing;
        let why = explain_partition(network_view, self.at, self.to).unwrap_or_else(|| {
if !routing.runs_protocol() {
"under `protocol: none` or `static` it reaches only its own networks and its fixed routes".into()
} else if routing.is_on_demand() {
"the radios have a path, but the node searches for a route only when it has a packet to send".into()
} else if routing.is_hierarchical() {
explain_missing_backbone(network_view, self.at, &self.path_to_top).unwrap_or(NOT_FOUND_YET.into())
} else { NOT_FOUND_YET.into() }
});
        format!("it has no route: {why}")
    }

    /// Adds the hop from the current node to `next` to the path. Fails if the hop does not work.
    fn add_hop(
        &mut self,
        network_view: &mut NetworkView,
        network: NetworkId,
        next: NodeId,
    ) -> Result<(), String> {
        let plan = network_view.plan;
        let reception = network_view.hop(network, self.at, next);
        let NetworkView { now, channel, .. } = network_view;
        let distance = channel.distance(*now, network, self.at, next);
        let is_direct = reception.slots == 1 && reception.obstacle.is_none();
        let quality = (is_direct && channel.has_link_options(network)).then(|| {
            let Link { delivery, gain, .. } =
                Link::measure(plan, channel, *now, network, self.at, next);
            let antennas = if gain.0 == 0.0 {
                String::new()
            } else {
                format!(", with {:.1} dB from the antennas", gain.0)
            };
            format!("delivers {:.1}%{antennas}", 100.0 * delivery)
        });
        let config = &plan.medium.networks[network.index()];
        let relays =
            (reception.slots > 1).then(|| format!("relayed by SCB over {} slots", reception.slots));
        let jamming = reception.jamming.map(|(jammer, channels)| {
            let name = &plan.medium.sites[jammer.index()].name;
            let all = config.hopping.channels;
            format!("jammed by {name} on {} of {all} channels", channels.min(all))
        });
        // An SCB wave may have died out at any relay, so the direct link does not explain the loss.
        let is_relayed = config.mac.relays_cooperatively()
            && matches!(reception.obstacle, Some(Obstacle::Weak { .. }));
        let fault = is_relayed
            .then(|| explain_partition(network_view, self.at, next))
            .flatten()
            .or_else(|| describe_obstacle(network_view, network, self.at, next, reception));
        let notes = fault
            .as_ref()
            .map(|_| "broken".to_owned())
            .into_iter()
            .chain(relays)
            .chain(quality)
            .chain(jamming);
        self.path.hops.push(Hop {
            from: plan.name_of(self.at).into(),
            to: plan.name_of(next).into(),
            network: config.name.clone(),
            distance_m: distance.0,
            margin_db: Some(reception.margin.0).filter(|margin| margin.is_finite()),
            queue: QueueLength::of(&self.queues, self.at, network),
            works: fault.is_none(),
            note: Vec::from_iter(notes).join("; "),
        });
        fault.map_or(Ok(()), Err)
    }
}
