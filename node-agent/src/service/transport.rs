//! The connection to the emulator: a gRPC stream, or a lane.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use hoplab_proto::session::{Joined, MAX_MESSAGE_BYTES};
use hoplab_proto::v1::radio_client::RadioClient;
use hoplab_proto::{NodeId, admission, lane, v1};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

/// What may wait for the emulator. Beyond that, the node waits.
const BACKLOG_MESSAGES: usize = 256;
const BACKLOG_BYTES: usize = 1 << 20;
const REFUSED: &str = "the radio emulator refused us";

/// Dropping it closes it.
pub enum Uplink {
    Stream(mpsc::Sender<v1::Uplink>),
    Lane(lane::Writer),
}

#[allow(clippy::large_enum_variant, reason = "there is only one")]
pub enum Downlink {
    Stream(Streaming<v1::Downlink>),
    Lane(lane::Reader),
}

pub async fn attach(joined: &Joined, node: NodeId) -> Result<(Uplink, Downlink)> {
    if joined.uses_lanes {
        let path = lane::path(&joined.radio_socket);
        let stream = std::os::unix::net::UnixStream::connect(&path)
            .with_context(|| format!("cannot connect to {}", path.display()))?;
        let (mut reader, mut writer) = lane::open(stream, MAX_MESSAGE_BYTES)?;
        writer.send(&v1::Greeting {
            node: Some(node.0.into()),
            key: admission::own_key(),
            refusal: None,
        });
        if let Some(refusal) = reader.message::<v1::Greeting>().await?.context(REFUSED)?.refusal {
            bail!("{REFUSED}: {refusal}");
        }
        return Ok((Uplink::Lane(writer), Downlink::Lane(reader)));
    }
    let (uplink, frames) = mpsc::channel(BACKLOG_MESSAGES);
    let mut request = admission::with_key(ReceiverStream::new(frames));
    request.metadata_mut().insert(v1::NODE_METADATA, node.0.into());
    request.metadata_mut().insert(v1::ACCOUNTS_METADATA, 1.into());
    let mut radio = RadioClient::new(joined.connect_to_radio().await?)
        .max_decoding_message_size(MAX_MESSAGE_BYTES);
    Ok((
        Uplink::Stream(uplink),
        Downlink::Stream(radio.attach(request).await.context(REFUSED)?.into_inner()),
    ))
}

impl Uplink {
    /// Says whether the emulator is still there.
    pub async fn send(&mut self, message: v1::Uplink) -> bool {
        match self {
            Self::Stream(sender) => sender.send(message).await.is_ok(),
            Self::Lane(writer) => {
                while writer.backlog() > BACKLOG_BYTES {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
                writer.send(&message)
            }
        }
    }
}

impl Downlink {
    /// `None` once the emulator has gone. Safe to cancel.
    pub async fn receive(&mut self) -> Option<v1::Downlink> {
        match self {
            Self::Stream(stream) => stream.message().await.ok()?,
            Self::Lane(reader) => reader.message().await.ok()?,
        }
    }
}
