//! The entry point for Rust programs that use hoplab as a library.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use crate::common::progress::NoProgress;
use crate::error::Error;
use crate::results::{Summary, expect};
use crate::sim;
use crate::topology::catalog::TOPOLOGIES;
use crate::topology::{self, Plan, yaml};
use crate::view::report;

/// A topology that has been read, and that can be changed and simulated any number of times.
#[derive(Clone)]
pub struct Topology {
    document: yaml::Node,
    /// The file or built-in name. Relative paths in the topology start from the file's directory.
    source: PathBuf,
}

impl Topology {
    /// Reads a topology file, or the built-in topology of that name (see `hoplab examples`).
    ///
    /// Only the YAML syntax is checked here, so that [`set`](Self::set) can still complete the
    /// topology. [`check`](Self::check) and [`simulate`](Self::simulate) check all of it.
    pub fn load(source: impl AsRef<Path>) -> Result<Self, Error> {
        let source = source.as_ref().to_owned();
        let document = TOPOLOGIES.read(Path::new(""), &source.to_string_lossy())?;
        Ok(Self { document, source })
    }

    /// Changes one value, as `--set` does. For example: `routing.protocol=aodv`.
    ///
    /// The value is YAML, and `null` removes the key.
    pub fn set(&mut self, assignment: &str) -> Result<&mut Self, Error> {
        self.document.set(assignment)?;
        Ok(self)
    }

    /// Validates the topology and the files that it names, as `hoplab check` does.
    ///
    /// Returns warnings about what is legal but probably a mistake, such as an overloaded network.
    pub fn check(&self) -> Result<Vec<String>, Error> {
        let mut plan = self.plan()?;
        plan.inspect_files()?;
        Ok(topology::warnings(&plan))
    }

    /// Runs the topology in virtual time, as `hoplab sim` does, and returns its summary.
    ///
    /// The run's files are written to `directory`, which must be new or empty. A run that has
    /// started always gives a summary: see [`Summary::status`] for whether it completed, and
    /// [`Summary::expect`] for whether it met the topology's expectations.
    pub fn simulate(&self, directory: impl AsRef<Path>) -> Result<Summary, Error> {
        let plan = self.plan()?;
        topology::log_warnings(&plan);
        let never_interrupted = AtomicBool::new(false);
        let (summary, directory) =
            sim::run(&plan, Some(directory.as_ref()), &never_interrupted, &mut NoProgress)?;
        report::write_after_run(&directory, Some(&plan));
        Ok(summary)
    }

    fn plan(&self) -> Result<Plan, Error> {
        let plan = topology::plan(self.document.clone(), &self.source, None)?;
        expect::validate(&plan)?;
        Ok(plan)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misspelt_key_is_an_input_error_with_a_suggestion() {
        let mut topology = Topology::load("hello").unwrap();
        let Err(Error::Input(error)) = topology.set("duraton=1s").unwrap().check() else {
            panic!("the key was accepted");
        };
        assert_eq!(error.to_string(), "unknown key `duraton`");
        assert_eq!(error.advice(), Some("did you mean `duration`?"));
    }

    #[test]
    fn a_directory_with_results_is_never_overwritten() {
        let topology = Topology::load("hello").unwrap();
        let directory = tempfile::tempdir().unwrap();
        let first = topology.simulate(&directory).unwrap();
        assert!(matches!(topology.simulate(&directory), Err(Error::Input(_))));
        assert_eq!(Summary::read(directory.path()).unwrap().traffic.sent, first.traffic.sent);
    }
}
