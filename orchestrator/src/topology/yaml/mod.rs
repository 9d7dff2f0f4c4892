//! YAML as a tree in which every value remembers where it was written.
//!
//! A topology is parsed from a file, changed by `--set` and filled in from presets before it is
//! deserialised and checked. The tree keeps source locations through all of those steps, so that an
//! error at any stage can point at its line.

mod de;
mod de_error;
mod edit;
mod emit;
mod locations;
mod parse;
mod tree;

pub use edit::matches;
pub use locations::Locations;
pub use parse::parse;
pub use tree::{Node, Value};
