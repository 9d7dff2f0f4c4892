//! An agent's side of `Radio.Attach`: its frames go up with an account of what it has counted.

use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::session::{MAX_MESSAGE_BYTES, connect};
use hoplab_proto::v1::radio_client::RadioClient;
use hoplab_proto::v1::{self, Cause};
use hoplab_proto::{NodeId, admission};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use crate::node::Node;

/// The messages that may wait for the emulator. Beyond that, the node waits.
const UPLINK_BACKLOG: usize = 256;
/// Keeps a message within the emulator's limit of 4 MiB, however long the node was held up.
const FRAMES_PER_MESSAGE: usize = 1024;

pub struct Radio {
    /// Closed once the node has reached the end of the run.
    uplink: Option<mpsc::Sender<v1::Uplink>>,
    downlink: Streaming<v1::Downlink>,
    handled: u64,
    /// They go to the orchestrator, and not with an account.
    pub captures: Vec<v1::Captured>,
}

impl Radio {
    pub async fn attach(socket: &Path, node: NodeId) -> Result<Self> {
        let (uplink, frames) = mpsc::channel(UPLINK_BACKLOG);
        let mut request = admission::with_key(ReceiverStream::new(frames));
        request.metadata_mut().insert(v1::NODE_METADATA, node.0.into());
        request.metadata_mut().insert(v1::ACCOUNTS_METADATA, 1.into());
        let mut radio =
            RadioClient::new(connect(socket).await?).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let downlink =
            radio.attach(request).await.context("the radio emulator refused us")?.into_inner();
        Ok(Self { uplink: Some(uplink), downlink, handled: 0, captures: Vec::new() })
    }

    pub fn is_open(&self) -> bool {
        self.uplink.is_some()
    }

    /// The next message, which counts as dealt with. Safe to cancel.
    pub async fn receive(&mut self) -> Option<v1::Downlink> {
        let message = self.downlink.message().await.ok()??;
        self.handled += 1;
        Some(message)
    }

    /// Sends all the node's frames and an account, and closes the way up if that `is_last`.
    pub async fn send(&mut self, node: &mut Node, wants_time: bool, is_last: bool) {
        while let Some(uplink) = &self.uplink {
            let frames = std::iter::from_fn(|| node.poll_frame()).take(FRAMES_PER_MESSAGE);
            let frames = Vec::from_iter(frames.map(|(at, frame)| v1::TimedFrame {
                at_ns: at.as_nanos(),
                frame: Some(frame.into()),
            }));
            let (is_all, mut tallies) = (!node.has_frames(), node.ledger().take());
            tallies.iter_mut().for_each(|tally| self.captures.append(&mut tally.captures));
            let held = node.held().into_iter().map(|(flow, count)| v1::Dropped {
                cause: Cause::AgentStalled.into(),
                network: None,
                flow: Some(flow.0.into()),
                count,
            });
            let account = v1::Account {
                tallies,
                handled: self.handled,
                held: held.collect(),
                is_last: is_last && is_all,
            };
            if uplink.send(v1::Uplink { frames, account: Some(account), wants_time }).await.is_err()
                || (is_last && is_all)
            {
                self.uplink = None;
            }
            if is_all {
                return;
            }
        }
        while let Some((at, frame)) = node.poll_frame() {
            node.ledger().dropped(at, Some(frame.network), frame.class, Cause::RunEnded);
        }
    }
}
