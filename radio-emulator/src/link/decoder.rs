//! Turns the signal and the interference during a burst into the probability that the burst is
//! received.
//!
//! A network decides this in one of two ways. Under the PHY's *threshold* the probability is 0 or
//! 1, as [`Receiver`] says. Under a *completion curve* it is looked up from the burst's lowest
//! SINR. With either, *fading* makes the signal differ from hop to hop and from burst to burst. The
//! caller applies it to each burst, and the decoder averages over it for an expected delivery.

use hoplab_formats::curves::Curves;
use hoplab_proto::units::{BitRate, Db};
use hoplab_proto::{Instant, Seed};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::fading::{FadingProcess, MAX_GAIN};
use crate::network::NetworkSettings;
use crate::phy::{HoppingSettings, PhySettings, Receiver, Segment};

/// The number of sampled bursts over which an expected delivery under fading is averaged.
const SAMPLED_BURSTS: u64 = 4096;
/// The step, in dB, to which the signal-to-noise ratio is rounded for an expected delivery under
/// fading. The average is slow to compute, so it is computed once for each step.
const STEP_DB: f64 = 0.2;
/// The highest signal-to-noise ratio, in dB, that has a step of its own.
const MAX_SNR_DB: f64 = 300.0;

/// The lowest mean power, in milliwatts, at which a burst that is sent at `rate` on `network` has
/// any chance of being received.
pub fn weakest_mw(network: &NetworkSettings, rate: BitRate) -> f64 {
    let phy = &network.phy;
    let steady_mw = match &network.curves {
        Some(curves) => (phy.noise() + Db(curves.at_rate(rate.0).lowest_sinr())).milliwatts(),
        None => phy.sensitivity_mw(rate),
    };
    // Fading can also lift a signal above its mean.
    if network.fading.is_some() { steady_mw / MAX_GAIN } else { steady_mw }
}

/// Decides how likely one network's radios are to receive a burst.
pub struct Decoder {
    phy: PhySettings,
    hopping: HoppingSettings,
    /// The receiver's noise power in one channel.
    noise_mw: f64,
    /// The completion curves, or `None` if the PHY's threshold decides.
    curves: Option<Curves>,
    /// The fading of the network's links, or `None` if their signals are steady.
    pub fading: Option<FadingProcess>,
    /// A mean power below which nothing is received at any of the network's rates.
    pub weakest_mw: f64,
    /// The expected deliveries under fading that have been computed, by the signal-to-noise ratio
    /// in steps of [`STEP_DB`].
    expected_by_step: FxHashMap<i16, f64>,
    /// The result of [`sample_gains`]. It is empty until an expected delivery needs it.
    sampled_gains: Vec<f64>,
}

impl Decoder {
    pub fn new(network: &NetworkSettings) -> Self {
        let phy = &network.phy;
        let weakest_by_rate = network.rates().map(|rate| weakest_mw(network, rate));
        Self {
            phy: phy.clone(),
            hopping: network.hopping.clone(),
            noise_mw: phy.noise().milliwatts(),
            curves: network.curves.clone(),
            fading: network.fading.as_ref().map(|fading| FadingProcess::new(fading, phy.frequency)),
            weakest_mw: weakest_by_rate.fold(f64::INFINITY, f64::min),
            expected_by_step: FxHashMap::default(),
            sampled_gains: Vec::new(),
        }
    }

    /// Whether reception is random, because of fading or a completion curve.
    #[inline]
    pub fn is_random(&self) -> bool {
        self.fading.is_some() || self.curves.is_some()
    }

    /// The power, in milliwatts, at which a steady signal sent at `rate` is received: always under
    /// the threshold, and half of the time under a completion curve.
    pub fn sensitivity_mw(&self, rate: BitRate) -> f64 {
        match &self.curves {
            Some(curves) => self.noise_mw * Db(curves.at_rate(rate.0).median_sinr()).ratio(),
            None => self.phy.sensitivity_mw(rate),
        }
    }

