//! Path loss over real ground: free space, and diffraction over the profile between the ends.

mod diffraction;
mod ground;

pub use diffraction::{Diffraction, Path};
pub use ground::{Polarization, Terrain, TerrainConfig};
