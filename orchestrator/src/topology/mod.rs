//! From a topology file to a [`Plan`]: the typed configs of the medium and of every node, checked
//! in full before anything starts.

mod addresses;
mod apps;
mod chaos;
mod events;
mod expand;
mod files;
mod flows;
mod plan;
mod presets;
mod roster;
mod schema;
mod spec;

use std::path::Path;

use hoplab_proto::Instant;

use crate::builtin::TOPOLOGIES;
use crate::cli::{Overrides, TopologyArgs};
use crate::yaml::{Node, Problem};
pub use plan::{AppPlan, FlowPlan, Plan};
pub use schema::schema;
pub use spec::{Bounds, Mode, Rotation};

/// The plan of a run, or with `moment` one that is good for looking at that moment only.
pub fn load(args: &TopologyArgs, moment: Option<Instant>) -> Result<Plan, Problem> {
    let mut document = TOPOLOGIES.read(Path::new(""), &args.topology)?;
    apply(&mut document, &args.overrides)?;
    plan(document, Path::new(&args.topology), moment)
}

pub fn apply(document: &mut Node, overrides: &Overrides) -> Result<(), Problem> {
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
pub fn plan(mut document: Node, file: &Path, moment: Option<Instant>) -> Result<Plan, Problem> {
    presets::fill(&mut document, &file.file_stem().unwrap_or_default().to_string_lossy())?;
    let folder = file.parent().unwrap_or(Path::new(""));
    apps::anchor_paths(&mut document, folder);
    files::anchor_paths(&mut document, folder);
    expand::expand(document.typed()?, document, moment)
}
