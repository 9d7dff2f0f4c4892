//! Builds the medium's sites, which are the nodes and the jammers, and the jammers' settings.

use hoplab_proto::{Instant, NodeId};
use hoplab_radio_emulator::{JammerSettings, MediumSettings, SiteSettings};

use super::names::{NameTable, check_names};
use super::spec::Spec;
use super::yaml::Locations;
use crate::error::InputError;

/// Returns the site of each node, in the order of their ids.
pub fn of_nodes(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
) -> Result<Vec<SiteSettings>, InputError> {
    let mut sites = Vec::new();
    for (name, member) in &name_table.nodes {
        let group = &spec.nodes[member.group];
        let mut site = SiteSettings::new(name.as_str());
        site.position = group.position;
        site.mobility = group.mobility.clone();
        site.place = member.index_in_group;
        site.group_size = group.count.unwrap_or(1).into();
        site.step = group.step;
        locations.check(&format!("{}.mobility", member.path), site.validate())?;
        sites.push(site);
    }
    Ok(sites)
}

/// Adds the jammers and their sites to `medium`, which has its networks and the nodes' sites.
pub fn add_jammers(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    medium: &mut MediumSettings,
) -> Result<(), InputError> {
    check_names(locations, "jammers", spec.jammers.keys())?;
    for (name, keys) in &spec.jammers {
        let path = |key: &str| format!("jammers.{name}.{key}");
        locations.require(
            !name_table.nodes.contains_key(name),
            &format!("jammers.{name}"),
            "has the same name as a node",
        )?;
        let network = name_table.network(locations, &path("network"), &keys.network)?;
        let target = &medium.networks[network.index()];
        let all_channels = target.hopping.channels;
        let channels = keys.channels.unwrap_or(all_channels);
        let problem = format!("cannot exceed the network's {all_channels} channels");
        locations.require(channels <= all_channels, &path("channels"), problem)?;

        let id = NodeId(medium.sites.len() as u16);
        let power = keys.power.unwrap_or(target.phy.power);
        let mut jammer = JammerSettings::new(id, network, power, channels);
        jammer.start = keys.start;
        jammer.stop = keys.stop.unwrap_or(Instant::NEVER);
        locations.require(jammer.start < jammer.stop, &path("stop"), "must be after `start`")?;
        medium.jammers.push(jammer);

        let mut site = SiteSettings::new(name.as_str());
        site.position = keys.position;
        site.mobility = keys.mobility.clone();
        locations.check(&path("mobility"), site.validate())?;
        medium.sites.push(site);
    }
    Ok(())
}

/// The dotted path at which each site is declared, such as `nodes.hq` or `jammers.east`.
pub fn paths(spec: &Spec, name_table: &NameTable) -> Vec<String> {
    let nodes = name_table.nodes.values().map(|member| member.path.clone());
    nodes.chain(spec.jammers.keys().map(|name| format!("jammers.{name}"))).collect()
}
