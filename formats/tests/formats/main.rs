//! Tests the readers and the NMEA writer through their public interface.

mod captures;
mod losses;
mod mgen;
mod movement;
mod properties;
mod tables;
mod tdma_schedules;
mod tiles;
