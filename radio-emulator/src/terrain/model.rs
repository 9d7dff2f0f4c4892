//! The `terrain` propagation model's settings, and the diffraction between two sites on SRTM
//! elevation tiles.
//!
//! Reading a profile and computing its diffraction is slow, so the result is cached for each pair.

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
use crate::phy::PhySettings;
use crate::point::PathEnd;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// The spacing, in metres, of the grid to which a path's ends are rounded. A pair's diffraction is
/// recomputed only when an end moves to another grid point. SRTM tiles are three to nine times
/// coarser than this grid.
const GRID_METERS: f64 = 10.0;
/// The most points in a terrain profile. A longer path gets a larger step than `step`.
const MAX_PROFILE_POINTS: usize = 4096;

/// The polarization of the antennas: the direction of their electric field.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Polarization {
    /// Vertical polarization, as from a whip antenna.
    #[default]
    Vertical,
    /// Horizontal polarization, as from a horizontal dipole.
    Horizontal,
}

/// The settings of the `terrain` propagation model, which adds diffraction over real ground to the
/// free-space loss.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(transform = add_aliases)]
#[non_exhaustive]
pub struct TerrainSettings {
    /// A folder of elevation files, or a single one: SRTM tiles such as `N49E011.hgt`, DTED or
    /// GeoTIFF. It is required, under this name or an alias.
    #[serde(alias = "file", alias = "directory")]
    pub tiles: PathBuf,
    /// The height, in metres, of the trees or buildings that cover the ground between two radios.
    /// The default is 0.
    #[serde(default)]
    pub clutter: Meters,
    /// The distance, in metres, between the points at which the ground's altitude is sampled along
    /// a path. The default is `90m`.
    #[serde(default = "default_step")]
    pub step: Meters,
    /// The effective earth-radius factor, which allows for atmospheric refraction. The standard
    /// atmosphere has 4/3, which is the default.
    #[serde(default = "default_k_factor")]
    pub k_factor: f64,
    /// The polarization of the antennas. The default is `vertical`.
    #[serde(default)]
    pub polarization: Polarization,
    /// Whether to add a radio horizon. It must be false, because the earth of the `terrain` model
    /// is round already.
    #[serde(default)]
    pub horizon: bool,
}

/// Adds the aliases of `tiles` to the schema, because `schemars` ignores serde's.
fn add_aliases(schema: &mut schemars::Schema) {
    if let Some(keys) = schema.get_mut("properties") {
        for alias in ["file", "directory"] {
            keys[alias] = keys["tiles"].clone();
        }
    }
    // `tiles` is the only required key, and either alias can stand for it.
    schema.remove("required");
}

fn default_step() -> Meters {
    Meters(90.0)
}

fn default_k_factor() -> f64 {
    4.0 / 3.0
}

impl TerrainSettings {
    /// Creates the settings for bare ground, whose elevations are in `tiles`, under the standard
    /// atmosphere.
    pub fn new(tiles: PathBuf) -> Self {
        Self {
            tiles,
            clutter: Meters(0.0),
            step: default_step(),
            k_factor: default_k_factor(),
            polarization: Polarization::default(),
            horizon: false,
        }
    }

    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        require(self.clutter.0 >= 0.0, "clutter", "cannot be negative")?;
        require(self.step.0 >= 1.0, "step", "must be at least 1m")?;
        require(self.k_factor > 0.0, "k_factor", "must be above zero")?;
        let problem = "does not apply to `terrain`, whose earth is round already";
        require(!self.horizon, "horizon", problem)
    }
}

/// A position rounded to the grid: east and north in grid steps, and the height in whole metres.
type GridPoint = [i64; 3];

/// Computes and caches the diffraction between the sites of one network.
pub struct Terrain {
    settings: TerrainSettings,
    gigahertz: f64,
    antenna_height: f64,
    frame: Frame,
    tiles: Tiles,
    /// Each site's last grid point, with its latitude and longitude.
    coordinates: FxHashMap<NodeId, (GridPoint, LatLon)>,
    /// Each pair's last diffraction gain, with the grid points that it was computed for.
    gains: FxHashMap<[NodeId; 2], ([GridPoint; 2], f64)>,
    /// A buffer for the terrain profile, which is reused to avoid allocation.
    profile: Vec<f64>,
}

impl Terrain {
    /// Creates the model without reading any tile. Each tile is read when a path first crosses it.
    pub fn new(settings: &TerrainSettings, phy: &PhySettings, origin: LatLon) -> Self {
        Self {
            gigahertz: phy.frequency.0 / 1e9,
            antenna_height: phy.antenna_height.0,
            frame: Frame::new(origin),
            tiles: Tiles::new(&settings.tiles),
            coordinates: FxHashMap::default(),
            gains: FxHashMap::default(),
            profile: Vec::new(),
            settings: settings.clone(),
        }
    }

    /// The latitude and longitude of the grid point at which `node` stands.
    fn lat_lon(&mut self, node: NodeId, point: GridPoint) -> LatLon {
        if let Some(&(_, lat_lon)) = self.coordinates.get(&node).filter(|known| known.0 == point) {
            return lat_lon;
        }
        let lat_lon =
            self.frame.geographic([point[0] as f64 * GRID_METERS, point[1] as f64 * GRID_METERS]);
        self.coordinates.insert(node, (point, lat_lon));
        lat_lon
    }

    /// The diffraction gain between two sites: the fraction of the free-space power that arrives.
    /// It is the same in both directions.
    pub fn gain(&mut self, mut ends: [PathEnd; 2]) -> Result<f64, Error> {
        ends.sort_by_key(|end| end.site);
        let nodes = ends.map(|end| end.site);
        let points = ends.map(|PathEnd { position: at, .. }| {
            [at.x / GRID_METERS, at.y / GRID_METERS, at.z.max(0.0)].map(|it| it.round() as i64)
        });
        if let Some(&(_, gain)) = self.gains.get(&nodes).filter(|known| known.0 == points) {
            return Ok(gain);
        }
        let [east, north] =
            [0, 1].map(|axis| (points[1][axis] - points[0][axis]) as f64 * GRID_METERS);
        let length = (east * east + north * north).sqrt();
        let count =
            ((length / self.settings.step.0).ceil() as usize + 1).clamp(3, MAX_PROFILE_POINTS);
        let coordinates = [0, 1].map(|end| self.lat_lon(nodes[end], points[end]));
        self.tiles.profile(coordinates, count, &mut self.profile)?;
        let path = Path {
            length: length / 1e3,
            ground: &self.profile,
            clutter: self.settings.clutter.0,
            antennas: points.map(|point| (self.antenna_height + point[2] as f64).max(0.1)),
            frequency: self.gigahertz,
            is_vertical: self.settings.polarization == Polarization::Vertical,
            earth_radius: EARTH_RADIUS_KM * self.settings.k_factor,
        };
        let gain = if length > 0.0 { Db(-path.diffraction().total).ratio() } else { 1.0 };
        self.gains.insert(nodes, (points, gain));
        Ok(gain)
    }
}
