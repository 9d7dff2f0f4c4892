//! The start of `Lab.Join`, from a child's `Hello` to the orchestrator's `Start`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use tonic::transport::Channel;

use super::connection::LabConnection;
use crate::endpoint::{LabEndpoint, LabGone, connect};
use crate::session::{REPORT_INTERVAL, Session};
use crate::tls;
use crate::v1::{self, command, report};

/// How many times a child on another host samples the orchestrator's clock before it reports
/// `Ready`. After that it takes one sample each second.
const INITIAL_CLOCK_SAMPLES: usize = 4;

/// A child process that has joined its lab and received its configuration, and is setting itself
/// up. [`Handshake::ready`] turns it into a [`Session`].
pub struct Handshake {
    connection: LabConnection,
    /// True for the emulator, whose figures are needed promptly, and for a child on another host,
    /// which samples the orchestrator's clock at each report.
    reports_frequently: bool,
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
    /// Joins a lab on this host by the orchestrator's Unix socket. See [`Self::join`].
    pub async fn new<C: DeserializeOwned>(socket: &Path, hello: v1::Hello) -> Result<(Self, C)> {
        Self::join(&LabEndpoint::Local(socket.into()), hello).await
    }

    /// Joins the lab as the child that `hello` names, and returns that child's configuration too.
    /// It makes one attempt; [`LabEndpoint::retry`] can repeat it.
    pub async fn join<C: DeserializeOwned>(
        endpoint: &LabEndpoint,
        hello: v1::Hello,
    ) -> Result<(Self, C)> {
        let reports_frequently = hello.node.is_none() || endpoint.is_remote();
        let mut connection = LabConnection::open(endpoint, hello).await?;
        let command::Kind::Configure(configure) = connection.receive().await? else {
            bail!("the orchestrator sent no configuration");
        };
        let mut handshake = Self {
            connection,
            reports_frequently,
            endpoint: endpoint.clone(),
            radio_address: String::new(),
            listen: configure.listen,
            radio_socket: PathBuf::new(),
            node_keys: configure.node_keys,
            uses_lanes: false,
        };
        match endpoint {
            LabEndpoint::Local(socket) => {
                handshake.radio_socket = socket.with_file_name(configure.radio_socket);
                handshake.uses_lanes = configure.uses_lanes;
            }
            LabEndpoint::Remote(lab, _) => {
                // An address without a host means that the emulator is on the orchestrator's host.
                let host =
                    lab.rsplit_once(':').filter(|_| configure.radio_address.starts_with(':'));
                handshake.radio_address =
                    format!("{}{}", host.unwrap_or_default().0, configure.radio_address);
            }
        }
        let config = serde_json::from_str(&configure.config_json).context(
            "cannot read the configuration; do all processes run the same version of hoplab?",
        )?;
        Ok((handshake, config))
    }

    /// Opens a gRPC channel to the emulator's `Radio` service, on this host or over TLS.
    pub async fn connect_to_radio(&self) -> Result<Channel> {
        match &self.endpoint {
            LabEndpoint::Local(_) => connect(&self.radio_socket).await,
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
            let failed = v1::Failed { message: format!("{error:#}") };
            self.connection.send(report::Kind::Failed(failed)).await?;
            self.connection.wait_until_closed().await;
        }
        outcome.context(LabGone)
    }

    /// Reports that the child is ready, and waits for the orchestrator to start the run.
    pub async fn ready(self) -> Result<Session> {
        self.ready_to_replay(|_| bail!("this process cannot be fast-forwarded")).await
    }

    /// Like [`Self::ready`], for a child that can be fast-forwarded. `play` gets each `Replay` and `Routed`
    /// command that comes before the start.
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
        connection.send(report::Kind::Ready(v1::Ready {})).await?;
        // Other hosts may take minutes to join. The clocks drift meanwhile, so keep sampling.
        let start = loop {
            let command = tokio::time::timeout(REPORT_INTERVAL, connection.receive()).await;
            match command.ok().transpose()? {
                Some(command::Kind::Start(start)) => break start,
                Some(command::Kind::ClockAnswer(_)) => {}
                Some(routed @ command::Kind::Routed(_)) => play(routed)?,
                Some(replay @ command::Kind::Replay(_)) => {
                    play(replay)?;
                    connection.send(report::Kind::Replayed(v1::Replayed {})).await?;
                }
                Some(_) => bail!("the orchestrator did not start the run"),
                None => drop(connection.ask_for_clock().await?),
            }
        };
        Ok(Session::new(connection, &start, self.reports_frequently))
    }
}
