//! Follows the tracked packets: those of applications, replays and MGEN scripts.
//!
//! A packet's origin reports what it is, and other nodes and the medium report only its id. The
//! [`PacketTable`] puts those reports together, and says once for each packet and receiver what has
//! happened. The figures are then added up as those of the built-in flows are.

mod conversations;
mod groups;
mod recording;
mod table;

pub use conversations::{Conversation, Conversations};
pub use table::PacketTable;
