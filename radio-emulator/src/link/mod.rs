//! What lies between a perfect link and a dead one: antennas, the horizon, fading, completion
//! curves and impairments. A network that uses none of these pays only for a check.

pub mod antenna;
pub mod band_radios;
pub mod decoder;
pub mod earth;
pub mod fading;
pub mod impairer;
pub mod motion;
pub mod path;
pub mod random_field;
pub mod settings;
