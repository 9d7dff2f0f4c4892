//! The settings of a health check.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A command that says whether an application works, and when to run it. The settings have the
/// meanings and the defaults of Compose's `healthcheck`. Their times are in the host's time, which
/// is the time that the application sees.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HealthCheck {
    /// The program and its arguments. The check passes if the program exits with 0.
    pub command: Vec<String>,
    /// Whether `${HOPLAB_...}` in the command is filled in, because no shell will do that.
    pub fills_command: bool,
    /// The wait before the first check, and from the end of each check to the next.
    pub interval: Duration,
    /// How long a check may run before it is killed and counts as failed.
    pub timeout: Duration,
    /// How many checks in a row must fail for the application to be unhealthy.
    pub retries: u32,
    /// For how long after a start failed checks do not count, unless one has passed already.
    pub start_period: Duration,
    /// The wait between checks for as long as failed ones do not count, if it is shorter than
    /// `interval`.
    pub start_interval: Duration,
}

impl HealthCheck {
    /// Creates a check that runs `command`, with Compose's defaults.
    pub fn new(command: Vec<String>) -> Self {
        Self {
            command,
            fills_command: false,
            interval: Duration::from_secs(30),
            timeout: Duration::from_secs(30),
            retries: 3,
            start_period: Duration::ZERO,
            start_interval: Duration::from_secs(5),
        }
    }
}
