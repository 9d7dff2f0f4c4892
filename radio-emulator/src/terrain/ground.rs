//! The gain between two places on SRTM tiles.

use std::path::PathBuf;

use hoplab_formats::Error;
use hoplab_formats::geo::{Frame, LatLon};
use hoplab_formats::srtm::Tiles;
use hoplab_proto::units::{Db, Meters};
use hoplab_proto::{ConfigError, NodeId, require};
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::diffraction::Path;
use crate::phy::PhyConfig;
use crate::point::Point;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// Diffraction is worked out between the nearest points of a grid this fine, and kept while the
/// ends stay there. The tiles are three to nine times coarser.
const GRID: f64 = 10.0;
const MAX_PROFILE_POINTS: usize = 4096;

/// The direction of an antenna's electric field.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Polarization {
    /// That of a whip.
    #[default]
    Vertical,
    /// The other.
    Horizontal,
}

/// The settings of `propagation: terrain`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TerrainConfig {
    /// The folder of tiles, or one tile.
    #[serde(alias = "file", alias = "directory")]
    pub tiles: PathBuf,
    /// The height of what covers the ground.
    #[serde(default)]
    pub clutter: Meters,
    /// The distance between the points of a profile.
    #[serde(default = "default_step")]
    pub step: Meters,
    /// How much larger refraction makes the earth seem.
    #[serde(default = "default_k_factor")]
    pub k_factor: f64,
    /// That of the antennas.
    #[serde(default)]
    pub polarization: Polarization,
}

fn default_step() -> Meters {
    Meters(90.0)
}

fn default_k_factor() -> f64 {
    4.0 / 3.0
}

impl TerrainConfig {
    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        require(self.clutter.0 >= 0.0, "clutter", "cannot be negative")?;
        require(self.step.0 >= 1.0, "step", "must be at least 1m")?;
        require(self.k_factor > 0.0, "k_factor", "must be above zero")
    }
}

/// A point of the grid, with its height in metres.
type Cell = [i64; 3];

/// Diffraction among the sites of one network.
pub struct Terrain {
    config: TerrainConfig,
    gigahertz: f64,
    antenna_height: f64,
    frame: Frame,
    tiles: Tiles,
    places: FxHashMap<NodeId, (Cell, LatLon)>,
    gains: FxHashMap<[NodeId; 2], ([Cell; 2], f64)>,
    profile: Vec<f64>,
}

impl Terrain {
    /// No tile is read before it is needed.
    pub fn new(config: &TerrainConfig, phy: &PhyConfig, origin: LatLon) -> Self {
        Self {
            gigahertz: phy.frequency.0 / 1e9,
            antenna_height: phy.antenna_height.0,
            frame: Frame::new(origin),
            tiles: Tiles::new(&config.tiles),
            places: FxHashMap::default(),
            gains: FxHashMap::default(),
            profile: Vec::new(),
            config: config.clone(),
        }
    }

    fn place(&mut self, node: NodeId, cell: Cell) -> LatLon {
        if let Some(&(_, place)) = self.places.get(&node).filter(|known| known.0 == cell) {
            return place;
        }
        let place = self.frame.geographic([cell[0] as f64 * GRID, cell[1] as f64 * GRID]);
        self.places.insert(node, (cell, place));
        place
    }

    /// What diffraction leaves of the power that free space would. It is the same both ways.
    pub fn gain(&mut self, mut ends: [(NodeId, Point); 2]) -> Result<f64, Error> {
        ends.sort_by_key(|end| end.0);
        let nodes = ends.map(|end| end.0);
        let cells = ends
            .map(|(_, at)| [at.x / GRID, at.y / GRID, at.z.max(0.0)].map(|it| it.round() as i64));
        if let Some(&(_, gain)) = self.gains.get(&nodes).filter(|known| known.0 == cells) {
            return Ok(gain);
        }
        let [east, north] = [0, 1].map(|axis| (cells[1][axis] - cells[0][axis]) as f64 * GRID);
        let length = (east * east + north * north).sqrt();
        let count =
            ((length / self.config.step.0).ceil() as usize + 1).clamp(3, MAX_PROFILE_POINTS);
        let places = [0, 1].map(|end| self.place(nodes[end], cells[end]));
        self.tiles.profile(places, count, &mut self.profile)?;
        let path = Path {
            length: length / 1e3,
            ground: &self.profile,
            clutter: self.config.clutter.0,
            antennas: cells.map(|cell| (self.antenna_height + cell[2] as f64).max(0.1)),
            frequency: self.gigahertz,
            is_vertical: self.config.polarization == Polarization::Vertical,
            earth_radius: EARTH_RADIUS_KM * self.config.k_factor,
        };
        let gain = if length > 0.0 { Db(-path.diffraction().total).ratio() } else { 1.0 };
        self.gains.insert(nodes, (cells, gain));
        Ok(gain)
    }
}
