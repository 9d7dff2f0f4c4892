//! Runs an application's health checks beside it, on behalf of its runner.

use anyhow::Result;
use hoplab_proto::Instant;
use hoplab_proto::contract::v1::HealthChange;
use hoplab_proto::pacing::ModelClock;
use nix::unistd::Pid;

use super::check::RunningCheck;
use super::engine::{CheckResult, EngineProbes};
use super::monitor::Monitor;
use super::settings::HealthCheck;
use crate::service::AppSettings;
use crate::service::memory_kills::MemoryKills;
use crate::service::process_group::{self, Ended};

/// How a check has ended.
enum Ending {
    Exited(i32),
    TimedOut,
}

/// Follows the health of one application across its restarts. Without a check it does nothing.
#[derive(Default)]
pub struct HealthWatch {
    check: Option<HealthCheck>,
    /// `None` while the application is not running.
    monitor: Option<Monitor>,
    /// The check that is running, and when it began.
    running: Option<(RunningCheck, Instant)>,
    engine: Option<EngineProbes>,
    /// The CPU time of the checks' processes that have been reaped, in seconds.
    pub cpu_s: f64,
}

impl HealthWatch {
    /// Creates the watch. The container engine's probes are answered on `engine_socket`.
    pub fn new(check: Option<HealthCheck>, engine_socket: Option<&str>) -> Result<Self> {
        let engine = engine_socket.map(EngineProbes::listen).transpose()?;
        Ok(Self { check, engine, ..Self::default() })
    }

    pub fn has_check(&self) -> bool {
        self.check.is_some()
    }

    /// The processes of the check that is running.
    pub fn processes(&self) -> Vec<Pid> {
        self.running.as_ref().map(|(check, _)| check.processes()).unwrap_or_default()
    }

    /// Whether a process that has ended belonged to the check that is running.
    pub fn owns(&self, ended: &Ended) -> bool {
        let leader = self.running.as_ref().map(|(check, _)| check.leader);
        leader.is_some_and(|leader| ended.id == leader || ended.group == Some(leader))
    }

    /// When [`Self::handle_deadline`] must be called.
    pub fn deadline(&self) -> Instant {
        self.monitor.as_ref().map_or(Instant::NEVER, Monitor::deadline)
    }

    /// Waits for output of the check or for a probe of the engine, and handles it. It is cancel
    /// safe.
    pub async fn serve(&mut self) {
        let output = async {
            self.running.as_mut()?.0.read_output().await;
            Some(())
        };
        let probe = async {
            self.engine.as_mut()?.accept().await;
            Some(())
        };
        tokio::select! {
            Some(()) = output => {}
            Some(()) = probe => {}
            else => std::future::pending().await,
        }
    }

    /// Begins again at `starting`, because the application has been started.
    pub fn handle_start(&mut self, clock: &ModelClock) {
        let start = |check| Monitor::new(check, clock.now(), |span| clock.scale(span));
        self.monitor = self.check.as_ref().map(start);
        if let Some(engine) = &mut self.engine {
            engine.handle_start();
        }
    }

    /// Ends the checks, because the application has ended or is about to be ended.
    pub fn handle_end(&mut self) {
        self.monitor = None;
        if let Some((check, _)) = self.running.take() {
            self.cpu_s += check.finish().1;
        }
        if let Some(engine) = &mut self.engine {
            engine.handle_end();
        }
    }

    /// Starts the check that is due, or ends the one that has run for too long.
    pub fn handle_deadline(
        &mut self,
        now: Instant,
        app: &AppSettings,
        memory_kills: &MemoryKills,
    ) -> Option<HealthChange> {
        if let Some((check, _)) = &self.running {
            // The check may have ended in time, while the runner was held up.
            return match process_group::reap_one(check.leader) {
                Some(ended) => self.handle_reaped(now, &ended),
                None => self.finish_check(now, Ending::TimedOut),
            };
        }
        let words = &self.check.as_ref()?.command;
        self.monitor.as_mut()?.handle_check_start(now);
        match RunningCheck::start(app.process(words), memory_kills) {
            Ok(check) => {
                self.running = Some((check, now));
                None
            }
            Err(error) => {
                let program = words.first().map_or("", String::as_str);
                let text = format!("the check cannot run `{program}`: {error}");
                self.add_result(now, now, CheckResult { has_passed: false, text })
            }
        }
    }

    /// Handles the end of a process that the watch [owns](Self::owns).
    pub fn handle_reaped(&mut self, now: Instant, ended: &Ended) -> Option<HealthChange> {
        self.cpu_s += ended.cpu_s;
        if self.running.as_ref()?.0.leader != ended.id {
            return None;
        }
        self.finish_check(now, Ending::Exited(ended.status))
    }

    fn finish_check(&mut self, now: Instant, ending: Ending) -> Option<HealthChange> {
        let (check, began) = self.running.take()?;
        let (output, cpu_s) = check.finish();
        self.cpu_s += cpu_s;
        let failure = match ending {
            Ending::Exited(0) => {
                return self.add_result(began, now, CheckResult { has_passed: true, text: output });
            }
            Ending::Exited(status) => format!("the check exited with {status}"),
            Ending::TimedOut => {
                format!("the check was killed after {:?}", self.check.as_ref()?.timeout)
            }
        };
        let text = if output.is_empty() { failure } else { format!("{failure}: {output}") };
        self.add_result(began, now, CheckResult { has_passed: false, text })
    }

    fn add_result(
        &mut self,
        began: Instant,
        now: Instant,
        result: CheckResult,
    ) -> Option<HealthChange> {
        if let Some(engine) = &mut self.engine {
            engine.handle_result(result.clone());
        }
        let CheckResult { has_passed, text } = result;
        let has_changed = self.monitor.as_mut()?.handle_result(began, now, has_passed);
        let reason = if has_passed { String::new() } else { text };
        has_changed.then_some(HealthChange { is_healthy: has_passed, reason })
    }
}
