//! How a child process reaches its orchestrator: by a Unix socket on the same host, or over TLS
//! from another host, where it also retries.

use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use tokio::net::UnixListener;
use tokio_stream::wrappers::UnixListenerStream;
use tokio_stream::{Stream, StreamExt};
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};

pub use super::authority::GrpcConnection;
use super::socket::Socket;
use crate::tls::{self, Credential, UnusableCredential};

/// How long a child on another host waits between attempts to join its lab.
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// How long a child on another host keeps trying to join its lab.
const JOIN_TIMEOUT: Duration = Duration::from_secs(600);
/// How long a rejoining child keeps trying while its connections are refused. A refusal shows that
/// the host is reachable and that the orchestrator is no longer listening.
const REFUSED_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a child tries to join before it logs a warning.
const WARNING_DELAY: Duration = Duration::from_secs(3);

/// The error that a child gets when its lab has ended or its orchestrator has died. It is not a
/// failure of the child, which should exit successfully.
#[derive(Debug, thiserror::Error)]
#[error("the orchestrator has gone")]
pub struct LabGone;

/// The error that a child gets when it cannot honour its configuration, and so may not join.
#[derive(Debug, thiserror::Error)]
#[error("the orchestrator refused this process: {reason}")]
pub(super) struct Refused {
    /// The orchestrator's explanation, in words for the user.
    pub reason: String,
}

/// Listens on a Unix socket, replacing any socket that an earlier run left at that path.
///
/// Every user may connect to the socket, because a container may run as any user. The permissions
/// of the socket's directory must therefore limit who can reach it.
pub fn listen(socket: &Path) -> Result<UnixListenerStream> {
    std::fs::remove_file(socket).ok();
    let listener = UnixListener::bind(socket)
        .with_context(|| format!("cannot listen on {}", socket.display()))?;
    std::fs::set_permissions(socket, PermissionsExt::from_mode(0o666))?;
    Ok(UnixListenerStream::new(listener))
}

/// Listens as [`listen`] does, for a gRPC server that accepts any client's default settings.
pub fn listen_for_grpc(
    socket: &Path,
) -> Result<impl Stream<Item = io::Result<GrpcConnection>> + use<>> {
    Ok(listen(socket)?.map(|stream| Ok(GrpcConnection::new(Socket::new(stream?.into_std()?)?))))
}

/// Connects to a gRPC server on a Unix socket.
pub async fn connect(socket: &Path) -> Result<Channel> {
    let path = socket.to_owned();
    let connector = tower::service_fn(move |_| {
        let connecting = tokio::net::UnixStream::connect(path.clone());
        async { Socket::new(connecting.await?.into_std()?).map(hyper_util::rt::TokioIo::new) }
    });
    let channel = Endpoint::from_static("http://localhost").connect_with_connector(connector).await;
    channel.with_context(|| format!("cannot connect to {}", socket.display()))
}

/// Where a child process finds the orchestrator's `Lab` service.
#[derive(Clone)]
pub enum LabEndpoint {
    /// The orchestrator is on this host, and listens on this Unix socket.
    Local(PathBuf),
    /// The orchestrator is at this `HOST:PORT`, and the child authenticates with this credential.
    Remote(String, Credential),
}

impl LabEndpoint {
    pub(crate) fn is_remote(&self) -> bool {
        matches!(self, Self::Remote(..))
    }

    pub(crate) async fn connect(&self) -> Result<Channel> {
        match self {
            Self::Local(socket) => connect(socket).await.context(LabGone),
            Self::Remote(address, credential) => {
                credential.connect(address, tls::ORCHESTRATOR).await
            }
        }
    }

    /// Whether a child whose session has ended with `error` should join again. That is so when a
    /// child on another host has lost its orchestrator, because only the network may have failed.
    pub fn should_rejoin_after(&self, error: &anyhow::Error) -> bool {
        self.is_remote() && error.is::<LabGone>()
    }

    /// Calls `attempt`, which should join the lab, until it succeeds. A local endpoint gets only
    /// one attempt.
    ///
    /// For a remote endpoint it fails at once if the credential or the child's version is rejected,
    /// and otherwise after ten minutes. Set `is_rejoining` if the child has been in the lab before.
    /// The result is then `Ok(None)` if that lab has ended, which shows as a rejected credential or
    /// as three seconds of refused connections.
    pub async fn retry<T>(
        &self,
        is_rejoining: bool,
        attempt: impl AsyncFn() -> Result<T>,
    ) -> Result<Option<T>> {
        let began = Instant::now();
        let mut refused_since = None;
        let mut has_warned = false;
        loop {
            let error = match attempt().await {
                Err(error) if self.is_remote() && !error.is::<Refused>() => error,
                outcome => return outcome.map(Some),
            };
            let failure = JoinFailure::classify(&error);
            refused_since = (failure == JoinFailure::ConnectionRefused && is_rejoining)
                .then(|| refused_since.unwrap_or_else(Instant::now));
            let has_timed_out = began.elapsed() > JOIN_TIMEOUT;
            if failure == JoinFailure::CredentialRejected
                || has_timed_out
                || refused_since.is_some_and(|since| since.elapsed() > REFUSED_TIMEOUT)
            {
                if is_rejoining && !has_timed_out {
                    return Ok(None);
                }
                let problem = match failure {
                    JoinFailure::CredentialRejected => {
                        "the credential is not for this run, or not for this node or app"
                    }
                    _ => "the lab does not answer",
                };
                return Err(anyhow!("{problem}: {}", error.root_cause()));
            }
            if began.elapsed() > WARNING_DELAY && !std::mem::replace(&mut has_warned, true) {
                tracing::warn!(%error, cause = %error.root_cause(), "still trying to join the lab");
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }
}

/// Why an attempt to join a lab on another host has failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum JoinFailure {
    /// The host is reachable, and nothing listens on the port.
    ConnectionRefused,
    /// The credential is damaged, or is for another run or another child. Retrying cannot help.
    CredentialRejected,
    /// Any other failure, such as a timeout, which may be temporary.
    Other,
}

impl JoinFailure {
    fn classify(error: &anyhow::Error) -> Self {
        let io_errors = || error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
        let code = error.downcast_ref().map(Status::code);
        if matches!(code, Some(Code::PermissionDenied | Code::NotFound))
            || error.is::<UnusableCredential>()
            || io_errors().any(is_certificate_error)
        {
            Self::CredentialRejected
        } else if io_errors().any(|error| error.kind() == ErrorKind::ConnectionRefused) {
            Self::ConnectionRefused
        } else {
            Self::Other
        }
    }
}

/// Whether an I/O error on a new TLS connection means that one end has rejected the other's
/// certificate.
fn is_certificate_error(error: &io::Error) -> bool {
    use rustls::AlertDescription::{BadCertificate, CertificateRequired, DecryptError, UnknownCA};

    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(_)) => true,
        Some(rustls::Error::AlertReceived(alert)) => {
            matches!(alert, BadCertificate | CertificateRequired | DecryptError | UnknownCA)
        }
        // For example, the server does not speak TLS.
        Some(_) => false,
        // In TLS 1.3 the client's handshake ends before the server has checked the client's
        // certificate, so the server's alert reaches the HTTP/2 layer.
        // `h2` drops the `rustls::Error` and keeps the kind, which only TLS errors have here.
        None => error.kind() == ErrorKind::InvalidData,
    }
}
