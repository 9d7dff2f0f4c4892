//! Reads and checks each network's `LinkOptions`: fading, curves, the horizon, impairments and single radios.

use hoplab_formats::antenna::{Pattern, PatternKind};
use hoplab_proto::units::Meters;
use hoplab_proto::{NetworkId, NodeId};
use hoplab_radio_emulator::{
    Antenna, MacConfig, MediumConfig, MediumOptions, NetworkConfig, NetworkOptions, Pointing,
    PropagationConfig, RadioOptions, Schedule,
};

use super::files::{Files, emane_events};
use super::names::NameTable;
use super::spec::{NetworkSpec, Spec};
use super::yaml::Node;
use super::yaml::link_keys::{AntennaSpec, PhyKeys, PropagationKeys};
use crate::common::format::bit_rate;
use crate::error::InputError;

/// Removes the [`PropagationKeys`] from a document, because `PropagationConfig` does not have them.
pub fn remove_propagation_keys(document: &mut Node) {
    let networks = document.get_mut("networks").into_iter().flat_map(Node::values_mut);
    for propagation in networks.filter_map(|network| network.get_mut("propagation")) {
        PropagationKeys::NAMES.iter().for_each(|key| propagation.remove(key));
    }
}

/// Adds the link options of every network to `options`, and the files that they name to `files`.
pub fn assign(
    spec: &Spec,
    name_table: &NameTable,
    document: &Node,
    medium: &MediumConfig,
    options: &mut MediumOptions,
    files: &mut Files,
) -> Result<(), InputError> {
    let mut reader = Reader { document, files };
    for ((config, network), id) in
        medium.networks.iter().zip(spec.networks.values()).zip((0..).map(NetworkId))
    {
        reader.network(config, network, &mut options.networks[id.index()])?;
        if let Some(keys) = &network.emane_events {
            emane_events::load(document, keys, (id, config), options, reader.files)?;
        }
    }
    for (index, (group, node)) in spec.nodes.iter().enumerate() {
        for (name, radio) in &node.radios {
            let path = format!("nodes.{group}.radios.{name}");
            let network = name_table.network(document, &path, name)?.index();
            let is_planned =
                matches!(options.networks[network].schedule, Some(Schedule::Planned(_)));
            document.require(
                !is_planned || radio.power.is_none(),
                &format!("{path}.power"),
                "cannot be set, because the schedule file gives each slot's power",
            )?;
            let mut own =
                reader.radio(&path, radio.antenna_height, radio.antenna.as_ref(), options)?;
            own.power = radio.power;
            let members = medium.networks[network]
                .members
                .iter()
                .filter(|node: &&NodeId| name_table.nodes[node.index()].group == index);
            options.networks[network].links.radios.extend(members.map(|&node| (node, own)));
        }
    }
    for ((name, jammer), config) in spec.jammers.iter().zip(&medium.jammers) {
        if jammer.antenna.is_some() || jammer.antenna_height.is_some() {
            let radio = reader.radio(
                &format!("jammers.{name}"),
                jammer.antenna_height,
                jammer.antenna.as_ref(),
                options,
            )?;
            options.networks[config.network.index()].links.radios.push((config.site, radio));
        }
    }
    Ok(())
}

struct Reader<'a> {
    document: &'a Node,
    files: &'a mut Files,
}

