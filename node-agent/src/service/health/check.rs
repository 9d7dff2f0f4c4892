//! Runs one health check, and tells its processes from the application's.
//!
//! Both are descendants of the runner. A process is the check's if it is in the check's process
//! group, has the check's mark in its environment, or descends from such a process.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use hoplab_proto::internal::process_tree::{descendants, descendants_of};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpgid};
use tokio::net::unix::pipe;

use crate::service::memory_kills::MemoryKills;
use crate::service::{output_pipe, process_group};

/// The environment variable that marks a check's processes, even those that leave its group.
const MARK: &str = "HOPLAB_HEALTHCHECK";
/// How many of the last bytes of a check's output are kept.
const MAX_OUTPUT_BYTES: usize = 400;
/// How long a check's processes have to exit after SIGKILL. The runner does nothing else meanwhile.
const KILL_TIMEOUT: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// A check that has been started.
pub struct RunningCheck {
    /// The check's first process, which leads its process group.
    pub leader: Pid,
    pipe: pipe::Receiver,
    is_pipe_closed: bool,
    output: Vec<u8>,
}

fn has_mark(process: Pid) -> bool {
    let environment = std::fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
    let mark = format!("{MARK}={}", Pid::this());
    environment.split(|&byte| byte == 0).any(|variable| variable == mark.as_bytes())
}

impl RunningCheck {
    pub fn start(mut command: Command, memory_kills: &MemoryKills) -> std::io::Result<Self> {
        let (reader, writer) = std::io::pipe()?;
        let pipe = pipe::Receiver::from_owned_fd(reader.into())?;
        command.env(MARK, Pid::this().to_string()).process_group(0);
        command.stdout(writer.try_clone()?).stderr(writer);
        let leader = Pid::from_raw(memory_kills.spawn(&mut command)?.id() as i32);
        Ok(Self { leader, pipe, is_pipe_closed: false, output: Vec::new() })
    }

    /// The check's processes, including those that have ended and are not reaped.
    pub fn processes(&self) -> Vec<Pid> {
        let mut found = Vec::new();
        // A parent is listed before its children.
        for id in descendants() {
            if !found.contains(&id) && (getpgid(Some(id)) == Ok(self.leader) || has_mark(id)) {
                found.push(id);
                found.extend(descendants_of(id));
            }
        }
        found
    }

    /// Waits for more of the check's output and takes it, so that the check does not block on a
    /// full pipe. It is cancel safe.
    pub async fn read_output(&mut self) {
        if self.is_pipe_closed || self.pipe.readable().await.is_err() {
            return std::future::pending().await;
        }
        let mut bytes = [0; 4096];
        if let Ok(length) = self.pipe.try_read(&mut bytes) {
            self.is_pipe_closed = length == 0;
            self.keep(&bytes[..length]);
        }
    }

    fn keep(&mut self, bytes: &[u8]) {
        self.output.extend(bytes);
        self.output.drain(..self.output.len().saturating_sub(MAX_OUTPUT_BYTES));
    }

    /// Kills and reaps whatever is left of the check. Returns the end of its output, and the CPU
    /// time of the processes that were reaped here, in seconds.
    pub fn finish(mut self) -> (String, f64) {
        let deadline = std::time::Instant::now() + KILL_TIMEOUT;
        let mut cpu_s = 0.0;
        let mut killed = Vec::new();
        loop {
            // A process that has been killed loses its environment and its parent, and so may not
            // be recognised again.
            let existing = descendants();
            killed.retain(|id| existing.contains(id));
            killed.extend(self.processes());
            killed.sort();
            killed.dedup();
            if killed.is_empty() || std::time::Instant::now() >= deadline {
                break;
            }
            for &id in &killed {
                // The process may have ended since it was listed.
                kill(id, Signal::SIGKILL).ok();
            }
            std::thread::sleep(POLL_INTERVAL);
            let reaped = killed.iter().filter_map(|&id| process_group::reap_one(id));
            cpu_s += reaped.map(|ended| ended.cpu_s).sum::<f64>();
        }
        self.keep(&output_pipe::take_all(&self.pipe));
        (String::from_utf8_lossy(&self.output).trim().into(), cpu_s)
    }
}
