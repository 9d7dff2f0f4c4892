//! The messages and services of today's `.proto` files, for hoplab's own crates.
//!
//! These Rust types are not promised. The `.proto` files only gain things, so code that reads a
//! field keeps compiling. A struct literal or an exhaustive `match` may break in any release.

pub use crate::messages::{api, v1};
