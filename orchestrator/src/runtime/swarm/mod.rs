//! Labs as Docker Swarm stacks: a stack's files and images, and the code that runs in a node's
//! container.

pub mod container;
mod images;
pub mod names;
pub mod stack;
