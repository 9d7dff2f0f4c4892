//! The `Control` gRPC service, which commands such as `hoplab status` call. It passes each call to
//! the supervisor as a [`Request`].

use std::path::Path;

use anyhow::Result;
use hoplab_proto::session;
use hoplab_proto::v1::control_server::{Control, ControlServer};
use hoplab_proto::v1::{Captured, Empty, Ends, Text};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Response, Status};

use crate::lab::live::{self, LabHandle, Request};

/// How many captured packets may be queued for a client.
const CAPTURE_BACKLOG: usize = 1 << 14;

struct Service(LabHandle);

/// Starts serving `Control` on a Unix socket, in a background task.
pub fn listen(socket: &Path, handle: LabHandle) -> Result<()> {
    let service = ControlServer::new(Service(handle));
    tokio::spawn(Server::builder().serve_with_incoming(service, session::listen(socket)?));
    Ok(())
}

impl Service {
    async fn request(&self, request: Request) -> Result<Response<Text>, Status> {
        Ok(Response::new(Text { text: self.0.request(request).await? }))
    }
}

#[tonic::async_trait]
impl Control for Service {
    type CaptureStream = ReceiverStream<Result<Captured, Status>>;

    async fn status(&self, _: tonic::Request<Empty>) -> Result<Response<Text>, Status> {
        self.request(Request::Status).await
    }

    async fn routes(&self, node: tonic::Request<Text>) -> Result<Response<Text>, Status> {
        self.request(Request::Routes(node.into_inner().text)).await
    }

    async fn why(&self, ends: tonic::Request<Ends>) -> Result<Response<Text>, Status> {
        let Ends { from, to } = ends.into_inner();
        let path = serde_json::json!(live::why(&self.0, from, to).await?);
        Ok(Response::new(Text { text: format!("{path:#}") }))
    }

    async fn inject(&self, event: tonic::Request<Text>) -> Result<Response<Empty>, Status> {
        Ok(self.request(Request::Inject(event.into_inner().text)).await?.map(|_| Empty {}))
    }

    async fn capture(
        &self,
        node: tonic::Request<Text>,
    ) -> Result<Response<Self::CaptureStream>, Status> {
        let (sender, packets) = mpsc::channel(CAPTURE_BACKLOG);
        Ok(self
            .request(Request::Capture(node.into_inner().text, sender))
            .await?
            .map(|_| ReceiverStream::new(packets)))
    }

    async fn end(&self, _: tonic::Request<Empty>) -> Result<Response<Empty>, Status> {
        Ok(self.request(Request::End).await?.map(|_| Empty {}))
    }
}
