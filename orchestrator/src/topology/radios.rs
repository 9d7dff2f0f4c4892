//! Checks the radios that differ from their network's `phy`, and their antennas: those under a
//! node's `radios`, those of jammers, and those in a network's `emane_events`.

use std::path::PathBuf;

use hoplab_formats::antenna::{Pattern, PatternKind};
use hoplab_proto::units::Meters;
use hoplab_proto::{ConfigError, NetworkId, NodeId, require};
use hoplab_radio_emulator::{Antenna, MediumSettings, Pointing, RadioOptions};

use super::files::{Files, emane_events};
use super::names::NameTable;
use super::spec::{AntennaSpec, Spec};
use super::yaml::Locations;
use crate::error::InputError;

/// How much less gain a sector has outside its beam, unless `front_to_back` says otherwise.
const DEFAULT_FRONT_TO_BACK_DB: f64 = 25.0;

/// Adds the single radios and the antennas to `medium`, and the files that they name to `files`.
pub fn assign(
    spec: &Spec,
    name_table: &NameTable,
    locations: &Locations,
    medium: &mut MediumSettings,
    files: &mut Files,
) -> Result<(), InputError> {
    for (network, id) in spec.networks.values().zip((0..).map(NetworkId)) {
        if let Some(keys) = &network.emane_events {
            emane_events::load(locations, keys, id, medium, files)?;
        }
    }
    let mut reader = Reader { locations, files, antennas: &mut medium.antennas };
    for (index, (group, keys)) in spec.nodes.iter().enumerate() {
        for (name, keys) in &keys.radios {
            let path = format!("nodes.{group}.radios.{name}");
            let network = &mut medium.networks[name_table.network(locations, &path, name)?.index()];
            locations.require(
                network.planned_slots.is_none() || keys.power.is_none(),
                &format!("{path}.power"),
                "cannot be set, because the schedule file gives each slot's power",
            )?;
            let mut radio = reader.radio(&path, keys.antenna_height, keys.antenna.as_ref())?;
            radio.power = keys.power;
            // A group's nodes have consecutive ids, and the members are in the order of their ids.
            let group_of = |node: &NodeId| name_table.nodes[node.index()].group;
            let first = network.members.partition_point(|node| group_of(node) < index);
            let own = network.members[first..].iter().take_while(|node| group_of(node) == index);
            network.radios.extend(own.map(|&node| (node, radio)));
        }
    }
    for ((name, keys), jammer) in spec.jammers.iter().zip(&medium.jammers) {
        if keys.antenna.is_some() || keys.antenna_height.is_some() {
            let path = format!("jammers.{name}");
            let radio = reader.radio(&path, keys.antenna_height, keys.antenna.as_ref())?;
            medium.networks[jammer.network.index()].radios.push((jammer.site, radio));
        }
    }
    Ok(())
}

/// Reads radios, and collects their antennas and files.
struct Reader<'a> {
    locations: &'a Locations,
    files: &'a mut Files,
    antennas: &'a mut Vec<Antenna>,
}

impl Reader<'_> {
    /// Reads the keys that the radio of a node and a jammer share, at the dotted `path`.
    fn radio(
        &mut self,
        path: &str,
        height: Option<Meters>,
        antenna: Option<&AntennaSpec>,
    ) -> Result<RadioOptions, InputError> {
        self.locations.require(
            height.is_none_or(|height| height.0 > 0.0),
            &format!("{path}.antenna_height"),
            "must be above zero",
        )?;
        let mut radio = RadioOptions::default();
        radio.antenna_height = height;
        if let Some(keys) = antenna {
            let mut pointing = Pointing::default();
            pointing.antenna = self.antennas.len();
            pointing.azimuth = keys.azimuth.unwrap_or(0.0);
            pointing.elevation = keys.elevation.unwrap_or(0.0);
            radio.pointing = Some(pointing);
            let antenna = self.antenna(&format!("{path}.antenna"), keys)?;
            self.antennas.push(antenna);
        }
        Ok(radio)
    }

    fn antenna(&mut self, path: &str, keys: &AntennaSpec) -> Result<Antenna, InputError> {
        self.locations.check(path, validate_antenna(keys))?;
        let mut load = |key: &str, file: &Option<PathBuf>, kind| {
            let pattern = file.as_ref().map(|file| self.files.pattern(file, kind)).transpose();
            pattern.map_err(|error| self.locations.locate(&format!("{path}.{key}"), error))
        };
        let front_to_back = keys.front_to_back.map_or(DEFAULT_FRONT_TO_BACK_DB, |ratio| ratio.0);
        let sector = keys.beamwidth.map(|width| Pattern::sector(width, -front_to_back));
        let mut antenna = Antenna::default();
        antenna.gain = keys.gain;
        antenna.pattern = load("pattern", &keys.pattern, PatternKind::Antenna)?.or(sector);
        antenna.blockage = load("blockage", &keys.blockage, PatternKind::Blockage)?;
        Ok(antenna)
    }
}

fn validate_antenna(keys: &AntennaSpec) -> Result<(), ConfigError> {
    let is_directional = keys.beamwidth.is_some() || keys.pattern.is_some();
    require(keys.gain.0.abs() <= 200.0, "gain", "must be from -200dB to 200dB")?;
    require(
        keys.beamwidth.is_none_or(|width| (1.0..=360.0).contains(&width)),
        "beamwidth",
        "must be from 1 to 360 degrees",
    )?;
    require(
        keys.beamwidth.is_none() || keys.pattern.is_none(),
        "beamwidth",
        "cannot be given with a `pattern`",
    )?;
    require(
        keys.front_to_back.is_none() || keys.beamwidth.is_some(),
        "front_to_back",
        "needs `beamwidth`",
    )?;
    require(
        keys.front_to_back.is_none_or(|ratio| ratio.0 >= 0.0),
        "front_to_back",
        "cannot be negative",
    )?;
    require(keys.azimuth.is_none() || is_directional, "azimuth", "needs `beamwidth` or `pattern`")?;
    require(
        keys.elevation.is_none() || is_directional,
        "elevation",
        "needs `beamwidth` or `pattern`",
    )?;
    require(
        keys.azimuth.is_none_or(|angle| angle.abs() <= 360.0),
        "azimuth",
        "must be from -360 to 360 degrees",
    )?;
    require(
        keys.elevation.is_none_or(|angle| angle.abs() <= 90.0),
        "elevation",
        "must be from -90 to 90 degrees",
    )
}
