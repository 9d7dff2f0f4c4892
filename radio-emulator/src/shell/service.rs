//! The `Radio` service: lets each node's agent in, and turns their streams into messages on one channel.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use hoplab_proto::admission::{self, Place, Ticket};
use hoplab_proto::v1::radio_server::{Radio, RadioServer};
use hoplab_proto::v1::refusal::Reason;
use hoplab_proto::{NodeId, session, v1};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

/// The messages that may wait for an agent that is not reading: some minutes of a full network.
const DOWNLINK_BACKLOG: usize = 1 << 16;
/// The messages that may wait for the medium. Beyond that, the agents wait.
const INBOUND_BACKLOG: usize = 1 << 12;
const MAX_UPLINK_BYTES: usize = 4 << 20;

/// What one agent may send in a second of the host's: frames, and for each message so many more.
const BUDGET: f64 = 200_000.0;
const MESSAGE_COST: usize = 10;
/// One that has spent it is not read for so long.
const PENALTY: Duration = Duration::from_millis(10);

/// The way to one agent.
pub type Downlink = mpsc::Sender<Result<v1::Downlink, Status>>;

pub enum Inbound {
    /// With whether it will give accounts.
    Attached(NodeId, Downlink, bool),
    /// With whether it is within the agent's budget.
    Message(NodeId, v1::Uplink, bool),
    /// An agent that had attached will send no more.
    Closed(NodeId),
    Refused(Option<NodeId>, Reason),
}

struct Service {
    places: Vec<Place>,
    inbound: mpsc::Sender<Inbound>,
}

/// Serves `Radio` on `socket` for the nodes that have these keys.
pub fn listen(socket: &Path, keys: Vec<String>) -> Result<mpsc::Receiver<Inbound>> {
    let connections = session::listen(socket)?;
    let (inbound, messages) = mpsc::channel(INBOUND_BACKLOG);
    let service = Service { places: keys.into_iter().map(Place::new).collect(), inbound };
    let service = RadioServer::new(service).max_decoding_message_size(MAX_UPLINK_BYTES);
    tokio::spawn(Server::builder().serve_with_incoming(service, connections));
    Ok(messages)
}

async fn read(
    node: NodeId,
    mut uplink: Streaming<v1::Uplink>,
    inbound: mpsc::Sender<Inbound>,
    _ticket: Ticket,
) -> Option<()> {
    let (mut left, mut then) = (BUDGET, Instant::now());
    loop {
        let message = match uplink.message().await {
            Ok(Some(message)) => message,
            outcome => {
                if let Some(reason) = outcome.err().as_ref().and_then(admission::fault_of) {
                    inbound.send(Inbound::Refused(Some(node), reason)).await.ok()?;
                }
                return inbound.send(Inbound::Closed(node)).await.ok();
            }
        };
        let tallies = message.account.as_ref().map_or(0, |account| account.tallies.len());
        let (now, cost) = (Instant::now(), (MESSAGE_COST + message.frames.len() + tallies) as f64);
        (left, then) = (BUDGET.min(left + BUDGET * (now - then).as_secs_f64()) - cost, now);
        inbound.send(Inbound::Message(node, message, left >= 0.0)).await.ok()?;
        if left < 0.0 {
            tokio::time::sleep(PENALTY + Duration::from_secs_f64(-left / BUDGET)).await;
        }
    }
}

impl Service {
    async fn admit(&self, node: Option<NodeId>, key: &str) -> Result<(NodeId, Ticket), Status> {
        let node =
            node.ok_or_else(|| Status::invalid_argument("the metadata names no node of this lab"))?;
        Ok((node, self.places[node.index()].admit(key).await?))
    }
}

#[tonic::async_trait]
impl Radio for Service {
    type AttachStream = ReceiverStream<Result<v1::Downlink, Status>>;

    async fn attach(
        &self,
        request: Request<Streaming<v1::Uplink>>,
    ) -> Result<Response<Self::AttachStream>, Status> {
        let claimed = (request.metadata().get(v1::NODE_METADATA))
            .and_then(|value| value.to_str().ok()?.parse().ok().map(NodeId))
            .filter(|node| node.index() < self.places.len());
        let key = admission::key_of(&request);
        let admitted = self.admit(claimed, &key).await;
        if admitted.is_err() {
            self.inbound.send(Inbound::Refused(claimed, Reason::Impostor)).await.ok();
        }
        let ((node, ticket), (downlink, notices)) = (admitted?, mpsc::channel(DOWNLINK_BACKLOG));
        let attached = Inbound::Attached(
            node,
            downlink,
            request.metadata().contains_key(v1::ACCOUNTS_METADATA),
        );
        self.inbound.send(attached).await.map_err(|_| Status::unavailable("the run is over"))?;
        tokio::spawn(read(node, request.into_inner(), self.inbound.clone(), ticket));
        Ok(Response::new(ReceiverStream::new(notices)))
    }
}
