//! Labs as stacks of Docker Swarm: the stack's files, its deployment, and the inside of a node's container.

pub mod container;
pub mod deploy;
mod images;
pub mod names;
pub mod stack;
