//! The start of `Lab.Join`, from a child's `Hello` to the orchestrator's `Start`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::connection::LabConnection;
use super::pauses::{self, BusyTime};
use super::report_schedule::REPORT_INTERVAL;
use super::session::Session;
use crate::contract::v1::{self, command, report};
use crate::endpoint::{LabEndpoint, LabGone, Refused, connect};
use crate::tls;

/// The release of hoplab that this code is, which a child gives in `Hello.version`.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

pub(crate) const UNREADABLE_CONFIGURATION: &str =
    "cannot read the configuration; do all processes run the same version of hoplab?";

/// How many times a child on another host samples the orchestrator's clock before it reports
/// `Ready`. After that it takes one sample each second.
const INITIAL_CLOCK_SAMPLES: usize = 4;

/// Which of a lab's child processes is joining.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Child<'a> {
    /// The radio emulator.
    Emulator,
    /// A node's agent.
    Agent {
        /// The name of the node.
        node: &'a str,
    },
    /// An app's runner.
    Runner {
        /// The name of the node that the app runs on.
        node: &'a str,
        /// The name of the app.
        app: &'a str,
    },
}

impl Child<'_> {
    fn hello(self) -> v1::Hello {
        let hello =
            v1::Hello { version: VERSION.into(), reads_settings: true, ..Default::default() };
        match self {
            Self::Emulator => hello,
            Self::Agent { node } => v1::Hello { node: Some(node.into()), ..hello },
            Self::Runner { node, app } => {
                v1::Hello { node: Some(node.into()), app: Some(app.into()), ..hello }
            }
        }
    }
}

/// The settings of one kind of child process. An orchestrator of the child's own release sends them
/// in `Configure.settings_json`, in their serde form.
pub trait ChildSettings: DeserializeOwned {
    /// Reads the settings from `Configure.config_json`, which an orchestrator of any other release
    /// sends.
    fn from_config_json(json: &str) -> serde_json::Result<Self>;
}

/// A child process that has joined its lab and received its configuration, and is setting itself
/// up. [`Handshake::ready`] turns it into a [`Session`].
pub struct Handshake {
    connection: LabConnection,
    /// True for the emulator, whose figures are needed promptly, and for a child on another host,
    /// which samples the orchestrator's clock at each report.
    reports_frequently: bool,
    /// How often the child wakes, to notice its own pauses.
    wake_interval: std::time::Duration,
    endpoint: LabEndpoint,
    /// For an agent on another host: the `HOST:PORT` at which the emulator serves `Radio`.
    radio_address: String,
    /// For the emulator: where to serve agents on other hosts, if there are any.
    pub listen: Option<v1::Listen>,
    /// The Unix socket on which the emulator serves `Radio`. It is empty on other hosts.
    pub radio_socket: PathBuf,
    /// For the emulator: each node's secret key, or an empty string for a node without one.
    pub node_keys: Vec<String>,
    /// Whether an agent should attach by the [`unix`](crate::unix) transport instead of gRPC. The
    /// name comes from the `uses_lanes` field of `Configure` in `lab.proto`.
    pub uses_lanes: bool,
}

impl Handshake {
    /// Joins the lab as `child`, and returns that child's settings too. It makes one attempt;
    /// [`LabEndpoint::retry`] can repeat it.
    ///
    /// If the orchestrator refuses a child of this release, the error gives its reason.
    pub async fn join<S: ChildSettings>(
        endpoint: &LabEndpoint,
        child: Child<'_>,
    ) -> Result<(Self, S)> {
        let (handshake, configure) =
            Self::open(endpoint, child.hello()).await.map_err(recognise_refusal)?;
        let settings = if configure.settings_json.is_empty() {
            S::from_config_json(&configure.config_json)
        } else {
            serde_json::from_str(&configure.settings_json)
        };
        Ok((handshake, settings.context(UNREADABLE_CONFIGURATION)?))
    }

