//! The `Radio` service and its lanes: lets each node's agent in, and turns all that they send into
//! messages on one channel.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use hoplab_proto::admission::{self, Place, Proof, Ticket};
use hoplab_proto::tls::Credential;
use hoplab_proto::v1::radio_server::{Radio, RadioServer};
use hoplab_proto::v1::refusal::Reason;
use hoplab_proto::{NodeId, lane, session, v1};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use super::downlink::{BACKLOG_MESSAGES, Downlink};

/// The messages that may wait for the medium. Beyond that, the agents wait.
const INBOUND_BACKLOG: usize = 1 << 12;
const MAX_UPLINK_BYTES: usize = 4 << 20;

/// What one agent may send in a second of the host's: frames, and for each message so many more.
const BUDGET: f64 = 200_000.0;
const MESSAGE_COST: usize = 10;
const ACCOUNT_BYTES_A_FRAME: usize = 32;
/// One that has spent it is not read for so long.
const PENALTY: Duration = Duration::from_millis(10);

pub enum Inbound {
    /// With whether it will give accounts.
    Attached(NodeId, Downlink, bool),
    /// With whether it is within the agent's budget.
    Message(NodeId, v1::Uplink, bool),
    /// An agent that had attached will send no more.
    Closed(NodeId),
    Refused(Option<NodeId>, Reason),
}

#[allow(clippy::large_enum_variant, reason = "there is one for each agent")]
enum Uplink {
    Stream(Streaming<v1::Uplink>),
    Lane(lane::Reader),
}

#[derive(Clone)]
struct Service {
    places: Arc<[Place]>,
    inbound: mpsc::Sender<Inbound>,
}

/// Serves `Radio` on `socket`, lanes beside it, and other hosts if asked to, for the nodes that have these keys.
pub fn listen(
    socket: &Path,
    outward: Option<&v1::Listen>,
    keys: Vec<String>,
) -> Result<mpsc::Receiver<Inbound>> {
    let (connections, mut lanes) =
        (session::listen(socket)?, session::listen(&lane::path(socket))?);
    let (inbound, messages) = mpsc::channel(INBOUND_BACKLOG);
    let service = Service {
        places: (1..).zip(keys).map(|(part, key)| Place::new(part, key)).collect(),
        inbound,
    };
    let server = RadioServer::new(service.clone()).max_decoding_message_size(MAX_UPLINK_BYTES);
    if let Some(v1::Listen { address, credential }) = outward {
        let (outward, connections) = Credential::parse(credential)?.listen(address.parse()?)?;
        tokio::spawn(outward.serve_with_incoming(server.clone(), connections));
    }
    tokio::spawn(Server::builder().serve_with_incoming(server, connections));
    tokio::spawn(async move {
        while let Some(stream) = lanes.next().await {
            match stream.and_then(tokio::net::UnixStream::into_std) {
                Ok(stream) => drop(tokio::spawn(service.clone().serve_lane(stream))),
                Err(_) => tokio::time::sleep(PENALTY).await,
            }
        }
    });
    Ok(messages)
}

impl Service {
    async fn admit(&self, node: Option<u32>, proof: &Proof) -> Result<(NodeId, Ticket), Status> {
        let claimed = node
            .filter(|&node| (node as usize) < self.places.len())
            .map(|node| NodeId(node as u16));
        let admitted = match claimed {
            Some(node) => self.places[node.index()].admit(proof).await.map(|ticket| (node, ticket)),
            None => Err(Status::invalid_argument("the metadata names no node of this lab")),
        };
        if admitted.is_err() {
            self.inbound.send(Inbound::Refused(claimed, Reason::Impostor)).await.ok();
        }
        admitted
    }

    async fn serve_lane(self, stream: std::os::unix::net::UnixStream) -> Option<()> {
        let (mut reader, mut writer) = lane::open(stream, MAX_UPLINK_BYTES).ok()?;
        let greeting = reader.message::<v1::Greeting>().await.ok().flatten().unwrap_or_default();
        let admitted = self.admit(greeting.node, &Proof::Key(greeting.key)).await;
        let refusal = admitted.as_ref().err().map(|status| status.message().into());
        writer.send(&v1::Greeting { refusal, ..Default::default() });
        let (node, ticket) = admitted.ok()?;
        self.inbound.send(Inbound::Attached(node, Downlink::Lane(writer), true)).await.ok()?;
        self.read(node, Uplink::Lane(reader), ticket).await
    }

    async fn read(self, node: NodeId, mut uplink: Uplink, _ticket: Ticket) -> Option<()> {
        let (mut left, mut then) = (BUDGET, Instant::now());
        loop {
            let outcome = match &mut uplink {
                Uplink::Stream(stream) => stream.message().await,
                Uplink::Lane(reader) => reader.message().await,
            };
            let Ok(Some(message)) = outcome else {
                if let Some(reason) = outcome.err().as_ref().and_then(admission::fault_of) {
                    self.inbound.send(Inbound::Refused(Some(node), reason)).await.ok()?;
                }
                return self.inbound.send(Inbound::Closed(node)).await.ok();
            };
            let tallies = message
                .account
                .as_ref()
                .map_or(0, |account| prost::Message::encoded_len(account) / ACCOUNT_BYTES_A_FRAME);
            let (now, cost) =
                (Instant::now(), (MESSAGE_COST + message.frames.len() + tallies) as f64);
            (left, then) = (BUDGET.min(left + BUDGET * (now - then).as_secs_f64()) - cost, now);
            self.inbound.send(Inbound::Message(node, message, left >= 0.0)).await.ok()?;
            if left < 0.0 {
                tokio::time::sleep(PENALTY + Duration::from_secs_f64(-left / BUDGET)).await;
            }
        }
    }
}

#[tonic::async_trait]
impl Radio for Service {
    type AttachStream = ReceiverStream<Result<v1::Downlink, Status>>;

    async fn attach(
        &self,
        request: Request<Streaming<v1::Uplink>>,
    ) -> Result<Response<Self::AttachStream>, Status> {
        let claimed = request
            .metadata()
            .get(v1::NODE_METADATA)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        let proof = Proof::of(&request);
        let ((node, ticket), (downlink, notices)) =
            (self.admit(claimed, &proof).await?, mpsc::channel(BACKLOG_MESSAGES));
        let attached = Inbound::Attached(
            node,
            Downlink::Stream(downlink),
            request.metadata().contains_key(v1::ACCOUNTS_METADATA),
        );
        self.inbound.send(attached).await.map_err(|_| Status::unavailable("the run is over"))?;
        tokio::spawn(self.clone().read(node, Uplink::Stream(request.into_inner()), ticket));
        Ok(Response::new(ReceiverStream::new(notices)))
    }
}
