//! The physical layer, which decides from a burst's SINR whether the burst is received.
//!
//! The model is the capacity-based one of appendix C.4 in the FOI report (FOI-R-5061--SE): a burst
//! is received if the channel's capacity, averaged over the burst, reaches a threshold.

use std::path::PathBuf;

use hoplab_proto::units::{BitRate, Db, Dbm, Hertz, Meters};
use hoplab_proto::{ConfigError, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The thermal noise power in one hertz of bandwidth.
const THERMAL_NOISE: Dbm = Dbm(-174.0);
/// A factor just below one that is applied to thresholds. It lets a signal that lies exactly on a
/// threshold be received, whichever way floating-point rounding went.
const ROUNDING_TOLERANCE: f64 = 1.0 - 1e-9;

/// The physical-layer settings that all radios of a network share.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PhySettings {
    /// The centre frequency, such as `300MHz`. The propagation model uses it to compute path loss.
    pub frequency: Hertz,
    /// The width of one channel, such as `1MHz`. It sets the receiver's noise power.
    pub bandwidth: Hertz,
    /// The bit rate on air, such as `1Mbit/s`.
    pub rate: BitRate,
    /// The bit rate of broadcast frames, for 802.11 only. The 802.11 waveforms set it, so it does
    /// not follow `rate`. Without a value, `rate` applies.
    pub broadcast_rate: Option<BitRate>,
    /// The bit rate of acknowledgements, for 802.11 only. The 802.11 waveforms set it, so it does
    /// not follow `rate`. Without a value, `rate` applies.
    pub control_rate: Option<BitRate>,
    /// The transmit power, in dBm.
    pub power: Dbm,
    /// The receiver's noise figure, in dB. It is added to the thermal noise.
    pub noise_figure: Db,
    /// The receiver's implementation loss, in dB. It is subtracted from the wanted signal, but not
    /// from interference.
    pub implementation_loss: Db,
    /// The height of the antenna above the node's position, in metres.
    pub antenna_height: Meters,
    /// The channel capacity, in bit/s/Hz and averaged over a burst, that is needed to receive a
    /// burst sent at `rate`. Where the waveform sets it, it does not follow `rate`. Without a
    /// value, it is `rate / bandwidth`.
    pub capacity_threshold: Option<f64>,
    /// The highest capacity that the modulation can use, in bit/s/Hz. A value above
    /// `capacity_threshold` lets a clean part of a burst make up for a jammed part. Unless the
    /// waveform sets it, it is `capacity_threshold`, so that every part of the burst must be good
    /// enough.
    pub max_capacity: Option<f64>,
    /// The SINR, in dB, that the receiver needs in order to detect the preamble at the start of a
    /// frequency hop. A hop that starts below this SINR carries no data.
    pub preamble_threshold: Db,
    /// A file of EMANE's packet completion curves, which replace the threshold of reception. A
    /// curve is read at the SINR before `implementation_loss`.
    pub curve: Option<PathBuf>,
}

/// A network's frequency-hopping settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct HoppingSettings {
    /// The number of channels. Each hop uses one of them, chosen pseudo-randomly.
    pub channels: u32,
    /// The number of frequency hops in one slot, from 1 to 64. The slot's data is coded across all
    /// of its hops.
    pub hops_per_slot: u32,
}

impl PhySettings {
    /// Creates the settings of a radio with an ideal receiver, which adds no noise and loses
    /// nothing, and with an antenna 2 m high.
    pub fn new(frequency: Hertz, bandwidth: Hertz, rate: BitRate, power: Dbm) -> Self {
        Self {
            frequency,
            bandwidth,
            rate,
            broadcast_rate: None,
            control_rate: None,
            power,
            noise_figure: Db(0.0),
            implementation_loss: Db(0.0),
            antenna_height: Meters(2.0),
            capacity_threshold: None,
            max_capacity: None,
            preamble_threshold: Db(0.0),
            curve: None,
        }
    }

    /// The receiver's noise power in one channel: thermal noise plus the noise figure.
    pub fn noise(&self) -> Dbm {
        THERMAL_NOISE + Db::from_ratio(self.bandwidth.0) + self.noise_figure
    }

    /// The mean capacity, in bit/s/Hz, that is needed to receive a burst sent at `self.rate`.
    pub fn threshold(&self) -> f64 {
        self.capacity_threshold.unwrap_or(self.rate.0 / self.bandwidth.0)
    }

    /// The lowest power, in milliwatts, at which a burst sent at `rate` is received when there is
    /// no interference.
    pub fn sensitivity_mw(&self, rate: BitRate) -> f64 {
        Receiver::at_rate(self, rate).sensitivity_mw
    }

    /// The signal-to-noise ratio of a signal of `received_mw` milliwatts, after the implementation
    /// loss.
    pub fn snr(&self, received_mw: f64) -> Db {
        Db::from_ratio(Receiver::new(self).sinr(received_mw, 0.0))
    }

    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        for (value, key) in [
            (self.frequency.0, "frequency"),
            (self.bandwidth.0, "bandwidth"),
            (self.rate.0, "rate"),
            (self.antenna_height.0, "antenna_height"),
            (self.broadcast_rate.unwrap_or(self.rate).0, "broadcast_rate"),
            (self.control_rate.unwrap_or(self.rate).0, "control_rate"),
            (self.threshold(), "capacity_threshold"),
        ] {
            require(value > 0.0, key, "must be above zero")?;
        }
        let reachable = self.max_capacity.is_none_or(|max| max >= self.threshold());
        require(
            reachable,
            "capacity_threshold",
            "exceeds `max_capacity`, so nothing could be received",
        )
    }
}

