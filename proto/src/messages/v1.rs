//! The messages generated from `hoplab/v1/*.proto` and, with the `grpc` feature, their services.

#![allow(missing_docs, reason = "the comments are in the .proto files")]
#![allow(clippy::large_enum_variant, reason = "most reports are of the largest kind")]

pub use super::convert::{address_from_bytes, address_to_bytes};

include!(concat!(env!("OUT_DIR"), "/hoplab.v1.rs"));

/// The gRPC metadata key that carries an agent's node index, in decimal, to `Radio.Attach`.
pub const NODE_METADATA: &str = "hoplab-node";
/// The gRPC metadata key that carries a child process's secret key.
pub const KEY_METADATA: &str = "hoplab-key";
/// The gRPC metadata key whose presence says that every [`Uplink`] will carry an [`Account`].
pub const ACCOUNTS_METADATA: &str = "hoplab-accounts";

/// The HTTP/2 path of `Radio.Attach`.
pub const ATTACH_PATH: &str = "/hoplab.v1.Radio/Attach";
