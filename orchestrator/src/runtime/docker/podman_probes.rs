//! Has Podman probe the services' health, on a host without systemd.
//!
//! Podman leaves the timing of its probes to systemd. Without any, its status of a service would
//! stay `starting`, and Compose would wait for ever for `depends_on`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;

use super::command::{background_command, log_command};
use super::document;
use super::engine::Engine;
use super::project::{SERVICES_FILE, probe_interval};

/// The probes of one service's container.
struct Probe {
    interval: Duration,
    running: Option<Child>,
    ended_at: Instant,
}

/// The probes of the services that have a health check.
#[derive(Default)]
pub struct PodmanProbes {
    /// The lab's file of services. `None` if the engine probes them by itself.
    file: Option<PathBuf>,
    /// When the file was written that `probes` come from. `hoplab restart` writes it again.
    written: Option<SystemTime>,
    /// The probes, by their containers' names.
    probes: BTreeMap<String, Probe>,
}

/// A probe for each service in `file` that has a health check, by its container's name.
fn read_probes(file: &Path) -> Result<BTreeMap<String, Probe>> {
    let file = document::read(file)?;
    let copies = file["services"].as_object().into_iter().flat_map(|it| it.values());
    let probes = copies.filter_map(|copy| {
        let interval = probe_interval(copy)?;
        let probe = Probe { interval, running: None, ended_at: Instant::now() };
        Some((copy["container_name"].as_str()?.into(), probe))
    });
    Ok(probes.collect())
}

impl PodmanProbes {
    /// Creates the probes of the lab whose private directory is `home`.
    pub fn new(engine: Engine, home: &Path) -> Self {
        let is_needed = engine == Engine::Podman && !Path::new("/run/systemd/system").exists();
        Self { file: is_needed.then(|| home.join(SERVICES_FILE)), ..Self::default() }
    }

    /// Starts the probes that are due, without waiting for any. A probe of a container that is not
    /// running has no effect.
    pub fn poll(&mut self) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        let written = file.metadata().and_then(|it| it.modified()).ok();
        // A file that is being written may not be readable yet, and is read again at the next poll.
        if written != self.written
            && let Ok(mut probes) = read_probes(file)
        {
            for (container, probe) in &mut probes {
                probe.running = self.probes.get_mut(container).and_then(|old| old.running.take());
            }
            self.probes = probes;
            self.written = written;
        }
        for (container, probe) in &mut self.probes {
            if let Some(running) = &mut probe.running {
                if running.try_wait()?.is_some() {
                    probe.running = None;
                    probe.ended_at = Instant::now();
                }
            } else if probe.ended_at.elapsed() >= probe.interval {
                let mut command = background_command(Engine::Podman.program());
                command.args(["healthcheck", "run", container]);
                command.stdout(Stdio::null()).stderr(Stdio::null());
                log_command(&command);
                probe.running = Some(command.spawn()?);
            }
        }
        Ok(())
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        if let Some(running) = &mut self.running {
            // Killing fails only if the command has already exited.
            running.kill().and_then(|()| running.wait()).ok();
        }
    }
}
