//! The `Control` service: turns other commands' calls into requests on one channel.

use std::path::Path;

use anyhow::Result;
use hoplab_proto::session;
use hoplab_proto::v1::control_server::{Control, ControlServer};
use hoplab_proto::v1::{Captured, Empty, Text};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Response, Status};

/// The packets that may wait for a capture's reader.
const CAPTURE_BACKLOG: usize = 1 << 14;

pub type Reply = oneshot::Sender<Result<String, Status>>;
pub type Watcher = mpsc::Sender<Result<Captured, Status>>;

pub enum Request {
    Status,
    Routes(String),
    Inject(String),
    Capture(String, Watcher),
    End,
}

struct Service(mpsc::Sender<(Request, Reply)>);

pub fn listen(socket: &Path) -> Result<mpsc::Receiver<(Request, Reply)>> {
    let (inbox, requests) = mpsc::channel(64);
    tokio::spawn(
        Server::builder()
            .serve_with_incoming(ControlServer::new(Service(inbox)), session::listen(socket)?),
    );
    Ok(requests)
}

impl Service {
    async fn ask(&self, request: Request) -> Result<Response<Text>, Status> {
        let (reply, answer) = oneshot::channel();
        self.0.send((request, reply)).await.ok();
        let text = answer
            .await
            .map_err(|_| Status::unavailable("the lab or the node's agent has ended"))??;
        Ok(Response::new(Text { text }))
    }
}

#[tonic::async_trait]
impl Control for Service {
    type CaptureStream = ReceiverStream<Result<Captured, Status>>;

    async fn status(&self, _: tonic::Request<Empty>) -> Result<Response<Text>, Status> {
        self.ask(Request::Status).await
    }

    async fn routes(&self, node: tonic::Request<Text>) -> Result<Response<Text>, Status> {
        self.ask(Request::Routes(node.into_inner().text)).await
    }

    async fn inject(&self, event: tonic::Request<Text>) -> Result<Response<Empty>, Status> {
        Ok(self.ask(Request::Inject(event.into_inner().text)).await?.map(|_| Empty {}))
    }

    async fn capture(
        &self,
        node: tonic::Request<Text>,
    ) -> Result<Response<Self::CaptureStream>, Status> {
        let (watcher, packets) = mpsc::channel(CAPTURE_BACKLOG);
        Ok(self
            .ask(Request::Capture(node.into_inner().text, watcher))
            .await?
            .map(|_| ReceiverStream::new(packets)))
    }

    async fn end(&self, _: tonic::Request<Empty>) -> Result<Response<Empty>, Status> {
        Ok(self.ask(Request::End).await?.map(|_| Empty {}))
    }
}
