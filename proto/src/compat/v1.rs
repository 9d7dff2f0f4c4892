//! The messages of `hoplab/v1/*.proto` as release 0.1.1 had them and, with the `grpc` feature,
//! their services.
//!
//! A new field or enum value is harmless on the wire, but breaks a Rust literal or `match`. So this
//! module is generated from `descriptors-0.1.1.bin`, which is what that release's
//! `hoplab schema --grpc` prints, and which never changes.
//!
//! These types treat whatever has been added since as a program built at 0.1.1 does:
//!
//! - An unknown field is left out.
//! - An unknown case of a `oneof` leaves the `oneof` as `None`.
//! - An unknown enum value keeps its number in the `i32` field, so nothing is lost from a count.
//!   `Cause::try_from(dropped.cause)` fails for such a number. Prefer it to the getter
//!   `dropped.cause()`, which returns the enum's first value instead.

#![allow(missing_docs, reason = "the comments are in the .proto files")]

pub use crate::contract::v1::{
    ACCOUNTS_METADATA, ATTACH_PATH, KEY_METADATA, NODE_METADATA, address_from_bytes,
    address_to_bytes,
};

include!(concat!(env!("OUT_DIR"), "/released/hoplab.v1.rs"));
