//! `hoplab bench`: measures the benchmarks of `docs/evidence/performance.md` on this host. The
//! benchmarks run one at a time, each as a child process of this executable.

mod cases;
pub mod chatter;
mod measure;
mod micro;
mod topologies;

use crate::error::InputError;
use cases::{CASES, Case};
pub use measure::Bench;

/// The benchmarks with these names, or all of them if no name is given.
pub fn select(names: &[String]) -> Result<Vec<&'static Case>, InputError> {
    if let Some(name) = names.iter().find(|name| CASES.iter().all(|case| case.name != *name)) {
        return Err(InputError::unknown("benchmark", name, CASES.iter().map(|case| case.name)));
    }
    let is_selected = |case: &&Case| names.is_empty() || names.iter().any(|name| name == case.name);
    Ok(CASES.iter().filter(is_selected).collect())
}
