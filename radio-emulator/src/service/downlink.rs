//! The sending half of the connection to one agent, over gRPC or the `unix` transport.
//!
//! Sending never blocks, so an agent that stops reading cannot delay the medium. Messages for such
//! an agent wait in a bounded backlog.

use hoplab_proto::contract::v1;
use hoplab_proto::unix;
use tokio::sync::mpsc;
use tonic::Status;

/// The most messages that may wait for an agent that tonic serves. That is some minutes of a fully
/// loaded network.
pub const BACKLOG_MESSAGES: usize = 1 << 16;
/// The most bytes that may wait for any other agent. Urgent messages may fill the
/// backlog to twice this size.
const BACKLOG_BYTES: usize = 16 << 20;
/// The number of places in tonic's backlog that only urgent messages may use.
const URGENT_RESERVE: usize = 1 << 10;

/// Sends `Downlink` messages to one agent.
pub enum Downlink {
    Tonic(mpsc::Sender<Result<v1::Downlink, Status>>),
    Direct(unix::Writer),
}

impl Downlink {
    /// The transport's name, for the log.
    pub fn transport(&self) -> &'static str {
        match self {
            Self::Tonic(_) => "grpc",
            Self::Direct(writer) => writer.transport(),
        }
    }

    /// Queues a message, and returns `false` if the backlog is full or the agent has gone. Set
    /// `is_urgent` for a message that the agent must not miss, such as being switched off.
    pub fn send(&mut self, message: v1::Downlink, is_urgent: bool) -> bool {
        match self {
            Self::Tonic(sender) => {
                (is_urgent || sender.capacity() > URGENT_RESERVE)
                    && sender.try_send(Ok(message)).is_ok()
            }
            Self::Direct(writer) => {
                writer.backlog() < BACKLOG_BYTES << u8::from(is_urgent) && writer.send(&message)
            }
        }
    }
}