impl Default for HoppingSettings {
    /// No hopping: the network stays on one channel.
    fn default() -> Self {
        Self { channels: 1, hops_per_slot: 1 }
    }
}

impl HoppingSettings {
    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        require(self.channels >= 1, "channels", "must be at least 1")?;
        require((1..=64).contains(&self.hops_per_slot), "hops_per_slot", "must be from 1 to 64")
    }
}

/// A receiver for one bit rate. Its constants are linear ratios and milliwatts, so that deciding on
/// a burst needs no conversion from decibels.
#[derive(Debug)]
pub struct Receiver {
    pub rate: BitRate,
    noise_mw: f64,
    /// The fraction of the wanted power that remains after the implementation loss.
    efficiency: f64,
    /// The SINR that a hop needs at its start.
    preamble_sinr: f64,
    /// The highest capacity that the modulation can use, in bit/s/Hz.
    max_capacity: f64,
    /// The mean capacity that a burst needs, in bit/s/Hz.
    threshold: f64,
    /// The lowest power that is decoded when there is no interference.
    sensitivity_mw: f64,
}

impl Receiver {
    /// A receiver for the network's main rate, `phy.rate`.
    pub fn new(phy: &PhySettings) -> Self {
        Self::at_rate(phy, phy.rate)
    }

    /// A receiver for bursts sent at `rate`. The capacity that it needs is proportional to the
    /// rate.
    pub fn at_rate(phy: &PhySettings, rate: BitRate) -> Self {
        let needed = phy.threshold() * (rate.0 / phy.rate.0);
        let noise_mw = phy.noise().milliwatts();
        let efficiency = 1.0 / phy.implementation_loss.ratio();
        let preamble_sinr = phy.preamble_threshold.ratio() * ROUNDING_TOLERANCE;
        let threshold = needed * ROUNDING_TOLERANCE;
        let sensitivity_mw = preamble_sinr.max(libm::exp2(threshold) - 1.0) * noise_mw / efficiency;
        Self {
            rate,
            noise_mw,
            efficiency,
            preamble_sinr,
            // A faster rate needs a modulation that can use more capacity.
            max_capacity: phy
                .max_capacity
                .map_or(needed, |max| max * (rate.0 / phy.rate.0).max(1.0)),
            threshold,
            sensitivity_mw,
        }
    }

    /// The linear SINR of a wanted signal, given the total interference power. This is the ratio
    /// inside equation C.2 of the FOI report.
    pub fn sinr(&self, wanted_mw: f64, interference_mw: f64) -> f64 {
        wanted_mw * self.efficiency / (self.noise_mw + interference_mw)
    }

    /// Whether a signal is decoded when there is no interference. This is a shortcut for
    /// [`Self::decodes`] in that case.
    pub fn decodes_alone(&self, wanted_mw: f64) -> bool {
        wanted_mw >= self.sensitivity_mw
    }

    /// Whether a signal above the sensitivity would still be decoded if `interference_mw` were
    /// present during the whole burst. If so, the caller can skip the slower [`Self::decodes`].
    pub fn tolerates(&self, wanted_mw: f64, interference_mw: f64) -> bool {
        interference_mw == 0.0
            || wanted_mw * ROUNDING_TOLERANCE
                >= self.sensitivity_mw * (1.0 + interference_mw / self.noise_mw)
    }

    /// Whether a burst is decoded: whether its capacity, averaged over `segments`, reaches the
    /// threshold (equation C.1 of the FOI report). A hop whose preamble is missed contributes
    /// nothing.
    pub fn decodes(&self, wanted_mw: f64, segments: impl Iterator<Item = Segment>) -> bool {
        self.decodes_varying(segments.map(|segment| (wanted_mw, segment)))
    }

    /// Whether a burst is decoded, as [`Self::decodes`] decides it, given the wanted power in each
    /// segment.
    pub fn decodes_varying(&self, segments: impl Iterator<Item = (f64, Segment)>) -> bool {
        let mut mean = 0.0;
        let mut is_synchronised = false;
        for (wanted_mw, segment) in segments {
            let sinr = self.sinr(wanted_mw, segment.interference_mw);
            if segment.starts_hop {
                is_synchronised = sinr >= self.preamble_sinr;
            }
            if is_synchronised {
                mean += segment.fraction * libm::log2(1.0 + sinr).min(self.max_capacity);
            }
        }
        mean >= self.threshold
    }
}

/// A part of a burst during which the interference at one receiver is constant.
pub struct Segment {
    /// The segment's length, as a fraction of the whole burst.
    pub fraction: f64,
    /// Whether the segment begins a hop, where the receiver has to detect a preamble.
    pub starts_hop: bool,
    /// The total power that the receiver gets from all interferers.
    pub interference_mw: f64,
}
