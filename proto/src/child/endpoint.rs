//! How a child gets to its lab: by a Unix socket, or from another host.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::net::UnixListener;
use tokio_stream::wrappers::UnixListenerStream;
use tonic::transport::{Channel, Endpoint};

use crate::tls::{self, Credential};

/// A child on another host tries this often to reach its lab, and for so long. Once it has been in,
/// it soon gives up on a host that answers and has no lab.
const PAUSE: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(600);
const PATIENCE_WITH_REFUSALS: Duration = Duration::from_secs(3);

/// The lab has ended, or its orchestrator has died. That is no fault of the child's.
#[derive(Debug, thiserror::Error)]
#[error("the orchestrator has gone")]
pub struct LabGone;

/// Listens on a Unix socket, in place of any that an earlier run left. Its directory decides who
/// can reach it, since a container's user may be anybody.
pub fn listen(socket: &Path) -> Result<UnixListenerStream> {
    std::fs::remove_file(socket).ok();
    let listener = UnixListener::bind(socket)
        .with_context(|| format!("cannot listen on {}", socket.display()))?;
    std::fs::set_permissions(socket, PermissionsExt::from_mode(0o666))?;
    Ok(UnixListenerStream::new(listener))
}

/// Connects to a gRPC server on a Unix socket.
pub async fn connect(socket: &Path) -> Result<Channel> {
    let endpoint = Endpoint::from_shared(format!("unix://{}", socket.display()))?;
    endpoint.connect().await.with_context(|| format!("cannot connect to {}", socket.display()))
}

/// Where the orchestrator is.
#[derive(Clone)]
pub enum LabEndpoint {
    /// Its socket.
    Local(PathBuf),
    /// Its `HOST:PORT`, and who the child is.
    Remote(String, Credential),
}

impl LabEndpoint {
    pub(crate) async fn connect(&self) -> Result<Channel> {
        match self {
            Self::Local(socket) => connect(socket).await.context(LabGone),
            Self::Remote(address, credential) => {
                credential.connect(address, tls::ORCHESTRATOR).await
            }
        }
    }

    /// Whether a child that has met `error` should come back.
    pub fn should_rejoin_after(&self, error: &anyhow::Error) -> bool {
        matches!(self, Self::Remote(..)) && error.is::<LabGone>()
    }

    /// Makes attempts until one succeeds, or there is no hope. `None` if the lab of a child that
    /// `is_returning` has gone for good.
    pub async fn retry<T>(
        &self,
        is_returning: bool,
        attempt: impl AsyncFn() -> Result<T>,
    ) -> Result<Option<T>> {
        let (began, mut refused_since, mut has_complained) = (Instant::now(), None, false);
        loop {
            let error = match (attempt().await, self) {
                (Err(error), Self::Remote(..)) => error,
                (outcome, _) => return outcome.map(Some),
            };
            let is_refused =
                error.chain().any(|cause| cause.to_string().contains("Connection refused"));
            refused_since =
                (is_refused && is_returning).then(|| refused_since.unwrap_or_else(Instant::now));
            let is_stranger = format!("{error:#?}").to_lowercase().contains("certificate")
                || error.downcast_ref().is_some_and(|status: &tonic::Status| {
                    matches!(status.code(), tonic::Code::PermissionDenied | tonic::Code::NotFound)
                });
            if is_stranger
                || began.elapsed() > PATIENCE
                || refused_since.is_some_and(|since| since.elapsed() > PATIENCE_WITH_REFUSALS)
            {
                let advice = if is_stranger {
                    "the credential is not for this run, or not for this part of it"
                } else {
                    "the lab does not answer"
                };
                return if is_returning && began.elapsed() <= PATIENCE {
                    Ok(None)
                } else {
                    Err(anyhow::anyhow!("{advice}: {}", error.root_cause()))
                };
            }
            if began.elapsed() > PATIENCE_WITH_REFUSALS
                && !std::mem::replace(&mut has_complained, true)
            {
                eprintln!("still trying: {error}: {}", error.root_cause());
            }
            tokio::time::sleep(PAUSE).await;
        }
    }
}
