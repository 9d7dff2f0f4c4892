//! The `node-app` process, or app runner. It joins a lab, has one application supervised, and joins
//! again if the connection to a lab on another host is lost.

use std::path::PathBuf;

use anyhow::Result;
use hoplab_proto::contract::v1::command;
use hoplab_proto::endpoint::LabEndpoint;
use hoplab_proto::internal::session::{Child, Handshake};
use nix::sys::signal::Signal;
use tokio::net::unix::pipe;
use tokio::signal::unix::{SignalKind, signal};
use tracing::debug;

use super::app::Supervisor;
use super::health::{HealthWatch, ServiceCheck};
use super::process_group::{self, Termination};
use super::templates;

/// The runner of one application on one node.
///
/// The process that runs it adopts, reaps and finally terminates all of its descendants, so it
/// should be a process that does nothing else.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AppRunner {
    /// The name of the node.
    pub node: String,
    /// The name of the application on that node.
    pub app: String,
    /// The words that go before the application's command, for example to enter a container first.
    pub command_prefix: Vec<String>,
    /// The command that is run if the application's settings name none.
    pub image_command: Vec<String>,
    /// The signal that stops the application's main process, if the application is a Compose
    /// service and the runner is the first process of its container.
    ///
    /// The runner then behaves as the service itself would. If the service exits and is not
    /// restarted, the runner ends at once, so that Compose can start the services that wait for it.
    pub service_stop_signal: Option<i32>,
    /// The folders that a reboot with `disk: lose` empties, besides the application's own
    /// directory.
    pub disks: Vec<PathBuf>,
    /// The health check of a Compose service. This is for hoplab's orchestrator, and is not
    /// promised.
    #[doc(hidden)]
    pub service_check: Option<ServiceCheck>,
}

impl AppRunner {
    /// Creates the runner of the application `app` on the node `node`.
    pub fn new(node: &str, app: &str) -> Self {
        Self {
            node: node.into(),
            app: app.into(),
            command_prefix: Vec::new(),
            image_command: Vec::new(),
            service_stop_signal: None,
            disks: Vec::new(),
            service_check: None,
        }
    }

    /// Joins the lab at `endpoint`, and supervises the application until its stop time or the end
    /// of the run. If the connection to a lab on another host is lost, the application keeps
    /// running while the runner reconnects.
    ///
    /// Returns the exit status of a Compose service that has ended by itself, and otherwise 0.
    pub async fn run(self, endpoint: &LabEndpoint) -> Result<u8> {
        run(self, endpoint).await
    }
}

async fn run(runner: AppRunner, endpoint: &LabEndpoint) -> Result<u8> {
    let AppRunner {
        node,
        app,
        command_prefix,
        image_command,
        service_stop_signal,
        disks,
        service_check,
    } = runner;
    let app = app.as_str();
    let service_stop_signal = service_stop_signal.map(Signal::try_from).transpose()?;
    process_group::adopt_orphans()?;
    let join = async || {
        let child = Child::Runner { node: &node, app };
        let (mut handshake, mut settings) = Handshake::join(endpoint, child).await?;
        if service_stop_signal.is_none() {
            handshake.report_if_failed(templates::prepare(app, &mut settings)).await?;
        }
        // The faults that are in force come before the start, so that they can hold the app back.
        let mut standing_orders = Vec::new();
        let keep = |command| {
            if let command::Kind::Orders(orders) = command {
                standing_orders.extend(orders.orders);
            }
            Ok(())
        };
        let session = handshake.ready_to_replay(keep).await?;
        Ok((session, settings, standing_orders))
    };
    let Some((session, mut settings, standing_orders)) = endpoint.retry(false, join).await? else {
        return Ok(0);
    };
    debug!(app, "joined the lab");
    if settings.command.is_empty() {
        settings.command = image_command;
    }
    if let Some(check) = &mut settings.healthcheck {
        check.command.splice(..0, command_prefix.clone());
    }
    settings.command.splice(..0, command_prefix);
    let health = match service_check {
        Some(ServiceCheck { check, socket }) => HealthWatch::new(Some(check), Some(&socket))?,
        None => HealthWatch::new(settings.healthcheck.clone(), None)?,
    };
    let stop_timeout = settings.stop_timeout;
    let mut supervisor =
        Supervisor::new(app, settings, session, service_stop_signal, disks, health)?;
    let mut outcome = supervisor.supervise(standing_orders).await;
    while outcome.as_ref().is_err_and(|error| endpoint.should_rejoin_after(error)) {
        debug!(app, "lost the connection to the lab; reconnecting");
        // Close the old stream first. While it is open, the orchestrator refuses another runner for
        // the same application.
        drop(supervisor.session);
        let rejoined = tokio::select! {
            rejoined = endpoint.retry(true, join) => rejoined.ok().flatten(),
            _ = discard_output(&supervisor.output) => None,
        };
        let Some((session, _, standing_orders)) = rejoined else {
            debug!(app, "no longer reconnecting; stopping the app");
            Termination::begin(None, stop_timeout).wait().await;
            return Ok(0);
        };
        debug!(app, "reconnected to the lab");
        supervisor.session = session;
        supervisor.repeat_events().await;
        outcome = supervisor.supervise(standing_orders).await;
    }
    supervisor.finish(outcome).await
}

/// Reads and discards the application's output while the runner is disconnected, so that the
/// application does not block on a full pipe. Returns when the runner receives SIGTERM.
async fn discard_output(output: &pipe::Receiver) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    loop {
        tokio::select! {
            _ = terminate.recv() => return Ok(()),
            _ = output.readable() => drop(output.try_read(&mut [0; 4096])),
        }
    }
}
