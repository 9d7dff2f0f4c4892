//! A smooth Gaussian random process that can be read at any position, and so needs no state.
//!
//! Each whole position has independent values, which are a hash of the position. Between two whole
//! positions the values are blended with weights whose squares add up to one, so that they have the
//! same distribution everywhere.

use std::f64::consts::{FRAC_PI_2, SQRT_2};
use std::sync::LazyLock;

use hoplab_proto::Seed;
use special::Error as _;

const QUANTILE_COUNT: usize = 1 << 12;

/// Evenly spaced quantiles of the standard normal distribution, which turn bits of a hash into
/// normal values.
static QUANTILES: LazyLock<[f64; QUANTILE_COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|index| {
        SQRT_2 * ((2 * index + 1) as f64 / QUANTILE_COUNT as f64 - 1.0).inv_error()
    })
});

/// A number from 0 up to 1 that a seed determines.
pub fn uniform(seed: Seed) -> f64 {
    (seed.0 >> 11) as f64 / (1u64 << 53) as f64
}

/// A position in the process.
#[derive(Clone, Copy)]
pub struct Position {
    whole: u64,
    /// The weights of the values at `whole` and at the next whole position.
    weights: [f64; 2],
}

impl Position {
    pub fn new(position: f64) -> Self {
        let whole = position as u64;
        let (sine, cosine) = libm::sincos((position - whole as f64) * FRAC_PI_2);
        Self { whole, weights: [cosine, sine] }
    }

    /// Two independent standard normal values of the process that `seed` determines.
    #[inline]
    pub fn normals(self, seed: Seed) -> [f64; 2] {
        let quantiles = &*QUANTILES;
        let [a, b] = [0, 1].map(|step| seed.numbered(self.whole.wrapping_add(step)).0);
        [0, 32].map(|shift| {
            let normal = |bits: u64| quantiles[(bits >> shift) as usize % QUANTILE_COUNT];
            self.weights[0] * normal(a) + self.weights[1] * normal(b)
        })
    }
}
