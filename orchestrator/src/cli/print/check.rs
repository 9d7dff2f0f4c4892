//! The report of `hoplab check`.

use std::io::{Result, Write};

use crate::common::format::{bit_rate, count, table};
use crate::topology::Plan;

/// Prints a plan's networks, nodes, flows and measures as tables.
pub fn describe(plan: &Plan, out: &mut impl Write) -> Result<()> {
    let (nodes, networks, flows) = (plan.nodes.len(), plan.networks.len(), plan.flows.len());
    let parts = [count(nodes, "node"), count(networks, "network"), count(flows, "flow")].join(", ");
    writeln!(out, "{}: {parts}, {}, seed {}", plan.name, plan.duration, plan.medium.seed.0)?;

    let rows = plan.medium.networks.iter().zip(&plan.networks).map(|(network, network_plan)| {
        [
            network.name.clone(),
            network_plan.waveform.clone(),
            network_plan.subnet.to_string(),
            network.members.len().to_string(),
            if network.reuses_space() {
                "-".into()
            } else {
                format!("{:.1} ms", network.frame_length().as_secs_f64() * 1e3)
            },
            bit_rate(network.user_rate().0),
            bit_rate(network.station_rate().0),
        ]
    });
    table(
        out,
        3,
        ["network", "waveform", "subnet", "nodes", "frame", "user rate", "per node"],
        rows,
    )?;

    let rows = plan.nodes.iter().map(|node| {
        let addresses: Vec<_> = node
            .interfaces
            .iter()
            .map(|radio| format!("{} ({})", radio.address().addr(), radio.name))
            .collect();
        [node.name.clone(), addresses.join(", ")]
    });
    table(out, 2, ["node", "addresses"], rows)?;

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

    let measures = plan.document.get("measure").into_iter().flat_map(|measures| measures.entries());
    table(
        out,
        2,
        ["measure", "packets"],
        measures.map(|(name, keys)| [name.clone(), keys.to_flow()]),
    )
}
