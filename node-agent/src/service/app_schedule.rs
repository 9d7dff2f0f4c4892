//! When an application is next started: by its `start`, its `restart` policy and faults. This is a
//! state machine without I/O.

use hoplab_proto::Instant;

use super::app_settings::AppSettings;

/// The next start of one application, and what holds it back.
pub struct AppSchedule {
    /// The model time of the next start, or `Instant::NEVER` if none is planned.
    planned: Instant,
    /// Whether the first start is still waiting for the network to be routed.
    awaits_routed: bool,
    has_started: bool,
    /// Whether an `app_stop` is in force.
    pub is_stopped: bool,
    /// Whether a crash or a reboot is in progress.
    pub is_halted: bool,
}

impl AppSchedule {
    /// Creates the schedule of a runner that begins at the model time `begin`.
    pub fn new(settings: &AppSettings, begin: Instant) -> Self {
        // An application whose `stop` has been fast-forwarded past is never started.
        let is_due = begin < settings.stop;
        Self {
            planned: if is_due && !settings.awaits_routed {
                settings.start
            } else {
                Instant::NEVER
            },
            awaits_routed: is_due && settings.awaits_routed,
            has_started: false,
            is_stopped: false,
            is_halted: false,
        }
    }

    /// The model time of the next start, or `Instant::NEVER` if there is none or it is held back.
    pub fn next_start(&self) -> Instant {
        if self.is_stopped || self.is_halted { Instant::NEVER } else { self.planned }
    }

    /// Whether a start is planned, even if it is held back.
    pub fn is_planned(&self) -> bool {
        self.planned != Instant::NEVER
    }

    /// Plans the first start for `at`, if it has been waiting for the network to be routed.
    pub fn handle_routed(&mut self, at: Instant) {
        if self.awaits_routed {
            self.plan(at);
        }
    }

    /// Replaces any planned start with one at `at`.
    pub fn plan(&mut self, at: Instant) {
        self.planned = at;
        self.awaits_routed = false;
    }

    /// Notes that the planned start has happened.
    pub fn handle_start(&mut self) {
        self.planned = Instant::NEVER;
        self.has_started = true;
    }

    /// Whether a crash or a reboot has kept the application from its first start until `now`.
    pub fn has_missed_every_start(&self, now: Instant) -> bool {
        !self.has_started && self.is_halted && !self.is_stopped && self.planned <= now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_start_waits_for_the_end_of_both_a_stop_and_a_halt() {
        let start = Instant::from_secs(5);
        let settings = AppSettings { start, ..AppSettings::default() };
        let mut schedule = AppSchedule::new(&settings, Instant::ZERO);
        schedule.is_stopped = true;
        schedule.is_halted = true;
        schedule.is_stopped = false;
        assert_eq!(schedule.next_start(), Instant::NEVER);
        schedule.is_halted = false;
        assert_eq!(schedule.next_start(), start);
    }

    #[test]
    fn an_app_that_was_started_early_is_not_started_again_when_the_network_is_routed() {
        let settings = AppSettings { awaits_routed: true, ..AppSettings::default() };
        let mut schedule = AppSchedule::new(&settings, Instant::ZERO);
        schedule.plan(Instant::from_secs(1));
        schedule.handle_start();
        schedule.handle_routed(Instant::from_secs(9));
        assert_eq!(schedule.next_start(), Instant::NEVER);
    }
}
