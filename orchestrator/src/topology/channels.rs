//! Gives bands the channel numbers by which dual-path routers tell them apart.
//!
//! A dual-path route request records the channel of each link in one byte, whereas a topology can
//! have thousands of bands. No other protocol reads channel numbers, so only the bands on which a
//! dual-path router has a radio need a number of their own.

use std::collections::{BTreeMap, BTreeSet};

use hoplab_radio_emulator::NetworkSettings;

use super::names::NameTable;
use super::spec::Spec;
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The number of different channel numbers that fit in one byte.
const MAX_CHANNELS: usize = 1 << u8::BITS;

/// Returns each network's channel number, in the order of `networks`.
///
/// A band that dual-path routers use gets its own index if that fits in a byte, and otherwise the
/// lowest number that no other such band has. Any other band gets 0, which no router reads.
pub fn numbers(
    spec: &Spec,
    name_table: &NameTable,
    networks: &[NetworkSettings],
    locations: &Locations,
) -> Result<Vec<u8>, InputError> {
    let dual_path_nodes = name_table.nodes.values().filter(|node| {
        let routing = spec.nodes[node.group].routing.as_ref().unwrap_or(&spec.routing);
        routing.uses_channels()
    });
    let bands: BTreeSet<usize> = dual_path_nodes
        .flat_map(|node| &node.networks)
        .map(|id| networks[id.index()].band)
        .collect();

    let mut unused = (0..=u8::MAX).filter(|&number| !bands.contains(&number.into()));
    let mut channels = BTreeMap::new();
    for &band in &bands {
        let Some(number) = u8::try_from(band).ok().or_else(|| unused.next()) else {
            let problem = InputError::new(format!(
                "`dual-path` routers have radios on {} bands, and the limit is {MAX_CHANNELS}",
                bands.len()
            ))
            .help("give some networks the same `band`, or use another routing protocol");
            // A band's index is the index of the first network on the band.
            return Err(locations.locate_key("networks", &networks[band].name, problem));
        };
        channels.insert(band, number);
    }
    Ok(networks.iter().map(|network| channels.get(&network.band).copied().unwrap_or(0)).collect())
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::topology::{plan, yaml};

    /// Loads a topology with one node on each network, and returns each node's channel number. Each
    /// entry of `networks` is the name of a band and the routing protocol of the network's node.
    fn channels(
        networks: impl Iterator<Item = (usize, &'static str)>,
    ) -> Result<Vec<u8>, InputError> {
        let mut text = String::from("networks:\n");
        let mut nodes = String::from("nodes:\n");
        for (n, (band, routing)) in networks.enumerate() {
            text += &format!(
                "  net{n}: {{ waveform: 802.11b, band: b{band}, subnet: 10.{}.{}.0/24 }}\n",
                n / 256,
                n % 256
            );
            nodes += &format!("  node{n}: {{ networks: net{n}, routing: {routing} }}\n");
        }
        let plan = plan(yaml::parse("test", &(text + &nodes))?, Path::new("test"), None)?;
        Ok(plan.nodes.iter().map(|node| node.interfaces[0].radio.channel).collect())
    }

    #[test]
    fn networks_have_the_same_channel_only_if_they_share_a_band() {
        // Two networks are on each band, so band indices go up to 510.
        let channels = channels((0..512).map(|n| (n / 2, "dual-path"))).unwrap();
        assert!(channels.chunks(2).all(|pair| pair[0] == pair[1]));
        assert_eq!(BTreeSet::from_iter(channels).len(), 256);
    }

    #[test]
    fn dual_path_on_257_bands_is_refused_at_the_network_that_exceeds_the_limit() {
        let error = channels((0..257).map(|n| (n, "dual-path"))).unwrap_err();
        assert!(error.to_string().ends_with("on 257 bands, and the limit is 256"), "{error}");
        assert_eq!(error.location(), Some(("test", 1 + 257)));
    }

    #[test]
    fn bands_without_a_dual_path_router_do_not_count_towards_the_limit() {
        let routing = |n| if n % 256 == 0 { "dual-path" } else { "olsr" };
        let channels = channels((0..300).map(|n| (n, routing(n)))).unwrap();
        assert_ne!(channels[0], channels[256]);
    }
}
