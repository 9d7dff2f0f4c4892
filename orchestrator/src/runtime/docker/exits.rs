//! Finds the containers of a lab that have ended. `compose up --detach` does not report one that
//! ends just after its start.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::Result;

use super::command::{background_command, log_command};
use super::engine::Engine;
use super::tool::PROJECT_LABEL;

/// How often the engine is asked, while the supervisor waits for a service.
const INTERVAL: Duration = Duration::from_secs(1);
/// The file, in the lab's private directory, that takes the engine's answer.
const LISTING: &str = "exited.txt";

/// The containers that had ended when the engine was last asked.
#[derive(Default)]
pub struct Exits {
    /// The containers' names, one on each line.
    names: String,
    /// The command that is listing them again.
    query: Option<Child>,
    asked_at: Option<Instant>,
}

fn arguments(project: &str) -> [String; 5] {
    let label = format!("--filter=label={PROJECT_LABEL}={project}");
    ["ps", "--all", "--filter=status=exited", &label, "--format={{.Names}}"].map(String::from)
}

impl Exits {
    pub fn contains(&self, container: &str) -> bool {
        self.names.lines().any(|name| name == container)
    }

    /// Takes the engine's answer if it is ready, or asks again if that is due. It does not wait,
    /// because a busy engine may take seconds.
    pub fn poll(&mut self, engine: Engine, project: &str, home: &Path) -> Result<()> {
        if let Some(query) = &mut self.query {
            if query.try_wait()?.is_some() {
                self.query = None;
                self.names = std::fs::read_to_string(home.join(LISTING))?;
            }
        } else if self.asked_at.is_none_or(|at| at.elapsed() >= INTERVAL) {
            let mut command = background_command(engine.program());
            command.args(arguments(project));
            command.stdout(File::create(home.join(LISTING))?).stderr(Stdio::null());
            log_command(&command);
            self.query = Some(command.spawn()?);
            self.asked_at = Some(Instant::now());
        }
        Ok(())
    }

    /// Asks the engine, and waits for its answer.
    pub fn list_now(&mut self, engine: Engine, project: &str) {
        self.names = engine.run(arguments(project).iter().map(String::as_str)).unwrap_or_default();
    }
}

impl Drop for Exits {
    fn drop(&mut self) {
        if let Some(query) = &mut self.query {
            // Killing fails only if the command has already exited.
            query.kill().and_then(|()| query.wait()).ok();
        }
    }
}
