//! The `Lab.Join` stream between a child process and the orchestrator.

use anyhow::Result;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::admission;
use super::clock_offset::ClockOffset;
use crate::contract::v1::lab_client::LabClient;
use crate::contract::v1::{self, command, report};
use crate::endpoint::{LabEndpoint, LabGone};
use crate::pacing::host_nanos;

/// The largest message that a child accepts from the orchestrator or the emulator, in bytes.
pub const MAX_MESSAGE_BYTES: usize = 256 << 20;

/// An open `Lab.Join` stream. On another host it also tracks the offset of the orchestrator's
/// clock. Sending and receiving fail with [`LabGone`] once the stream has ended.
pub(super) struct LabConnection {
    reports: mpsc::Sender<v1::Report>,
    commands: mpsc::Receiver<command::Kind>,
    is_remote: bool,
    clock_offset: ClockOffset,
}

impl LabConnection {
    /// Connects to the orchestrator, and opens the stream with `hello`.
    pub async fn open(endpoint: &LabEndpoint, hello: v1::Hello) -> Result<Self> {
        let (reports, outgoing) = mpsc::channel(16);
        reports.send(v1::Report { kind: Some(report::Kind::Hello(hello)) }).await?;
        let mut lab =
            LabClient::new(endpoint.connect().await?).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let mut stream =
            lab.join(admission::with_key(ReceiverStream::new(outgoing))).await?.into_inner();
        // A child polls for a command each time it wakes. Polling a channel is much cheaper than
        // polling a gRPC stream, so a task forwards the commands.
        let (forward, commands) = mpsc::channel(16);
        tokio::spawn(async move {
            while let Ok(Some(v1::Command { kind: Some(kind) })) = tokio::select! {
                command = stream.message() => command,
                () = forward.closed() => Ok(None),
            } {
                forward.send(kind).await.ok();
            }
        });
        let is_remote = endpoint.is_remote();
        Ok(Self { reports, commands, is_remote, clock_offset: ClockOffset::default() })
    }

    /// Waits for the next command, and is cancel safe. A `ClockAnswer` also updates the clock
    /// offset.
    pub async fn receive(&mut self) -> Result<command::Kind> {
        let command = self.commands.recv().await.ok_or(LabGone)?;
        if let command::Kind::ClockAnswer(answer) = command {
            self.clock_offset.add(answer, host_nanos());
        }
        Ok(command)
    }

    pub async fn send(&self, kind: report::Kind) -> Result<()> {
        Ok(self.reports.send(v1::Report { kind: Some(kind) }).await.map_err(|_| LabGone)?)
    }

    /// Sends a `ClockQuestion` if the orchestrator is on another host. Returns whether it did.
    pub async fn ask_for_clock(&self) -> Result<bool> {
        if self.is_remote {
            self.send(report::Kind::ClockQuestion(v1::ClockQuestion { asked_ns: host_nanos() }))
                .await?;
        }
        Ok(self.is_remote)
    }

    /// Returns the nanoseconds to add to this host's clock to get the orchestrator's.
    pub fn clock_offset_ns(&self) -> i64 {
        self.clock_offset.nanos()
    }

    /// Discards commands until the orchestrator closes the stream.
    pub async fn wait_until_closed(&mut self) {
        while self.receive().await.is_ok() {}
    }
}
