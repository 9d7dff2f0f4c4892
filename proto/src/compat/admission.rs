//! Authenticates the clients of the `Lab` and `Radio` services.
//!
//! A server keeps one [`ClientSlot`] for each child process that it expects. The slot admits only a
//! client that has that child's secret key or certificate, and only one client at a time.

use tonic::{Request, Status};

use super::v1::refusal::Reason;
use crate::child::admission as working;
pub use crate::child::admission::{
    ClientSlot, KEY_FILE, KEY_VARIABLE, PeerCredentials, SlotGuard, is_same_secret, own_key,
    with_key,
};
use crate::contract::v1::refusal::Reason as LiveReason;

/// Classifies the error that ended an incoming stream, on either transport.
///
/// Returns the reason to count if the peer sent an oversized or undecodable message. Returns `None`
/// for any other error, for example if the peer has gone.
#[deprecated(note = "use `internal::admission::refusal_reason`")]
pub fn refusal_reason(status: &Status) -> Option<Reason> {
    Reason::from_live(working::refusal_reason(status)?)
}

impl Reason {
    /// Returns every reason of release 0.1.1, in the order of their numbers in the `.proto` file.
    pub fn all() -> impl Iterator<Item = Self> {
        LiveReason::all().filter_map(Self::from_live)
    }

    /// Returns the name under which results list this reason, such as `impostor`.
    pub fn key(self) -> String {
        LiveReason::try_from(i32::from(self)).expect("the .proto files never lose a reason").key()
    }

    fn from_live(reason: LiveReason) -> Option<Self> {
        Self::try_from(i32::from(reason)).ok()
    }
}

/// The former name of [`ClientSlot`].
#[deprecated(note = "renamed to `ClientSlot`")]
pub type Place = ClientSlot;

/// The former name of [`SlotGuard`].
#[deprecated(note = "renamed to `SlotGuard`")]
pub type Ticket = SlotGuard;

/// The former name of [`PeerCredentials`].
#[deprecated(note = "renamed to `PeerCredentials`")]
pub type Proof = PeerCredentials;

/// The former name of [`refusal_reason`].
#[deprecated(note = "renamed to `refusal_reason`")]
pub fn fault_of(status: &Status) -> Option<Reason> {
    refusal_reason(status)
}

impl PeerCredentials {
    /// The former name of [`Self::from_request`].
    #[deprecated(note = "renamed to `from_request`")]
    pub fn of<T>(request: &Request<T>) -> Self {
        Self::from_request(request)
    }
}
