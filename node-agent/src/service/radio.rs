//! The agent's side of the `Radio.Attach` stream to the emulator.
//!
//! Each message that the agent sends has the node's frames and an `Account`: the statistics since
//! the previous message. The two travel together so that the counts stay consistent if the agent
//! dies.

use anyhow::Result;
use hoplab_proto::NodeId;
use hoplab_proto::contract::v1::{self, Cause};
use hoplab_proto::internal::session::Handshake;

use super::transport::{self, Downlink, Uplink};
use crate::node::Node;

/// The most frames in one message. It keeps a message within the emulator's limit of 4 MiB, however
/// many frames have piled up while the agent was delayed.
const MAX_FRAMES_PER_MESSAGE: usize = 1024;

/// An agent's connection to the radio emulator.
pub struct RadioConnection {
    /// The sending half. It is `None` once the node has reached the end of the run, or the emulator
    /// has gone.
    uplink: Option<Uplink>,
    downlink: Downlink,
    /// How many messages have been received from the emulator.
    handled: u64,
    /// The captured packets taken out of the node's statistics. They go straight to the
    /// orchestrator, and not through the emulator.
    pub captures: Vec<v1::Captured>,
    /// The ids of the `Flush` commands that the next `Account` answers.
    pub flush_ids: Vec<u64>,
}

impl RadioConnection {
    pub async fn attach(handshake: &Handshake, node: NodeId) -> Result<Self> {
        let (uplink, downlink) = transport::attach(handshake, node).await?;
        Ok(Self {
            uplink: Some(uplink),
            downlink,
            handled: 0,
            captures: Vec::new(),
            flush_ids: Vec::new(),
        })
    }

    /// Whether frames can still be sent to the emulator.
    pub fn is_open(&self) -> bool {
        self.uplink.is_some()
    }

    /// Waits for the emulator's next message, which the next `Account` will acknowledge as handled.
    /// Returns `None` once the emulator has gone. Safe to cancel.
    pub async fn receive(&mut self) -> Option<v1::Downlink> {
        let message = self.downlink.receive().await?;
        self.handled += 1;
        Some(message)
    }

    /// Sends all the node's frames and statistics to the emulator. If the uplink is closed, the
    /// frames are counted as dropped instead.
    ///
    /// `wants_time` asks the emulator to say how far the medium has got. `is_last` closes the
    /// uplink afterwards.
    pub async fn send(
        &mut self,
        node: &mut Node,
        lateness_us: &mut Vec<u64>,
        wants_time: bool,
        is_last: bool,
    ) {
        while let Some(uplink) = &mut self.uplink {
            let frames = std::iter::from_fn(|| node.poll_radio()).take(MAX_FRAMES_PER_MESSAGE);
            let frames = Vec::from_iter(frames.map(|(at, frame)| v1::TimedFrame {
                at_ns: at.as_nanos(),
                frame: Some(frame.into()),
            }));
            let is_drained = !node.has_frames();
            let mut tallies = node.stats_mut().take();
            for tally in &mut tallies {
                self.captures.append(&mut tally.captures);
            }
            let held = node.held_packets().into_iter().map(|(flow, count)| v1::Dropped {
                cause: Cause::AgentStalled.into(),
                network: None,
                flow: Some(flow.0.into()),
                count,
                listed: 0,
            });
            let account = v1::Account {
                lateness_us: std::mem::take(lateness_us),
                tallies,
                handled: self.handled,
                held: held.collect(),
                is_last: is_last && is_drained,
                flush_ids: std::mem::take(&mut self.flush_ids),
            };
            if !uplink.send(v1::Uplink { frames, account: Some(account), wants_time }).await
                || (is_last && is_drained)
            {
                self.uplink = None;
            }
            if is_drained {
                return;
            }
        }
        node.drop_unsent_frames();
    }
}
