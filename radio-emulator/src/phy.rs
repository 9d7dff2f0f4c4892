//! The capacity-based physical layer of the FOI report's appendix C.4.

use hoplab_proto::units::{BitRate, Db, Dbm, Hertz, Meters};
use hoplab_proto::{ConfigError, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Thermal noise in one hertz.
const THERMAL_NOISE: Dbm = Dbm(-174.0);
/// Lets a link that lies exactly on a threshold close, whichever way its last bit was rounded.
const ROUNDING: f64 = 1.0 - 1e-9;

/// A network's radios.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PhyConfig {
    /// The centre frequency, for path loss.
    pub frequency: Hertz,
    /// The width of one channel, for noise.
    pub bandwidth: Hertz,
    /// The link rate.
    pub rate: BitRate,
    /// Under 802.11, the rate of broadcasts; `rate` if left out.
    pub broadcast_rate: Option<BitRate>,
    /// Under 802.11, the rate of acknowledgements; `rate` if left out.
    pub control_rate: Option<BitRate>,
    /// The transmit power.
    pub power: Dbm,
    /// The receiver's noise figure.
    pub noise_figure: Db,
    /// Taken off the wanted signal, but not off interference.
    pub implementation_loss: Db,
    /// Added to a node's height.
    pub antenna_height: Meters,
    /// The mean capacity that a burst at `rate` needs, in bit/s/Hz; `rate / bandwidth` if left out.
    pub capacity_threshold: Option<f64>,
    /// The most that the modulation can use, in bit/s/Hz. If left out it is the threshold, so that no
    /// part of a burst can make up for another.
    pub max_capacity: Option<f64>,
    /// A hop that starts below this SINR carries nothing.
    pub preamble_threshold: Db,
}

/// A network's frequency hopping.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HoppingConfig {
    /// Each hop draws one of this many channels.
    pub channels: u32,
    /// A slot is coded over this many hops.
    pub hops_per_slot: u32,
}

impl PhyConfig {
    /// The noise in one channel.
    pub fn noise(&self) -> Dbm {
        THERMAL_NOISE + Db::from_ratio(self.bandwidth.0) + self.noise_figure
    }

    /// The mean capacity that a burst at `rate` needs.
    pub fn threshold(&self) -> f64 {
        self.capacity_threshold.unwrap_or(self.rate.0 / self.bandwidth.0)
    }

    /// The least power at which a burst at `rate` is received on a quiet channel.
    pub fn sensitivity_mw(&self, rate: BitRate) -> f64 {
        Receiver::at_rate(self, rate).sensitivity_mw
    }

    /// The SINR of a signal on a quiet channel, and whether a slot is received at it.
    pub fn margin(&self, received_mw: f64) -> (Db, bool) {
        let receiver = Receiver::new(self);
        (Db::from_ratio(receiver.sinr(received_mw, 0.0)), receiver.decodes_alone(received_mw))
    }

    /// Refuses settings that cannot work.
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
        let reachable = self.max_capacity.is_none_or(|most| most >= self.threshold());
        require(
            reachable,
            "capacity_threshold",
            "exceeds `max_capacity`, so nothing could be received",
        )
    }
}

impl HoppingConfig {
    /// Refuses settings that cannot work.
    pub fn validate(&self) -> Result<(), ConfigError> {
        require(self.channels >= 1, "channels", "must be at least 1")?;
        require((1..=64).contains(&self.hops_per_slot), "hops_per_slot", "must be from 1 to 64")
    }
}

/// The receiver's constants as plain ratios and milliwatts.
#[derive(Debug)]
pub struct Receiver {
    noise_mw: f64,
    efficiency: f64,
    preamble: f64,
    max_capacity: f64,
    threshold: f64,
    sensitivity_mw: f64,
}

impl Receiver {
    pub fn new(phy: &PhyConfig) -> Self {
        Self::at_rate(phy, phy.rate)
    }

    /// A lower rate needs less capacity, in proportion.
    pub fn at_rate(phy: &PhyConfig, rate: BitRate) -> Self {
        let needed = phy.threshold() * (rate.0 / phy.rate.0);
        let (noise_mw, efficiency) =
            (phy.noise().milliwatts(), 1.0 / phy.implementation_loss.ratio());
        let (preamble, threshold) = (phy.preamble_threshold.ratio() * ROUNDING, needed * ROUNDING);
        let sensitivity_mw = preamble.max(libm::exp2(threshold) - 1.0) * noise_mw / efficiency;
        Self {
            noise_mw,
            efficiency,
            preamble,
            max_capacity: phy.max_capacity.unwrap_or(needed),
            threshold,
            sensitivity_mw,
        }
    }

    /// The ratio inside equation C.2.
    pub fn sinr(&self, wanted_mw: f64, other_mw: f64) -> f64 {
        wanted_mw * self.efficiency / (self.noise_mw + other_mw)
    }

    /// What [`Self::decodes`] gives when there is nothing else on the band.
    pub fn decodes_alone(&self, wanted_mw: f64) -> bool {
        wanted_mw >= self.sensitivity_mw
    }

    /// Whether a signal that it would decode alone is safe from all of `other_mw` at once.
    pub fn shrugs_off(&self, wanted_mw: f64, other_mw: f64) -> bool {
        other_mw == 0.0
            || wanted_mw * ROUNDING >= self.sensitivity_mw * (1.0 + other_mw / self.noise_mw)
    }

    /// Equation C.1, over the stretches of a slot in which the interference is constant.
    pub fn decodes(&self, wanted_mw: f64, stretches: impl Iterator<Item = Stretch>) -> bool {
        let (mut mean, mut is_synchronised) = (0.0, false);
        for stretch in stretches {
            let sinr = self.sinr(wanted_mw, stretch.other_mw);
            if stretch.starts_hop {
                is_synchronised = sinr >= self.preamble;
            }
            if is_synchronised {
                mean += stretch.share * libm::log2(1.0 + sinr).min(self.max_capacity);
            }
        }
        mean >= self.threshold
    }
}

/// A part of a slot with constant interference.
pub struct Stretch {
    /// Its share of the slot.
    pub share: f64,
    pub starts_hop: bool,
    pub other_mw: f64,
}
