//! Small-scale fading: a random gain with a mean of one, for each pair of sites, channel and time.

use std::f64::consts::SQRT_2;

use hoplab_proto::units::Hertz;
use hoplab_proto::{Instant, Seed};
use special::Gamma as _;

use super::random_field::{Position, uniform};
use super::settings::Fading;
use crate::propagation::SPEED_OF_LIGHT;

/// A gain that fading exceeds too rarely to matter: less than once in ten million draws.
pub const MAX_GAIN: f64 = 30.0;
/// The coherence time, multiplied by the highest Doppler shift, by the customary definition.
const COHERENCE_CYCLES: f64 = 0.423;
/// The random field's positions in one cycle of the highest Doppler shift. With this many, the
/// field changes as fast as the signal in Clarke's model, and so crosses each level equally often.
const POSITIONS_PER_CYCLE: f64 = 2.0 * SQRT_2;
const GAMMA_STEPS: usize = 1024;

/// What makes the signal change.
enum Pace {
    PositionsPerSecond(f64),
    PositionsPerMetre(f64),
}

pub struct FadingProcess {
    pace: Pace,
    /// The amplitude of the direct signal, and the standard deviation of each component of the
    /// scattered signal.
    amplitudes: [f64; 2],
    /// Under Nakagami fading, evenly spaced quantiles of the power.
    quantiles: Vec<f64>,
    shape: f64,
}

/// The state of the fading between two sites at one time.
#[derive(Clone, Copy)]
pub struct Fade {
    pair: Seed,
    position: Position,
}

/// The quantile of the gamma distribution with this shape and a mean of one.
fn gamma_quantile(shape: f64, probability: f64) -> f64 {
    let mut low = 0.0;
    let mut high = MAX_GAIN;
    for _ in 0..40 {
        let middle = (low + high) / 2.0;
        *(if (middle * shape).inc_gamma(shape) < probability { &mut low } else { &mut high }) =
            middle;
    }
    low
}

impl FadingProcess {
    pub fn new(settings: &Fading, frequency: Hertz) -> Self {
        let k = settings.k.map_or(0.0, |k| k.0);
        let quantiles = settings.m.into_iter().flat_map(|shape| {
            let highest = 1.0 - 0.2 / GAMMA_STEPS as f64;
            (0..=GAMMA_STEPS).map(move |step| {
                gamma_quantile(shape, (step as f64 / GAMMA_STEPS as f64).min(highest))
            })
        });
        Self {
            pace: match settings.coherence {
                Some(time) => Pace::PositionsPerSecond(
                    POSITIONS_PER_CYCLE * COHERENCE_CYCLES / time.as_secs_f64(),
                ),
                None => Pace::PositionsPerMetre(POSITIONS_PER_CYCLE * frequency.0 / SPEED_OF_LIGHT),
            },
            amplitudes: [(k / (k + 1.0)).sqrt(), (0.5 / (k + 1.0)).sqrt()],
            quantiles: quantiles.collect(),
            shape: settings.m.unwrap_or(1.0),
        }
    }

    /// The fading of the pair with this seed. `travelled` gives the metres that the two have moved
    /// in all.
    #[inline]
    pub fn fade(&self, pair: Seed, now: Instant, travelled: impl FnOnce() -> f64) -> Fade {
        let position = match self.pace {
            Pace::PositionsPerSecond(pace) => pace * now.as_secs_f64(),
            Pace::PositionsPerMetre(pace) => pace * travelled(),
        };
        Fade { pair, position: Position::new(position + uniform(pair)) }
    }

    /// The gain in power on one channel.
    #[inline]
    pub fn gain(&self, fade: Fade, channel: u32) -> f64 {
        let [direct, scattered] = self.amplitudes;
        let [i, q] = fade.position.normals(fade.pair.numbered(channel.into()));
        let i = direct + scattered * i;
        let q = scattered * q;
        let power = i * i + q * q;
        if self.quantiles.is_empty() {
            return power;
        }
        // Nakagami fading takes the same quantile of its distribution as Rayleigh fading has of its
        // own.
        let step = (1.0 - libm::exp(-power)) * GAMMA_STEPS as f64;
        let whole = (step as usize).min(GAMMA_STEPS - 1);
        if whole == 0 {
            // Near zero, the probability of a lower power grows as the power to the exponent
            // `shape`.
            return self.quantiles[1] * libm::pow(step, 1.0 / self.shape);
        }
        self.quantiles[whole]
            + (self.quantiles[whole + 1] - self.quantiles[whole]) * (step - whole as f64)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use serde_json::json;

    use super::*;

    /// The gains at each millisecond of 200 s, for a node that drives at 10 m/s, at 300 MHz.
    fn gains(settings: serde_json::Value, channel: u32) -> Vec<f64> {
        let process = FadingProcess::new(&serde_json::from_value(settings).unwrap(), Hertz(300e6));
        let fades = (0..200_000).map(|ms| {
            process.fade(Seed(7), Instant::from_nanos(ms * 1_000_000), || ms as f64 / 100.0)
        });
        fades.map(|fade| process.gain(fade, channel)).collect()
    }

    fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
        let count = values.len() as f64;
        values.sum::<f64>() / count
    }

    #[test]
    fn rayleigh_fading_has_the_outage_of_its_formula() {
        let gains = gains(json!({ "model": "rayleigh", "coherence": "1ms" }), 0);
        for margin_db in [0.0, 3.0, 10.0, 20.0] {
            let level = 10f64.powf(-margin_db / 10.0);
            let outage = mean(gains.iter().map(|&gain| f64::from(gain < level)));
            assert!((outage - (1.0 - (-level).exp())).abs() < 0.004, "{margin_db}: {outage}");
        }
    }

    #[test]
    fn levels_are_crossed_as_often_as_in_clarkes_model() {
        let doppler = 10.0 * 300e6 / SPEED_OF_LIGHT;
        let by_time = json!({ "model": "rayleigh", "coherence": 0.423 / doppler });
        for gains in [json!({ "model": "rayleigh" }), by_time].map(|settings| gains(settings, 0)) {
            for level in [0.1, 0.5, 1.0, 2.0f64] {
                let rate =
                    gains.windows(2).filter(|pair| pair[0] < level && pair[1] >= level).count()
                        as f64
                        / 200.0;
                let expected = (2.0 * PI * level).sqrt() * doppler * (-level).exp();
                assert!((rate / expected - 1.0).abs() < 0.1, "{level}: {rate} and not {expected}");
            }
        }
    }

    #[test]
    fn each_model_keeps_the_mean_and_has_its_variance_and_independent_channels() {
        for (mut settings, variance) in [
            (json!({ "model": "rayleigh" }), 1.0),
            (json!({ "model": "rice", "k": 4 }), 9.0 / 25.0),
            (json!({ "model": "nakagami", "m": 0.5 }), 2.0),
            (json!({ "model": "nakagami", "m": 200 }), 0.005),
        ] {
            settings["coherence"] = "1ms".into();
            let [a, b] = [0, 1].map(|channel| gains(settings.clone(), channel));
            let covariance = |other: &[f64]| {
                mean(a.iter().zip(other).map(|(a, b)| (a - 1.0) * (b - 1.0))) / variance
            };
            let found = [mean(a.iter().copied()) - 1.0, covariance(&a) - 1.0, covariance(&b)];
            assert!(found.iter().all(|error| error.abs() < 0.04), "{settings}: {found:?}");
        }
    }
}
