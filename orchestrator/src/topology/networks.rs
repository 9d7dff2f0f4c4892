//! Checks a topology's `networks`, and builds each one's settings for the medium and its plan.

use std::collections::HashMap;

use hoplab_proto::{MTU, NodeId};
use hoplab_radio_emulator::{MediumSettings, NetworkSettings, PropagationSettings};
use indexmap::IndexMap;

use super::files::{Files, schedule};
use super::names::NameTable;
use super::plan::NetworkPlan;
use super::spec::{NetworkSpec, Spec};
use super::yaml::Locations;
use super::{addresses, link};
use crate::common::format::bit_rate;
use crate::error::InputError;

/// The smallest MTU that every IPv4 host must accept (RFC 791).
const IPV4_MIN_MTU: usize = 576;
/// The smallest MTU of a link that carries IPv6 (RFC 8200, section 5).
const IPV6_MIN_MTU: usize = 1280;

/// Returns the medium's settings of each network. The files that they name are added to `files`.
pub fn expand(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    files: &mut Files,
) -> Result<Vec<NetworkSettings>, InputError> {
    let mut networks = Vec::new();
    let mut bands = HashMap::new();
    for (name, keys) in &spec.networks {
        let reader = Reader { name, keys, name_table, locations };
        let mut network = reader.settings(files)?;
        reader.check_mtu(spec.ipv6)?;
        reader.check_link_layer(&network)?;
        reader.check_matrix(spec)?;
        reader.load_curves(&mut network, files)?;
        // A band's number is the index of the first network on it.
        network.band = match &keys.band {
            Some(band) => *bands.entry(band).or_insert(networks.len()),
            None => networks.len(),
        };
        if let Some(first) = networks.get(network.band) {
            reader.check_band(&network, first)?;
        }
        networks.push(network);
    }
    Ok(networks)
}

/// Returns what the orchestrator needs to know of each network, beside its settings in `medium`.
pub fn plans(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    medium: &MediumSettings,
) -> Result<Vec<NetworkPlan>, InputError> {
    let subnets = addresses::subnets(spec, name_table, locations)?;
    let mut plans = Vec::new();
    let max_pairs = link::max_pairs(&medium.networks);
    for ((network, subnet), max_pairs) in medium.networks.iter().zip(subnets).zip(max_pairs) {
        let keys = &spec.networks[&network.name];
        plans.push(NetworkPlan {
            waveform: keys.waveform.clone(),
            subnet,
            addresses: addresses::of_members(spec, name_table, locations, &network.name, subnet)?,
            mtu: keys.mtu.map_or(MTU, |mtu| mtu.0),
            link: keys.link.clone(),
            capacity: network.capacity(),
            max_pairs,
        });
    }
    Ok(plans)
}

/// Checks and resolves the keys of one network.
struct Reader<'a> {
    name: &'a str,
    keys: &'a NetworkSpec,
    name_table: &'a NameTable,
    locations: &'a Locations,
}

