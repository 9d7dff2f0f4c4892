//! The report of `hoplab check`.

use std::io::{Result, Write};

use hoplab_node_agent::ForwardDirection;

use crate::common::format::{bit_rate, bytes, count, table};
use crate::topology::Plan;
use crate::topology::yaml::Node;
use crate::view::rows::demand_note;

/// Prints a plan's networks, nodes, flows, measures, faults and expectations as tables. Some
/// settings are shown as `document`, the resolved topology, has them.
pub fn describe(plan: &Plan, document: &Node, out: &mut impl Write) -> Result<()> {
    let nodes = plan.nodes.len();
    let networks = plan.networks.len();
    let flows = plan.flows.len();
    let parts = [count(nodes, "node"), count(networks, "network"), count(flows, "flow")].join(", ");
    writeln!(out, "{}: {parts}, {}, seed {}", plan.name, plan.duration, plan.medium.seed.0)?;

    let rows = plan.medium.networks.iter().zip(&plan.networks).map(|(network, network_plan)| {
        let capacity = &network_plan.capacity;
        let schedule = network.mac.schedule_name();
        let rates = || capacity.stations.iter().map(|station| station.rate.0);
        let [lowest, highest] =
            [f64::min, f64::max].map(|pick| bit_rate(rates().reduce(pick).unwrap_or(0.0)));
        [
            network.name.clone(),
            network_plan.waveform.clone(),
            network_plan.subnet.to_string(),
            network.members.len().to_string(),
            schedule.map_or("-".into(), |_| {
                format!("{:.1} ms", capacity.frame_length.as_secs_f64() * 1e3)
            }),
            bit_rate(capacity.user_rate.0),
            if lowest == highest { lowest } else { format!("{lowest} to {highest}") },
            schedule.unwrap_or("-").into(),
        ]
    });
    table(
        out,
        3,
        ["network", "waveform", "subnet", "nodes", "frame", "user rate", "per node", "schedule"],
        rows,
    )?;
    schedules(plan, out)?;
    super::link_quality::link_quality(plan, document, out)?;
    super::files::files(plan, out)?;
    for (network, settings) in
        plan.medium.networks.iter().zip(&plan.networks).filter(|(it, _)| plan.has_dlep(&it.name))
    {
        let address = hoplab_node_agent::dlep::modem_address(settings.subnet);
        writeln!(
            out,
            "\nnote: the DLEP modems of `{}` listen on port 854 of {address} and fe80::854",
            network.name
        )?;
    }

    let rows = plan.nodes.iter().map(|node| {
        let addresses: Vec<_> = node
            .interfaces
            .iter()
            .map(|radio| match (radio.address().addr(), plan.has_ipv6) {
                (address, false) => format!("{address} ({})", radio.name),
                (address, true) => {
                    format!("{address} {} ({})", hoplab_node_agent::ipv6_twin(address), radio.name)
                }
            })
            .collect();
        [node.name.clone(), addresses.join(", ")]
    });
    table(out, 2, ["node", "addresses"], rows)?;

    let rows = plan
        .services()
        .map(|(_, app)| [plan.name_of(app.node).into(), app.name.clone(), app.start().to_string()]);
    table(out, 3, ["node", "service", "start"], rows)?;
    super::health::health_checks(plan, out)?;

    let rows = plan.sysctls.iter().flat_map(|group| {
        let names = Vec::from_iter(group.nodes.iter().map(|&node| plan.name_of(node).to_owned()));
        let names = crate::common::format::list_names(&names);
        group.settings.iter().map(move |(key, value)| [names.clone(), key.clone(), value.clone()])
    });
    table(out, 3, ["nodes", "sysctl", "value"], rows)?;

    let rows = plan.plugs.iter().map(|plug| {
        let keys = document.get_path(&plug.path).map(|keys| keys.to_flow());
        let wire = plan.medium.networks[plug.network.index()].name.clone();
        [plan.name_of(plug.node).into(), wire, keys.unwrap_or_default()]
    });
    table(out, 3, ["node", "wire", "plug"], rows)?;

    let rows = plan.nodes.iter().flat_map(|node| {
        node.forwards.iter().map(|forward| {
            let key =
                if forward.direction == ForwardDirection::ToNode { "ports" } else { "host_ports" };
            let protocol = if forward.is_udp { "udp" } else { "tcp" };
            [
                node.name.clone(),
                key.into(),
                protocol.into(),
                forward.host.to_string(),
                forward.node_port.to_string(),
            ]
        })
    });
    table(out, 4, ["node", "forward", "protocol", "on the host", "on the node"], rows)?;

    let rows = plan.flows.iter().map(|flow| {
        let packets = flow.rate.0 * flow.senders.len() as f64;
        [
            flow.name.clone(),
            flow.senders.len().to_string(),
            format!("{packets:.2}"),
            bit_rate(packets * 8.0 * flow.size.0 as f64),
        ]
    });
    table(out, 1, ["flow", "senders", "packets/s", "payload"], rows)?;

    match plan.recording {
        None => writeln!(out, "\nnote: the applications' packets are not recorded for `replay`")?,
        Some(rotation) if !plan.apps.is_empty() || plan.rotation.is_some() => writeln!(
            out,
            "\nnote: the `recording` keeps at most the latest {} of the applications' packets",
            bytes(rotation.most_bytes())
        )?,
        Some(_) => {}
    }

    for (key, header) in [
        ("measure", ["measure", "packets"]),
        ("metrics", ["metric", "source"]),
        ("chaos", ["chaos", "setting"]),
        ("outages", ["outages", "setting"]),
        ("expect", ["expect", "bounds"]),
    ] {
        let entries = document.get(key).into_iter().flat_map(|section| section.entries());
        table(out, 2, header, entries.map(|(name, keys)| [name.clone(), keys.to_flow()]))?;
    }
    Ok(())
}

/// Prints what a schedule file decides, each node's rate where the rates can differ, and the note
/// on `demand`.
fn schedules(plan: &Plan, out: &mut impl Write) -> Result<()> {
    let networks = || plan.medium.networks.iter().zip(&plan.networks);
    let on_demand = networks().filter(|(config, _)| config.mac.schedule_name() == Some("demand"));
    if let Some(note) = demand_note(on_demand.map(|(config, _)| &config.name)) {
        writeln!(out, "\nnote: {note}")?;
    }
    let mut rows = Vec::new();
    for (config, network) in networks() {
        if let (Some(slots), Some(mac)) = (&config.planned_slots, config.mac.slots()) {
            let name = &config.name;
            let phy = &config.phy;
            writeln!(
                out,
                "\nnote: the file of `{name}` has {} of {}, {} MHz wide at {} MHz, from {} and up to {}",
                count(slots.len(), "slot"),
                mac.slot,
                phy.bandwidth.0 / 1e6,
                phy.frequency.0 / 1e6,
                bit_rate(phy.rate.0),
                phy.power
            )?;
        }
        if config.planned_slots.is_some() || config.turns.is_some() {
            let stations = config.members.iter().zip(&network.capacity.stations);
            rows.extend(stations.map(|(&node, station)| {
                [config.name.clone(), plan.name_of(node).into(), bit_rate(station.rate.0)]
            }));
        }
    }
    table(out, 2, ["network", "node", "rate"], rows.into_iter())
}
