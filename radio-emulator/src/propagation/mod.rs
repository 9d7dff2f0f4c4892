//! Propagation models, which give the path loss between two positions.
//!
//! `settings` has what a user chooses, `model` computes the losses, and `recorded` replays them
//! from a file. The `terrain` model has a module of its own.

mod model;
mod recorded;
mod settings;

pub use model::{Propagation, SPEED_OF_LIGHT};
pub use recorded::RecordedSettings;
pub use settings::{MatrixLink, PropagationSettings};
