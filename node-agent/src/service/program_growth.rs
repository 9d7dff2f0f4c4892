//! Measures how much an application's memory has grown, across its restarts.
//!
//! The baseline is the memory after the warm-up of the application's longest start, because a short
//! start may have ended while it was still loading. The growth is that of the start which ended
//! with the most memory, so a crash and a restart do not hide a leak.
//!
//! A main process that exits and leaves others running, as a daemon's launcher does, may have been
//! far larger than they are. Its memory is not counted as their growth.

use hoplab_proto::{Duration, Instant};

/// The longest warm-up. A start that lasts less than twice this time warms up for half of its time.
const WARM_UP: Duration = Duration::from_secs(600);
/// A start that exits sooner than this has too few samples for a baseline.
const MIN_LENGTH: Duration = Duration::from_millis(500);

/// The memory of one start at some age.
#[derive(Clone, Copy)]
struct Sample {
    age: Duration,
    kib: u64,
}

/// The memory that a start had after its warm-up, and how long that start lasted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Baseline {
    length: Duration,
    kib: u64,
}

/// The memory of a start up to the exit of its main process, if other processes have lived on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Launcher {
    at_exit_kib: u64,
    baseline_kib: u64,
}

/// The memory of one application over all its starts.
#[derive(Default)]
pub struct ProgramGrowth {
    started_at: Instant,
    /// The warm-up of the current start, unless that exits early.
    warm_up: Duration,
    /// The current start's samples, up to the first after its warm-up. Each is at least 5% older
    /// than the one before, which bounds their number.
    early: Vec<Sample>,
    latest: Option<Sample>,
    /// The baseline of the longest start that has exited.
    longest_exited: Option<Baseline>,
    /// The most memory that any start had at its last sample before all its processes ended.
    highest_at_exit_kib: u64,
    /// The launcher that had the most memory at its exit.
    largest_launcher: Option<Launcher>,
}

impl ProgramGrowth {
    /// Notes that the application has been started, and will be stopped at `end`.
    pub fn handle_start(&mut self, now: Instant, end: Instant) {
        self.started_at = now;
        self.warm_up = WARM_UP.min((end - now) / 2);
        self.early.clear();
        self.latest = None;
    }

    /// When the current start's warm-up ends.
    pub fn warm_up_end(&self) -> Instant {
        self.started_at + self.warm_up
    }

    /// Adds a sample of the current start, or of the processes that it has left behind.
    pub fn add(&mut self, now: Instant, kib: u64) {
        let sample = Sample { age: now - self.started_at, kib: kib.max(1) };
        let is_kept = self.early.last().is_none_or(|last| {
            last.age < self.warm_up && sample.age >= self.warm_up.min(last.age + last.age / 20)
        });
        if is_kept {
            self.early.push(sample);
        }
        self.latest = Some(sample);
    }

    /// Notes that the application's main process has exited, and whether others live on.
    pub fn handle_exit(&mut self, now: Instant, leaves_processes: bool) {
        let length = now - self.started_at;
        let baseline = self.baseline(self.warm_up.min(length / 2)).filter(|_| length >= MIN_LENGTH);
        self.longest_exited = self.longest_exited.max(baseline);
        let at_exit_kib = self.latest.map_or(0, |latest| latest.kib);
        if !leaves_processes {
            self.highest_at_exit_kib = self.highest_at_exit_kib.max(at_exit_kib);
        } else if let Some(baseline) = baseline {
            let launcher = Launcher { at_exit_kib, baseline_kib: baseline.kib };
            self.largest_launcher = self.largest_launcher.max(Some(launcher));
        }
    }

    /// The current start's baseline for this warm-up, if there is a later sample to compare.
    fn baseline(&self, warm_up: Duration) -> Option<Baseline> {
        let length = self.latest?.age;
        let first = self.early.iter().find(|sample| sample.age >= warm_up)?;
        (first.age < length).then_some(Baseline { length, kib: first.kib })
    }

