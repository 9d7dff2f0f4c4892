//! CSV: a row for each node and time, under a header that says which column is which.

mod cells;
mod header;
mod rows;

pub use rows::parse;
