//! Checks how errors are classified, using real errors from sockets, TLS and gRPC.

mod join;
mod refusals;
