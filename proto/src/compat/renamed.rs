//! The names that release 0.1.1 changed, at the root of the crate and in `endpoint`.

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

#[cfg(feature = "grpc")]
impl crate::endpoint::LabEndpoint {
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
        attempt: impl AsyncFn() -> anyhow::Result<T>,
    ) -> anyhow::Result<Option<T>> {
        self.retry(is_rejoining, attempt).await
    }
}
