//! The readers through their public interface.

mod losses;
mod movement;
mod properties;
mod tables;
mod tiles;
