//! The modem's side of the Dynamic Link Exchange Protocol (DLEP, RFC 8175), by which a radio tells
//! its router about its neighbours. The module is public only for the orchestrator, the fuzzer and
//! the tests.
//!
//! `wire` has the formats, `session` the protocol, and `modem` the host on the radio's device that
//! speaks it.

mod modem;
mod session;
pub mod wire;

pub(crate) use modem::Modem;
pub use modem::modem_address;
pub use session::Session;

pub use crate::link::neighbors::{Metrics, Neighbor, Quality};
