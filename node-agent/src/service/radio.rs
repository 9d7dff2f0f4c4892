//! An agent's side of `Radio.Attach`: its frames go up with an account of what it has counted.

use anyhow::Result;
use hoplab_proto::NodeId;
use hoplab_proto::session::Joined;
use hoplab_proto::v1::{self, Cause};

use super::transport::{self, Downlink, Uplink};
use crate::node::Node;

/// Keeps a message within the emulator's limit of 4 MiB, however long the node was held up.
const FRAMES_PER_MESSAGE: usize = 1024;

pub struct Radio {
    /// Closed once the node has reached the end of the run.
    uplink: Option<Uplink>,
    downlink: Downlink,
    handled: u64,
    /// They go to the orchestrator, and not with an account.
    pub captures: Vec<v1::Captured>,
}

impl Radio {
    pub async fn attach(joined: &Joined, node: NodeId) -> Result<Self> {
        let (uplink, downlink) = transport::attach(joined, node).await?;
        Ok(Self { uplink: Some(uplink), downlink, handled: 0, captures: Vec::new() })
    }

    pub fn is_open(&self) -> bool {
        self.uplink.is_some()
    }

    /// The next message, which counts as dealt with. Safe to cancel.
    pub async fn receive(&mut self) -> Option<v1::Downlink> {
        let message = self.downlink.receive().await?;
        self.handled += 1;
        Some(message)
    }

    /// Sends all the node's frames and an account, and closes the way up if that `is_last`.
    pub async fn send(
        &mut self,
        node: &mut Node,
        lateness_us: &mut Vec<u64>,
        wants_time: bool,
        is_last: bool,
    ) {
        while let Some(uplink) = &mut self.uplink {
            let frames = std::iter::from_fn(|| node.poll_frame()).take(FRAMES_PER_MESSAGE);
            let frames = Vec::from_iter(frames.map(|(at, frame)| v1::TimedFrame {
                at_ns: at.as_nanos(),
                frame: Some(frame.into()),
            }));
            let (is_all, mut tallies) = (!node.has_frames(), node.stats().take());
            tallies.iter_mut().for_each(|tally| self.captures.append(&mut tally.captures));
            let held = node.held_packets().into_iter().map(|(flow, count)| v1::Dropped {
                cause: Cause::AgentStalled.into(),
                network: None,
                flow: Some(flow.0.into()),
                count,
            });
            let account = v1::Account {
                lateness_us: std::mem::take(lateness_us),
                tallies,
                handled: self.handled,
                held: held.collect(),
                is_last: is_last && is_all,
            };
            if !uplink.send(v1::Uplink { frames, account: Some(account), wants_time }).await
                || (is_last && is_all)
            {
                self.uplink = None;
            }
            if is_all {
                return;
            }
        }
        while let Some((at, frame)) = node.poll_frame() {
            node.stats().dropped(at, Some(frame.network), frame.class, Cause::RunEnded);
        }
    }
}
