//! The `Radio` service: turns the agents' streams into messages on one channel.

use std::path::Path;

use anyhow::Result;
use hoplab_proto::v1::radio_server::{Radio, RadioServer};
use hoplab_proto::{NodeId, session, v1};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

/// The messages that may wait for an agent that is not reading: some minutes of a full network.
const DOWNLINK_BACKLOG: usize = 1 << 16;
/// The messages that may wait for the medium. Beyond that, the agents wait.
const INBOUND_BACKLOG: usize = 1 << 12;

/// The way to one agent.
pub type Downlink = mpsc::Sender<Result<v1::Downlink, Status>>;

pub enum Inbound {
    Attached(NodeId, Downlink),
    Frames(NodeId, v1::Uplink),
    /// An agent that had attached will send no more.
    Closed,
}

struct Service {
    nodes: usize,
    inbound: mpsc::Sender<Inbound>,
}

/// Serves `Radio` on `socket` for the nodes numbered below `nodes`.
pub fn listen(socket: &Path, nodes: usize) -> Result<mpsc::Receiver<Inbound>> {
    let connections = session::listen(socket)?;
    let (inbound, messages) = mpsc::channel(INBOUND_BACKLOG);
    let service = RadioServer::new(Service { nodes, inbound });
    tokio::spawn(Server::builder().serve_with_incoming(service, connections));
    Ok(messages)
}

#[tonic::async_trait]
impl Radio for Service {
    type AttachStream = ReceiverStream<Result<v1::Downlink, Status>>;

    async fn attach(
        &self,
        request: Request<Streaming<v1::Uplink>>,
    ) -> Result<Response<Self::AttachStream>, Status> {
        let node = (request.metadata().get(v1::NODE_METADATA))
            .and_then(|value| value.to_str().ok()?.parse().ok().map(NodeId))
            .filter(|node| node.index() < self.nodes)
            .ok_or_else(|| Status::invalid_argument("the metadata names no node of this lab"))?;
        let (downlink, notices) = mpsc::channel(DOWNLINK_BACKLOG);
        let inbound = self.inbound.clone();
        inbound
            .send(Inbound::Attached(node, downlink))
            .await
            .map_err(|_| Status::unavailable("the run is over"))?;
        let mut uplink = request.into_inner();
        tokio::spawn(async move {
            while let Ok(Some(frames)) = uplink.message().await {
                inbound.send(Inbound::Frames(node, frames)).await?;
            }
            inbound.send(Inbound::Closed).await
        });
        Ok(Response::new(ReceiverStream::new(notices)))
    }
}
