//! Decides when a health check is due, and what its results mean, for one start of an application.
//! This is a state machine without I/O.

use hoplab_proto::{Duration, Instant};

use super::settings::HealthCheck;

/// The health of one start of an application.
pub struct Monitor {
    interval: Duration,
    start_interval: Duration,
    timeout: Duration,
    retries: u32,
    start_period_end: Instant,
    /// `None` while the application is starting.
    is_healthy: Option<bool>,
    failures_in_a_row: u32,
    deadline: Instant,
}

impl Monitor {
    /// Begins to follow an application that was started at `now`. `scale` converts the host's time
    /// to model time.
    pub fn new(
        check: &HealthCheck,
        now: Instant,
        scale: impl Fn(std::time::Duration) -> Duration,
    ) -> Self {
        let mut monitor = Self {
            interval: scale(check.interval),
            start_interval: scale(check.start_interval.min(check.interval)),
            timeout: scale(check.timeout),
            retries: check.retries,
            start_period_end: now + scale(check.start_period),
            is_healthy: None,
            failures_in_a_row: 0,
            deadline: Instant::NEVER,
        };
        monitor.plan_check(now);
        monitor
    }

    /// When the next check is due or, while one runs, when that one has run for too long.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Notes that a check has begun.
    pub fn handle_check_start(&mut self, now: Instant) {
        self.deadline = now + self.timeout;
    }

    /// Takes the result of a check that ran from `began` to `now`. Returns whether the health has
    /// changed: to healthy if the check has passed, and otherwise to unhealthy.
    pub fn handle_result(&mut self, began: Instant, now: Instant, has_passed: bool) -> bool {
        let before = self.is_healthy;
        if has_passed {
            self.failures_in_a_row = 0;
            self.is_healthy = Some(true);
        } else if !self.is_in_start_period(began) {
            self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
            if self.failures_in_a_row >= self.retries {
                self.is_healthy = Some(false);
            }
        }
        self.plan_check(now);
        self.is_healthy != before
    }

    /// Whether failures are forgiven at `at`. The first check that passes ends the start period.
    fn is_in_start_period(&self, at: Instant) -> bool {
        self.is_healthy.is_none() && at < self.start_period_end
    }

    fn plan_check(&mut self, now: Instant) {
        let wait = if self.is_in_start_period(now) { self.start_interval } else { self.interval };
        self.deadline = now + wait;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(start_period_s: u64) -> HealthCheck {
        let start_period = std::time::Duration::from_secs(start_period_s);
        HealthCheck { start_period, ..HealthCheck::new(Vec::new()) }
    }

    fn started(check: &HealthCheck) -> Monitor {
        Monitor::new(check, Instant::ZERO, |span| Duration::from_secs_f64(span.as_secs_f64()))
    }

    /// Runs a check of one second whenever one is due, which passes for each `+` in `results`.
    /// Returns the second of each change, and whether the application became healthy.
    fn changes(check: &HealthCheck, results: &str) -> Vec<(u64, bool)> {
        let mut monitor = started(check);
        let mut changes = Vec::new();
        for has_passed in results.chars().map(|result| result == '+') {
            let began = monitor.deadline();
            let ended = began + Duration::from_secs(1);
            monitor.handle_check_start(began);
            if monitor.handle_result(began, ended, has_passed) {
                changes.push((ended.as_secs(), has_passed));
            }
        }
        changes
    }

    #[test]
    fn only_failures_in_a_row_make_an_app_unhealthy_and_one_pass_makes_it_healthy() {
        // Each check ends 31 s after the one before.
        let expected = [(31, true), (7 * 31, false), (9 * 31, true)];
        assert_eq!(changes(&check(0), "+--+----++"), expected);
        assert_eq!(changes(&check(0), "---"), [(3 * 31, false)]);
    }

    #[test]
    fn failures_in_the_start_period_do_not_count_and_are_checked_sooner() {
        // Checks begin at 5, 11 and 17 s, and the last of those ends after the start period.
        assert_eq!(changes(&check(18), "------"), [(18 + 3 * 31, false)]);
    }

    #[test]
    fn a_pass_ends_the_start_period() {
        assert_eq!(changes(&check(1000), "-+---"), [(12, true), (12 + 3 * 31, false)]);
    }

    #[test]
    fn a_running_check_has_its_timeout_as_the_deadline() {
        let timeout = std::time::Duration::from_secs(7);
        let mut monitor = started(&HealthCheck { timeout, ..check(0) });
        monitor.handle_check_start(Instant::from_secs(30));
        assert_eq!(monitor.deadline(), Instant::from_secs(37));
    }
}
