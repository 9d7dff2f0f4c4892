//! The typed API of a running lab, generated from `hoplab/api/v1/api.proto`.

#![allow(missing_docs, reason = "the comments are in the .proto file")]

include!(concat!(env!("OUT_DIR"), "/hoplab.api.v1.rs"));

/// All of hoplab's `.proto` files, as an encoded `google.protobuf.FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
