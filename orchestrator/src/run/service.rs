//! The `Lab` service: turns the children's streams into messages on one channel.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use hoplab_proto::session::{self, MAX_MESSAGE_BYTES};
use hoplab_proto::v1::lab_server::{Lab, LabServer};
use hoplab_proto::v1::{self, report};

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use crate::child::Child;
use crate::topology::Plan;

/// The way to one child.
pub type Commands = mpsc::Sender<Result<v1::Command, Status>>;

pub enum Message {
    Joined(Commands),
    Report(report::Kind),
    /// The child that had these commands has gone.
    Left(Commands),
}

struct Service {
    /// By the names of its node and its app.
    children: HashMap<(Option<String>, Option<String>), Child>,
    inbox: mpsc::Sender<(Child, Message)>,
}

pub fn listen(socket: &Path, plan: &Plan) -> Result<mpsc::Receiver<(Child, Message)>> {
    let connections = session::listen(socket)?;
    let (inbox, messages) = mpsc::channel(1024);
    let names =
        |child: Child| (child.names(plan).0.map(Into::into), child.names(plan).1.map(Into::into));
    let children = Child::all(plan).map(|child| (names(child), child)).collect();
    let service =
        LabServer::new(Service { children, inbox }).max_decoding_message_size(MAX_MESSAGE_BYTES);
    tokio::spawn(Server::builder().serve_with_incoming(service, connections));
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
        let child = *self
            .children
            .get(&(hello.node, hello.app))
            .ok_or_else(|| Status::not_found("this lab has no such node or app"))?;
        let ((commands, outgoing), inbox) = (mpsc::channel(64), self.inbox.clone());
        tokio::spawn(async move {
            inbox.send((child, Message::Joined(commands.clone()))).await?;
            while let Ok(Some(v1::Report { kind: Some(kind) })) = reports.message().await {
                inbox.send((child, Message::Report(kind))).await?;
            }
            inbox.send((child, Message::Left(commands))).await
        });
        Ok(Response::new(ReceiverStream::new(outgoing)))
    }
}
