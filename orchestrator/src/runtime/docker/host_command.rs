//! What hoplab's image must know of an app that runs a program of the host.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::topology::AppPlan;

/// The command of an app that has no image, and what else decides which programs it needs.
#[derive(Serialize, Deserialize)]
pub struct HostProgram {
    pub command: Vec<String>,
    /// The command of the app's health check, if it has one.
    pub check: Option<Vec<String>>,
    pub directory: PathBuf,
    pub needs: Vec<String>,
}

impl HostProgram {
    pub fn of(app: &AppPlan) -> Self {
        Self {
            command: app.settings.command.clone(),
            check: app.settings.healthcheck.as_ref().map(|check| check.command.clone()),
            directory: app.settings.directory.clone().unwrap_or_default(),
            needs: app.needs.keys().cloned().collect(),
        }
    }
}
