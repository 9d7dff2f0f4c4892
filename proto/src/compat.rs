//! Deprecated aliases that keep released names compiling.
//!
//! Each module here is named for the module that re-exports its items.

pub(crate) mod root {
    /// The former name of [`TimerQueue`](crate::TimerQueue).
    #[deprecated(note = "renamed to `TimerQueue`")]
    pub type Agenda = crate::TimerQueue;

    /// The former name of [`stats`](crate::stats).
    #[cfg(feature = "messages")]
    #[deprecated(note = "renamed to `stats`")]
    pub mod ledger {
        /// The former name of [`StatsCollector`](crate::stats::StatsCollector).
        #[deprecated(note = "renamed to `stats::StatsCollector`")]
        pub type Ledger = crate::stats::StatsCollector;
    }

    /// The former name of [`unix`](crate::unix).
    #[cfg(feature = "grpc")]
    #[deprecated(note = "renamed to `unix`")]
    pub mod lane {
        pub use crate::unix::{Reader, Writer, open, path, split};
    }

    /// The former name of [`endpoint`](crate::endpoint).
    #[cfg(feature = "grpc")]
    #[deprecated(note = "renamed to `endpoint`")]
    pub mod way {
        pub use crate::endpoint::{LabGone, connect, listen};

        /// The former name of [`LabEndpoint`](crate::endpoint::LabEndpoint).
        #[deprecated(note = "renamed to `endpoint::LabEndpoint`")]
        pub type Way = crate::endpoint::LabEndpoint;
    }
}

#[cfg(feature = "grpc")]
pub(crate) mod admission {
    use crate::admission::{ClientSlot, PeerCredentials, SlotGuard, refusal_reason};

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
    pub fn fault_of(status: &tonic::Status) -> Option<crate::v1::refusal::Reason> {
        refusal_reason(status)
    }
}

#[cfg(feature = "grpc")]
pub(crate) mod session {
    /// The former name of [`Handshake`](crate::session::Handshake).
    #[deprecated(note = "renamed to `Handshake`")]
    pub type Joined = crate::session::Handshake;
}

#[cfg(feature = "messages")]
mod stats_methods {
    use crate::stats::StatsCollector;
    use crate::v1::{Cause, Fault, Tally};
    use crate::{Class, Instant, NetworkId, NodeId};

    impl StatsCollector {
        /// The former name of [`Self::record_drop`].
        #[deprecated(note = "renamed to `record_drop`")]
        pub fn dropped(
            &mut self,
            now: Instant,
            network: Option<NetworkId>,
            class: Class,
            cause: Cause,
        ) {
            self.record_drop(now, network, class, cause);
        }

        /// The former name of [`Self::record_event`].
        #[deprecated(note = "renamed to `record_event`")]
        pub fn applied(&mut self, now: Instant, id: u32) {
            self.record_event(now, id);
        }

        /// The former name of [`Self::record_fault`].
        #[deprecated(note = "renamed to `record_fault`")]
        pub fn fault(&mut self, now: Instant, fault: Fault) {
            self.record_fault(now, fault);
        }

        /// The former name of [`Self::record_capture`].
        #[deprecated(note = "renamed to `record_capture`")]
        pub fn captured(&mut self, now: Instant, node: NodeId, frame: bytes::Bytes) {
            self.record_capture(now, node, frame);
        }

        /// The former name of [`Self::tally_count`].
        #[deprecated(note = "renamed to `tally_count`")]
        pub fn size(&self) -> usize {
            self.tally_count()
        }

        /// The former name of [`Self::drain_with`].
        #[deprecated(note = "renamed to `drain_with`")]
        pub fn lend<E>(&mut self, read: impl FnMut(&Tally) -> Result<(), E>) -> Result<(), E> {
            self.drain_with(read)
        }
    }
}

#[cfg(feature = "grpc")]
mod child_methods {
    use anyhow::Result;
    use serde::de::DeserializeOwned;

    use crate::admission::PeerCredentials;
    use crate::endpoint::LabEndpoint;
    use crate::pacing::{Alarm, ModelClock};
    use crate::session::Handshake;
    use crate::v1;

    impl PeerCredentials {
        /// The former name of [`Self::from_request`].
        #[deprecated(note = "renamed to `from_request`")]
        pub fn of<T>(request: &tonic::Request<T>) -> Self {
            Self::from_request(request)
        }
    }

    impl LabEndpoint {
        /// The former name of [`Self::should_rejoin_after`].
        #[deprecated(note = "renamed to `should_rejoin_after`")]
        pub fn is_broken_by(&self, error: &anyhow::Error) -> bool {
            self.should_rejoin_after(error)
        }

        /// The former name of [`Self::retry`].
        #[deprecated(note = "renamed to `retry`")]
        pub async fn persist<T>(
            &self,
            is_rejoining: bool,
            attempt: impl AsyncFn() -> Result<T>,
        ) -> Result<Option<T>> {
            self.retry(is_rejoining, attempt).await
        }
    }

    impl Handshake {
        /// The former name of [`Self::join`].
        #[deprecated(note = "renamed to `join`")]
        pub async fn by<C: DeserializeOwned>(
            endpoint: &LabEndpoint,
            hello: v1::Hello,
        ) -> Result<(Self, C)> {
            Self::join(endpoint, hello).await
        }

        /// The former name of [`Self::report_if_failed`].
        #[deprecated(note = "renamed to `report_if_failed`")]
        pub async fn or_report<T>(&mut self, outcome: Result<T>) -> Result<T> {
            self.report_if_failed(outcome).await
        }
    }

    impl Alarm {
        /// The former name of [`Self::set_clock`].
        #[deprecated(note = "renamed to `set_clock`")]
        pub fn follow(&mut self, clock: ModelClock) {
            self.set_clock(clock);
        }
    }
}
