//! The `node-agent` process: drives one node by the host's clock.

use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::Notice;
use hoplab_proto::pacing::Alarm;
use hoplab_proto::session::{Joined, MAX_MESSAGE_BYTES, Session, connect};
use hoplab_proto::v1::radio_client::RadioClient;
use hoplab_proto::v1::{self, Cause, command, report};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use super::gps::Gps;
use super::kernel::Kernel;
use crate::config::NodeConfig;
use crate::node::Node;

/// The messages that may wait for the emulator. Beyond that, the node waits.
const UPLINK_BACKLOG: usize = 256;
/// Keeps a message within gRPC's usual limit of 4 MiB, however long the node was held up.
const FRAMES_PER_MESSAGE: usize = 1024;

/// Joins the lab whose orchestrator listens on `lab_socket`, and plays the node `name` to the end.
pub async fn serve(lab_socket: &Path, name: &str) -> Result<()> {
    let hello = v1::Hello { node: Some(name.into()), app: None };
    let (mut joined, config) = Joined::new::<NodeConfig>(lab_socket, hello).await?;
    let mut kernel = joined.or_report(Kernel::open(&config).await).await?;
    let gps = config.gps.filter(|_| config.has_kernel).map(Gps::listen);
    let gps = joined.or_report(gps.transpose()).await?;
    let attached = attach(&joined.radio_socket, &config).await;
    let (uplink, mut downlink) = joined.or_report(attached).await?;
    let session = joined.ready().await?;
    let mut alarm = Alarm::new(session.clock)?;
    let node = Node::starting_at(session.begin, config);
    let mut shell = Shell { node, gps, session, uplink: Some(uplink), is_watched: false };
    loop {
        let wake = shell.node.poll_timeout().min(shell.session.deadline());
        let is_running = shell.uplink.is_some();
        // Frames go before timers, so that a late process does not give up on a neighbour whose
        // hellos are waiting to be read. Applications go last, since they may never stop.
        tokio::select! {
            biased;
            command = shell.session.command() => shell.obey(command?).await?,
            message = downlink.next() => match message {
                Some(Ok(notices)) => shell.take(notices),
                // The emulator has finished or died, and the orchestrator knows which.
                _ => break,
            },
            rang = alarm.wait(wake), if is_running => {
                rang?;
                shell.node.handle_timeout(wake.min(shell.session.last_moment()));
            }
            read = kernel.read(), if is_running => {
                let (device, bytes) = read?;
                shell.node.handle_host(shell.session.clock.now().min(shell.session.last_moment()), device, bytes);
            }
        }
        while let Some(item) = shell.node.poll_host() {
            kernel.write(item);
        }
        shell.send_frames().await;
        shell.report().await?;
    }
    shell.node.finish();
    let routes = shell.node.routes();
    shell.session.finish(shell.node.ledger(), routes).await
}

async fn attach(
    socket: &Path,
    config: &NodeConfig,
) -> Result<(mpsc::Sender<v1::Uplink>, Streaming<v1::Downlink>)> {
    let (uplink, frames) = mpsc::channel(UPLINK_BACKLOG);
    let mut request = tonic::Request::new(ReceiverStream::new(frames));
    request.metadata_mut().insert(v1::NODE_METADATA, config.id.0.into());
    let mut radio =
        RadioClient::new(connect(socket).await?).max_decoding_message_size(MAX_MESSAGE_BYTES);
    Ok((uplink, radio.attach(request).await.context("the radio emulator refused us")?.into_inner()))
}

struct Shell {
    node: Node,
    gps: Option<Gps>,
    session: Session,
    /// Closed once the node has reached the end of the run.
    uplink: Option<mpsc::Sender<v1::Uplink>>,
    /// Somebody is capturing its packets live.
    is_watched: bool,
}

impl Shell {
    async fn obey(&mut self, command: command::Kind) -> Result<()> {
        match command {
            command::Kind::ListRoutes(_) => {
                self.session
                    .send(report::Kind::Routes(v1::Routes { routes: self.node.routes() }))
                    .await?;
            }
            command::Kind::Inspect(v1::Inspect { id, destination }) => {
                let insight = v1::Insight { id, ..self.node.insight(destination.map(Into::into)) };
                self.session.send(report::Kind::Insight(insight)).await?;
            }
            command::Kind::Watch(watch) => {
                self.is_watched = watch.on;
                self.node.set_live_capture(watch.on);
            }
            _ => {}
        }
        Ok(())
    }

    fn take(&mut self, downlink: v1::Downlink) {
        let now = self.session.clock.now();
        for (at, notice) in downlink.notices.into_iter().filter_map(v1::Notice::into_plain) {
            match (&notice, &mut self.gps) {
                (Notice::Frame(_), _) => self.session.note_lateness(now, at),
                (Notice::Fix(fix), Some(gps)) => gps.tell(fix),
                _ => {}
            }
            self.node.handle_notice(at, notice);
        }
    }

    async fn send_frames(&mut self) {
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
            if uplink.send(v1::Uplink { frames }).await.is_err() {
                self.uplink = None;
            }
        }
        while let Some((at, frame)) = self.node.poll_frame() {
            self.node.ledger().dropped(at, Some(frame.network), frame.class, Cause::RunEnded);
        }
        if self.node.now() >= self.session.last_moment() {
            self.uplink = None;
        }
    }

    async fn report(&mut self) -> Result<()> {
        let now = self.node.now();
        if self.is_watched && self.node.ledger().has_captures() {
            self.session.report(now, self.node.ledger(), false).await?;
        }
        if now >= self.session.deadline() {
            self.session.is_mpr = self.node.is_mpr();
        }
        self.session.report_if_due(now, self.node.ledger()).await
    }
}