    /// The growth as a fraction, or `None` while there is no baseline.
    pub fn fraction(&self) -> Option<f64> {
        let baseline = self.longest_exited.max(self.baseline(self.warm_up))?;
        let highest_kib = self.highest_at_exit_kib.max(self.latest.map_or(0, |latest| latest.kib));
        let mut ratio = highest_kib as f64 / baseline.kib as f64;
        if let Some(launcher) = self.largest_launcher {
            // A launcher may have leaked too. One that has only loaded what its daemon then keeps
            // has not, so the larger of the two baselines counts.
            let baseline_kib = launcher.baseline_kib.max(baseline.kib);
            ratio = ratio.max(launcher.at_exit_kib as f64 / baseline_kib as f64);
        }
        Some(ratio - 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The growth in a run of `run_s` whose starts last `lengths_s`, one after the other. `kib_at`
    /// gives the memory at each age, in seconds.
    fn growth(run_s: u64, lengths_s: &[u64], kib_at: fn(u64) -> u64) -> Option<f64> {
        let mut growth = ProgramGrowth::default();
        let mut start_s = 0;
        for &length_s in lengths_s {
            growth.handle_start(Instant::from_secs(start_s), Instant::from_secs(run_s));
            for age_s in 0..=length_s {
                growth.add(Instant::from_secs(start_s + age_s), kib_at(age_s));
            }
            assert!(growth.early.len() < 120);
            start_s += length_s;
            if start_s < run_s {
                growth.handle_exit(Instant::from_secs(start_s), false);
            }
        }
        growth.fraction()
    }

    #[test]
    fn a_leak_shows_however_its_starts_fall_in_the_run() {
        let leak = |age_s| 1_000 * age_s;
        // Memory in proportion to age doubles over the second half of a start.
        assert_eq!(growth(40, &[40], leak), Some(1.0));
        assert_eq!(growth(50, &[16, 16, 16, 2], leak), Some(1.0));
        assert_eq!(growth(50, &[26, 24], leak), Some(1.0));
        assert_eq!(growth(86_400, &[16, 16], leak), Some(1.0));
        assert_eq!(growth(86_400, &[6_000, 4], leak), Some(9.0));
    }

    #[test]
    fn loading_is_no_growth_even_if_a_start_ends_during_it() {
        let loads_for_5_s = |age_s: u64| 1_000 * age_s.min(5);
        assert_eq!(growth(50, &[16, 16, 14, 4], loads_for_5_s), Some(0.0));
        assert_eq!(growth(50, &[4, 46], loads_for_5_s), Some(0.0));
    }

    /// The growth in a run of 40 s whose main process exits after 8 s, and leaves a daemon. The
    /// arguments give the memory at each age in seconds, up to that exit and after it.
    fn daemon_growth(launcher_kib: fn(u64) -> u64, daemon_kib: fn(u64) -> u64) -> Option<f64> {
        let mut growth = ProgramGrowth::default();
        growth.handle_start(Instant::ZERO, Instant::from_secs(40));
        for age_s in 0..=8 {
            growth.add(Instant::from_secs(age_s), launcher_kib(age_s));
        }
        growth.handle_exit(Instant::from_secs(8), true);
        for age_s in 9..=40 {
            growth.add(Instant::from_secs(age_s), daemon_kib(age_s));
        }
        growth.fraction()
    }

    #[test]
    fn a_launchers_memory_is_not_its_daemons_growth_but_a_leak_in_either_shows() {
        let leak = |age_s| 1_000 * age_s;
        assert_eq!(daemon_growth(|_| 3_000, |_| 1_000), Some(0.0));
        // The launcher loads what the daemon keeps.
        assert_eq!(daemon_growth(leak, |_| 8_000), Some(0.0));
        assert_eq!(daemon_growth(leak, |_| 100), Some(1.0));
        assert_eq!(daemon_growth(|_| 90_000, leak), Some(1.0));
    }

    #[test]
    fn there_is_no_figure_during_the_warm_up() {
        let mut growth = ProgramGrowth::default();
        growth.handle_start(Instant::ZERO, Instant::NEVER);
        for second in 0..=601 {
            growth.add(Instant::from_secs(second), 1_000);
            assert_eq!(growth.fraction().is_some(), second > 600);
        }
    }
}
