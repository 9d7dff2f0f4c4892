//! The released settings of the physical layer.

use hoplab_proto::ConfigError;
use hoplab_proto::units::{BitRate, Db, Dbm, Hertz, Meters};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{HoppingSettings, PhySettings};

/// The physical-layer settings that all radios of a network share.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `PhySettings`")]
pub struct PhyConfig {
    /// The centre frequency, such as `300MHz`. The propagation model uses it to compute path loss.
    pub frequency: Hertz,
    /// The width of one channel, such as `1MHz`. It sets the receiver's noise power.
    pub bandwidth: Hertz,
    /// The bit rate on air, such as `1Mbit/s`.
    pub rate: BitRate,
    /// The bit rate of broadcast frames, for 802.11 only. The default is `rate`.
    pub broadcast_rate: Option<BitRate>,
    /// The bit rate of acknowledgements, for 802.11 only. The default is `rate`.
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
    /// burst sent at `rate`. The default is `rate / bandwidth`.
    pub capacity_threshold: Option<f64>,
    /// The highest capacity that the modulation can use, in bit/s/Hz. A value above
    /// `capacity_threshold` lets a clean part of a burst make up for a jammed part. The default is
    /// `capacity_threshold`, so that every part of the burst must be good enough.
    pub max_capacity: Option<f64>,
    /// The SINR, in dB, that the receiver needs in order to detect the preamble at the start of a
    /// frequency hop. A hop that starts below this SINR carries no data.
    pub preamble_threshold: Db,
}

impl From<PhyConfig> for PhySettings {
    fn from(released: PhyConfig) -> Self {
        let PhyConfig {
            frequency,
            bandwidth,
            rate,
            broadcast_rate,
            control_rate,
            power,
            noise_figure,
            implementation_loss,
            antenna_height,
            capacity_threshold,
            max_capacity,
            preamble_threshold,
        } = released;
        Self {
            broadcast_rate,
            control_rate,
            noise_figure,
            implementation_loss,
            antenna_height,
            capacity_threshold,
            max_capacity,
            preamble_threshold,
            ..Self::new(frequency, bandwidth, rate, power)
        }
    }
}

impl PhyConfig {
    /// The receiver's noise power in one channel: thermal noise plus the noise figure.
    pub fn noise(&self) -> Dbm {
        PhySettings::from(self.clone()).noise()
    }

    /// The mean capacity, in bit/s/Hz, that is needed to receive a burst sent at `self.rate`.
    pub fn threshold(&self) -> f64 {
        PhySettings::from(self.clone()).threshold()
    }

    /// The lowest power, in milliwatts, at which a burst sent at `rate` is received when there is
    /// no interference.
    pub fn sensitivity_mw(&self, rate: BitRate) -> f64 {
        PhySettings::from(self.clone()).sensitivity_mw(rate)
    }

    /// The SINR of a signal of `received_mw` milliwatts when there is no interference, and whether
    /// a burst at `self.rate` is received at that SINR. The SINR includes the implementation loss.
    pub fn margin(&self, received_mw: f64) -> (Db, bool) {
        let phy = PhySettings::from(self.clone());
        (phy.snr(received_mw), received_mw >= phy.sensitivity_mw(phy.rate))
    }

    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        PhySettings::from(self.clone()).validate()
    }
}

/// A network's frequency-hopping settings.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[deprecated(note = "use `HoppingSettings`")]
pub struct HoppingConfig {
    /// The number of channels. Each hop uses one of them, chosen pseudo-randomly.
    pub channels: u32,
    /// The number of frequency hops in one slot, from 1 to 64. The slot's data is coded across all
    /// of its hops.
    pub hops_per_slot: u32,
}

impl From<HoppingConfig> for HoppingSettings {
    fn from(released: HoppingConfig) -> Self {
        let HoppingConfig { channels, hops_per_slot } = released;
        Self { channels, hops_per_slot, ..Self::default() }
    }
}

impl HoppingConfig {
    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        HoppingSettings::from(self.clone()).validate()
    }
}
