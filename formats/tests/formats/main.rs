//! Tests the readers and the NMEA writer through their public interface.

mod losses;
mod movement;
mod properties;
mod tables;
mod tiles;
