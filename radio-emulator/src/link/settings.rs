//! The settings of a network's links and of its single radios.

use hoplab_formats::antenna::Pattern;
use hoplab_proto::units::{BitRate, Db, Dbm, Meters, Ratio, Share};
use hoplab_proto::{ConfigError, Duration, NodeId, require};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The longest delay or jitter of an [`Impairment`].
const MAX_DELAY: Duration = Duration::from_secs(600);

/// The impairment of one direction of one link.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkImpairment {
    /// The sender.
    pub from: NodeId,
    /// The receiver.
    pub to: NodeId,
    /// What happens to the frames that the link carries.
    pub impairment: Impairment,
}

impl LinkImpairment {
    /// Impairs the link from `from` to `to`, and not the opposite direction.
    pub fn new(from: NodeId, to: NodeId, impairment: Impairment) -> Self {
        Self { from, to, impairment }
    }
}

/// Small-scale fading, which makes a link's signal vary round its mean.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Fading {
    /// The distribution of the signal's amplitude.
    pub model: FadingModel,
    /// The coherence time, such as `10ms`, over which the signal changes little. By default the
    /// signal changes as the two nodes move, according to the frequency.
    pub coherence: Option<Duration>,
    /// For `rice`, the power of the direct signal relative to the scattered, such as `4` or `6dB`.
    pub k: Option<Ratio>,
    /// For `nakagami`, the shape, from 0.5 to 1000. It is 1 for Rayleigh fading, and fades are
    /// rarer above that.
    pub m: Option<f64>,
}

/// The distribution of a fading signal's amplitude.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FadingModel {
    /// Only scattered signals arrive.
    #[default]
    Rayleigh,
    /// A steady direct signal arrives too. It needs `k`.
    Rice,
    /// The power has a gamma distribution. It needs `m`.
    Nakagami,
}

impl Fading {
    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        for (is_given, model, key, name) in [
            (self.k.is_some(), FadingModel::Rice, "k", "rice"),
            (self.m.is_some(), FadingModel::Nakagami, "m", "nakagami"),
        ] {
            require(is_given || self.model != model, "model", format!("`{name}` needs `{key}`"))?;
            require(!is_given || self.model == model, key, format!("applies only to `{name}`"))?;
        }
        require(self.k.is_none_or(|k| k.0 >= 0.0), "k", "cannot be negative, except in dB")?;
        require(
            self.m.is_none_or(|m| (0.5..=1000.0).contains(&m)),
            "m",
            "must be from 0.5 to 1000",
        )?;
        let is_usable = |time| (Duration::from_micros(1)..Duration::FOREVER).contains(&time);
        require(
            self.coherence.is_none_or(is_usable),
            "coherence",
            "must be at least 1us, and finite",
        )
    }
}

/// What happens to the frames that a link has carried, before their receiver gets them.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Impairment {
    /// The share of frames that are lost, such as `2%`.
    pub loss: Share,
    /// The mean number of frames that are lost in a row. By default each frame is lost
    /// independently.
    pub burst: Option<f64>,
    /// The time by which each frame is delayed, up to `10min`.
    pub delay: Duration,
    /// The most that a frame's delay is longer or shorter, uniformly at random. Frames can overtake
    /// each other.
    pub jitter: Duration,
    /// The share of frames that arrive twice.
    pub duplicate: Share,
    /// A limit on each link's rate of unicast frames. Frames that would wait for over a second are
    /// dropped.
    pub rate: Option<BitRate>,
    /// A limit on each link's rate of broadcast frames, which wait in one line with its unicast
    /// frames. The default is no limit.
    pub broadcast_rate: Option<BitRate>,
}

impl Impairment {
    /// Checks that the settings can work. The error names the key that is wrong.
    pub fn validate(&self) -> Result<(), ConfigError> {
        for (share, key) in [(self.loss, "loss"), (self.duplicate, "duplicate")] {
            require(
                (0.0..=1.0).contains(&share.0),
                key,
                "must be from 0 to 100%, written as `5%` or `0.05`",
            )?;
        }
        for (time, key) in [(self.delay, "delay"), (self.jitter, "jitter")] {
            require(time <= MAX_DELAY, key, "cannot exceed 10min")?;
        }
        require(
            self.jitter <= self.delay,
            "jitter",
            "cannot exceed `delay`, because no frame can arrive early",
        )?;
        for (rate, key) in [(self.rate, "rate"), (self.broadcast_rate, "broadcast_rate")] {
            require(rate.is_none_or(|rate| rate.0 >= 1.0), key, "must be at least 1bit/s")?;
        }
        let least = (self.loss.0 / (1.0 - self.loss.0)).max(1.0);
        let is_possible = self.burst.is_none_or(|burst| burst >= least && burst.is_finite());
        require(is_possible, "burst", format!("must be at least {least:.1} for this `loss`"))
    }
}

/// How one radio differs from its network's `phy`.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RadioOptions {
    /// The transmit power.
    pub power: Option<Dbm>,
    /// The antenna's height above the node's position.
    pub antenna_height: Option<Meters>,
    /// The antenna. The default has 0 dB in all directions.
    pub pointing: Option<Pointing>,
}

/// An antenna, and where it points.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pointing {
    /// The antenna's index in [`MediumSettings::antennas`](crate::MediumSettings::antennas).
    pub antenna: usize,
    /// Degrees clockwise from the vehicle's front.
    pub azimuth: f64,
    /// Degrees up from the vehicle's front.
    pub elevation: f64,
}

impl Pointing {
    /// Points the antenna with this index at an azimuth and an elevation.
    pub fn new(antenna: usize, [azimuth, elevation]: [f64; 2]) -> Self {
        Self { antenna, azimuth, elevation }
    }
}

/// A kind of antenna, as it is mounted on a vehicle. Its gain is the sum of its parts.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Antenna {
    /// A gain in all directions.
    pub gain: Db,
    /// The gains by direction from where the antenna points.
    pub pattern: Option<Pattern>,
    /// The gains by direction from the vehicle's front.
    pub blockage: Option<Pattern>,
    /// The antenna's place on the vehicle, in metres forward, to the right and up.
    pub placement: [f64; 3],
}
