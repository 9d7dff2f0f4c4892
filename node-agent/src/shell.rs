//! The `node-agent` process: drives one node by the host's clock.

use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::pacing::Alarm;
use hoplab_proto::session::{Joined, Session, connect};
use hoplab_proto::v1::radio_client::RadioClient;
use hoplab_proto::v1::{self, Cause};
use hoplab_proto::{Notice, session};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use crate::config::NodeConfig;
use crate::node::Node;

/// The messages that may wait for the emulator. Beyond that, the node waits.
const UPLINK_BACKLOG: usize = 256;
/// Keeps a message within gRPC's usual limit of 4 MiB, however long the node was held up.
const FRAMES_PER_MESSAGE: usize = 1024;

/// Joins the lab whose orchestrator listens on `lab_socket`, and plays the node `name` to the end.
pub async fn serve(lab_socket: &Path, name: &str) -> Result<()> {
    let (joined, config) = Joined::new::<NodeConfig>(lab_socket, Some(name)).await?;
    let (uplink, frames) = mpsc::channel(UPLINK_BACKLOG);
    let mut request = tonic::Request::new(ReceiverStream::new(frames));
    request.metadata_mut().insert(v1::NODE_METADATA, config.id.0.into());
    let mut radio = RadioClient::new(connect(&joined.radio_socket).await?)
        .max_decoding_message_size(session::MAX_MESSAGE_BYTES);
    let mut downlink =
        radio.attach(request).await.context("the radio emulator refused us")?.into_inner();

    let mut shell =
        Shell { node: Node::new(config), session: joined.ready().await?, uplink: Some(uplink) };
    let mut alarm = Alarm::new(shell.session.clock)?;
    loop {
        let wake = shell.node.poll_timeout().min(shell.session.deadline());
        // Frames go before timers, so that a late process does not give up on a neighbour whose
        // hellos are waiting to be read.
        tokio::select! {
            biased;
            obeyed = shell.session.obey() => obeyed?,
            message = downlink.next() => match message {
                Some(notices) => shell.take(notices.context("the radio emulator has gone")?),
                None => break,
            },
            rang = alarm.wait(wake), if shell.uplink.is_some() => {
                rang?;
                shell.node.handle_timeout(wake.min(shell.session.last_moment()));
            }
        }
        shell.send_frames().await?;
        shell.session.report_if_due(shell.node.now(), shell.node.ledger()).await?;
    }
    let routes = shell.node.routes();
    shell.session.finish(shell.node.ledger(), routes).await
}

struct Shell {
    node: Node,
    session: Session,
    /// Closed once the node has reached the end of the run.
    uplink: Option<mpsc::Sender<v1::Uplink>>,
}

impl Shell {
    fn take(&mut self, downlink: v1::Downlink) {
        let now = self.session.clock.now();
        for (at, notice) in downlink.notices.into_iter().filter_map(v1::Notice::into_plain) {
            if let Notice::Frame(_) = notice {
                self.session.note_lateness(now, at);
            }
            self.node.handle_notice(at, notice);
        }
    }

    async fn send_frames(&mut self) -> Result<()> {
        while let Some(uplink) = &self.uplink {
            let frames = std::iter::from_fn(|| self.node.poll_frame()).take(FRAMES_PER_MESSAGE);
            let frames: Vec<_> = frames
                .map(|(at, frame)| v1::TimedFrame {
                    at_ns: at.as_nanos(),
                    frame: Some(frame.into()),
                })
                .collect();
            if frames.is_empty() {
                break;
            }
            uplink.send(v1::Uplink { frames }).await.ok().context("the radio emulator has gone")?;
        }
        while let Some((at, frame)) = self.node.poll_frame() {
            self.node.ledger().dropped(at, Some(frame.network), frame.class, Cause::RunEnded);
        }
        if self.node.now() >= self.session.last_moment() {
            self.uplink = None;
        }
        Ok(())
    }
}
