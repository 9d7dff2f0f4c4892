//! The `hoplab.v1.Control` service, whose calls pass text, apart from its packet captures.

use hoplab_proto::contract::v1::control_server::Control;
use hoplab_proto::contract::v1::{Captured, Empty, Ends, Text};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Response, Status};

use crate::lab::live::{self, Call, LabHandle};
use crate::results::routes;

/// How many captured packets may be queued for a client.
const CAPTURE_BACKLOG: usize = 1 << 14;

pub struct Service(pub LabHandle);

#[tonic::async_trait]
impl Control for Service {
    type CaptureStream = ReceiverStream<Result<Captured, Status>>;

    async fn status(&self, _: tonic::Request<Empty>) -> Result<Response<Text>, Status> {
        let text =
            self.0.with_view(|view| format!("{:#}", serde_json::json!(view.summary()))).await?;
        Ok(Response::new(Text { text }))
    }

    async fn routes(&self, node: tonic::Request<Text>) -> Result<Response<Text>, Status> {
        let (node, table) = self.0.routes(node.into_inner().text).await?;
        let text = self
            .0
            .with_view(move |view| routes::csv(view.network_view.plan, [(node, &table[..])]))
            .await?;
        Ok(Response::new(Text { text }))
    }

    async fn why(&self, ends: tonic::Request<Ends>) -> Result<Response<Text>, Status> {
        let Ends { from, to } = ends.into_inner();
        let path = serde_json::json!(live::why(&self.0, from, to).await?);
        Ok(Response::new(Text { text: format!("{path:#}") }))
    }

    async fn inject(&self, event: tonic::Request<Text>) -> Result<Response<Empty>, Status> {
        self.0.inject(&event.into_inner().text).await.map(|()| Response::new(Empty {}))
    }

    async fn capture(
        &self,
        node: tonic::Request<Text>,
    ) -> Result<Response<Self::CaptureStream>, Status> {
        let (sender, packets) = mpsc::channel(CAPTURE_BACKLOG);
        let node = self.0.node(node.into_inner().text).await?;
        self.0.call(|reply| Call::Capture(node, sender, reply)).await??;
        Ok(Response::new(ReceiverStream::new(packets)))
    }

    async fn restart_step(&self, step: tonic::Request<Text>) -> Result<Response<Text>, Status> {
        let step = serde_json::from_str(&step.into_inner().text)
            .map_err(|_| Status::invalid_argument("the lab runs another version of hoplab"))?;
        let outcome = crate::lab::restart::steps::take(&self.0, step).await?;
        Ok(Response::new(Text { text: serde_json::json!(outcome).to_string() }))
    }

    async fn end(&self, _: tonic::Request<Empty>) -> Result<Response<Empty>, Status> {
        self.0
            .call(|reply| Call::End { finish: false, reply })
            .await
            .map(|()| Response::new(Empty {}))
    }
}
