//! A client for the `Control` service of a lab that is running on this host.

use anyhow::{Context, Result, anyhow, ensure};
use hoplab_proto::session::{MAX_MESSAGE_BYTES, connect};
use hoplab_proto::v1::control_client::ControlClient;
use hoplab_proto::v1::{self, Empty, Ends, Text};
use tonic::transport::Channel;

use crate::error::InputError;
use crate::runtime::state::LabState;

/// Finds the running lab with this run directory. Without a directory, finds the only running lab.
pub fn find_running(directory: Option<&std::path::Path>) -> Result<LabState> {
    let lab = LabState::find(directory)?.context(match directory {
        Some(directory) => format!("the lab of {} has ended", directory.display()),
        None => "no lab is running; start one with `hoplab run`".into(),
    })?;
    let advice = format!("clean up with `hoplab down --lab {}`", lab.directory.display());
    ensure!(lab.is_alive(), "the orchestrator of {} has died; {advice}", lab.name);
    Ok(lab)
}

/// Converts a gRPC status to an error. `InvalidArgument` becomes an [`InputError`].
fn to_error(status: tonic::Status) -> anyhow::Error {
    match status.code() {
        tonic::Code::InvalidArgument => InputError::new(status.message()).into(),
        _ => anyhow!("{}", status.message()),
    }
}

fn text_of(answer: Result<tonic::Response<Text>, tonic::Status>) -> Result<String> {
    Ok(answer.map_err(to_error)?.into_inner().text)
}

/// A connection to a running lab.
pub struct Client(ControlClient<Channel>);

impl Client {
    pub async fn connect(lab: &LabState) -> Result<Self> {
        let channel = connect(&lab.control_socket()).await?;
        Ok(Self(ControlClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES)))
    }

    /// The lab's summary so far, as JSON.
    pub async fn status(&mut self) -> Result<String> {
        text_of(self.0.status(Empty {}).await)
    }

    /// A node's routing table, as CSV.
    pub async fn routes(&mut self, node: String) -> Result<String> {
        text_of(self.0.routes(Text { text: node }).await)
    }

    /// The [path](super::live::Path) that a packet would take between two nodes, as JSON.
    pub async fn why(&mut self, from: String, to: String) -> Result<String> {
        text_of(self.0.why(Ends { from, to }).await)
    }

    /// Adds an event, written as in a topology's `events`.
    pub async fn inject(&mut self, yaml: String) -> Result<()> {
        self.0.inject(Text { text: yaml }).await.map(drop).map_err(to_error)
    }

    /// Starts to capture what a node's radios send and receive.
    pub async fn capture(&mut self, node: String) -> Result<Capture> {
        Ok(Capture(self.0.capture(Text { text: node }).await.map_err(to_error)?.into_inner()))
    }

    /// Asks the lab to end, and returns without waiting for the end.
    pub async fn end(&mut self) -> Result<()> {
        self.0.end(Empty {}).await.map(drop).map_err(to_error)
    }
}

/// The packets of one node, as they are captured.
pub struct Capture(tonic::Streaming<v1::Captured>);

impl Capture {
    /// Returns the next packet, or `None` once the lab has ended. Fails if the lab has stopped the
    /// capture because this client fell too far behind.
    pub async fn next(&mut self) -> Result<Option<v1::Captured>> {
        match self.0.message().await {
            Err(status) if status.code() == tonic::Code::ResourceExhausted => Err(to_error(status)),
            outcome => Ok(outcome.ok().flatten()),
        }
    }
}
