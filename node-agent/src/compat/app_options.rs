//! The half of an application's released settings that needs no `service` feature.

use serde::{Deserialize, Serialize};

/// Further settings of an application on a node.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
#[deprecated(note = "use `AppSettings`")]
pub struct AppOptions {
    /// How long the application has to exit after SIGTERM, in host time, before it gets SIGKILL.
    pub stop_timeout: std::time::Duration,
    /// Whether the application starts when the orchestrator says that the network is routed.
    pub awaits_routed: bool,
    /// Whether `${HOPLAB_...}` in the application's command is filled in, because no shell will do
    /// that.
    pub fills_command: bool,
    /// The name and the text of each file to write into the application's own directory, with
    /// `${HOPLAB_...}` filled in.
    pub templates: Vec<(String, String)>,
}

impl Default for AppOptions {
    fn default() -> Self {
        Self {
            stop_timeout: std::time::Duration::from_secs(2),
            awaits_routed: false,
            fills_command: false,
            templates: Vec::new(),
        }
    }
}
