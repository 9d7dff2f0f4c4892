//! What the readers of a run's logs give, and how far they read.

use std::sync::Arc;

use hoplab_proto::Instant;

use crate::results::app_lines::LineEnd;

/// One thing in a merged log, at its model time.
#[derive(Debug, PartialEq)]
pub struct Entry {
    pub at: Instant,
    pub content: Content,
}

#[derive(Debug, PartialEq)]
pub enum Content {
    /// A line of the app `NODE.NAME`.
    Line { app: Arc<str>, bytes: Vec<u8>, end: LineEnd },
    /// A line of `events.jsonl`.
    Event(String),
    /// Says which lines are missing, and why.
    Warning(String),
}

/// How much of a run its files hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// The lab is writing more, and the reader will come back for it.
    Growing,
    /// The lab is writing more, but the reader wants only what is there.
    SoFar,
    /// The lab has ended or died.
    Complete,
}