impl Reader<'_> {
    /// The dotted path of one of the network's keys.
    fn path(&self, key: &str) -> String {
        format!("networks.{}.{key}", self.name)
    }

    fn members(&self) -> &[NodeId] {
        &self.name_table.networks[self.name]
    }

    /// Builds the settings with the schedule resolved, and has the medium check them.
    fn settings(&self, files: &mut Files) -> Result<NetworkSettings, InputError> {
        let keys = self.keys;
        let mut network = NetworkSettings::new(
            self.name,
            self.members().to_vec(),
            keys.phy.clone(),
            keys.mac.clone(),
            keys.propagation.clone(),
        );
        network.hopping = keys.hopping.clone();
        network.fading = keys.fading.clone();
        network.impairment = keys.impair;

        // Keys that contradict each other are refused before any file is read.
        self.locations.check(&self.path("mac"), keys.mac.validate_keys())?;
        if let Some(slots) = keys.mac.slots() {
            network.turns = slots.shares.as_ref().map(|shares| self.turns(shares)).transpose()?;
            if let Some(file) = slots.schedule.file() {
                files.paths.insert(file.file.clone());
                schedule::load(self.locations, file, &mut network, &mut files.warnings)?;
            }
        }
        self.locations.check(&format!("networks.{}", self.name), network.validate())?;
        Ok(network)
    }

    /// Resolves `mac.shares` to each station's turns in a frame. A member gets the share of the
    /// last selector that matches it, or else one turn.
    fn turns(&self, shares: &IndexMap<String, u16>) -> Result<Vec<u16>, InputError> {
        let members = self.members();
        let is_gateway = |node: &NodeId| self.name_table.nodes[node.index()].networks.len() > 1;
        let mut turns = vec![1; members.len()];
        for (selector, &share) in shares {
            let path = self.path(&format!("mac.shares.{selector}"));
            let all_stations = 0..members.len();
            // A group or node that is called `gateways` comes first.
            let stations = if selector == "gateways" && !self.name_table.has(selector) {
                Vec::from_iter(all_stations.filter(|&station| is_gateway(&members[station])))
            } else {
                let selected = self.name_table.resolve(selector);
                let selected = selected.map_err(|problem| self.locations.locate(&path, problem))?;
                // Searching the longer list keeps `all` cheap on each of many small networks.
                if selected.len() < members.len() {
                    selected.iter().filter_map(|node| members.binary_search(node).ok()).collect()
                } else {
                    all_stations
                        .filter(|&at| selected.binary_search(&members[at]).is_ok())
                        .collect()
                }
            };
            let problem = format!("selects no node on `{}`", self.name);
            self.locations.require(!stations.is_empty(), &path, problem)?;
            for station in stations {
                turns[station] = share;
            }
        }
        Ok(turns)
    }

    fn check_mtu(&self, has_ipv6: bool) -> Result<(), InputError> {
        let Some(mtu) = self.keys.mtu else { return Ok(()) };
        let path = self.path("mtu");
        let problem = format!("must be from {IPV4_MIN_MTU} to {MTU} bytes");
        self.locations.require((IPV4_MIN_MTU..=MTU).contains(&mtu.0), &path, problem)?;
        let problem = format!("must be at least {IPV6_MIN_MTU} bytes for IPv6");
        self.locations.require(!has_ipv6 || mtu.0 >= IPV6_MIN_MTU, &path, problem)
    }

    /// Checks the link layer, and that the MAC has room for its discovery messages.
    fn check_link_layer(&self, network: &NetworkSettings) -> Result<(), InputError> {
        let path = self.path("link");
        self.locations.check(&path, self.keys.link.validate())?;
        let needed = self.keys.link.discovery_bytes(network.members.len());
        match (needed, network.mac.max_discovery_bytes(&network.phy)) {
            (Some(_), None) => {
                let problem =
                    "can be `nhd` only with an SCB MAC, whose administrative slot it uses";
                self.locations.require(false, &path, problem)
            }
            (Some(needed), Some(available)) => {
                let problem = format!(
                    "needs {needed} bytes for this number of nodes, but a slot has only {available}"
                );
                self.locations.require(needed <= available, &path, problem)
            }
            (None, _) => {
                let path = self.path("mac.adaptive");
                self.locations.require(!network.mac.is_adaptive(), &path, "needs `link: nhd`")
            }
        }
    }

    /// Checks that each link of a `matrix` joins two different nodes or jammers.
    fn check_matrix(&self, spec: &Spec) -> Result<(), InputError> {
        let PropagationSettings::Matrix { links, .. } = &self.keys.propagation else {
            return Ok(());
        };
        let nodes = &self.name_table.nodes;
        for (number, link) in links.iter().enumerate() {
            let path = self.path(&format!("propagation.links.{number}"));
            for (end, site) in [&link.0, &link.1].into_iter().enumerate() {
                if !nodes.contains_key(site) && !spec.jammers.contains_key(site) {
                    let known = nodes.keys().chain(spec.jammers.keys());
                    let problem = InputError::unknown("node", site, known);
                    return Err(self.locations.locate(&format!("{path}.{end}"), problem));
                }
            }
            self.locations.require(link.0 != link.1, &path, "joins a node to itself")?;
        }
        Ok(())
    }

    /// Reads the file of `phy.curve`, if there is one, and checks that it covers the bit rates.
    fn load_curves(
        &self,
        network: &mut NetworkSettings,
        files: &mut Files,
    ) -> Result<(), InputError> {
        let Some(file) = &self.keys.phy.curve else { return Ok(()) };
        let path = self.path("phy.curve");
        let curves = files.curves(file).map_err(|error| self.locations.locate(&path, error))?;
        for rate in network.rates().filter(|rate| curves.find(rate.0).is_none()) {
            let known = Vec::from_iter(curves.rates().map(bit_rate)).join(", ");
            let problem = format!("has no curve for {}, only for {known}", bit_rate(rate.0));
            // One curve can stand in for another only where all frames have the same rate.
            self.locations.require(!network.mac.has_several_rates(), &path, &problem)?;
            files
                .warnings
                .insert(format!("{}: it {problem}, so the first is used", file.display()));
        }
        network.curves = Some(curves);
        Ok(())
    }

    /// Checks that the network has the spectrum of the `first` one on its band.
    fn check_band(
        &self,
        network: &NetworkSettings,
        first: &NetworkSettings,
    ) -> Result<(), InputError> {
        let has_same_spectrum = first.phy.frequency == network.phy.frequency
            && first.phy.bandwidth == network.phy.bandwidth;
        let problem =
            format!("is shared with `{}`, whose frequency or bandwidth differs", first.name);
        self.locations.require(has_same_spectrum, &self.path("band"), problem)
    }
}
