//! The settings of the 802.11 MAC, and the times that follow from them.

use hoplab_proto::units::{BitRate, Dbm, Size};
use hoplab_proto::{ConfigError, Duration, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::priorities::PrioritySettings;
use super::queue::{Discipline, QueueSettings};
use crate::phy::PhySettings;

/// The bytes that an 802.11 data frame adds to its payload: the MAC header, the LLC and SNAP
/// headers and the checksum.
const DATA_OVERHEAD_BYTES: usize = 36;
/// The size of an 802.11 acknowledgement frame.
pub const ACK_BYTES: usize = 14;
/// The bits that an OFDM frame adds to its data: the service field and the tail.
const OFDM_EXTRA_BITS: f64 = 22.0;

/// The timing, backoff and queue settings of the 802.11 MAC.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CsmaSettings {
    /// The length of a backoff slot, such as `20us`.
    pub slot: Duration,
    /// The short interframe space (SIFS), such as `10us`. DIFS is SIFS plus two slots.
    pub sifs: Duration,
    /// The time that the preamble and the PHY header take at the start of every frame, such as
    /// `192us`.
    pub preamble: Duration,
    /// The length of an OFDM symbol, such as `4us`. A frame is padded to a whole number of symbols.
    /// Use zero for DSSS.
    pub symbol: Duration,
    /// The contention window for a frame's first attempt, in slots.
    pub cw_min: u16,
    /// The largest contention window, in slots. The window doubles after each failed attempt, up to
    /// this size.
    pub cw_max: u16,
    /// The most times that a unicast frame is sent, including the first, before it is dropped.
    pub attempts: u8,
    /// The carrier-sense threshold, in dBm. A radio defers to any transmission that arrives with at
    /// least this power.
    pub carrier_sense: Dbm,
    /// The fixed time that it costs to get access to the channel for one frame, such as `699us`.
    /// Dual-path routing adds it to the cost of each link, as the term O of its airtime metric.
    /// Nothing else uses it, and it does not change the MAC's timing.
    pub access_overhead: Duration,
    /// The most packets that a radio can hold in each priority class, and of control traffic.
    pub queue_packets: usize,
    /// The most bytes that a radio can hold in each priority class.
    pub queue_bytes: Size,
    /// The most bytes that a radio's control queue can hold.
    pub control_queue_bytes: Size,
    /// How the packets of each priority class are ordered and dropped.
    #[serde(default)]
    pub queue: Discipline,
    /// Which DSCP belongs to which priority class: a named map, or the code points of each class,
    /// such as `{ voice: [ef, cs5], background: cs1 }`. Any other code point is `best-effort`.
    #[serde(default)]
    pub priorities: PrioritySettings,
}

impl Default for CsmaSettings {
    /// The timing of 802.11b with the long preamble.
    fn default() -> Self {
        Self {
            slot: Duration::from_micros(20),
            sifs: Duration::from_micros(10),
            preamble: Duration::from_micros(192),
            symbol: Duration::ZERO,
            cw_min: 31,
            cw_max: 1023,
            attempts: 7,
            carrier_sense: Dbm(-90.0),
            access_overhead: Duration::from_micros(699),
            queue_packets: 256,
            queue_bytes: Size(150_000),
            control_queue_bytes: Size(32_000),
            queue: Discipline::default(),
            priorities: PrioritySettings::default(),
        }
    }
}

impl CsmaSettings {
    /// The DCF interframe space: how long the channel must be idle before a backoff counts down.
    pub(crate) fn difs(&self) -> Duration {
        self.sifs + self.slot * 2
    }

    /// The time on air of a MAC frame of `bytes` bytes, including the preamble.
    fn time_on_air(&self, bytes: usize, rate: BitRate) -> Duration {
        let bits = 8.0 * bytes as f64;
        if self.symbol == Duration::ZERO {
            return self.preamble + Duration::from_secs_f64(bits / rate.0);
        }
        let symbols = (bits + OFDM_EXTRA_BITS) / (rate.0 * self.symbol.as_secs_f64());
        // A frame that fills its last symbol exactly must not gain one from a rounding error.
        self.preamble + self.symbol * (symbols - 1e-9).ceil() as u64
    }

    /// The time on air of a data frame that carries `payload` bytes.
    pub(crate) fn frame_time(&self, payload: usize, rate: BitRate) -> Duration {
        self.time_on_air(payload + DATA_OVERHEAD_BYTES, rate)
    }

    /// The time on air of an acknowledgement.
    pub(crate) fn ack_time(&self, rate: BitRate) -> Duration {
        self.time_on_air(ACK_BYTES, rate)
    }

    pub(super) fn bytes_on_air(&self, phy: &PhySettings, payload: usize) -> f64 {
        let mean_backoff = self.slot * self.cw_min.into() / 2;
        let time = self.difs() + mean_backoff + self.frame_time(payload, phy.rate);
        time.as_secs_f64() * phy.rate.0 / 8.0
    }

    pub(super) fn queues(&self) -> QueueSettings<'_> {
        QueueSettings {
            discipline: self.queue,
            priorities: &self.priorities,
            packets: self.queue_packets,
            bytes: self.queue_bytes,
            control_bytes: self.control_queue_bytes,
        }
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        let lengths = Duration::from_micros(1)..=Duration::from_secs(1);
        for (duration, key) in
            [(self.slot, "slot"), (self.sifs, "sifs"), (self.preamble, "preamble")]
        {
            require(lengths.contains(&duration), key, "must be from 1us to 1s")?;
        }
        require(self.symbol <= *lengths.end(), "symbol", "cannot exceed 1s")?;
        require(self.cw_min <= self.cw_max, "cw_min", "cannot exceed `cw_max`")?;
        require(self.attempts >= 1, "attempts", "must be at least 1")
    }
}
