//! Reads movement from CSV. Each row gives one node's position at one time, and a header names the
//! columns.

mod cells;
mod header;
mod rows;

pub use rows::parse;
