//! Turns the signal and the interference during a burst into the probability that the burst is received.

use hoplab_formats::curves::Curves;
use hoplab_proto::units::{BitRate, Db};
use hoplab_proto::{Instant, Seed};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::fading::{FadingProcess, MAX_GAIN};
use super::options::LinkOptions;
use crate::config::NetworkConfig;
use crate::phy::{HoppingConfig, PhyConfig, Receiver, Segment};

/// How many bursts an expected delivery under fading is the mean of.
const SAMPLES: u64 = 4096;
/// Expected deliveries are kept for steps of this many dB.
const STEP_DB: f64 = 0.2;

impl LinkOptions {
    /// The lowest mean power, in milliwatts, at which a burst sent at `rate` may be received.
    pub(crate) fn weakest_mw(&self, phy: &PhyConfig, rate: BitRate) -> f64 {
        let steady = match &self.curves {
            Some(curves) => (phy.noise() + Db(curves.at_rate(rate.0).lowest_sinr())).milliwatts(),
            None => phy.sensitivity_mw(rate),
        };
        if self.fading.is_some() { steady / MAX_GAIN } else { steady }
    }
}

/// How one network's radios receive.
pub struct Decoder {
    phy: PhyConfig,
    hopping: HoppingConfig,
    noise_mw: f64,
    curves: Option<Curves>,
    pub fading: Option<FadingProcess>,
    /// A mean power below which nothing is received at any of the network's rates.
    pub weakest_mw: f64,
    /// The expected deliveries under fading that have been asked for, by step of the signal-to-noise ratio.
    expected: FxHashMap<i16, f64>,
    /// The fading gain of each hop of [`SAMPLES`] bursts, once an expected delivery has been asked for.
    sampled_gains: Vec<f64>,
}

impl Decoder {
    /// Creates the decoder of a network that sends at these `rates`.
    pub fn new(
        network: &NetworkConfig,
        options: &LinkOptions,
        rates: impl Iterator<Item = BitRate>,
    ) -> Self {
        let phy = &network.phy;
        Self {
            phy: phy.clone(),
            hopping: network.hopping.clone(),
            noise_mw: phy.noise().milliwatts(),
            curves: options.curves.clone(),
            fading: options.fading.as_ref().map(|fading| FadingProcess::new(fading, phy.frequency)),
            weakest_mw: rates
                .map(|rate| options.weakest_mw(phy, rate))
                .fold(f64::INFINITY, f64::min),
            expected: FxHashMap::default(),
            sampled_gains: Vec::new(),
        }
    }

    /// Whether chance has a part in reception.
    #[inline]
    pub fn is_random(&self) -> bool {
        self.fading.is_some() || self.curves.is_some()
    }

    /// The power at which a steady signal sent at `rate` is received: always under a threshold, and half of the
    /// time under a curve.
    pub fn sensitivity_mw(&self, rate: BitRate) -> f64 {
        match &self.curves {
            Some(curves) => self.noise_mw * Db(curves.at_rate(rate.0).median_sinr()).ratio(),
            None => self.phy.sensitivity_mw(rate),
        }
    }

    /// The probability that a burst of `bytes` is received. `parts` has the wanted power in each of its segments.
    pub fn probability(
        &self,
        receiver: &Receiver,
        bytes: Option<usize>,
        parts: impl Iterator<Item = (f64, Segment)>,
    ) -> f64 {
        let Some(curves) = &self.curves else { return receiver.decodes_varying(parts).into() };
        let sinrs =
            parts.map(|(wanted_mw, segment)| wanted_mw / (self.noise_mw + segment.interference_mw));
        curves
            .at_rate(receiver.rate.0)
            .probability(Db::from_ratio(sinrs.fold(f64::INFINITY, f64::min)).0, bytes)
    }

    /// Whether a burst without interference is certainly received, given at least this wanted power in each hop.
    #[inline]
    pub fn is_certain(&self, receiver: &Receiver, hops_mw: &[f64]) -> bool {
        self.curves.is_none() && hops_mw.iter().all(|&mw| receiver.decodes_alone(mw))
    }

    /// The probability that a burst without interference is received, given the wanted power in each hop.
    pub fn quiet_probability(
        &self,
        receiver: &Receiver,
        bytes: Option<usize>,
        hops_mw: &[f64],
    ) -> f64 {
        if self.is_certain(receiver, hops_mw) {
            return 1.0;
        }
        let fraction = 1.0 / hops_mw.len() as f64;
        let parts = hops_mw
            .iter()
            .map(|&mw| (mw, Segment { fraction, starts_hop: true, interference_mw: 0.0 }));
        self.probability(receiver, bytes, parts)
    }

    /// The share of bursts at the main rate that are received at this mean power, without interference.
    pub fn expected_delivery(&mut self, mean_mw: f64) -> f64 {
        let Some(fading) = self.fading.as_ref().filter(|_| mean_mw >= self.weakest_mw) else {
            return self.quiet_probability(&Receiver::new(&self.phy), None, &[mean_mw]);
        };
        let step = (Db::from_ratio(mean_mw / self.noise_mw).0.min(300.0) / STEP_DB).round() as i16;
        if let Some(&known) = self.expected.get(&step) {
            return known;
        }
        let (receiver, mean_mw) =
            (Receiver::new(&self.phy), self.noise_mw * Db(f64::from(step) * STEP_DB).ratio());
        let HoppingConfig { channels, hops_per_slot } = self.hopping;
        if self.sampled_gains.is_empty() {
            for seed in (0..SAMPLES).map(|sample| Seed(0).numbered(sample)) {
                let fade = fading.fade(seed, Instant::ZERO, || 0.0);
                let hops = (0..hops_per_slot)
                    .map(|hop| seed.numbered(!u64::from(hop)).0 as u32 % channels);
                self.sampled_gains.extend(hops.map(|channel| fading.gain(fade, channel)));
            }
        }
        let samples = self.sampled_gains.chunks(hops_per_slot as usize).map(|gains| {
            let hops_mw = SmallVec::<[f64; 3]>::from_iter(gains.iter().map(|gain| mean_mw * gain));
            self.quiet_probability(&receiver, None, &hops_mw)
        });
        let share = samples.sum::<f64>() / SAMPLES as f64;
        self.expected.insert(step, share);
        share
    }
}
