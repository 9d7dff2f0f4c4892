//! The `hoplab.api.v1.Testbed` service.

use hoplab_proto::contract::api::{self, testbed_server::Testbed};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::logs::{self, LogStreams};
use super::{events, messages, wait};
use crate::lab::live::{self, Call, EventSource, LabHandle};

type Answer<T> = Result<Response<T>, Status>;
type Stream<T> = ReceiverStream<Result<T, Status>>;

pub struct Service(pub LabHandle, pub LogStreams);

/// Answers with the messages that `produce` sends, and then with its error if it fails. `produce`
/// ends when the client goes.
fn stream<T: Send + 'static, F: Future<Output = Result<(), Status>> + Send + 'static>(
    produce: impl FnOnce(mpsc::Sender<Result<T, Status>>) -> F,
) -> Answer<Stream<T>> {
    let (sender, receiver) = mpsc::channel(16);
    let work = produce(sender.clone());
    tokio::spawn(async move {
        tokio::select! {
            () = sender.closed() => {}
            outcome = work => if let Err(status) = outcome {
                sender.send(Err(status)).await.ok();
            },
        }
    });
    Ok(Response::new(ReceiverStream::new(receiver)))
}

#[tonic::async_trait]
impl Testbed for Service {
    type GetLinksStream = Stream<api::Links>;
    type FeedStream = Stream<api::Applied>;
    type LogsStream = Stream<api::LogEntries>;
    type WatchStream = Stream<api::LoggedEvent>;

    async fn get_status(&self, _: Request<api::GetStatusRequest>) -> Answer<api::Status> {
        self.0.with_view(|view| messages::status(&view)).await.map(Response::new)
    }

    async fn flush(&self, _: Request<api::FlushRequest>) -> Answer<api::FlushResult> {
        Ok(Response::new(api::FlushResult { silent_nodes: self.0.flush().await? }))
    }

    async fn list_nodes(&self, _: Request<api::ListNodesRequest>) -> Answer<api::Nodes> {
        self.0.with_view(|view| messages::nodes(view.network_view)).await.map(Response::new)
    }

    async fn get_positions(&self, _: Request<api::GetPositionsRequest>) -> Answer<api::Positions> {
        self.0.with_view(|view| messages::positions(view.network_view)).await.map(Response::new)
    }

    async fn get_links(
        &self,
        request: Request<api::GetLinksRequest>,
    ) -> Answer<Self::GetLinksStream> {
        let api::GetLinksRequest { sender, only_usable } = request.into_inner();
        let handle = self.0.clone();
        let only = if sender.is_empty() { None } else { Some(handle.node(sender).await?) };
        let radios = handle.with_view(|view| view.network_view.plan.radios()).await?;
        stream(async move |out| {
            for (network, node) in
                radios.into_iter().filter(|(_, node)| only.is_none_or(|only| only == *node))
            {
                let mut links = handle
                    .with_view(move |view| messages::links_from(view.network_view, network, node))
                    .await?;
                links.links.retain(|link| link.is_usable || !only_usable);
                out.send(Ok(links)).await.ok();
            }
            Ok(())
        })
    }

    async fn get_routes(&self, request: Request<api::GetRoutesRequest>) -> Answer<api::Routes> {
        let (_, table) = self.0.routes(request.into_inner().node).await?;
        self.0
            .with_view(move |view| messages::routes(view.network_view.plan, &table))
            .await
            .map(Response::new)
    }

    async fn get_path(&self, request: Request<api::Pair>) -> Answer<api::Path> {
        let api::Pair { source, destination, ipv6 } = request.into_inner();
        let handle = self.0.for_version(ipv6).await?;
        Ok(Response::new(messages::path(live::why(&handle, source, destination).await?)))
    }

    async fn wait(&self, request: Request<api::WaitRequest>) -> Answer<api::WaitResult> {
        wait::wait(&self.0, request.into_inner()).await.map(Response::new)
    }

    async fn apply_events(&self, request: Request<api::Events>) -> Answer<api::Applied> {
        events::schedule(&self.0, request.into_inner(), EventSource::User).await.map(Response::new)
    }

    async fn feed(&self, request: Request<Streaming<api::Events>>) -> Answer<Self::FeedStream> {
        let mut batches = request.into_inner();
        let handle = self.0.clone();
        stream(async move |out| {
            while let Some(batch) = batches.message().await? {
                out.send(Ok(events::schedule(&handle, batch, EventSource::Feed).await?)).await.ok();
            }
            Ok(())
        })
    }

    async fn watch(&self, _: Request<api::WatchRequest>) -> Answer<Self::WatchStream> {
        let watch = self.0.call(Call::Watch).await?;
        stream(async move |out| watch.forward(&out, |line| Ok(messages::logged_event(line))).await)
    }

    async fn restart(&self, request: Request<api::RestartRequest>) -> Answer<api::RestartResult> {
        crate::lab::restart::restart(&self.0, request.into_inner()).await.map(Response::new)
    }

    async fn logs(&self, request: Request<api::LogsRequest>) -> Answer<Self::LogsStream> {
        let log = logs::open(&self.0, request.into_inner()).await?;
        stream(|out| self.1.clone().forward(log, out))
    }

    async fn end(&self, request: Request<api::EndRequest>) -> Answer<api::EndResult> {
        let finish = request.into_inner().finish;
        self.0
            .call(|reply| Call::End { finish, reply })
            .await
            .map(|()| Response::new(api::EndResult {}))
    }
}
