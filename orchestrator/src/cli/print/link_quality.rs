//! The part of `hoplab check` about fading, curves, impairments and single radios.

use std::io::{Result, Write};

use hoplab_proto::{Instant, NetworkId};

use crate::common::format::table;
use crate::topology::yaml::Node;
use crate::topology::{Link, Plan};

/// The settings of a network that this part lists, as dotted paths.
const KEYS: [&str; 6] = [
    "fading",
    "phy.curve",
    "impair",
    "emane_events.file",
    "propagation.horizon",
    "propagation.decorrelation_distance",
];

/// Prints the settings, and what the usable links of each network that has any are expected to
/// deliver at the start.
pub fn link_quality(plan: &Plan, document: &Node, out: &mut impl Write) -> Result<()> {
    let mut channel = plan.channel_at(Instant::ZERO);
    let mut settings = Vec::new();
    let mut deliveries = Vec::new();
    for (network, id) in plan.medium.networks.iter().zip((0..).map(NetworkId)) {
        let name = &network.name;
        let given = KEYS
            .iter()
            .filter_map(|key| Some((key, document.get_path(&format!("networks.{name}.{key}"))?)));
        settings.extend(given.map(|(key, value)| [name.clone(), key.to_string(), value.to_flow()]));
        for (group, node) in document.get("nodes").into_iter().flat_map(|nodes| nodes.entries()) {
            let radio = node.get("radios").and_then(|radios| radios.get(name));
            settings.extend(
                radio.map(|radio| [name.clone(), format!("radio of {group}"), radio.to_flow()]),
            );
        }
        if !channel.has_link_options(id) {
            continue;
        }
        let pairs = network
            .members
            .iter()
            .flat_map(|&from| network.members.iter().map(move |&to| (from, to)));
        let links = pairs
            .filter(|(from, to)| from != to)
            .map(|(from, to)| Link::measure(plan, &mut channel, Instant::ZERO, id, from, to));
        let mut links = Vec::from_iter(links.filter(|link| link.is_usable));
        links.sort_by(|a, b| a.delivery.total_cmp(&b.delivery));
        let percent = |index| {
            links
                .get(index)
                .map_or("-".into(), |link: &Link| format!("{:.1}%", 100.0 * link.delivery))
        };
        let gains = [f64::min, f64::max]
            .map(|pick| links.iter().map(|link| link.gain.0).reduce(pick).unwrap_or(0.0));
        let gains = format!("{:.1} to {:.1} dB", gains[0], gains[1]);
        deliveries.push([
            name.clone(),
            links.len().to_string(),
            percent(0),
            percent(links.len() / 2),
            gains,
        ]);
    }
    table(out, 3, ["network", "setting", "value"], settings.into_iter())?;
    table(
        out,
        1,
        ["network", "usable links", "lowest delivery", "median delivery", "antenna gains"],
        deliveries.into_iter(),
    )
}
