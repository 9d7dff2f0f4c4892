//! What only hoplab's own crates need. Nothing here is promised: any release may change it.

#[cfg(feature = "grpc")]
pub use crate::child::{admission, memory_kills, process_tree, usage};
pub use crate::messages::stats;

/// A child process's side of `Lab.Join`.
///
/// A child starts with a `Handshake`, which gets its settings. Once the child has set itself up,
/// `Handshake::ready` gives a `Session`, through which it receives commands and sends reports until
/// the run ends.
#[cfg(feature = "grpc")]
pub mod session {
    pub use crate::child::connection::MAX_MESSAGE_BYTES;
    pub use crate::child::handshake::{Child, ChildSettings, Handshake, VERSION};
    pub use crate::child::session::Session;
    pub use crate::endpoint::LabGone;
}
