//! Follows an app's health, and its kills for memory, from the events that its runner reports.

use hoplab_node_agent::KILLED_STATUS;
use hoplab_proto::contract::v1::app_event::Kind;
use hoplab_proto::{Duration, Instant};
use serde::{Deserialize, Serialize};

use crate::common::format::cut_message;
use crate::error::InputError;
use crate::topology::{AppPlan, Bounds, Plan};

/// A death by SIGKILL is put down to a kill for memory that was reported at most this long before.
const KILL_TO_EXIT: Duration = Duration::from_secs(1);

/// What an app's health check says.
#[derive(Serialize, Deserialize, Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Health {
    /// Since the app's latest start, its check has neither passed nor failed often enough.
    Starting,
    /// The check has passed, and has not failed `retries` times in a row since.
    Healthy,
    /// The check has failed `retries` times in a row, or the app has ended.
    Unhealthy,
}

impl std::fmt::Display for Health {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Starting => "starting",
            Self::Healthy => "healthy",
            Self::Unhealthy => "unhealthy",
        })
    }
}

/// The health of one app over a run.
#[derive(Default)]
pub struct HealthHistory {
    /// Whether the app has a check. For a service, only its runner can tell.
    pub has_check: Option<bool>,
    /// Whether the app's container has a limit on its memory.
    pub has_memory_limit: bool,
    /// Why the app is unhealthy. Empty if it is not.
    pub reason: String,
    pub health: Option<Health>,
    since: Instant,
    /// How long the app was healthy before `since`.
    healthy: Duration,
    /// How long the app was unhealthy before `since`.
    unhealthy: Duration,
    /// Whether the app has ever been healthy or unhealthy.
    is_judged: bool,
    /// The app's `stop` time.
    stop: Instant,
    /// When the app was last killed for its memory, unless it has exited since.
    pub killed_at: Option<Instant>,
}

impl HealthHistory {
    pub fn new(app: &AppPlan) -> Self {
        let has_check = app.service.is_none().then_some(app.settings.healthcheck.is_some());
        Self { has_check, stop: app.settings.stop, ..Self::default() }
    }

    /// Takes an exit of the app, and returns whether the app died of a kill for its memory.
    pub fn is_exit_for_memory(&mut self, at: Instant, status: i32) -> bool {
        let is_recent = self.killed_at.take().is_some_and(|killed| at - killed <= KILL_TO_EXIT);
        is_recent && status == KILLED_STATUS
    }

    /// Takes an event of the app from before the end of the run. Returns whether the health has
    /// changed.
    pub fn add(&mut self, at: Instant, kind: &Kind) -> bool {
        let unhealthy = |reason: String| (Some(Health::Unhealthy), reason);
        let (health, reason) = match kind {
            Kind::Setup(setup) => {
                self.has_check = Some(setup.has_health_check);
                self.has_memory_limit = setup.has_memory_limit;
                return false;
            }
            Kind::Started(_) => {
                ((self.has_check == Some(true)).then_some(Health::Starting), String::new())
            }
            _ if self.health.is_none() => return false,
            Kind::Health(change) if change.is_healthy => (Some(Health::Healthy), String::new()),
            Kind::Health(change) => unhealthy(cut_message(&change.reason)),
            Kind::Exited(_) | Kind::Stopped(_) if at >= self.stop => (None, String::new()),
            Kind::Exited(status) => unhealthy(format!("the app exited with {status}")),
            Kind::Stopped(_) => unhealthy("the app was stopped".into()),
            _ => return false,
        };
        self.reason = reason;
        if health == self.health {
            return false;
        }
        [self.healthy, self.unhealthy] = self.times(at);
        self.since = self.since.max(at);
        self.health = health;
        self.is_judged |= matches!(health, Some(Health::Healthy | Health::Unhealthy));
        true
    }

    /// How long the app has been healthy, and how long unhealthy, up to `now`.
    fn times(&self, now: Instant) -> [Duration; 2] {
        let current = now.min(self.stop) - self.since;
        match self.health {
            Some(Health::Healthy) => [self.healthy + current, self.unhealthy],
            Some(Health::Unhealthy) => [self.healthy, self.unhealthy + current],
            _ => [self.healthy, self.unhealthy],
        }
    }

    /// The figures up to `now`.
    pub fn figures(&self, now: Instant) -> HealthFigures {
        let [healthy, unhealthy] = self.times(now);
        HealthFigures {
            health: self.health,
            // An app that no check has judged must not pass for one that was never unhealthy.
            healthy_s: self.is_judged.then(|| healthy.as_secs_f64()),
            unhealthy_s: self.is_judged.then(|| unhealthy.as_secs_f64()),
        }
    }
}