    /// Sends `hello`, and waits for the orchestrator's answer.
    pub(crate) async fn open(
        endpoint: &LabEndpoint,
        hello: v1::Hello,
    ) -> Result<(Self, v1::Configure)> {
        let reports_frequently = hello.node.is_none() || endpoint.is_remote();
        let wake_interval =
            if hello.node.is_none() { pauses::EMULATOR_INTERVAL } else { pauses::NODE_INTERVAL };
        let mut connection = LabConnection::open(endpoint, hello).await?;
        let command::Kind::Configure(configure) = connection.receive().await? else {
            bail!("the orchestrator sent no configuration");
        };
        let mut handshake = Self {
            connection,
            reports_frequently,
            wake_interval,
            endpoint: endpoint.clone(),
            radio_address: String::new(),
            listen: configure.listen.clone(),
            radio_socket: PathBuf::new(),
            node_keys: configure.node_keys.clone(),
            uses_lanes: false,
        };
        match endpoint {
            LabEndpoint::Local(socket) => {
                handshake.radio_socket = socket.with_file_name(&configure.radio_socket);
                handshake.uses_lanes = configure.uses_lanes;
            }
            LabEndpoint::Remote(lab, _) => {
                // An address without a host means that the emulator is on the orchestrator's host.
                handshake.radio_address = match lab.rsplit_once(':') {
                    Some((host, _port)) if configure.radio_address.starts_with(':') => {
                        format!("{host}{}", configure.radio_address)
                    }
                    _ => configure.radio_address.clone(),
                };
            }
        }
        Ok((handshake, configure))
    }

    /// Opens a gRPC channel to the emulator's `Radio` service, on this host or over TLS.
    pub async fn connect_to_radio(&self) -> Result<Channel> {
        self.connect_to_radio_at(&self.radio_socket).await
    }

    /// Like [`Self::connect_to_radio`], with the socket to use if the emulator is on this host.
    pub(crate) async fn connect_to_radio_at(&self, socket: &Path) -> Result<Channel> {
        match &self.endpoint {
            LabEndpoint::Local(_) => connect(socket).await,
            LabEndpoint::Remote(_, credential) => {
                credential.connect(&self.radio_address, &tls::name(0)).await
            }
        }
    }

    /// Whether the orchestrator, and so the emulator, is on another host.
    pub fn is_remote(&self) -> bool {
        self.endpoint.is_remote()
    }

    /// Returns the outcome of a set-up step, after reporting a failure to the orchestrator.
    ///
    /// On a failure it waits for the orchestrator to close the stream, and wraps the error in
    /// [`LabGone`]. The orchestrator shows the error to the user, so the child need not.
    pub async fn report_if_failed<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if let Err(error) = &outcome {
            let failed = v1::Failed { message: format!("{error:#}"), is_of_start: false };
            self.connection.send(report::Kind::Failed(failed)).await?;
            self.connection.wait_until_closed().await;
        }
        outcome.context(LabGone)
    }

    /// Reports that the child is ready, and waits for the orchestrator to start the run.
    pub async fn ready(self) -> Result<Session> {
        self.ready_to_replay(|_| bail!("this process cannot be fast-forwarded")).await
    }

    /// Like [`Self::ready`], for a child that can be fast-forwarded. `play` gets each `Replay`,
    /// `Routed` and `Orders` command that comes before the start.
    pub async fn ready_to_replay(
        self,
        mut play: impl FnMut(command::Kind) -> Result<()>,
    ) -> Result<Session> {
        let mut connection = self.connection;
        for _ in 0..INITIAL_CLOCK_SAMPLES {
            if connection.ask_for_clock().await? {
                connection.receive().await?;
            }
        }
        // On a busy host the child may wait for a CPU before it even reads `Start`.
        let busy = BusyTime::new();
        connection.send(report::Kind::Ready(v1::Ready {})).await?;
        // Other hosts may take minutes to join. The clocks drift meanwhile, so keep sampling.
        let start = loop {
            let command = tokio::time::timeout(REPORT_INTERVAL, connection.receive()).await;
            match command.ok().transpose()? {
                Some(command::Kind::Start(start)) => break start,
                Some(command::Kind::ClockAnswer(_)) => {}
                Some(state @ (command::Kind::Routed(_) | command::Kind::Orders(_))) => play(state)?,
                Some(replay @ command::Kind::Replay(_)) => {
                    play(replay)?;
                    connection.send(report::Kind::Replayed(v1::Replayed {})).await?;
                }
                Some(_) => bail!("the orchestrator did not start the run"),
                None => drop(connection.ask_for_clock().await?),
            }
        };
        Ok(Session::new(connection, &start, self.reports_frequently, self.wake_interval, busy))
    }
}

/// Turns the status with which the orchestrator refuses a child's version into [`Refused`], and
/// leaves any other error as it is.
fn recognise_refusal(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref::<Status>() {
        Some(status) if status.code() == Code::FailedPrecondition => {
            Refused { reason: status.message().into() }.into()
        }
        _ => error,
    }
}
