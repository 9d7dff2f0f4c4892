//! The server side of the `Radio` service, over gRPC and over the `unix` transport.
//!
//! The server authenticates each node's agent and limits the rate at which the agent may send. It
//! passes everything that the agents send to the main loop, through one channel.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use hoplab_proto::contract::v1;
use hoplab_proto::contract::v1::radio_server::{Radio, RadioServer};
use hoplab_proto::contract::v1::refusal::Reason;
use hoplab_proto::endpoint::{self, GrpcConnection};
use hoplab_proto::internal::admission::{self, ClientSlot, PeerCredentials, SlotGuard};
use hoplab_proto::single_call::{self, Accepted};
use hoplab_proto::tls::Credential;
use hoplab_proto::{NodeId, unix};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::{ReceiverStream, UnixListenerStream};
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use super::downlink::{BACKLOG_MESSAGES, Downlink};

/// The most messages that may wait for the main loop. When the channel is full, the server stops
/// reading from the agents.
const INBOUND_BACKLOG: usize = 1 << 12;
/// The largest encoded message that an agent may send.
const MAX_UPLINK_BYTES: usize = 4 << 20;

/// The rate limit for one agent, in tokens per second of host time. It is also the size of the
/// agent's token bucket. A frame costs one token.
const TOKENS_PER_SECOND: f64 = 200_000.0;
/// The tokens that each message costs, in addition to those for its frames and its account.
const TOKENS_PER_MESSAGE: usize = 10;
/// An account costs one token for this many encoded bytes.
const ACCOUNT_BYTES_PER_TOKEN: usize = 32;
/// How long the server stops reading from an agent that has exceeded its rate limit, in addition to
/// the time that the agent's token bucket takes to refill to zero. The server also pauses this long
/// after a failed `accept`.
const READ_PAUSE: Duration = Duration::from_millis(10);

/// What the connection tasks tell the main loop.
pub enum Inbound {
    /// A node's agent has attached.
    Attached { node: NodeId, downlink: Downlink, sends_accounts: bool },
    /// An agent has sent a message, which may exceed its rate limit.
    Message { node: NodeId, uplink: v1::Uplink, is_within_limit: bool },
    /// An attached agent's stream has ended, so the agent will send no more.
    Closed(NodeId),
    /// A connection or a message was refused. The node is the one that the peer claimed to be.
    Refused(Option<NodeId>, Reason),
}

/// The receiving half of the connection to one agent.
#[allow(clippy::large_enum_variant, reason = "there is one for each agent")]
enum Uplink {
    Tonic(Streaming<v1::Uplink>),
    Direct(unix::Reader),
}

#[derive(Clone)]
struct RadioService {
    /// One slot for each node, which admits only that node's agent.
    slots: Arc<[ClientSlot]>,
    inbound: mpsc::Sender<Inbound>,
}

/// Starts serving `Radio`, and returns the channel on which the agents' messages arrive.
///
/// gRPC is served on `socket`, and the `unix` transport on a second socket beside it. If `remote`
/// is given, gRPC is also served over TLS for agents on other hosts. `keys` has each node's secret,
/// by node.
pub fn listen(
    socket: &Path,
    remote: Option<&v1::Listen>,
    keys: Vec<String>,
) -> Result<mpsc::Receiver<Inbound>> {
    let grpc_connections = endpoint::listen(socket)?;
    let unix_connections = endpoint::listen(&unix::path(socket))?;
    let (inbound, messages) = mpsc::channel(INBOUND_BACKLOG);
    let service = RadioService {
        slots: (1..).zip(keys).map(|(child, key)| ClientSlot::new(child, key)).collect(),
        inbound,
    };
    let server = RadioServer::new(service.clone()).max_decoding_message_size(MAX_UPLINK_BYTES);
    if let Some(v1::Listen { address, credential }) = remote {
        let (remote, connections) = Credential::parse(credential)?.listen(address.parse()?)?;
        tokio::spawn(remote.serve_with_incoming(server.clone(), connections));
    }
    let (for_tonic, connections) = mpsc::channel(16);
    let connections = ReceiverStream::new(connections).map(Ok::<_, std::io::Error>);
    tokio::spawn(Server::builder().serve_with_incoming(server, connections));
    let unix_service = service.clone();
    tokio::spawn(serve_each(unix_connections, move |stream| {
        unix_service.clone().serve_unix(stream)
    }));
    tokio::spawn(serve_each(grpc_connections, move |stream| {
        service.clone().serve_grpc(stream, for_tonic.clone())
    }));
    Ok(messages)
}

/// Starts a task for each new connection.
async fn serve_each<F: Future<Output = Option<()>> + Send + 'static>(
    mut connections: UnixListenerStream,
    serve: impl Fn(UnixStream) -> F,
) {
    while let Some(stream) = connections.next().await {
        match stream.and_then(tokio::net::UnixStream::into_std) {
            Ok(stream) => drop(tokio::spawn(serve(stream))),
            Err(_) => tokio::time::sleep(READ_PAUSE).await,
        }
    }
}

