//! The mean of a metric over the seeds, with its confidence interval.

use statrs::distribution::{ContinuousCDF, StudentsT};

#[derive(Clone, Copy)]
pub struct Estimate {
    pub count: usize,
    pub mean: f64,
    /// The sample standard deviation, or `None` if there is only one sample.
    pub deviation: Option<f64>,
}

impl Estimate {
    pub fn of(samples: &[f64]) -> Option<Self> {
        let first = *samples.first()?;
        let count = samples.len() as f64;
        // Sum the differences from the first sample, and not the samples themselves. If all samples
        // are equal, the mean then has no rounding error, and the deviation is exactly zero.
        let mean = first + samples.iter().map(|sample| sample - first).sum::<f64>() / count;
        let squares: f64 = samples.iter().map(|sample| (sample - mean) * (sample - mean)).sum();
        Some(Self {
            count: samples.len(),
            mean,
            deviation: (count > 1.0).then(|| (squares / (count - 1.0)).sqrt()),
        })
    }

    /// Half the width of the mean's 95% confidence interval, from Student's t-distribution.
    pub fn margin(&self) -> Option<f64> {
        let count = self.count as f64;
        Some(
            self.deviation? * StudentsT::new(0.0, 1.0, count - 1.0).ok()?.inverse_cdf(0.975)
                / count.sqrt(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_of_five_samples_uses_the_t_value_2_776() {
        let estimate = Estimate::of(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
        assert_eq!(estimate.mean, 3.0);
        assert!((estimate.margin().unwrap() - 2.776 * (2.5f64 / 5.0).sqrt()).abs() < 1e-3);
        assert_eq!(Estimate::of(&[7.0]).unwrap().margin(), None);
    }
}
