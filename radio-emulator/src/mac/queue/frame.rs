//! A frame while it waits in a queue.

use hoplab_proto::{Instant, Station};

use crate::mac::reassembly::InFlightFrame;

/// A frame in a queue.
pub struct QueuedFrame {
    pub frame: InFlightFrame,
    /// The payload bytes that have not been sent yet. A frame that is free of airtime has none.
    pub unsent_bytes: usize,
    pub queued_at: Instant,
}

impl QueuedFrame {
    /// Whether the frame may go in a slot that serves only the addressee `only_to`, if there is
    /// one.
    pub fn suits(&self, only_to: Option<Station>) -> bool {
        only_to.is_none() || self.frame.addressee() == only_to
    }
}
