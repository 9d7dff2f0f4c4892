//! Reads what a released orchestrator sends to the emulator.

use hoplab_proto::internal::session::ChildSettings;
use serde::Deserialize;

use super::{Change, Event, MediumConfig, MediumOptions};
use crate::{MediumEvent, MediumSettings};

/// The shape of `Configure.config_json`.
#[derive(Deserialize)]
struct EmulatorConfig {
    #[serde(flatten)]
    config: MediumConfig,
    #[serde(default)]
    options: MediumOptions,
}

impl ChildSettings for MediumSettings {
    fn from_config_json(json: &str) -> serde_json::Result<Self> {
        let EmulatorConfig { config, options } = serde_json::from_str(json)?;
        Ok(config.with_options(&options))
    }
}

/// Reads the JSON of an `Inject` command, if it has the released shape.
pub fn read_event(json: &str) -> Option<MediumEvent> {
    serde_json::from_str::<Event>(json).ok().map(MediumEvent::from)
}

/// Reads the JSON of an `InjectAll` command, if it has the released shape.
pub fn read_changes(json: &str) -> Option<Vec<MediumEvent>> {
    let changes: Vec<Change> = serde_json::from_str(json).ok()?;
    Some(changes.into_iter().map(MediumEvent::from).collect())
}
