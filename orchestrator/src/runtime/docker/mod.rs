//! Labs in containers: the image, the compose file, and the tools that run them.

pub mod command;
pub mod compose;
mod containers;
pub mod disks;
mod document;
mod engine;
mod exits;
pub mod export;
pub mod host_command;
mod host_programs;
pub mod image;
mod inspect;
mod mounts;
pub mod names;
mod podman_probes;
mod portable;
pub mod project;
pub mod renewal;
mod shell;
pub mod tool;

pub use containers::Containers;
pub use engine::{Compose, Engine};
