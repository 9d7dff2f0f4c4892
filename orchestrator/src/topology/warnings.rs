//! Warnings about what is valid in a topology, but probably not what its author meant.

use std::collections::BTreeSet;

use hoplab_proto::{Instant, NetworkId, NodeId};
use hoplab_radio_emulator::{AppAction, ChannelModel, EventKind, MediumEvent, PropagationSettings};

use super::link::Link;
use super::mac_warnings;
use super::offered_load::{self, Sender};
use super::plan::Plan;
use crate::common::format::{bit_rate, list_names};

/// The most events that are warned about.
const MAX_LISTED: usize = 5;

/// Returns all warnings about a plan, each as one line for the user.
pub fn warnings(plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::from_iter(plan.files.warnings.iter().cloned());
    overloads(plan, &mut warnings);
    networks(plan, &mut warnings);
    let late = plan.flows.iter().filter(|flow| flow.start >= plan.end());
    warnings.extend(late.map(|flow| {
        format!("flow `{}` starts at {}, when the run is over", flow.name, flow.start)
    }));
    let late = plan.apps.iter().filter(|app| app.settings.start >= plan.end());
    let late = late.map(|app| {
        format!("app `{}` starts at {}, when the run is over", app.name, app.settings.start)
    });
    // Every member of a group has the same apps.
    warnings.extend(indexmap::IndexSet::<_>::from_iter(late));
    let too_long = plan.expect.iter().filter(|(_, bounds)| bounds.every > Some(plan.duration));
    warnings.extend(too_long.map(|(path, _)| {
        format!("the `every` of `{path}` is longer than the run, which is judged as one window")
    }));
    let timed = ["recovery.p50_s", "recovery.max_s", "recovery.unrecovered"];
    if let Some(path) = timed.iter().find(|path| plan.expect.contains_key(**path))
        && plan.routes_on_demand()
    {
        warnings.push(format!(
            "`{path}` cannot be measured, because a node routes on demand; bound `outages.longest_s` instead"
        ));
    }
    host_names(plan, &mut warnings);
    for network in &plan.medium.networks {
        let has_external =
            network.members.iter().any(|node| plan.nodes[node.index()].routing.is_external());
        if plan.has_dlep(&network.name) && !has_external {
            warnings.push(format!(
                "`{}` has `dlep`, but no `external` node with a router to speak it",
                network.name
            ));
        }
    }
    for wire in plan.plugs.iter().map(|plug| &plan.medium.networks[plug.network.index()]) {
        let members = wire.members.iter().map(|node| &plan.nodes[node.index()]);
        let mute = members.filter(|node| {
            node.interfaces.len() > 1 && super::static_routes::hides_hosts(&node.routing)
        });
        warnings.extend(mute.map(|node| {
            format!("the protocol of {} has no HNA messages, so other networks get no route through it to the equipment on `{}`", node.name, wire.name)
        }));
    }
    let unheard = plan.flows.iter().filter(|flow| {
        flow.script
            .as_ref()
            .is_some_and(|script| script.sends_multicast && script.members.is_empty())
    });
    warnings.extend(unheard.map(|flow| {
        format!(
            "flow `{}` sends multicast, and no node joins a group: name its receivers with `to`",
            flow.name
        )
    }));
    // An event without a number comes from an input file, which may well outlast the run.
    let events = plan.medium.events.iter().filter_map(|event| match event.kind {
        EventKind::Chaos(_) => Some(("the start of `chaos`", event.at)),
        _ if event.id == MediumEvent::UNNUMBERED => None,
        _ => Some(("the event", event.at)),
    });
    let late = events.filter(|&(_, at)| at >= plan.end());
    let late = late.map(|(what, at)| format!("{what} at {at} comes when the run is over"));
    warnings.extend(late.take(MAX_LISTED));
    warnings.extend(missed_faults(plan).into_iter().take(MAX_LISTED));
    warnings
}

/// Warns of the kills and pauses that come before their app's `start` or after its `stop`.
fn missed_faults(plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut started_early = BTreeSet::<u32>::new();
    for event in &plan.medium.events {
        if let EventKind::App { action: AppAction::Start, apps, .. } = &event.kind {
            started_early.extend(apps);
        }
    }
    for event in &plan.medium.events {
        let EventKind::App { action: AppAction::Kill | AppAction::Pause, apps, .. } = &event.kind
        else {
            continue;
        };
        for &number in apps {
            let settings = &plan.apps[number as usize].settings;
            let is_early = event.at < settings.start && !started_early.contains(&number);
            if is_early || event.at >= settings.stop {
                let app = plan.app_name(number as usize);
                warnings
                    .push(format!("`{app}` is not running when the event at {} hits it", event.at));
            }
        }
    }
    warnings
}

