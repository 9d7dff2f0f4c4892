//! The typed API of a running lab, as `hoplab/api/v1/api.proto` had it in release 0.1.1.
//!
//! It is frozen in the same way as [`v1`](crate::v1). Its client works with a later lab. Its server
//! answers a call that was added later with `UNIMPLEMENTED`.

#![allow(missing_docs, reason = "the comments are in the .proto file")]

include!(concat!(env!("OUT_DIR"), "/released/hoplab.api.v1.rs"));

/// All the `.proto` files of release 0.1.1, as an encoded `google.protobuf.FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!("descriptors-0.1.1.bin");
