//! A sweep's directory, which is also its memory of how far it has got.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::study::Study;
use crate::common::format::file_name;
use crate::error::InputError;
use crate::results::Directory;

/// Written last, so a sweep that has it is finished.
pub const RESULTS: &str = "results.csv";
const MANIFEST: &str = "sweep.json";

pub struct Store {
    pub directory: Directory,
    /// Held for as long as the sweep runs.
    _lock: File,
}

/// What decides the runs' results. Seeds, metrics and plots may change between sittings.
fn manifest(study: &Study) -> Result<Value, InputError> {
    let variants = study.variants.iter().map(|variant| {
        let mut hasher = DefaultHasher::new();
        study.plan(variant, 0)?.document.to_yaml().hash(&mut hasher);
        Ok(json!({ "labels": variant.labels, "topology_digest": format!("{:016x}", hasher.finish()) }))
    });
    let variants = variants.collect::<Result<Vec<_>, InputError>>()?;
    Ok(
        json!({ "format": 1, "hoplab": env!("CARGO_PKG_VERSION"), "axes": study.axes, "variants": variants }),
    )
}

fn manifest_in(directory: &Path) -> Option<Value> {
    fs::read_to_string(directory.join(MANIFEST)).ok()?.parse().ok()
}

impl Store {
    /// Takes up an earlier sitting of the same study, in `path` or the latest under `runs`, or else
    /// makes a new directory.
    pub fn open(study: &Study, path: Option<&Path>) -> Result<Self> {
        let manifest = manifest(study)?;
        let is_ours = |path: &Path| manifest_in(path).as_ref() == Some(&manifest);
        let earlier = match path {
            Some(path) if manifest_in(path).is_some() && !is_ours(path) => {
                let problem = InputError::new(format!(
                    "{} holds a sweep of other variants or settings",
                    path.display()
                ));
                return Err(problem.help("choose another --out, or remove it").into());
            }
            Some(path) => is_ours(path).then(|| path.to_owned()),
            None => {
                let paths =
                    fs::read_dir("runs").into_iter().flatten().flatten().map(|entry| entry.path());
                paths.filter(|path| is_ours(path) && !path.join(RESULTS).exists()).max()
            }
        };
        let directory = match earlier {
            Some(path) => Directory::existing(path),
            None => {
                let directory = Directory::create(path, &study.name)?;
                directory.replace(MANIFEST, format!("{manifest:#}\n"))?;
                directory
            }
        };
        let lock = File::open(directory.path().join(MANIFEST))
            .context("cannot open the sweep's manifest")?;
        if lock.try_lock().is_err() {
            return Err(InputError::new(format!(
                "another sweep is at work in {}",
                directory.path().display()
            ))
            .into());
        }
        directory.replace("study.yaml", study.document.to_yaml())?;
        Ok(Self { directory, _lock: lock })
    }

    /// The run directory of a variant, by number, and a seed.
    pub fn run(&self, study: &Study, variant: usize, seed: u64) -> PathBuf {
        let name = file_name(&format!("{variant:03} {}", study.variants[variant].labels.join(" ")));
        self.directory.path().join("runs").join(name).join(format!("seed-{seed}"))
    }

    /// The summary of a run that has been completed.
    pub fn summary(&self, study: &Study, variant: usize, seed: u64) -> Option<Value> {
        let text = fs::read_to_string(self.run(study, variant, seed).join("summary.json")).ok()?;
        text.parse().ok().filter(|summary: &Value| summary["status"] == "completed")
    }
}
