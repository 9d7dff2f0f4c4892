//! Who may play which part of a lab: only the holder of its key, and one at a time.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tonic::{Request, Status};

#[allow(deprecated)]
pub use crate::compat::admission::*;
use crate::tls;
use crate::v1::KEY_METADATA;
use crate::v1::refusal::Reason;

/// The environment variable in which a child gets its key.
pub const KEY_VARIABLE: &str = "HOPLAB_KEY";

/// How long a replacement waits for the server to notice that its forerunner has gone.
const HANDOVER: Duration = Duration::from_secs(3);

/// Whether two secrets are the same, in a time that does not say where they differ.
pub fn is_same_secret(a: &str, b: &str) -> bool {
    subtle::ConstantTimeEq::ct_eq(a.as_bytes(), b.as_bytes()).into()
}

/// This process's key, or nothing.
pub fn own_key() -> String {
    std::env::var(KEY_VARIABLE).unwrap_or_default()
}

/// A request that carries this process's key, if it has one.
pub fn with_key<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    if let Ok(key) = own_key().parse() {
        request.metadata_mut().insert(KEY_METADATA, key);
    }
    request
}

/// What a client has shown of who it is.
pub enum PeerCredentials {
    /// On a Unix socket.
    Key(String),
    /// Over TLS, in DER.
    Certificate(Vec<u8>),
}

impl PeerCredentials {
    /// That which came with a request.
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

/// Whether a stream has failed through what its peer sent, rather than by the peer's going.
pub fn refusal_reason(status: &Status) -> Option<Reason> {
    match status.code() {
        tonic::Code::OutOfRange | tonic::Code::ResourceExhausted => Some(Reason::Oversized),
        _ => status.message().starts_with("failed to decode").then_some(Reason::Malformed),
    }
}

/// One part.
pub struct ClientSlot {
    /// As [`tls::name`] numbers them.
    part: usize,
    /// Empty if anybody on the host may take it.
    key: String,
    holder: Arc<Mutex<()>>,
}

/// Holds a place for as long as it lives.
pub type SlotGuard = OwnedMutexGuard<()>;

impl ClientSlot {
    /// A place for the holder of `key`, or of the part's certificate.
    pub fn new(part: usize, key: String) -> Self {
        Self { part, key, holder: Arc::default() }
    }

    /// Lets in one who has shown `proof`.
    pub async fn admit(&self, proof: &PeerCredentials) -> Result<SlotGuard, Status> {
        let is_theirs = match proof {
            PeerCredentials::Key(key) => self.key.is_empty() || is_same_secret(key, &self.key),
            PeerCredentials::Certificate(certificate) => tls::is_of(certificate, self.part),
        };
        if !is_theirs {
            return Err(Status::permission_denied("that part of the lab is another's"));
        }
        let ticket = tokio::time::timeout(HANDOVER, self.holder.clone().lock_owned()).await;
        ticket.map_err(|_| Status::already_exists("another process plays that part of the lab"))
    }
}

impl Reason {
    /// Every reason, in the order of their numbers.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).map_while(|number| Self::try_from(number).ok())
    }

    /// Its name in results, such as `impostor`.
    pub fn key(self) -> String {
        self.as_str_name().trim_start_matches("REASON_").to_ascii_lowercase()
    }
}