/// An app's health, and for how many seconds of model time it was healthy and unhealthy.
pub struct HealthFigures {
    pub health: Option<Health>,
    pub healthy_s: Option<f64>,
    pub unhealthy_s: Option<f64>,
}

/// Refuses a bound on an app's health that no run could meet. Any other bound is accepted.
pub fn validate_bound(plan: &Plan, path: &str, bounds: &Bounds) -> Result<(), InputError> {
    let Some((name, key)) = path.strip_prefix("apps.").and_then(|it| it.rsplit_once('.')) else {
        return Ok(());
    };
    if !["health", "healthy_s", "unhealthy_s"].contains(&key) {
        return Ok(());
    }
    if HealthHistory::new(&plan.apps[plan.app(name)?]).has_check == Some(false) {
        let problem =
            InputError::new(format!("`{path}` needs a health check, and `{name}` has none"));
        return Err(problem.help("give the app a `healthcheck`"));
    }
    let known = [Health::Starting, Health::Healthy, Health::Unhealthy].map(|it| it.to_string());
    match &bounds.equals {
        _ if key != "health" => Ok(()),
        _ if bounds.min.or(bounds.max).is_some() => {
            Err(InputError::new(format!("`{path}` is not a number; use `equals`")))
        }
        Some(wanted) if !known.contains(wanted) => {
            Err(InputError::unknown("health", wanted, &known))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use hoplab_proto::contract::v1::HealthChange;
    use serde_json::{Value, json};

    use super::*;

    const STARTED: Kind = Kind::Started(true);

    fn checked(is_healthy: bool) -> Kind {
        Kind::Health(HealthChange { is_healthy, reason: String::new() })
    }

    fn history(has_check: bool) -> HealthHistory {
        let stop = Instant::from_secs(100);
        HealthHistory { has_check: Some(has_check), stop, ..HealthHistory::default() }
    }

    /// The health, `healthy_s` and `unhealthy_s` at the second `now`, after `events`.
    fn figures(has_check: bool, events: &[(u64, Kind)], now: u64) -> Value {
        let mut history = history(has_check);
        for (second, kind) in events {
            history.add(Instant::from_secs(*second), kind);
        }
        let figures = history.figures(Instant::from_secs(now));
        json!([figures.health, figures.healthy_s, figures.unhealthy_s])
    }

    #[test]
    fn an_app_is_unhealthy_while_it_is_down_and_begins_again_at_starting() {
        let events = [
            (0, STARTED),
            (2, checked(true)),
            (10, checked(false)),
            (13, checked(true)),
            (20, Kind::Exited(1)),
            (25, STARTED),
            (27, checked(true)),
        ];
        assert_eq!(figures(true, &events[..5], 24), json!(["unhealthy", 15.0, 7.0]));
        assert_eq!(figures(true, &events[..6], 26), json!(["starting", 15.0, 8.0]));
        assert_eq!(figures(true, &events, 30), json!(["healthy", 18.0, 8.0]));
    }

    #[test]
    fn an_app_that_no_check_has_judged_has_no_times() {
        assert_eq!(figures(true, &[(0, STARTED)], 9), json!(["starting", null, null]));
        let events = [(0, STARTED), (1, Kind::Exited(1))];
        assert_eq!(figures(false, &events, 9), json!([null, null, null]));
    }

    #[test]
    fn the_time_after_an_apps_stop_counts_for_nothing() {
        let stopped = [(0, STARTED), (1, checked(true)), (102, Kind::Stopped(true))];
        assert_eq!(figures(true, &stopped, 200), json!([null, 99.0, 0.0]));
        let crashed = [(0, STARTED), (90, Kind::Exited(1))];
        assert_eq!(figures(true, &crashed, 200), json!(["unhealthy", 0.0, 10.0]));
    }

    #[test]
    fn only_the_sigkill_that_follows_a_kill_for_memory_is_put_down_to_it() {
        let mut history = history(false);
        let at = Instant::from_secs;
        for (exit_s, status, expected) in [(5, 137, true), (5, 1, false), (9, 137, false)] {
            history.killed_at = Some(at(5));
            assert_eq!(history.is_exit_for_memory(at(exit_s), status), expected);
            assert!(!history.is_exit_for_memory(at(exit_s), 137));
        }
    }
}
