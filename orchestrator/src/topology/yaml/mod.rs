//! YAML as a tree in which every value remembers where it was written.
//!
//! A topology is a file, changed by `--set` and filled in from presets, before it is typed and
//! checked. Keeping the places through all of that lets any later error point at its line.

mod de;
mod de_error;
mod edit;
mod emit;
mod parse;
mod tree;

pub use edit::matches;
pub use parse::parse;
pub use tree::{Node, Value};