impl Reader<'_> {
    fn network(
        &mut self,
        config: &NetworkConfig,
        network: &NetworkSpec,
        options: &mut NetworkOptions,
    ) -> Result<(), InputError> {
        let (document, path) = (self.document, |key| format!("networks.{}.{key}", config.name));
        document.check(
            &path("fading"),
            network.fading.as_ref().map_or(Ok(()), |fading| fading.validate()),
        )?;
        document.check(
            &path("impair"),
            network.impair.map_or(Ok(()), |impairment| impairment.validate()),
        )?;
        let PropagationKeys { horizon, decorrelation_distance } =
            document.options_at(&path("propagation"))?;
        let is_terrain = matches!(config.propagation, PropagationConfig::Terrain(_));
        document.require(
            !(horizon && is_terrain),
            &path("propagation.horizon"),
            "does not apply to `terrain`, whose earth is round already",
        )?;
        if let Some(distance) = decorrelation_distance {
            let key = path("propagation.decorrelation_distance");
            let has_shadowing = matches!(config.propagation, PropagationConfig::LogDistance { shadowing, .. } if shadowing.0 > 0.0);
            document.require(
                has_shadowing,
                &key,
                "needs `model: log-distance` with `shadowing`",
            )?;
            document.require(distance.0 >= 0.01, &key, "must be at least 1cm")?;
        }
        if let Some(file) = document.options_at::<PhyKeys>(&path("phy"))?.curve {
            let curves = self
                .files
                .curves(&file)
                .map_err(|error| document.locate(&path("phy.curve"), error))?;
            for rate in options.rates(&config.phy).filter(|rate| curves.find(rate.0).is_none()) {
                let known = Vec::from_iter(curves.rates().map(bit_rate));
                let problem =
                    format!("has no curve for {}, only for {}", bit_rate(rate.0), known.join(", "));
                document.require(
                    !matches!(config.mac, MacConfig::Csma(_)),
                    &path("phy.curve"),
                    &problem,
                )?;
                self.files
                    .warnings
                    .insert(format!("{}: it {problem}, so the first is used", file.display()));
            }
            options.links.curves = Some(curves);
        }
        let links = &mut options.links;
        (links.fading, links.impairment) = (network.fading.clone(), network.impair);
        (links.horizon, links.decorrelation_distance) = (horizon, decorrelation_distance);
        Ok(())
    }

    /// Reads the keys that the radio of a node and a jammer share, at the dotted `path`. Adds any antenna to `options`.
    fn radio(
        &mut self,
        path: &str,
        height: Option<Meters>,
        antenna: Option<&AntennaSpec>,
        options: &mut MediumOptions,
    ) -> Result<RadioOptions, InputError> {
        self.document.require(
            height.is_none_or(|height| height.0 > 0.0),
            &format!("{path}.antenna_height"),
            "must be above zero",
        )?;
        let mut radio = RadioOptions::default();
        radio.antenna_height = height;
        if let Some(spec) = antenna {
            radio.pointing = Some(Pointing::new(
                options.antennas.len(),
                [spec.azimuth, spec.elevation].map(Option::unwrap_or_default),
            ));
            options.antennas.push(self.antenna(&format!("{path}.antenna"), spec)?);
        }
        Ok(radio)
    }

    fn antenna(&mut self, path: &str, spec: &AntennaSpec) -> Result<Antenna, InputError> {
        let document = self.document;
        let is_directional = spec.beamwidth.is_some() || spec.pattern.is_some();
        for (is_valid, key, problem) in [
            (spec.gain.0.abs() <= 200.0, "gain", "must be from -200dB to 200dB"),
            (
                spec.beamwidth.is_none_or(|width| (1.0..=360.0).contains(&width)),
                "beamwidth",
                "must be from 1 to 360 degrees",
            ),
            (
                spec.beamwidth.is_none() || spec.pattern.is_none(),
                "beamwidth",
                "cannot be given with a `pattern`",
            ),
            (
                spec.front_to_back.is_none() || spec.beamwidth.is_some(),
                "front_to_back",
                "needs `beamwidth`",
            ),
            (
                spec.front_to_back.is_none_or(|ratio| ratio.0 >= 0.0),
                "front_to_back",
                "cannot be negative",
            ),
            (spec.azimuth.is_none() || is_directional, "azimuth", "needs `beamwidth` or `pattern`"),
            (
                spec.elevation.is_none() || is_directional,
                "elevation",
                "needs `beamwidth` or `pattern`",
            ),
            (
                spec.azimuth.is_none_or(|angle| angle.abs() <= 360.0),
                "azimuth",
                "must be from -360 to 360 degrees",
            ),
            (
                spec.elevation.is_none_or(|angle| angle.abs() <= 90.0),
                "elevation",
                "must be from -90 to 90 degrees",
            ),
        ] {
            document.require(is_valid, &format!("{path}.{key}"), problem)?;
        }
        let mut load = |key: &str, file: &Option<std::path::PathBuf>, kind| {
            let pattern = file.as_ref().map(|file| self.files.pattern(file, kind)).transpose();
            pattern.map_err(|error| document.locate(&format!("{path}.{key}"), error))
        };
        let sector = spec
            .beamwidth
            .map(|width| Pattern::sector(width, -spec.front_to_back.map_or(25.0, |ratio| ratio.0)));
        let mut antenna = Antenna::default();
        antenna.gain = spec.gain;
        antenna.pattern = load("pattern", &spec.pattern, PatternKind::Antenna)?.or(sector);
        antenna.blockage = load("blockage", &spec.blockage, PatternKind::Blockage)?;
        Ok(antenna)
    }
}
