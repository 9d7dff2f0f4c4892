//! The two transports between an agent and the emulator: a gRPC stream, or the `unix` transport,
//! which sends the same messages over a bare Unix socket. Only gRPC to another host needs tonic.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use hoplab_proto::contract::v1;
use hoplab_proto::contract::v1::radio_client::RadioClient;
use hoplab_proto::internal::session::{Handshake, MAX_MESSAGE_BYTES};
use hoplab_proto::{NodeId, admission, single_call, unix};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;
use tracing::debug;

/// How many messages may be queued for the emulator on another host before the agent waits.
const MAX_BACKLOG_MESSAGES: usize = 256;
/// How many bytes may be queued for the emulator on this host before the agent waits.
const MAX_BACKLOG_BYTES: usize = 1 << 20;
const REFUSED: &str = "the radio emulator refused the agent's connection";

/// The sending half of the connection to the emulator. Dropping it closes that direction.
pub enum Uplink {
    Tonic(mpsc::Sender<v1::Uplink>),
    Direct(unix::Writer),
}

/// The receiving half of the connection to the emulator.
#[allow(clippy::large_enum_variant, reason = "an agent has only one downlink")]
pub enum Downlink {
    Tonic(Streaming<v1::Downlink>),
    Direct(unix::Reader),
}

/// Connects to the emulator as `node`, by the transport that the orchestrator has chosen.
pub async fn attach(handshake: &Handshake, node: NodeId) -> Result<(Uplink, Downlink)> {
    let connect = |transport: &str, path: &Path| {
        debug!(transport, socket = %path.display(), "attaching to the radio emulator");
        let stream = std::os::unix::net::UnixStream::connect(path);
        stream
            .with_context(|| format!("cannot connect to the radio emulator at {}", path.display()))
    };
    if handshake.uses_lanes {
        let stream = connect("unix", &unix::path(&handshake.radio_socket))?;
        let (mut reader, mut writer) = unix::open(stream, MAX_MESSAGE_BYTES)?;
        writer.send(&v1::Greeting {
            node: Some(node.0.into()),
            key: admission::own_key(),
            refusal: None,
        });
        if let Some(refusal) = reader.message::<v1::Greeting>().await?.context(REFUSED)?.refusal {
            bail!("{REFUSED}: {refusal}");
        }
        return Ok((Uplink::Direct(writer), Downlink::Direct(reader)));
    }
    if !handshake.is_remote() {
        let number = node.0.to_string();
        let key = admission::own_key();
        let metadata = [
            (v1::NODE_METADATA, &number[..]),
            (v1::ACCOUNTS_METADATA, "1"),
            (v1::KEY_METADATA, &key),
        ];
        let call = single_call::call(
            connect("grpc", &handshake.radio_socket)?,
            v1::ATTACH_PATH,
            &metadata,
            MAX_MESSAGE_BYTES,
        );
        let (reader, writer) = call.await.context(REFUSED)?;
        return Ok((Uplink::Direct(writer), Downlink::Direct(reader)));
    }
    debug!(transport = "grpc", "attaching to the radio emulator");
    let (uplink, frames) = mpsc::channel(MAX_BACKLOG_MESSAGES);
    let mut request = admission::with_key(ReceiverStream::new(frames));
    request.metadata_mut().insert(v1::NODE_METADATA, node.0.into());
    request.metadata_mut().insert(v1::ACCOUNTS_METADATA, 1.into());
    let mut radio = RadioClient::new(handshake.connect_to_radio().await?)
        .max_decoding_message_size(MAX_MESSAGE_BYTES);
    Ok((
        Uplink::Tonic(uplink),
        Downlink::Tonic(radio.attach(request).await.context(REFUSED)?.into_inner()),
    ))
}

impl Uplink {
    /// Sends a message, first waiting if too much is queued. Returns `false` if the emulator has
    /// gone.
    pub async fn send(&mut self, message: v1::Uplink) -> bool {
        match self {
            Self::Tonic(sender) => sender.send(message).await.is_ok(),
            Self::Direct(writer) => {
                while writer.backlog() > MAX_BACKLOG_BYTES {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
                writer.send(&message)
            }
        }
    }
}

impl Downlink {
    /// Waits for the next message. Returns `None` once the emulator has gone. Safe to cancel.
    pub async fn receive(&mut self) -> Option<v1::Downlink> {
        match self {
            Self::Tonic(stream) => stream.message().await.ok()?,
            Self::Direct(reader) => reader.message().await.ok()?,
        }
    }
}