impl RadioService {
    /// Checks that a peer is the agent of the node that it claims to be. The node's slot stays
    /// taken until the returned guard is dropped.
    async fn admit(
        &self,
        node: Option<u32>,
        credentials: &PeerCredentials,
    ) -> Result<(NodeId, SlotGuard), Status> {
        let claimed =
            node.filter(|&node| (node as usize) < self.slots.len()).map(|node| NodeId(node as u16));
        let admitted = match claimed {
            Some(node) => {
                self.slots[node.index()].admit(credentials).await.map(|guard| (node, guard))
            }
            None => Err(Status::invalid_argument(
                "the agent gave no node index, or one that this lab does not have",
            )),
        };
        if admitted.is_err() {
            self.inbound.send(Inbound::Refused(claimed, Reason::Impostor)).await.ok();
        }
        admitted
    }

    /// Serves a new gRPC connection from one of hoplab's agents, or passes any other on to tonic.
    async fn serve_grpc(
        self,
        stream: UnixStream,
        for_tonic: mpsc::Sender<GrpcConnection>,
    ) -> Option<()> {
        let call = match single_call::accept(stream, MAX_UPLINK_BYTES).await.ok()? {
            Accepted::Call(call) if call.header(":path") == Some(v1::ATTACH_PATH) => call,
            Accepted::Other(connection) => return for_tonic.send(connection).await.ok(),
            _ => return None,
        };
        let claimed = call.header(v1::NODE_METADATA).and_then(|number| number.parse().ok());
        let credentials =
            PeerCredentials::Key(call.header(v1::KEY_METADATA).unwrap_or_default().into());
        let (node, guard) = match self.admit(claimed, &credentials).await {
            Ok(admitted) => admitted,
            Err(status) => {
                call.refuse(&status);
                return None;
            }
        };
        let sends_accounts = call.header(v1::ACCOUNTS_METADATA).is_some();
        let (reader, writer) = call.accept();
        let downlink = Downlink::Direct(writer);
        self.inbound.send(Inbound::Attached { node, downlink, sends_accounts }).await.ok()?;
        self.read_uplink(node, Uplink::Direct(reader), guard).await
    }

    /// Exchanges greetings on a new `unix` connection, and then reads the agent's messages.
    async fn serve_unix(self, stream: UnixStream) -> Option<()> {
        let (mut reader, mut writer) = unix::open(stream, MAX_UPLINK_BYTES).ok()?;
        let greeting = reader.message::<v1::Greeting>().await.ok().flatten().unwrap_or_default();
        let admitted = self.admit(greeting.node, &PeerCredentials::Key(greeting.key)).await;
        let refusal = admitted.as_ref().err().map(|status| status.message().into());
        writer.send(&v1::Greeting { refusal, ..Default::default() });
        let (node, guard) = admitted.ok()?;
        let downlink = Downlink::Direct(writer);
        self.inbound.send(Inbound::Attached { node, downlink, sends_accounts: true }).await.ok()?;
        self.read_uplink(node, Uplink::Direct(reader), guard).await
    }

    /// Forwards an agent's messages to the main loop until the stream ends, and applies the rate
    /// limit.
    async fn read_uplink(self, node: NodeId, mut uplink: Uplink, _guard: SlotGuard) -> Option<()> {
        let mut tokens = TOKENS_PER_SECOND;
        let mut last_refill = Instant::now();
        loop {
            let outcome = match &mut uplink {
                Uplink::Tonic(stream) => stream.message().await,
                Uplink::Direct(reader) => reader.message().await,
            };
            let Ok(Some(message)) = outcome else {
                if let Some(reason) = outcome.err().as_ref().and_then(admission::refusal_reason) {
                    self.inbound.send(Inbound::Refused(Some(node), reason)).await.ok()?;
                }
                return self.inbound.send(Inbound::Closed(node)).await.ok();
            };
            let account_cost = message.account.as_ref().map_or(0, |account| {
                prost::Message::encoded_len(account) / ACCOUNT_BYTES_PER_TOKEN
            });
            let cost = (TOKENS_PER_MESSAGE + message.frames.len() + account_cost) as f64;
            let now = Instant::now();
            let refill = TOKENS_PER_SECOND * (now - last_refill).as_secs_f64();
            tokens = TOKENS_PER_SECOND.min(tokens + refill) - cost;
            last_refill = now;
            let is_within_limit = tokens >= 0.0;
            self.inbound
                .send(Inbound::Message { node, uplink: message, is_within_limit })
                .await
                .ok()?;
            if tokens < 0.0 {
                let until_refilled = Duration::from_secs_f64(-tokens / TOKENS_PER_SECOND);
                tokio::time::sleep(READ_PAUSE + until_refilled).await;
            }
        }
    }
}

#[tonic::async_trait]
impl Radio for RadioService {
    type AttachStream = ReceiverStream<Result<v1::Downlink, Status>>;

    async fn attach(
        &self,
        request: Request<Streaming<v1::Uplink>>,
    ) -> Result<Response<Self::AttachStream>, Status> {
        let claimed = request
            .metadata()
            .get(v1::NODE_METADATA)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        let credentials = PeerCredentials::from_request(&request);
        let (node, guard) = self.admit(claimed, &credentials).await?;
        let (downlink, notices) = mpsc::channel(BACKLOG_MESSAGES);
        let attached = Inbound::Attached {
            node,
            downlink: Downlink::Tonic(downlink),
            sends_accounts: request.metadata().contains_key(v1::ACCOUNTS_METADATA),
        };
        self.inbound.send(attached).await.map_err(|_| Status::unavailable("the run is over"))?;
        tokio::spawn(self.clone().read_uplink(node, Uplink::Tonic(request.into_inner()), guard));
        Ok(Response::new(ReceiverStream::new(notices)))
    }
}
