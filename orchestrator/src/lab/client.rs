//! A client for the control services of a lab that is running on this host.

use anyhow::{Result, anyhow};
use hoplab_proto::contract::api::{self, testbed_client::TestbedClient};
use hoplab_proto::contract::v1::control_client::ControlClient;
use hoplab_proto::contract::v1::{self, Empty, Text};
use hoplab_proto::endpoint::connect;
use hoplab_proto::internal::session::MAX_MESSAGE_BYTES;
use tonic::transport::Channel;

use super::ended;
use crate::error::InputError;
use crate::runtime::state::LabState;

/// Finds the running lab with this run directory. Without a directory, finds the only running lab.
pub fn find_running(directory: Option<&std::path::Path>) -> Result<LabState> {
    match (LabState::find(directory)?, directory) {
        (Some(lab), _) if lab.is_alive() => Ok(lab),
        (Some(lab), _) => Err(ended::left_behind(&lab)),
        (None, Some(directory)) => Err(anyhow!(ended::describe(directory))),
        (None, None) => Err(ended::no_lab()),
    }
}

/// Converts a gRPC status to an error. `InvalidArgument` becomes an [`InputError`].
pub fn to_error(status: tonic::Status) -> anyhow::Error {
    match status.code() {
        tonic::Code::InvalidArgument => InputError::new(status.message()).into(),
        tonic::Code::Unimplemented => {
            anyhow!("the lab runs an older version of hoplab, which only `hoplab down` can talk to")
        }
        _ => anyhow!("{}", status.message()),
    }
}

/// The message in the answer to a call.
pub fn answer<T>(outcome: Result<tonic::Response<T>, tonic::Status>) -> Result<T> {
    outcome.map(tonic::Response::into_inner).map_err(to_error)
}

/// A connection to a running lab.
pub struct Client {
    pub api: TestbedClient<Channel>,
    control: ControlClient<Channel>,
}

impl Client {
    pub async fn connect(lab: &LabState) -> Result<Self> {
        let channel = connect(&lab.control_socket()).await?;
        Ok(Self {
            api: TestbedClient::new(channel.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES),
            control: ControlClient::new(channel),
        })
    }

    /// Starts to capture what a node's radios send and receive.
    pub async fn capture(&mut self, node: String) -> Result<Capture> {
        answer(self.control.capture(Text { text: node }).await).map(Capture)
    }

    /// Has the lab take one step of a restart. The step and its outcome are JSON.
    pub async fn restart_step(&mut self, step: String) -> Result<String> {
        Ok(answer(self.control.restart_step(Text { text: step }).await)?.text)
    }

    /// Asks the lab to end, as completed if `finish` is set, and returns without waiting for the
    /// end.
    pub async fn end(&mut self, finish: bool) -> Result<()> {
        match self.api.end(api::EndRequest { finish }).await {
            Err(status) if status.code() == tonic::Code::Unimplemented => {
                answer(self.control.end(Empty {}).await).map(drop)
            }
            outcome => answer(outcome).map(drop),
        }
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
