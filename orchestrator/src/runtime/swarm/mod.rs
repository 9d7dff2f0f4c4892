//! Labs as stacks of Docker Swarm: the stack's files and images, and the inside of a node's container.

pub mod container;
mod images;
pub mod names;
pub mod stack;
