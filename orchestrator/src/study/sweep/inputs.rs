//! `inputs.json`, which records what a sweep's run was computed from: the topology, the files that
//! the topology names, and the hoplab executable. A run whose inputs have since changed is stale.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::identity::identity;
use super::manifest::topology_digest;
use crate::common::digest::Digest;
use crate::results::Directory;
use crate::topology::{self, yaml::Node};

const FILE: &str = "inputs.json";
/// The running executable. This path leads to it even after a new build has replaced its file.
const EXECUTABLE: &str = "/proc/self/exe";

/// The digests of everything that determines a run's results, apart from the seed.
#[derive(Serialize, Deserialize)]
pub struct RunInputs {
    topology: String,
    /// The digest of each input file or folder of terrain tiles. A pipe or a device has no digest.
    files: BTreeMap<PathBuf, Option<String>>,
    executable: String,
}

/// Why a completed run cannot be reused.
#[derive(PartialEq, Eq, PartialOrd, Ord, Debug, thiserror::Error)]
pub enum Stale {
    #[error("no {FILE} says which build and files were used (the first release wrote none)")]
    Unrecorded,
    #[error("the topology has changed")]
    Topology,
    #[error("{} has changed", .0.display())]
    File(PathBuf),
    #[error("{} is not a regular file, so it may have changed", .0.display())]
    IrregularFile(PathBuf),
    #[error("the hoplab build has changed")]
    Executable,
}

impl RunInputs {
    pub fn write(&self, run: &Path) -> Result<()> {
        Directory::existing(run.into()).replace(FILE, serde_json::to_string_pretty(self)? + "\n")
    }

    /// Checks that the run in the directory `run` was computed from these inputs.
    pub fn check(&self, run: &Path) -> Result<(), Stale> {
        let bytes = std::fs::read(run.join(FILE)).map_err(|_| Stale::Unrecorded)?;
        let recorded: Self = serde_json::from_slice(&bytes).map_err(|_| Stale::Unrecorded)?;
        if recorded.topology != self.topology {
            return Err(Stale::Topology);
        }
        for (path, digest) in &self.files {
            if digest.is_none() {
                return Err(Stale::IrregularFile(path.clone()));
            }
            if recorded.files.get(path) != Some(digest) {
                return Err(Stale::File(path.clone()));
            }
        }
        if recorded.executable != self.executable {
            return Err(Stale::Executable);
        }
        Ok(())
    }
}

/// Computes [`RunInputs`], and reads each file only once however many variants name it.
#[derive(Default)]
pub struct InputDigests(BTreeMap<PathBuf, Option<String>>);

impl InputDigests {
    /// The inputs of a run of the resolved topology `document`.
    pub fn of_topology(&mut self, document: &Node) -> Result<RunInputs> {
        let plan = topology::expand(document, None)?;
        let files = plan.files.paths.iter().map(|path| Ok((path.clone(), self.of_path(path)?)));
        Ok(RunInputs {
            topology: topology_digest(&identity(document)),
            files: files.collect::<Result<_>>()?,
            executable: self
                .of_path(Path::new(EXECUTABLE))?
                .context("hoplab's own executable is not a regular file")?,
        })
    }

    fn of_path(&mut self, path: &Path) -> Result<Option<String>> {
        if !self.0.contains_key(path) {
            let digest =
                content_digest(path).with_context(|| format!("cannot read {}", path.display()))?;
            self.0.insert(path.into(), digest);
        }
        Ok(self.0[path].clone())
    }
}

/// The digest of a regular file, or of the terrain tiles in a folder. Returns `None` for a pipe or
/// a device, which cannot be read a second time.
fn content_digest(path: &Path) -> io::Result<Option<String>> {
    let metadata = path.metadata()?;
    let mut digest = Digest::new();
    if metadata.is_file() {
        digest.add_file(path)?;
    } else if metadata.is_dir() {
        // The folder may also hold other files, such as the study itself.
        let mut files = hoplab_formats::srtm::files(path)?;
        files.sort();
        for file in files {
            let name = file.strip_prefix(path).unwrap_or(&file);
            digest.add(name.as_os_str().as_encoded_bytes()).add_file(&file)?;
        }
    } else {
        return Ok(None);
    }
    Ok(Some(digest.hex()))
}
