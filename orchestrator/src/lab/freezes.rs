//! Tells a child that froze from a host that stalled or was busy, by the pauses that they report.
//!
//! Model time waits for the emulator, so a child misses nothing while the emulator pauses too. A
//! pause therefore counts only for as long as the child wanted no CPU and the emulator ran.

use std::collections::VecDeque;
use std::time::Duration as HostDuration;

use hoplab_proto::Instant;
use hoplab_proto::contract::v1::Pause;

use crate::runtime::child::Child;

/// An agent has frozen if it stands still for this long, which is half the usual hello interval.
const MIN_AGENT_FREEZE: HostDuration = HostDuration::from_secs(1);
/// A runner gets longer, because it waits for the disk whenever it starts its app.
const MIN_RUNNER_FREEZE: HostDuration = HostDuration::from_secs(5);
/// How many of the emulator's pauses are kept. Each lasts half a second or more, and a child
/// reports its own within five seconds.
const MAX_EMULATOR_PAUSES: usize = 64;
/// The most pauses that wait for the emulator's next report.
const MAX_UNJUDGED: usize = 1 << 16;

/// The pauses that cannot be judged yet, and those of the emulator that may excuse them.
pub struct Freezes {
    speed: f64,
    of_emulator: VecDeque<Pause>,
    unjudged: Vec<(Child, Pause)>,
}

impl Freezes {
    pub fn new(speed: f64) -> Self {
        Self { speed, of_emulator: VecDeque::new(), unjudged: Vec::new() }
    }

    /// Records a pause that a child has reported.
    pub fn add(&mut self, child: Child, pause: Pause) {
        if child == Child::Emulator {
            if self.of_emulator.len() == MAX_EMULATOR_PAUSES {
                self.of_emulator.pop_front();
            }
            self.of_emulator.push_back(pause);
        } else if self.unjudged.len() < MAX_UNJUDGED && self.is_freeze(child, pause) {
            self.unjudged.push((child, pause));
        }
    }

    /// Takes the freezes that ended by `reported`, up to which the emulator has reported its
    /// pauses.
    pub fn take(&mut self, reported: Instant) -> Vec<(Child, Pause)> {
        let has_ended = |(_, pause): &mut (Child, Pause)| pause.to_ns <= reported.as_nanos();
        let mut ended = Vec::from_iter(self.unjudged.extract_if(.., has_ended));
        ended.retain(|&(child, pause)| self.is_freeze(child, pause));
        ended
    }

    fn is_freeze(&self, child: Child, pause: Pause) -> bool {
        let overlap = |other: &Pause| {
            other.to_ns.min(pause.to_ns).saturating_sub(other.from_ns.max(pause.from_ns))
        };
        let shared_ns: u64 = self.of_emulator.iter().map(overlap).sum();
        let length_ns = pause.to_ns.saturating_sub(pause.from_ns);
        let own_ns = length_ns.saturating_sub(pause.busy_ns).saturating_sub(shared_ns);
        let least = match child {
            Child::App(_) => MIN_RUNNER_FREEZE,
            _ => MIN_AGENT_FREEZE,
        };
        own_ns as f64 / self.speed >= least.as_nanos() as f64
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::NodeId;

    use super::*;

    const AGENT: Child = Child::Agent(NodeId(0));

    fn pause(from_s: u64, to_s: u64, busy_s: u64) -> Pause {
        let [from_ns, to_ns, busy_ns] = [from_s, to_s, busy_s].map(|it| it * 1_000_000_000);
        Pause { from_ns, to_ns, busy_ns }
    }

    fn count(speed: f64, pauses: &[(Child, Pause)]) -> usize {
        let mut freezes = Freezes::new(speed);
        for &(child, pause) in pauses {
            freezes.add(child, pause);
        }
        freezes.take(Instant::NEVER).len()
    }

    #[test]
    fn a_pause_is_a_freeze_unless_the_host_was_busy_or_the_emulator_paused_too() {
        let agent = (AGENT, pause(10, 14, 0));
        assert_eq!(count(1.0, &[agent]), 1);
        assert_eq!(count(1.0, &[(AGENT, pause(10, 14, 4))]), 0);
        assert_eq!(count(1.0, &[agent, (Child::Emulator, pause(9, 14, 0))]), 0);
        assert_eq!(count(1.0, &[(Child::Emulator, pause(9, 14, 5)), agent]), 0);
        assert_eq!(count(1.0, &[agent, (Child::Emulator, pause(9, 12, 0))]), 1);
    }

    #[test]
    fn the_limits_are_in_host_time_and_longer_for_a_runner() {
        assert_eq!(count(10.0, &[(AGENT, pause(10, 19, 0)), (AGENT, pause(30, 40, 0))]), 1);
        let runner = Child::App(0);
        assert_eq!(count(1.0, &[(runner, pause(10, 14, 0)), (runner, pause(20, 25, 0))]), 1);
    }

    #[test]
    fn a_pause_is_judged_only_once_the_emulator_has_reported_on_its_time() {
        let mut freezes = Freezes::new(1.0);
        freezes.add(AGENT, pause(10, 14, 0));
        assert_eq!(freezes.take(Instant::from_secs(13)), []);
        assert_eq!(freezes.take(Instant::from_secs(14)), [(AGENT, pause(10, 14, 0))]);
    }
}