/// Sends each of the plan's [`warnings`] to the log.
pub fn log_warnings(plan: &Plan) {
    for warning in warnings(plan).iter() {
        tracing::warn!("{warning}");
    }
}

/// Warns of nodes whose names programs cannot look up.
fn host_names(plan: &Plan, warnings: &mut Vec<String>) {
    let mut seen = BTreeSet::new();
    let mut by_cause = indexmap::IndexMap::<_, Vec<_>>::new();
    for node in &plan.nodes {
        let name = node.name.to_ascii_lowercase();
        let is_number = match name.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).is_ok(),
            None => name.parse::<u32>().is_ok(),
        };
        let cause = match () {
            _ if is_number => "programs read it as an address",
            _ if name.len() > 63 => "it is longer than 63 bytes",
            _ if name == "localhost" => "it means the loopback address",
            _ if !seen.insert(name) => "it differs from another only in case",
            _ => continue,
        };
        by_cause.entry(cause).or_default().push(node.name.clone());
    }
    warnings.extend(by_cause.iter().map(|(cause, names)| {
        format!("{} cannot work as a host name: {cause}", list_names(names))
    }));
}

/// Warns where the flows offer more traffic than a network, or one node on it, can carry.
fn overloads(plan: &Plan, warnings: &mut Vec<String>) {
    let (senders, totals) = offered_load::peaks(plan);
    for (id, total) in totals {
        let network = &plan.medium.networks[id.index()];
        let name = &network.name;
        let limits = &plan.networks[id.index()].capacity;
        let capacity = limits.user_rate.0;
        let highest = limits.stations.iter().map(|station| station.rate.0).fold(0.0, f64::max);
        let rate_of = |sender: &Sender| match sender {
            Sender::Node(node) => network
                .members
                .binary_search(node)
                .map_or(highest, |station| limits.stations[station].rate.0),
            Sender::GatewayFrom(_) => highest,
        };
        let own =
            senders.range((id, Sender::Node(NodeId(0)))..).take_while(|((on, _), _)| *on == id);
        let overloaded = own.filter(|((_, sender), load)| **load > rate_of(sender));
        let per_node =
            overloaded.clone().map(|((_, sender), _)| rate_of(sender)).fold(0.0, f64::max);
        let overloaded: Vec<_> = overloaded
            .map(|((_, sender), load)| match sender {
                Sender::Node(node) => {
                    format!("{} ({})", plan.nodes[node.index()].name, bit_rate(*load))
                }
                Sender::GatewayFrom(from) => format!(
                    "the gateway from {} ({})",
                    plan.medium.networks[from.index()].name,
                    bit_rate(*load)
                ),
            })
            .collect();
        if total > capacity && !limits.reuses_space {
            warnings.push(format!(
                "traffic on `{name}` is above capacity: at least {} offered, and {} available",
                bit_rate(total),
                bit_rate(capacity)
            ));
        } else if !overloaded.is_empty() {
            warnings.push(format!(
                "traffic on `{name}` is above one node's capacity of {}: {}",
                bit_rate(per_node),
                list_names(&overloaded)
            ));
        }
    }
}

