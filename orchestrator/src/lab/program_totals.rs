//! Adds up what one app uses under its successive runners, each of which counts from zero.

use hoplab_proto::contract::v1::ProgramUsage;

/// The usage of one app, across the deaths and restarts of its runner.
#[derive(Default)]
pub struct ProgramTotals {
    /// The totals when the previous runner went.
    earlier: ProgramUsage,
    latest: ProgramUsage,
}

impl ProgramTotals {
    /// Records a report of the current runner, and returns the totals.
    pub fn add(&mut self, usage: ProgramUsage) -> ProgramUsage {
        let earlier = self.earlier;
        let growths = [earlier.memory_growth, usage.memory_growth];
        self.latest = ProgramUsage {
            cpu_s: earlier.cpu_s + usage.cpu_s,
            is_cpu_incomplete: earlier.is_cpu_incomplete || usage.is_cpu_incomplete,
            peak_memory_kib: earlier.peak_memory_kib.max(usage.peak_memory_kib),
            peak_descriptors: earlier.peak_descriptors.max(usage.peak_descriptors),
            memory_growth: growths.into_iter().flatten().reduce(f64::max),
            ..usage
        };
        self.latest
    }

    /// Whether the totals so far lack some CPU time.
    pub fn is_cpu_incomplete(&self) -> bool {
        self.latest.is_cpu_incomplete
    }

    /// Notes that the current runner has gone, so the next report comes from a new one.
    pub fn handle_runner_end(&mut self) {
        self.earlier = self.latest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_runner_adds_to_the_cpu_time_and_lowers_no_peak() {
        let usage = |cpu_s, peak, memory_growth| ProgramUsage {
            cpu_s,
            peak_memory_kib: Some(peak),
            peak_descriptors: Some(peak),
            memory_growth,
            ..ProgramUsage::default()
        };
        let mut totals = ProgramTotals::default();
        totals.add(usage(1.0, 8, Some(0.9)));
        totals.add(usage(2.0, 9, Some(0.5)));
        totals.handle_runner_end();
        assert_eq!(totals.add(usage(0.5, 3, None)), usage(2.5, 9, Some(0.5)));
        assert_eq!(totals.add(usage(1.0, 10, Some(0.1))), usage(3.0, 10, Some(0.5)));
    }
}
