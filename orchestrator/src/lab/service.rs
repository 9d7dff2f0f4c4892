//! The `Lab` gRPC service, which children call to join the lab. It authenticates each child, and
//! merges all children's reports into one channel for the supervisor.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use hoplab_proto::contract::v1::lab_server::{Lab, LabServer};
use hoplab_proto::contract::v1::refusal::Reason;
use hoplab_proto::contract::v1::{self, command, report};
use hoplab_proto::endpoint::listen_for_grpc;
use hoplab_proto::internal::admission::{self, ClientSlot, PeerCredentials};
use hoplab_proto::pacing::host_nanos;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use super::agent_version::Version;
use super::remote_access::RemoteAccess;
use crate::runtime::child::Child;
use crate::runtime::credentials::keys::Keys;
use crate::topology::Plan;

/// The size limit for one report: several times what a saturated emulator reports in a second.
const MAX_REPORT_BYTES: usize = 64 << 20;

/// The channel that carries commands to one child.
pub type Commands = mpsc::Sender<Result<v1::Command, Status>>;

/// What the service tells the supervisor about a child.
#[expect(clippy::large_enum_variant, reason = "nearly every message is a report")]
pub enum Message {
    /// An agent that is not of this version of hoplab has been authenticated, and waits for the
    /// answer whether it may join.
    Introduced(Version, oneshot::Sender<Result<(), Status>>),
    /// The child has connected and been admitted.
    Joined(Version, Commands),
    Report(report::Kind),
    /// A connection or a report that claimed to come from the child has been refused.
    Refused(Reason),
    /// The child's stream of reports has ended.
    Left,
}

struct Service {
    /// Each child and its connection slot, by the names of the child's node and app.
    children: HashMap<(Option<String>, Option<String>), (Child, ClientSlot)>,
    inbox: mpsc::Sender<(Child, Message)>,
}

/// Starts serving `Lab` on a Unix socket, and also over TLS if the lab has remote children. Returns
/// the channel on which the children's messages arrive.
pub fn listen(
    socket: &Path,
    plan: &Plan,
    keys: &Keys,
    remote_access: Option<&RemoteAccess>,
) -> Result<mpsc::Receiver<(Child, Message)>> {
    let connections = listen_for_grpc(socket)?;
    let (inbox, messages) = mpsc::channel(1024);
    let children = Child::all(plan).map(|child| {
        let (node, app) = child.names(plan);
        (
            (node.map(Into::into), app.map(Into::into)),
            (child, ClientSlot::new(child.number(plan), keys.of(plan, child).into())),
        )
    });
    let service = LabServer::new(Service { children: children.collect(), inbox })
        .max_decoding_message_size(MAX_REPORT_BYTES);
    if let Some(RemoteAccess { credential, address, .. }) = remote_access {
        let (tls_server, connections) = credential.listen(*address)?;
        tokio::spawn(tls_server.serve_with_incoming(service.clone(), connections));
    }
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
        let peer = PeerCredentials::from_request(&request);
        let (metadata, _, mut reports) = request.into_parts();
        let Some(report::Kind::Hello(hello)) =
            reports.message().await?.and_then(|report| report.kind)
        else {
            return Err(Status::invalid_argument("the first report must be Hello"));
        };
        let version = Version::of(&hello, &metadata);
        let &(child, ref slot) = self
            .children
            .get(&(hello.node, hello.app))
            .ok_or_else(|| Status::not_found("this lab has no such node or app"))?;
        let admitted = slot.admit(&peer).await;
        if admitted.is_err() {
            self.inbox.send((child, Message::Refused(Reason::Impostor))).await.ok();
        }
        let guard = admitted?;
        // An agent shows a refusal only if it comes before the stream of commands.
        if version != Version::Own && matches!(child, Child::Agent(_)) {
            let (question, answer) = oneshot::channel();
            self.inbox.send((child, Message::Introduced(version.clone(), question))).await.ok();
            answer.await.map_err(|_| Status::unavailable("the lab has ended"))??;
        }
        let (commands, outgoing) = mpsc::channel(64);
        let inbox = self.inbox.clone();
        tokio::spawn(async move {
            let _guard = guard;
            let forward = async |message| inbox.send((child, message)).await.ok();
            // Keep only a weak sender, so that the supervisor can end the stream by dropping its
            // sender.
            let answers = commands.downgrade();
            forward(Message::Joined(version, commands)).await?;
            loop {
                match reports.message().await {
                    Ok(Some(v1::Report { kind: Some(report::Kind::ClockQuestion(question)) })) => {
                        let answer =
                            v1::ClockAnswer { asked_ns: question.asked_ns, host_ns: host_nanos() };
                        let command =
                            v1::Command { kind: Some(command::Kind::ClockAnswer(answer)) };
                        answers.upgrade().and_then(|answers| answers.try_send(Ok(command)).ok());
                    }
                    Ok(Some(v1::Report { kind: Some(kind) })) => {
                        forward(Message::Report(kind)).await?
                    }
                    outcome => {
                        if let Some(reason) =
                            outcome.err().as_ref().and_then(admission::refusal_reason)
                        {
                            forward(Message::Refused(reason)).await?;
                        }
                        return forward(Message::Left).await;
                    }
                }
            }
        });
        Ok(Response::new(ReceiverStream::new(outgoing)))
    }
}
