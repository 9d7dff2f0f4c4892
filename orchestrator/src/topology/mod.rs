//! From a topology file to a [`Plan`]: the typed configs of the medium and of every node, checked
//! in full before anything starts.

mod addresses;
pub mod builtin;
mod events;
mod expand;
mod flows;
mod plan;
mod presets;
mod roster;
mod spec;

use std::path::Path;

use crate::cli::TopologyArgs;
use crate::text;
use crate::yaml::{self, Node, Problem, Value};
pub use plan::{FlowPlan, Plan};
pub use spec::{Bounds, Mode};

pub fn load(args: &TopologyArgs) -> Result<Plan, Problem> {
    let mut document = read(&args.topology)?;
    let seed = args.seed.map(|seed| format!("seed={seed}"));
    let duration = args.duration.as_ref().map(|duration| format!("duration={duration}"));
    for assignment in args.set.iter().chain(&seed).chain(&duration) {
        document.set(assignment)?;
    }
    plan(document, &args.topology)
}

/// The file called `name`, or else the built-in topology.
fn read(name: &str) -> Result<Node, Problem> {
    let path = Path::new(name);
    let is_a_path = path.is_file() || (!builtin::exists(name) && name.contains(['/', '.']));
    let text = if is_a_path { text::read(path)? } else { builtin::text(name)?.into() };
    let mut document = yaml::parse(name, &text)?;
    let Value::Map(keys) = &mut document.value else {
        let problem =
            Problem::new(format!("{name} is not a topology: it has no `networks` and `nodes`"));
        return Err(problem.help("`hoplab examples hello` prints a small one"));
    };
    keys.retain(|key, _| !key.starts_with("x-"));
    Ok(document)
}

/// Fills a document in from the presets and expands it. It is named after `file` unless it has a name.
fn plan(mut document: Node, file: &str) -> Result<Plan, Problem> {
    let name = Path::new(file).file_stem().unwrap_or_default().to_string_lossy();
    presets::fill(&mut document, &name)?;
    expand::expand(document.typed()?, document)
}
