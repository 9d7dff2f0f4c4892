//! A sweep's directory. It holds the completed runs, from which an interrupted sweep resumes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result};
use serde_json::Value;

use super::identity::identity;
use super::inputs::{InputDigests, RunInputs};
use super::manifest::{self, Manifest, Topologies};
use super::study::Study;
use crate::common::format::{count, file_name};
use crate::error::InputError;
use crate::results::Directory;
use crate::view::report;

/// The table of results. It is written after the last run, so it marks a sweep as finished.
pub const RESULTS: &str = "results.csv";
pub const PLOTS: &str = "plots";
/// The folder for stale runs, which are completed runs whose inputs have since changed. Each
/// `hoplab sweep` that finds stale runs moves them to a new, numbered subfolder.
const STALE: &str = "stale";

pub struct Store {
    pub directory: Directory,
    digests: Mutex<InputDigests>,
    /// A lock on the manifest, which keeps a second sweep out of the directory.
    _lock: File,
}

/// Returns `path` if it holds a sweep of `study`, and `None` if it holds no sweep. Fails if it
/// holds a sweep of other variants or settings.
fn named_sweep(path: &Path, study: &Study, topologies: &Topologies) -> Result<Option<PathBuf>> {
    let Some(manifest) = Manifest::read(path) else { return Ok(None) };
    manifest.check(study, topologies).map_err(|mismatch| {
        let path = path.display();
        InputError::new(format!("{path} holds a sweep of other variants or settings: {mismatch}"))
            .help("choose another --out, or remove it")
    })?;
    Ok(Some(path.into()))
}

/// Finds the latest unfinished sweep of `study` under `runs`. If there is none, but an unfinished
/// sweep has the study's name, the user is told why that sweep is not resumed.
fn latest_unfinished_sweep(study: &Study, topologies: &Topologies) -> Option<PathBuf> {
    let entries = fs::read_dir("runs").into_iter().flatten().flatten();
    let mut paths = Vec::from_iter(entries.map(|entry| entry.path()));
    paths.retain(|path| !path.join(RESULTS).exists());
    paths.sort();
    let prefix = format!("runs/{}-", file_name(&study.name));
    let mut rejected = None;
    for path in paths.into_iter().rev() {
        match Manifest::read(&path).map(|manifest| manifest.check(study, topologies)) {
            Some(Ok(())) => return Some(path),
            Some(Err(mismatch)) if path.to_string_lossy().starts_with(&prefix) => {
                rejected.get_or_insert((path, mismatch));
            }
            _ => {}
        }
    }
    if let Some((path, mismatch)) = rejected {
        tracing::info!(
            "starting a new sweep, and leaving {} unfinished: {mismatch}",
            path.display()
        );
    }
    None
}

impl Store {
    /// Opens an earlier sweep of the same study, or else creates a new directory. The earlier sweep
    /// is the one in `path` or, without `path`, the latest unfinished one under `runs`.
    ///
    /// Stale runs are moved aside, so every completed run that remains can be reused.
    pub fn open(study: &Study, path: Option<&Path>) -> Result<Self> {
        let mut topologies = Topologies::new();
        let mut digests = InputDigests::default();
        for variant in study.checked_variants() {
            let document = study.resolve(variant, 0)?;
            digests.of_topology(&document)?;
            topologies.insert(variant, identity(&document));
        }
        let earlier = match path {
            Some(path) => named_sweep(path, study, &topologies)?,
            None => latest_unfinished_sweep(study, &topologies),
        };
        let directory = match earlier {
            Some(path) => Directory::existing(path),
            None => {
                let directory = Directory::create(path, &study.name)?;
                let text = serde_json::to_string_pretty(&Manifest::new(study, &topologies))?;
                directory.replace(manifest::FILE, text + "\n")?;
                directory
            }
        };
        let lock = File::open(directory.path().join(manifest::FILE))
            .context("cannot open the sweep's manifest")?;
        if lock.try_lock().is_err() {
            let path = directory.path().display();
            return Err(InputError::new(format!("another sweep is running in {path}")).into());
        }
        let store = Self { directory, digests: Mutex::new(digests), _lock: lock };
        store.move_stale_runs(study)?;
        store.directory.replace("study.yaml", study.document.to_yaml())?;
        Ok(store)
    }

    /// Moves the stale runs to a new folder under [`STALE`], and tells the user why. The table,
    /// plots and report move too, because they were computed from those runs.
    fn move_stale_runs(&self, study: &Study) -> Result<()> {
        let mut stale = BTreeMap::<_, Vec<_>>::new();
        for (variant, seed) in study.runs() {
            if self.summary(study, variant, seed).is_some()
                && let Err(reason) =
                    self.inputs(study, variant)?.check(&self.run(study, variant, seed))
            {
                stale.entry(reason).or_default().push(relative_run_path(study, variant, seed));
            }
        }
        if stale.is_empty() {
            return Ok(());
        }
        let root = self.directory.path();
        let mut folders = (1u64..).map(|number| root.join(STALE).join(number.to_string()));
        let folder = folders.find(|folder| !folder.exists()).expect("the numbers never end");
        let move_aside = |relative: &Path| {
            let from = root.join(relative);
            let to = folder.join(relative);
            fs::create_dir_all(to.parent().unwrap_or(&folder))
                .and_then(|()| fs::rename(&from, &to))
                .with_context(|| format!("cannot move {} to {}", from.display(), to.display()))
        };
        for name in [RESULTS, PLOTS, report::FILE].iter().filter(|name| root.join(name).exists()) {
            move_aside(Path::new(name))?;
        }
        for (reason, runs) in stale {
            for run in &runs {
                move_aside(run)?;
            }
            tracing::warn!(
                "repeating {}, because {reason}; the earlier results are in {}",
                count(runs.len(), "run"),
                folder.display()
            );
        }
        Ok(())
    }

    /// The run directory for a seed and the variant with index `variant`.
    pub fn run(&self, study: &Study, variant: usize, seed: u64) -> PathBuf {
        self.directory.path().join(relative_run_path(study, variant, seed))
    }

    /// The current inputs of the variant with index `variant`.
    pub fn inputs(&self, study: &Study, variant: usize) -> Result<RunInputs> {
        // The seed is fixed, so that all runs of a variant have the same digest.
        let document = study.resolve(variant, 0)?;
        self.digests.lock().expect("no worker panics").of_topology(&document)
    }

    /// The summary of a run, or `None` if the run has not completed.
    pub fn summary(&self, study: &Study, variant: usize, seed: u64) -> Option<Value> {
        let text = fs::read_to_string(self.run(study, variant, seed).join("summary.json")).ok()?;
        text.parse().ok().filter(|summary: &Value| summary["status"] == "completed")
    }
}

/// The path of a run's directory within the sweep's directory.
fn relative_run_path(study: &Study, variant: usize, seed: u64) -> PathBuf {
    Path::new("runs").join(study.directory_name(variant)).join(format!("seed-{seed}"))
}