    /// The probability that a burst is received.
    ///
    /// `segments` yields each part of the burst, with the wanted signal's power in it. `bytes` is
    /// the burst's size, by which a completion curve scales its probability. With `None`, the
    /// curve's own value is used.
    pub fn probability(
        &self,
        receiver: &Receiver,
        bytes: Option<usize>,
        segments: impl Iterator<Item = (f64, Segment)>,
    ) -> f64 {
        let Some(curves) = &self.curves else {
            return if receiver.decodes_varying(segments) { 1.0 } else { 0.0 };
        };
        // A curve takes one SINR for the whole burst, so the worst segment decides.
        let lowest_sinr = segments
            .map(|(wanted_mw, segment)| wanted_mw / (self.noise_mw + segment.interference_mw))
            .fold(f64::INFINITY, f64::min);
        curves.at_rate(receiver.rate.0).probability(Db::from_ratio(lowest_sinr).0, bytes)
    }

    /// Whether a burst without interference is certain to be received, if each of its hops arrives
    /// with at least the power in `hops_mw`. This is a quick test, and is false under any curve.
    #[inline]
    pub fn is_certain(&self, receiver: &Receiver, hops_mw: &[f64]) -> bool {
        self.curves.is_none() && hops_mw.iter().all(|&hop_mw| receiver.decodes_alone(hop_mw))
    }

    /// The [probability](Self::probability) that a burst without interference is received, if its
    /// hops arrive with the powers in `hops_mw`.
    pub fn quiet_probability(
        &self,
        receiver: &Receiver,
        bytes: Option<usize>,
        hops_mw: &[f64],
    ) -> f64 {
        if self.is_certain(receiver, hops_mw) {
            return 1.0;
        }
        // Without interference, each hop is one segment.
        let fraction = 1.0 / hops_mw.len() as f64;
        let segments = hops_mw
            .iter()
            .map(|&hop_mw| (hop_mw, Segment { fraction, starts_hop: true, interference_mw: 0.0 }));
        self.probability(receiver, bytes, segments)
    }

    /// The share of bursts at the network's main rate that are received without interference, if
    /// their mean power is `mean_mw`.
    pub fn expected_delivery(&mut self, mean_mw: f64) -> f64 {
        // A steady signal needs no average, and nor does one that no fade can lift far enough.
        let Some(fading) = self.fading.as_ref().filter(|_| mean_mw >= self.weakest_mw) else {
            return self.quiet_probability(&Receiver::new(&self.phy), None, &[mean_mw]);
        };
        let snr_db = Db::from_ratio(mean_mw / self.noise_mw).0.min(MAX_SNR_DB);
        let step = (snr_db / STEP_DB).round() as i16;
        if let Some(&known) = self.expected_by_step.get(&step) {
            return known;
        }
        if self.sampled_gains.is_empty() {
            self.sampled_gains = sample_gains(fading, &self.hopping);
        }
        // Use the step's own power, so that the result does not depend on who asked first.
        let step_mw = self.noise_mw * Db(f64::from(step) * STEP_DB).ratio();
        let share = self.sampled_delivery(step_mw);
        self.expected_by_step.insert(step, share);
        share
    }

    /// The mean probability that the sampled bursts are received, if their mean power is `mean_mw`.
    fn sampled_delivery(&self, mean_mw: f64) -> f64 {
        let receiver = Receiver::new(&self.phy);
        let mut received = 0.0;
        for gains in self.sampled_gains.chunks(self.hopping.hops_per_slot as usize) {
            let hops_mw = SmallVec::<[f64; 3]>::from_iter(gains.iter().map(|gain| mean_mw * gain));
            received += self.quiet_probability(&receiver, None, &hops_mw);
        }
        received / SAMPLED_BURSTS as f64
    }
}

/// Draws the fading gain of each hop of [`SAMPLED_BURSTS`] independent bursts, one burst after
/// another. The draws do not use the run's seed, so an expected delivery is the same in every run.
fn sample_gains(fading: &FadingProcess, hopping: &HoppingSettings) -> Vec<f64> {
    let mut gains = Vec::new();
    for burst in 0..SAMPLED_BURSTS {
        // Each burst is on a link of its own, at time zero and before its ends have moved.
        let link = Seed(0).numbered(burst);
        let fade = fading.fade(link, Instant::ZERO, || 0.0);
        for hop in 0..hopping.hops_per_slot {
            // Count down from the top, because the low numbers seed each channel's fading.
            let channel = link.numbered(u64::MAX - u64::from(hop)).0 as u32 % hopping.channels;
            gains.push(fading.gain(fade, channel));
        }
    }
    gains
}
