//! The way to one agent, over either transport. It never waits.

use hoplab_proto::{lane, v1};
use tokio::sync::mpsc;
use tonic::Status;

/// What may wait for an agent that is not reading: some minutes of a full network.
pub const BACKLOG_MESSAGES: usize = 1 << 16;
const BACKLOG_BYTES: usize = 16 << 20;
/// The end of a stream's backlog is kept for what is urgent.
const RESERVE: usize = 1 << 10;

pub enum Downlink {
    Stream(mpsc::Sender<Result<v1::Downlink, Status>>),
    Lane(lane::Writer),
}

impl Downlink {
    /// Says whether there was room. What `is_urgent` the agent must not miss, such as being switched off.
    pub fn send(&mut self, message: v1::Downlink, is_urgent: bool) -> bool {
        match self {
            Self::Stream(sender) => {
                (is_urgent || sender.capacity() > RESERVE) && sender.try_send(Ok(message)).is_ok()
            }
            Self::Lane(writer) => {
                writer.backlog() < BACKLOG_BYTES << u8::from(is_urgent) && writer.send(&message)
            }
        }
    }
}
