//! The user's own Compose project, whose services run on nodes.
//!
//! Compose itself resolves the project, builds its images and orders its services. hoplab adds to
//! each service its node's network, the names of the others and when it starts, and runs its health
//! check.

mod adopt;
mod config;
mod copies;
mod disks;
mod health;
mod images;
mod labels;
mod refusals;
mod stored;

pub use adopt::adopt;
pub use config::output_of;
pub use copies::{Placement, SERVICES_FILE, update_copies};
pub use health::probe_interval;
pub use labels::{DEFINITION_LABEL, FIXED_LABEL, changed_keys};
pub use stored::Services;
