//! The `terrain` propagation model: free-space loss, plus diffraction over the ground between the
//! two antennas.
//!
//! `model` reads the terrain profile from SRTM tiles, and `diffraction` computes the loss over it.

mod diffraction;
mod model;

pub use diffraction::{Diffraction, Path};
pub use model::{Polarization, Terrain, TerrainSettings};
