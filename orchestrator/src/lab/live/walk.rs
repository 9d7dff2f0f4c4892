//! Follows the way that a packet would take now, by asking each node on it, and finds the reason
//! where it ends.

use std::collections::BTreeSet;

use hoplab_node_agent::LinkConfig;
use hoplab_proto::{NetworkId, NodeId, v1};
use hoplab_radio_emulator::MacConfig;
use hoplab_routing::RoutingConfig;
use tonic::Status;

use super::handle::LabHandle;
use super::path::{Backlog, Hop, Path};
use crate::common::format::count;
use crate::runtime::child::Child;
use crate::view::network::{NetworkView, Obstacle, Reception};

/// Layer 3's next hop, while a layer-2 mesh carries the packet there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Crossing {
    network: u32,
    address: u32,
}

struct Walk {
    at: NodeId,
    to: NodeId,
    crossing: Option<Crossing>,
    visited: BTreeSet<(NodeId, Option<Crossing>)>,
    queues: Vec<v1::Queue>,
    path: Path,
}

pub async fn why(handle: &LabHandle, from: String, to: String) -> Result<Path, Status> {
    let (at, goal) = (handle.node(from.clone()).await?, handle.node(to.clone()).await?);
    let (address, time_s) = handle
        .look(move |view| {
            let address = view.network_view.plan.nodes[goal.index()].interfaces[0].address().addr();
            (address.into(), view.network_view.now.as_secs_f64())
        })
        .await?;
    let path = Path { from, to, time_s, ..Path::default() };
    let mut walk = Walk {
        at,
        to: goal,
        crossing: None,
        visited: BTreeSet::new(),
        queues: handle.queues().await,
        path,
    };
    while walk.path.reason.is_none() && (walk.at != walk.to || walk.crossing.is_some()) {
        let insight = handle.inspect(Child::Agent(walk.at), Some(address)).await;
        walk = handle
            .look(move |view| {
                if let Err(reason) = walk.step(view.network_view, insight) {
                    walk.path.breaks_at = Some(view.network_view.plan.name_of(walk.at).into());
                    walk.path.reason = Some(reason);
                }
                walk
            })
            .await?;
    }
    Ok(Path { is_whole: walk.path.reason.is_none(), ..walk.path })
}

/// What is wrong with a link.
fn describe(
    network_view: &NetworkView,
    network: NetworkId,
    [from, to]: [NodeId; 2],
    reception: Reception,
) -> Option<String> {
    let name = |site: NodeId| &network_view.plan.medium.sites[site.index()].name;
    let link = format!(
        "the link from {} to {} on {}",
        name(from),
        name(to),
        network_view.plan.medium.networks[network.index()].name
    );
    let lack = -reception.margin.0;
    Some(match reception.obstacle? {
        Obstacle::Off(node) => format!("{} is switched off", name(node)),
        Obstacle::Cut => format!("{link} is cut"),
        Obstacle::Jammed(jammer) => format!("{link} is jammed by {}", name(jammer)),
        Obstacle::Weak { .. } if !lack.is_finite() => format!("{link} is out of range"),
        Obstacle::Weak { passes_broadcasts: false } => format!("{link} is {lack:.1} dB too weak"),
        Obstacle::Weak { .. } => format!(
            "{link} is {lack:.1} dB too weak for data, though hellos pass at their lower rate"
        ),
    })
}

