//! Authenticates the clients of the `Lab` and `Radio` services.
//!
//! A server keeps one [`ClientSlot`] for each child process that it expects. The slot admits only a
//! client that has that child's secret key or certificate, and only one client at a time.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tonic::{Code, Request, Status};

use crate::contract::v1::KEY_METADATA;
use crate::contract::v1::refusal::Reason;
use crate::tls;

/// The environment variable in which a child process gets its secret key.
pub const KEY_VARIABLE: &str = "HOPLAB_KEY";
/// The file in which a container of a compose lab gets its secret key.
pub const KEY_FILE: &str = "/run/hoplab-key/key";

/// How long a client waits for an occupied slot. A restarted child may connect before the server
/// has noticed that the previous process has gone.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(3);

/// Compares two secrets in constant time, so that timing does not reveal where they differ.
pub fn is_same_secret(a: &str, b: &str) -> bool {
    subtle::ConstantTimeEq::ct_eq(a.as_bytes(), b.as_bytes()).into()
}

/// Returns this process's secret key from [`KEY_VARIABLE`] or else [`KEY_FILE`], or an empty string
/// if it has none.
pub fn own_key() -> String {
    std::env::var(KEY_VARIABLE).or_else(|_| std::fs::read_to_string(KEY_FILE)).unwrap_or_default()
}

/// Wraps `message` in a request whose metadata carries this process's secret key, if it has one.
pub fn with_key<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    if let Ok(key) = own_key().parse() {
        request.metadata_mut().insert(KEY_METADATA, key);
    }
    request
}

/// What a client has presented to prove which child process it is.
pub enum PeerCredentials {
    /// The secret key of a client on a Unix socket. It is empty if the client sent none.
    Key(String),
    /// The certificate of a client over TLS, in DER form.
    Certificate(Vec<u8>),
}

impl PeerCredentials {
    /// Returns the client's certificate if the request came over TLS, and otherwise the key in the
    /// request's metadata.
    pub fn from_request<T>(request: &Request<T>) -> Self {
        if let Some(chain) = request.peer_certs() {
            return Self::Certificate(chain.first().map(|own| own.to_vec()).unwrap_or_default());
        }
        Self::Key(
            request
                .metadata()
                .get(KEY_METADATA)
                .and_then(|key| key.to_str().ok())
                .unwrap_or_default()
                .into(),
        )
    }
}

/// Classifies the error that ended an incoming stream, on either transport.
///
/// Returns the reason to count if the peer sent an oversized or undecodable message. Returns `None`
/// for any other error, for example if the peer has gone.
pub fn refusal_reason(status: &Status) -> Option<Reason> {
    match status.code() {
        Code::OutOfRange | Code::ResourceExhausted => Some(Reason::Oversized),
        _ => status.source()?.is::<prost::DecodeError>().then_some(Reason::Malformed),
    }
}

/// A server's record of one child process that may connect: how to authenticate the child, and
/// whether it is connected now.
pub struct ClientSlot {
    /// The child's number, which [`tls::name`] turns into the name in the child's certificate.
    child: usize,
    /// The child's secret key. If it is empty, any process on this host may take the slot.
    key: String,
    /// Locked while a client is connected.
    occupied: Arc<Mutex<()>>,
}

/// Keeps a [`ClientSlot`] occupied until it is dropped. Hold it while the client's stream is open.
pub type SlotGuard = OwnedMutexGuard<()>;

impl ClientSlot {
    /// Creates the slot for the child with this number. [`tls::name`] describes the numbering. A
    /// local client must present `key`, unless that is empty. A client over TLS must have the
    /// child's certificate.
    pub fn new(child: usize, key: String) -> Self {
        Self { child, key, occupied: Arc::default() }
    }

    /// Checks a client's credentials, and gives it the slot.
    ///
    /// Fails with `PermissionDenied` if the credentials are not this child's, and with
    /// `AlreadyExists` if another client still has the slot after three seconds.
    pub async fn admit(&self, credentials: &PeerCredentials) -> Result<SlotGuard, Status> {
        let is_authentic = match credentials {
            PeerCredentials::Key(key) => self.key.is_empty() || is_same_secret(key, &self.key),
            PeerCredentials::Certificate(certificate) => tls::is_issued_to(certificate, self.child),
        };
        if !is_authentic {
            return Err(Status::permission_denied(
                "the key or certificate does not belong to the requested node, app or emulator",
            ));
        }
        let guard =
            tokio::time::timeout(HANDOVER_TIMEOUT, self.occupied.clone().lock_owned()).await;
        guard.map_err(|_| {
            Status::already_exists(
                "another process is already connected as the requested node, app or emulator",
            )
        })
    }
}

impl Reason {
    /// Returns every reason, in the order of their numbers in the `.proto` file.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).map_while(|number| Self::try_from(number).ok())
    }

    /// Returns the name under which results list this reason, such as `impostor`.
    pub fn key(self) -> String {
        self.as_str_name().trim_start_matches("REASON_").to_ascii_lowercase()
    }
}
