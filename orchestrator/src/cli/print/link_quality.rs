//! The part of `hoplab check` about fading, curves, impairments and single radios.

use std::collections::HashMap;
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
    let mut radios = HashMap::<_, Vec<_>>::new();
    for (group, node) in document.get("nodes").into_iter().flat_map(Node::entries) {
        for (network, radio) in node.get("radios").into_iter().flat_map(Node::entries) {
            let row = [network.clone(), format!("radio of {group}"), radio.to_flow()];
            radios.entry(network).or_default().push(row);
        }
    }
    let mut settings = Vec::new();
    let mut deliveries = Vec::new();
    for (network, id) in plan.medium.networks.iter().zip((0..).map(NetworkId)) {
        let name = &network.name;
        let given = KEYS
            .iter()
            .filter_map(|key| Some((key, document.get_path(&format!("networks.{name}.{key}"))?)));
        settings.extend(given.map(|(key, value)| [name.clone(), key.to_string(), value.to_flow()]));
        settings.extend(radios.remove(name).unwrap_or_default());
        if !channel.has_link_options(id) {
            continue;
        }
        let links = plan
            .sampled_pairs(id)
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
        let is_sampled = network.members.len().pow(2) > plan.networks[id.index()].max_pairs;
        deliveries.push([
            name.clone(),
            format!("{}{}", if is_sampled { "at least " } else { "" }, links.len()),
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
