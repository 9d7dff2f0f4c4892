//! Repeatable randomness. Each component derives its own random stream from the run's seed and its
//! own name, so adding a node does not change the other nodes' draws.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng as _, SeedableRng};
use serde::{Deserialize, Serialize};

use crate::Duration;

/// The seed of a random stream, from which the seeds of further independent streams can be derived.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seed(pub u64);

impl Seed {
    /// Derives the seed for the component called `name`.
    pub fn named(self, name: &str) -> Self {
        name.bytes().fold(self.numbered(name.len() as u64), |seed, byte| seed.numbered(byte.into()))
    }

    /// Derives the seed for the component with this number.
    ///
    /// The result's bits can also serve as value `number` of a random sequence that can be read in
    /// any order, such as a frequency-hopping pattern.
    pub fn numbered(self, number: u64) -> Self {
        Self(mix(mix(self.0) ^ number))
    }

    /// Creates the random stream that this seed determines.
    pub fn rng(self) -> Rng {
        Rng(ChaCha8Rng::seed_from_u64(self.0))
    }
}

/// The output function of SplitMix64: a bijection in which every input bit affects every output
/// bit.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// A random number generator whose draws are the same on every platform. [`Seed::rng`] creates one.
#[derive(Debug, Clone)]
pub struct Rng(ChaCha8Rng);

impl Rng {
    /// Draws a number uniformly from `[0, 1)`.
    pub fn unit(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Draws an integer uniformly from `0..bound`. Returns zero if `bound` is zero.
    pub fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.0.next_u64()) * u128::from(bound)) >> 64) as u64
    }

    /// Draws a duration uniformly from zero up to, but not including, `bound`.
    pub fn within(&mut self, bound: Duration) -> Duration {
        Duration::from_nanos(self.below(bound.as_nanos()))
    }

    /// Draws from the exponential distribution with mean 1.
    pub fn exponential(&mut self) -> f64 {
        -libm::log(1.0 - self.unit())
    }

    /// Draws from the normal distribution with mean 0 and standard deviation 1, by the Box-Muller
    /// transform.
    pub fn normal(&mut self) -> f64 {
        (2.0 * self.exponential()).sqrt() * libm::cos(std::f64::consts::TAU * self.unit())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn different_paths_of_names_give_different_seeds() {
        assert_ne!(Seed(1).named("ab").named("c"), Seed(1).named("a").named("bc"));
        assert_ne!(Seed(1).numbered(2), Seed(2).numbered(1));
    }

    #[test]
    fn draws_have_the_moments_of_their_distributions() {
        let mut rng = Seed(1).rng();
        let mut mean =
            |draw: fn(&mut Rng) -> f64| (0..100_000).map(|_| draw(&mut rng)).sum::<f64>() / 1e5;
        assert!((mean(Rng::unit) - 0.5).abs() < 0.005);
        assert!((mean(Rng::exponential) - 1.0).abs() < 0.015);
        assert!(mean(Rng::normal).abs() < 0.015);
        assert!((mean(|rng| rng.normal().powi(2)) - 1.0).abs() < 0.02);
    }
}
