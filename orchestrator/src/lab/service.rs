//! The `Lab` service: lets each child in, and turns their streams into messages on one channel.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use hoplab_proto::admission::{self, ClientSlot, PeerCredentials};
use hoplab_proto::pacing::host_nanos;
use hoplab_proto::session;
use hoplab_proto::v1::lab_server::{Lab, LabServer};
use hoplab_proto::v1::refusal::Reason;
use hoplab_proto::v1::{self, command, report};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use super::remote_access::RemoteAccess;
use crate::runtime::child::Child;
use crate::runtime::credentials::keys::Keys;
use crate::topology::Plan;

/// A second of a saturated emulator, several times over.
const MAX_REPORT_BYTES: usize = 64 << 20;

/// The way to one child.
pub type Commands = mpsc::Sender<Result<v1::Command, Status>>;

pub enum Message {
    Joined(Commands),
    Report(report::Kind),
    /// What claimed to be from the child has not been taken.
    Refused(Reason),
    Left,
}

struct Service {
    /// By the names of its node and its app.
    children: HashMap<(Option<String>, Option<String>), (Child, ClientSlot)>,
    inbox: mpsc::Sender<(Child, Message)>,
}

pub fn listen(
    socket: &Path,
    plan: &Plan,
    keys: &Keys,
    remote_access: Option<&RemoteAccess>,
) -> Result<mpsc::Receiver<(Child, Message)>> {
    let connections = session::listen(socket)?;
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
        let (outward, connections) = credential.listen(*address)?;
        tokio::spawn(outward.serve_with_incoming(service.clone(), connections));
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
        let (proof, mut reports) = (PeerCredentials::from_request(&request), request.into_inner());
        let Some(report::Kind::Hello(hello)) =
            reports.message().await?.and_then(|report| report.kind)
        else {
            return Err(Status::invalid_argument("the first report must be Hello"));
        };
        let &(child, ref place) = self
            .children
            .get(&(hello.node, hello.app))
            .ok_or_else(|| Status::not_found("this lab has no such node or app"))?;
        let admitted = place.admit(&proof).await;
        if admitted.is_err() {
            self.inbox.send((child, Message::Refused(Reason::Impostor))).await.ok();
        }
        let (ticket, (commands, outgoing), inbox) =
            (admitted?, mpsc::channel(64), self.inbox.clone());
        tokio::spawn(async move {
            let (_ticket, tell) = (ticket, async |message| inbox.send((child, message)).await.ok());
            // The lab ends the stream by dropping the other.
            let answers = commands.downgrade();
            tell(Message::Joined(commands)).await?;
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
                        tell(Message::Report(kind)).await?
                    }
                    outcome => {
                        if let Some(reason) =
                            outcome.err().as_ref().and_then(admission::refusal_reason)
                        {
                            tell(Message::Refused(reason)).await?;
                        }
                        return tell(Message::Left).await;
                    }
                }
            }
        });
        Ok(Response::new(ReceiverStream::new(outgoing)))
    }
}
