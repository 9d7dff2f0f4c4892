//! The `Lab` service: turns the children's streams into messages on one channel.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result};
use hoplab_proto::NodeId;
use hoplab_proto::session::MAX_MESSAGE_BYTES;
use hoplab_proto::v1::lab_server::{Lab, LabServer};
use hoplab_proto::v1::{self, report};
use tokio::net::UnixListener;
use tokio::sync::mpsc;
use tokio_stream::wrappers::{ReceiverStream, UnixListenerStream};
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use super::child::Child;
use crate::topology::Plan;

/// The way to one child.
pub type Commands = mpsc::Sender<Result<v1::Command, Status>>;

pub enum Message {
    Joined(Commands),
    Report(report::Kind),
    Left,
}

struct Service {
    nodes: HashMap<String, NodeId>,
    inbox: mpsc::Sender<(Child, Message)>,
}

pub fn listen(socket: &Path, plan: &Plan) -> Result<mpsc::Receiver<(Child, Message)>> {
    let listener = UnixListener::bind(socket)
        .with_context(|| format!("cannot listen on {}", socket.display()))?;
    let (inbox, messages) = mpsc::channel(1024);
    let nodes = plan.nodes.iter().map(|node| (node.name.clone(), node.id)).collect();
    let service =
        LabServer::new(Service { nodes, inbox }).max_decoding_message_size(MAX_MESSAGE_BYTES);
    tokio::spawn(Server::builder().serve_with_incoming(service, UnixListenerStream::new(listener)));
    Ok(messages)
}

#[tonic::async_trait]
impl Lab for Service {
    type JoinStream = ReceiverStream<Result<v1::Command, Status>>;

    async fn join(
        &self,
        request: Request<Streaming<v1::Report>>,
    ) -> Result<Response<Self::JoinStream>, Status> {
        let mut reports = request.into_inner();
        let Some(report::Kind::Hello(hello)) =
            reports.message().await?.and_then(|report| report.kind)
        else {
            return Err(Status::invalid_argument("the first report must be Hello"));
        };
        let child = match hello.node {
            None => Child::Emulator,
            Some(name) => Child::Agent(
                *self
                    .nodes
                    .get(&name)
                    .ok_or_else(|| Status::not_found("this lab has no such node"))?,
            ),
        };
        let ((commands, outgoing), inbox) = (mpsc::channel(64), self.inbox.clone());
        tokio::spawn(async move {
            inbox.send((child, Message::Joined(commands))).await?;
            while let Ok(Some(v1::Report { kind: Some(kind) })) = reports.message().await {
                inbox.send((child, Message::Report(kind))).await?;
            }
            inbox.send((child, Message::Left)).await
        });
        Ok(Response::new(ReceiverStream::new(outgoing)))
    }
}
