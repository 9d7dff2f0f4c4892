//! Reads the files that users bring from other tools, and writes NMEA.
//!
//! Every reader says what it leaves out in [`Warnings`], and what is wrong in an [`Error`].

pub mod eel;
mod error;
pub mod geo;
pub mod movement;
pub mod nmea;
mod numbers;
pub mod srtm;
pub mod text;

pub use error::{Error, Warnings};
pub use numbers::timestamp;
