//! The released settings of built-in flows.

use hoplab_proto::units::{Rate, Size};
use hoplab_proto::{Dscp, FlowId, Instant};
use serde::{Deserialize, Serialize};

use crate::traffic::{Arrivals, Bursts, ScriptSettings, SourceSettings, Target};

/// The former name of [`ScriptSettings`].
#[deprecated(note = "use `ScriptSettings`")]
pub type ScriptConfig = ScriptSettings;

/// The settings for one node's sending of one built-in flow.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[deprecated(note = "use `SourceSettings`")]
pub struct SourceConfig {
    /// The flow that the packets belong to.
    pub flow: FlowId,
    /// The flow's name, which seeds the source's random numbers.
    pub name: String,
    /// Where the packets are sent.
    pub target: Target,
    /// The mean number of packets a second, which must be above zero.
    pub rate: Rate,
    /// The size of each packet's UDP payload, which must be within
    /// [`PAYLOAD_BYTES`](crate::PAYLOAD_BYTES).
    pub size: Size,
    /// How the packets are spaced in time.
    pub arrivals: Arrivals,
    /// The model time before which no packet is sent.
    pub start: Instant,
    /// The model time from which no more packets are sent.
    pub stop: Instant,
}

/// The settings of a source that [`SourceConfig`] does not hold.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `SourceSettings`")]
pub struct SourceOptions {
    /// When the source sends and is silent. Each sender starts at a random point of the cycle.
    /// `on` must be above zero.
    pub bursts: Option<Bursts>,
    /// The code point in the packets' IP headers.
    pub dscp: Dscp,
    /// Whether the packets are IPv6, between the twins of their addresses.
    pub ipv6: bool,
}

impl SourceConfig {
    pub(super) fn with_options(self, options: SourceOptions) -> SourceSettings {
        let Self { flow, name, target, rate, size, arrivals, start, stop } = self;
        let SourceOptions { bursts, dscp, ipv6 } = options;
        let defaults = SourceSettings::new(flow, name, target, rate, size);
        SourceSettings { arrivals, start, stop, bursts, dscp, ipv6, ..defaults }
    }
}

impl From<SourceConfig> for SourceSettings {
    fn from(config: SourceConfig) -> Self {
        config.with_options(SourceOptions::default())
    }
}

#[cfg(feature = "service")]
impl SourceSettings {
    pub(super) fn to_released(&self) -> (SourceConfig, SourceOptions) {
        let Self {
            flow, name, target, rate, size, arrivals, start, stop, bursts, dscp, ipv6, ..
        } = self.clone();
        let config = SourceConfig { flow, name, target, rate, size, arrivals, start, stop };
        (config, SourceOptions { bursts, dscp, ipv6 })
    }
}
