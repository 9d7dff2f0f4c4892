//! Labs in containers: the image, the compose file, and the tools that run them.

pub mod compose;
mod containers;
pub mod export;
pub mod image;
mod mounts;
mod portable;
mod shell;
pub mod tool;

pub use containers::Containers;