/// Why nothing leads from `from` to `to`, whatever the routers do, if that is so.
fn gap(network_view: &mut NetworkView, from: NodeId, to: NodeId) -> Option<String> {
    let plan = network_view.plan;
    if !network_view.channel.is_on(to) {
        return Some(format!("{} is switched off", plan.name_of(to)));
    }
    let here = Some(network_view.island(from)).filter(|island| !island.contains(&to))?;
    let there = network_view.island(to);
    let mut links = Vec::new();
    for (config, network) in plan.medium.networks.iter().zip((0..).map(NetworkId)) {
        for &a in config.members.iter().filter(|node| here.contains(node)) {
            for &b in config.members.iter().filter(|node| !here.contains(node)) {
                let ways = [[a, b], [b, a]]
                    .map(|ends| (ends, network_view.link(network, ends[0], ends[1])));
                let Some((ends, reception)) = ways.into_iter().find(|way| way.1.obstacle.is_some())
                else {
                    continue;
                };
                let [here, other] =
                    [a, b].map(|node| network_view.channel.position(network_view.now, node));
                // A link that only a fault keeps down tells the most, then one to the other side.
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
    let cause = best
        .and_then(|(_, network, ends, reception)| describe(network_view, network, ends, reception));
    let apart = format!(
        "no chain of radio links leads there from its group of {}",
        count(here.len(), "node")
    );
    Some(format!("{apart}; {}", cause.unwrap_or("no gateway joins their networks".into())))
}

impl Walk {
    /// Takes one hop, by what the node that has the packet says.
    fn step(
        &mut self,
        network_view: &mut NetworkView,
        insight: Option<v1::Insight>,
    ) -> Result<(), String> {
        let (plan, at) = (network_view.plan, self.at);
        if !network_view.channel.is_on(at) {
            return Err("it is switched off".into());
        }
        let insight = insight.ok_or("its agent does not answer")?;
        if !self.visited.insert((at, self.crossing)) {
            return Err("the routes lead back here in a loop".into());
        }
        let crossing = match (self.crossing, insight.way) {
            (Some(crossing), _) => crossing,
            (None, Some(way)) => Crossing { network: way.network, address: way.next_hop },
            (None, None) => return Err(self.lacks_route(network_view)),
        };
        let network =
            plan.networks.get(crossing.network as usize).ok_or("its route names no network")?;
        let owner = |address: u32| plan.owner(address.into()).ok_or("its route names no node");
        let (goal, id) = (owner(crossing.address)?, NetworkId(crossing.network as u16));
        let mut next = goal;
        if let LinkConfig::Olsr(_) = network.link {
            let route =
                insight.link_routes.iter().find(|route| route.destination == crossing.address);
            let Some(route) = route else {
                let why = gap(network_view, at, goal)
                    .unwrap_or("its own routing has yet to find one".into());
                let network = &plan.medium.networks[id.index()].name;
                return Err(format!(
                    "the mesh of {network} has no route to {}: {why}",
                    plan.name_of(goal)
                ));
            };
            next = owner(route.next_hop)?;
        }
        self.cross(network_view, id, next)?;
        (self.at, self.crossing) = (next, (next != goal).then_some(crossing));
        Ok(())
    }

    fn lacks_route(&self, network_view: &mut NetworkView) -> String {
        let (name, routing) =
            (network_view.plan.name_of(self.at), &network_view.plan.nodes[self.at.index()].routing);
        let why = gap(network_view, self.at, self.to).unwrap_or_else(|| match routing {
            RoutingConfig::External {} => {
                format!("its routes are its kernel's; try `hoplab exec {name} -- ip route`")
            }
            RoutingConfig::None {} => {
                "under `protocol: none` it reaches only its own networks".into()
            }
            RoutingConfig::Aodv(_) | RoutingConfig::DualPath(_) => {
                "the radios have a path, and it searches for one only when it has a packet to send"
                    .into()
            }
            _ => "the radios have a path, which routing has yet to find".into(),
        });
        if routing.is_external() { why } else { format!("it has no route: {why}") }
    }

    fn cross(
        &mut self,
        network_view: &mut NetworkView,
        network: NetworkId,
        next: NodeId,
    ) -> Result<(), String> {
        let (plan, reception) = (network_view.plan, network_view.hop(network, self.at, next));
        let [from, to] =
            [self.at, next].map(|node| network_view.channel.position(network_view.now, node));
        let config = &plan.medium.networks[network.index()];
        let relays =
            (reception.slots > 1).then(|| format!("relayed by SCB over {} slots", reception.slots));
        let jamming = reception.jamming.map(|(jammer, channels)| {
            let (name, all) = (&plan.medium.sites[jammer.index()].name, config.hopping.channels);
            format!("jammed by {name} on {} of {all} channels", channels.min(all))
        });
        // A wave may have died on its way, which the direct link says nothing about.
        let is_relayed = matches!(
            (&config.mac, reception.obstacle),
            (MacConfig::Scb(_), Some(Obstacle::Weak { .. }))
        );
        let fault = is_relayed
            .then(|| gap(network_view, self.at, next))
            .flatten()
            .or_else(|| describe(network_view, network, [self.at, next], reception));
        let notes =
            fault.as_ref().map(|_| "broken".to_owned()).into_iter().chain(relays).chain(jamming);
        self.path.hops.push(Hop {
            from: plan.name_of(self.at).into(),
            to: plan.name_of(next).into(),
            network: config.name.clone(),
            distance_m: from.distance(to).0,
            margin_db: Some(reception.margin.0).filter(|margin| margin.is_finite()),
            queue: Backlog::of(&self.queues, self.at, network),
            works: fault.is_none(),
            note: Vec::from_iter(notes).join("; "),
        });
        fault.map_or(Ok(()), Err)
    }
}
