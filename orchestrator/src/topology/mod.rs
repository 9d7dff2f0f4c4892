//! From a topology file to a [`Plan`]: the typed configs of the medium and of every node, checked
//! in full before anything starts.

mod addresses;
mod apps;
pub mod catalog;
mod chaos;
mod events;
mod expand;
mod files;
mod flows;
mod link;
mod offered_load;
mod plan;
mod presets;
mod roster;
mod schema;
mod spec;
mod text;
mod warnings;
pub mod yaml;

use std::path::Path;

use hoplab_proto::Instant;

use crate::error::InputError;
use crate::topology::catalog::TOPOLOGIES;
use crate::topology::yaml::Node;
pub use link::Link;
pub use plan::{AppPlan, Plan};
pub use schema::schema;
pub use spec::{Bounds, Mode, Rotation};
pub use warnings::{log_warnings, warnings};

/// Changes to a topology that are given apart from its file, as on the command line.
#[derive(Clone, Default)]
pub struct Overrides {
    /// Assignments of the form `path.to.key=value`.
    pub set: Vec<String>,
    pub seed: Option<u64>,
    /// As it is written in a topology, such as `90s`.
    pub duration: Option<String>,
}

/// The plan of a run, or with `moment` one that is good for looking at that moment only.
pub fn load(
    source: &str,
    overrides: &Overrides,
    moment: Option<Instant>,
) -> Result<Plan, InputError> {
    let mut document = TOPOLOGIES.read(Path::new(""), source)?;
    apply(&mut document, overrides)?;
    plan(document, Path::new(source), moment)
}

pub fn apply(document: &mut Node, overrides: &Overrides) -> Result<(), InputError> {
    let seed = overrides.seed.map(|seed| format!("seed={seed}"));
    let duration = overrides.duration.as_ref().map(|duration| format!("duration={duration}"));
    overrides
        .set
        .iter()
        .chain(&seed)
        .chain(&duration)
        .try_for_each(|assignment| document.set(assignment))
}

/// Fills a document in from the presets and expands it. It is named after `file` unless it has a name.
pub fn plan(mut document: Node, file: &Path, moment: Option<Instant>) -> Result<Plan, InputError> {
    presets::fill(&mut document, &file.file_stem().unwrap_or_default().to_string_lossy())?;
    let folder = file.parent().unwrap_or(Path::new(""));
    apps::anchor_paths(&mut document, folder);
    files::anchor_paths(&mut document, folder);
    expand::expand(document.typed()?, document, moment)
}