/// Warns of empty networks, nodes that hear nobody or have no position, and settings that do not
/// suit a network.
fn networks(plan: &Plan, warnings: &mut Vec<String>) {
    let mut channel = plan.channel_at(Instant::ZERO);
    let plugged = BTreeSet::from_iter(plan.plugs.iter().map(|plug| plug.network));
    for (network, id) in plan.medium.networks.iter().zip((0..).map(NetworkId)) {
        let name = &network.name;
        let members = &network.members;
        let mut isolated = Vec::new();
        let mut unplaced = Vec::new();
        let mut pairs = 0;
        let max_pairs = plan.networks[id.index()].max_pairs;
        for (index, &node) in members.iter().enumerate() {
            // Nodes that are declared together are usually close together, so the search starts
            // there.
            let before = members[..index].iter().rev();
            let after = members[index + 1..].iter();
            let mut others = before.clone().take(1).chain(after).chain(before.skip(1));
            let site = &plan.medium.sites[node.index()];
            if channel.is_on(node)
                && pairs < max_pairs
                && !others.any(|&other| {
                    pairs += 1;
                    Link::measure(plan, &mut channel, Instant::ZERO, id, other, node).is_usable
                })
            {
                isolated.push(site.name.clone());
            }
            if site.position.is_none() && site.mobility.is_none() && site.step == Default::default()
            {
                unplaced.push(site.name.clone());
            }
        }
        if members.is_empty() {
            warnings.push(format!("network `{name}` has no nodes"));
        }
        if !isolated.is_empty() && !plugged.contains(&id) {
            let verb = if isolated.len() == 1 { "hears" } else { "hear" };
            let rest = if pairs < max_pairs { "" } else { ", and later nodes were not examined" };
            warnings.push(format!(
                "{} {verb} nobody on `{name}` at the start{rest}",
                list_names(&isolated)
            ));
        }
        let is_wire = network.mac.is_wire();
        if unplaced.len() > 1
            && !is_wire
            && !matches!(
                network.propagation,
                PropagationSettings::Matrix { .. } | PropagationSettings::Eel(_)
            )
        {
            warnings
                .push(format!("{} have no position, and are all at [0, 0]", list_names(&unplaced)));
        }
        let mutes =
            |node: &NodeId| plan.nodes[node.index()].routing.olsr().is_some_and(|olsr| olsr.mute);
        if !plan.networks[id.index()].link.knows_peers()
            && !network.mac.relays_cooperatively()
            && members.iter().any(mutes)
        {
            warnings.push(format!("`routing.mute` stops floods after one hop on `{name}`, whose link layer does not relay them"));
        }
        warnings.extend(super::link_warnings::warnings(plan, &mut channel, id));
        warnings.extend(grey_zone(plan, &mut channel, id));
        warnings.extend(mac_warnings::warnings(plan, &mut channel, id));
        let needed = network.phy.rate.0 / network.phy.bandwidth.0;
        if needed > network.phy.threshold() && !is_wire && network.curves.is_none() {
            let advice = "raise `phy.bandwidth` or `phy.capacity_threshold`, or the modelled range will be too long";
            warnings.push(format!("`{name}` sends {needed:.2} bit/s/Hz: {advice}"));
        }
    }
}

/// Warns if broadcasts reach further than data does. A router judges a link by the broadcasts that
/// cross it, and so would choose links that lose every data frame.
fn grey_zone(plan: &Plan, channel: &mut ChannelModel, id: NetworkId) -> Option<String> {
    let network = &plan.medium.networks[id.index()];
    let phy = &network.phy;
    let members = &network.members;
    let broadcast_rate = phy.broadcast_rate.unwrap_or(phy.rate);
    let zone = channel.sensitivity_mw(id, broadcast_rate)..channel.sensitivity_mw(id, phy.rate);
    let has_router = |node: &NodeId| plan.nodes[node.index()].routing.runs_protocol();
    let is_routed = plan.networks[id.index()].link.knows_peers() || members.iter().any(has_router);
    // Under `range`, every signal that arrives at all is strong.
    if zone.is_empty()
        || !is_routed
        || matches!(network.propagation, PropagationSettings::Range { .. })
    {
        return None;
    }
    let mut pairs = plan.sampled_pairs(id);
    let example = pairs.find(|&(from, to)| {
        from != to
            && zone.contains(&channel.received_mw(
                Instant::ZERO,
                id,
                from,
                to,
                phy.power.milliwatts(),
            ))
    });
    let links_change = match network.propagation {
        PropagationSettings::Matrix { .. } => false,
        PropagationSettings::Eel(_) => true,
        _ => members.iter().any(|node| plan.medium.sites[node.index()].mobility.is_some()),
    };
    let place = match example {
        Some((from, to)) => {
            format!("for example from {} to {}", plan.name_of(from), plan.name_of(to))
        }
        None if links_change => "as links weaken".into(),
        None => return None,
    };
    Some(format!(
        "on `{}`, broadcasts at {} reach further than data at {}, {place}. Routers may choose such links, \
         and lose the data: set `phy.broadcast_rate` to `phy.rate`",
        network.name,
        bit_rate(broadcast_rate.0),
        bit_rate(phy.rate.0)
    ))
}
