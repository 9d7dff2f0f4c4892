//! Turns a topology file into a [`Plan`]: the settings of the medium and of every node, checked in
//! full before anything starts.
//!
//! Loading has four steps. [`yaml`] parses the text into a tree that remembers where each value was
//! written. [`apply`] makes the changes from the command line. [`resolve`] fills in every default.
//! Finally [`expand()`] deserialises the tree into the types of `spec`, once, checks those and
//! builds the plan.

mod addresses;
mod app_selector;
mod apps;
pub mod catalog;
mod channels;
mod chaos;
pub mod event_files;
mod events;
mod expand;
mod files;
mod flows;
mod health;
mod hosts;
mod link;
mod link_warnings;
mod mac_warnings;
mod measures;
mod metrics;
mod names;
mod networks;
mod node_settings;
mod nodes;
mod offered_load;
mod outages;
mod plan;
mod plugs;
mod ports;
mod presets;
mod radios;
pub mod recording;
mod runtime_limits;
mod schema;
mod shell_line;
mod sites;
mod spec;
mod static_routes;
mod sysctls;
mod text;
mod warnings;
pub mod yaml;

use std::path::Path;

use hoplab_proto::Instant;

use crate::error::InputError;
use crate::topology::catalog::TOPOLOGIES;
use crate::topology::yaml::Node;
pub use app_selector::select_stored_apps;
pub use apps::MAX_STOP_TIMEOUT;
pub use expand::expand;
pub use files::list_ids;
pub use link::Link;
pub use measures::PacketFacts;
pub use metrics::{MetricPlan, MetricSource, START_TIME, family_of};
pub use plan::{AppPlan, Plan};
pub use schema::schema;
pub use spec::{Bounds, DEFAULT_DOWN, Mode, Rotation, Start};
pub use warnings::{log_warnings, warnings};

/// Changes to a topology that are given apart from its file, as on the command line.
#[derive(Clone, Default)]
pub struct Overrides {
    /// Assignments of the form `path.to.key=value`, applied in order.
    pub set: Vec<String>,
    /// A replacement for the topology's `seed`.
    pub seed: Option<u64>,
    /// A replacement for the topology's `duration`, written as in a topology, such as `90s`.
    pub duration: Option<String>,
}

/// Reads and resolves the topology that `source` names, which is a file's path or the name of a
/// built-in topology.
pub fn read(source: &str, overrides: &Overrides) -> Result<Node, InputError> {
    let mut document = TOPOLOGIES.read(Path::new(""), source)?;
    apply(&mut document, overrides)?;
    resolve(document, Path::new(source))
}

/// Builds the plan of the topology that `source` names. See [`expand()`] for `only_at`.
pub fn load(
    source: &str,
    overrides: &Overrides,
    only_at: Option<Instant>,
) -> Result<Plan, InputError> {
    expand(&read(source, overrides)?, only_at)
}

/// Applies the overrides to a parsed topology. `seed` and `duration` come last, so they win over a
/// `--set` of the same key.
pub fn apply(document: &mut Node, overrides: &Overrides) -> Result<(), InputError> {
    let seed = overrides.seed.map(|seed| format!("seed={seed}"));
    let duration = overrides.duration.as_ref().map(|duration| format!("duration={duration}"));
    for assignment in overrides.set.iter().chain(&seed).chain(&duration) {
        document.set(assignment)?;
    }
    Ok(())
}

/// Fills in a parsed topology's defaults and makes its paths absolute, so that it means the same
/// anywhere. The path `file` gives the default name, and the directory at which relative paths
/// start.
pub fn resolve(mut document: Node, file: &Path) -> Result<Node, InputError> {
    let folder = file.parent().unwrap_or(Path::new(""));
    files::graph::add_nodes(&mut document, folder)?;
    presets::fill(&mut document, &file.file_stem().unwrap_or_default().to_string_lossy())?;
    apps::make_paths_absolute(&mut document, folder);
    files::make_paths_absolute(&mut document, folder);
    Ok(document)
}

/// Resolves a parsed topology and builds its plan. See [`expand()`] for `only_at`.
pub fn plan(document: Node, file: &Path, only_at: Option<Instant>) -> Result<Plan, InputError> {
    expand(&resolve(document, file)?, only_at)
}
