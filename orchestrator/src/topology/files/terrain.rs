//! Looks, before a run, for the tiles that it will need.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use hoplab_formats::geo::Frame;
use hoplab_formats::srtm::{self, Tiles};
use hoplab_proto::{Duration, Instant};
use hoplab_radio_emulator::{ChannelModel, MediumConfig, PropagationConfig};

use crate::error::InputError;
use crate::topology::yaml::Node;

/// The moments at which the sites are looked at, and the longest time that those are spread over.
/// A tile that this misses fails the run when it is needed.
const MOMENTS: u64 = 200;
const LONGEST: Duration = Duration::from_secs(86_400);

pub fn check(
    document: &Node,
    stretch: &RangeInclusive<Instant>,
    medium: &MediumConfig,
) -> Result<(), InputError> {
    for network in &medium.networks {
        let PropagationConfig::Terrain(config) = &network.propagation else { continue };
        let path = format!("networks.{}.propagation", network.name);
        let problem = InputError::new("terrain needs to know where on earth the topology is")
            .help("add `origin: [latitude, longitude]` at the top level");
        let frame = Frame::new(medium.origin.ok_or_else(|| document.locate(&path, problem))?);
        let (mut tiles, mut field) =
            (Tiles::new(&config.tiles), ChannelModel::at(medium, *stretch.start()));
        for moment in 0..=MOMENTS {
            let now = *stretch.start()
                + (*stretch.end() - *stretch.start()).min(LONGEST) * moment / MOMENTS;
            let places = network.members.iter().map(|&node| field.position(now, node));
            let places = places.map(|at| frame.geographic([at.x, at.y]));
            // One site stands for all on its tile.
            let places = BTreeMap::from_iter(places.map(|place| (srtm::corner(place), place)));
            for (&from, &to) in
                places.values().flat_map(|from| places.values().map(move |to| (from, to)))
            {
                tiles
                    .profile([from, to], 64, &mut Vec::new())
                    .map_err(|error| document.locate(&path, InputError::new(error)))?;
            }
        }
    }
    Ok(())
}
