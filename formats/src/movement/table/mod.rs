//! Reads movement from CSV. Each row gives one node's position at one time, and a header names the
//! columns.

mod cells;
mod dates;
mod header;
mod records;
mod repeats;
mod rows;

pub use rows::parse;
