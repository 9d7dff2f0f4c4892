//! Checks before a run that the terrain tiles it will need are present and readable.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use hoplab_formats::geo::Frame;
use hoplab_formats::srtm::{self, Tiles};
use hoplab_proto::{Duration, Instant};
use hoplab_radio_emulator::{ChannelModel, MediumSettings, PropagationSettings, Script};

use super::Files;
use crate::common::format::list_names;
use crate::error::InputError;
use crate::topology::yaml::Locations;

/// The number of steps in which the nodes' positions are sampled. If the sampling misses a tile
/// that is absent, the run fails when it needs that tile.
const STEPS: u64 = 200;
/// The longest time that the samples are spread over, for very long or endless runs.
const MAX_PERIOD: Duration = Duration::from_secs(86_400);

/// Reads the tiles under and between the members of each network with `propagation: terrain`, at
/// sampled instants of `period`.
pub fn check(
    locations: &Locations,
    period: &RangeInclusive<Instant>,
    medium: &MediumSettings,
    files: &mut Files,
) -> Result<(), InputError> {
    for network in &medium.networks {
        let PropagationSettings::Terrain(config) = &network.propagation else { continue };
        let path = format!("networks.{}.propagation", network.name);
        let problem = InputError::new("terrain needs to know where on earth the topology is")
            .help("add `origin: [latitude, longitude]` at the top level");
        let frame = Frame::new(medium.origin.ok_or_else(|| locations.locate(&path, problem))?);
        let mut tiles = Tiles::new(&config.tiles);
        let mut channel = ChannelModel::from_settings(medium);
        channel.apply_script(&mut Script::from_settings(medium), *period.start());
        let mut altitudes = [f64::INFINITY, f64::NEG_INFINITY];
        for step in 0..=STEPS {
            let now =
                *period.start() + (*period.end() - *period.start()).min(MAX_PERIOD) * step / STEPS;
            let positions = network.members.iter().map(|&node| channel.position(now, node));
            let positions = positions.map(|at| frame.geographic([at.x, at.y]));
            let positions = Vec::from_iter(positions);
            for &position in &positions {
                let altitude = tiles
                    .altitude(position)
                    .map_err(|error| locations.locate(&path, InputError::new(error)))?;
                altitudes = [altitudes[0].min(altitude), altitudes[1].max(altitude)];
            }
            // One position per degree is enough to find the tiles that paths cross.
            let positions = BTreeMap::from_iter(
                positions.into_iter().map(|position| (srtm::corner(position), position)),
            );
            for (&from, &to) in
                positions.values().flat_map(|from| positions.values().map(move |to| (from, to)))
            {
                tiles
                    .profile([from, to], 64, &mut Vec::new())
                    .map_err(|error| locations.locate(&path, InputError::new(error)))?;
            }
        }
        let names = Vec::from_iter(
            tiles.used().filter_map(|file| Some(file.file_name()?.to_string_lossy().into_owned())),
        );
        if !names.is_empty() {
            let [low, high] = altitudes;
            let name = &network.name;
            let contents = format!(
                "terrain from {}; `{name}` stands {low:.0} to {high:.0} m above the sea",
                list_names(&names)
            );
            files.contents.insert((config.tiles.clone(), contents));
        }
    }
    Ok(())
}
