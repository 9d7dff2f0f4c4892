//! Passes the results of a Compose service's health check on to the container engine.
//!
//! The runner runs the check. In its place, the engine is given a probe that asks the runner for
//! the next result. The engine counts those results by the service's own `retries` and
//! `start_period`, so `depends_on` and `docker ps` work as ever, and each check runs only once.

use std::io::Write;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::settings::HealthCheck;

/// The most probes that wait for a result. An engine runs one at a time, and a user may run more.
const MAX_WAITING: usize = 8;
/// How long a probe waits for a runner that is still joining the lab. That time is hoplab's, and
/// must not count against the service.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
const CONNECT_INTERVAL: Duration = Duration::from_millis(50);

/// The health check of a Compose service. This is for hoplab's orchestrator, and is not promised.
#[doc(hidden)]
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ServiceCheck {
    pub check: HealthCheck,
    /// The name of the socket on which the runner answers the engine's probes. The socket is an
    /// abstract one, because the container may have no folder that its user can write to.
    pub socket: String,
}

/// The result of one health check.
#[derive(Clone, Serialize, Deserialize)]
pub struct CheckResult {
    pub has_passed: bool,
    /// The end of the check's output, and how the check ended if it has failed.
    pub text: String,
}

/// What a probe that arrives now is told.
enum Answer {
    NotRunning,
    /// The latest result, which no probe has been given yet.
    Untold(CheckResult),
    /// The result of the next check, when there is one.
    Next,
}

/// The runner's end of the socket.
pub struct EngineProbes {
    listener: tokio::net::UnixListener,
    waiting: Vec<UnixStream>,
    answer: Answer,
}

fn not_running() -> CheckResult {
    CheckResult { has_passed: false, text: "the service is not running".into() }
}

impl EngineProbes {
    pub fn listen(socket: &str) -> Result<Self> {
        let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(socket)?)
            .context("cannot listen for the engine's health probes")?;
        listener.set_nonblocking(true)?;
        let listener = tokio::net::UnixListener::from_std(listener)?;
        Ok(Self { listener, waiting: Vec::new(), answer: Answer::Next })
    }

    /// Waits for a probe, and answers it if there is an answer. It is cancel safe.
    pub async fn accept(&mut self) {
        let accepted = self.listener.accept().await;
        let Ok(probe) = accepted.and_then(|(stream, _)| stream.into_std()) else { return };
        if self.waiting.len() == MAX_WAITING {
            self.waiting.remove(0);
        }
        self.waiting.push(probe);
        match &self.answer {
            Answer::NotRunning => self.handle_end(),
            Answer::Untold(result) => self.handle_result(result.clone()),
            Answer::Next => {}
        }
    }

    pub fn handle_start(&mut self) {
        self.answer = Answer::Next;
    }

    /// Gives a result to the probes that wait, or else keeps it for the next. No result is given
    /// twice, because the engine would count one failure as two.
    pub fn handle_result(&mut self, result: CheckResult) {
        self.answer = if self.tell(&result) { Answer::Next } else { Answer::Untold(result) };
    }

    pub fn handle_end(&mut self) {
        self.tell(&not_running());
        self.answer = Answer::NotRunning;
    }

    /// Answers the probes that wait. Returns whether any of them was still there.
    fn tell(&mut self, result: &CheckResult) -> bool {
        let json = serde_json::to_vec(result).expect("a flag and a text can be written as JSON");
        let mut is_told = false;
        for mut probe in self.waiting.drain(..) {
            is_told |= probe.write_all(&json).is_ok();
        }
        is_told
    }
}

/// Asks the runner that listens on `socket` for the next result of its service's check. Returns
/// whether the check has passed, and its output. This is for hoplab's orchestrator, and is not
/// promised.
#[doc(hidden)]
pub fn ask_runner(socket: &str) -> (bool, String) {
    let connect = || UnixStream::connect_addr(&SocketAddr::from_abstract_name(socket)?);
    let deadline = Instant::now() + CONNECT_TIMEOUT;
    let mut stream = connect();
    while stream.is_err() && Instant::now() < deadline {
        std::thread::sleep(CONNECT_INTERVAL);
        stream = connect();
    }
    let answer = stream.ok().and_then(|stream| serde_json::from_reader(stream).ok());
    let CheckResult { has_passed, text } = answer.unwrap_or_else(not_running);
    (has_passed, text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_probe_gets_each_result_once_and_fails_while_the_service_is_not_running() {
        let socket = format!("hoplab-test-{}", std::process::id());
        let mut probes = EngineProbes::listen(&socket).unwrap();
        let ask = async |probes: &mut EngineProbes| {
            let socket = socket.clone();
            let probe = std::thread::spawn(move || ask_runner(&socket));
            tokio::time::timeout(Duration::from_secs(60), probes.accept()).await.unwrap();
            probe
        };
        let result = |has_passed, text: &str| CheckResult { has_passed, text: text.into() };
        probes.handle_end();
        assert_eq!(ask(&mut probes).await.join().unwrap(), (false, not_running().text));

        probes.handle_start();
        probes.handle_result(result(false, "first"));
        assert_eq!(ask(&mut probes).await.join().unwrap(), (false, "first".into()));
        let early = ask(&mut probes).await;
        probes.handle_result(result(true, "second"));
        assert_eq!(early.join().unwrap(), (true, "second".into()));

        let cut_short = ask(&mut probes).await;
        probes.handle_end();
        assert_eq!(cut_short.join().unwrap(), (false, not_running().text));
    }
}
