//! A running lab's saved state: how other commands find it, and what `down` must clean up even if
//! its orchestrator has died.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::error::InputError;
use crate::results::Directory;
use crate::runtime::credentials::keys::Keys;

/// It stands in the lab's home and in its run directory, for as long as there is a lab.
const FILE: &str = "lab.json";
/// The orchestrator holds a lock on it for as long as it lives.
const LOCK: &str = "lock";
/// A socket's whole path may be only about 100 bytes long.
const LONGEST_TEMP_PATH: usize = 50;

/// The way into a node.
#[derive(Serialize, Deserialize, Clone)]
#[serde(rename_all = "lowercase")]
pub enum NodeAccess {
    Namespaces(Vec<PathBuf>),
    /// The container that owns its network.
    Container(String),
    /// Its service in a swarm, and what runs a command on the node from within that container.
    Task {
        service: String,
        through: Vec<String>,
    },
}

#[derive(Serialize, Deserialize, Clone, Default)]
pub struct LabState {
    pub name: String,
    pub runtime: String,
    /// The orchestrator's process. The number means nothing once the lock is free.
    pub pid: u32,
    /// The run directory.
    pub directory: PathBuf,
    /// A private directory with the lab's sockets.
    pub home: PathBuf,
    pub docker_project: Option<String>,
    pub docker_stack: Option<String>,
    /// The address of the live view.
    pub web: Option<String>,
    #[serde(skip)]
    pub keys: Keys,
    pub entrances: BTreeMap<String, NodeAccess>,
}

/// The directory that holds the homes of this user's labs.
fn registry() -> PathBuf {
    let temp = Some(std::env::temp_dir())
        .filter(|temp| temp.is_absolute() && temp.as_os_str().len() <= LONGEST_TEMP_PATH);
    temp.unwrap_or("/tmp".into()).join(format!("hoplab-{}", nix::unistd::geteuid()))
}

fn is_private(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|it| {
        it.is_dir() && it.uid() == nix::unistd::geteuid().as_raw() && it.mode() & 0o077 == 0
    })
}

/// A lab's home. It is removed when this is dropped.
pub struct PrivateDirectory {
    directory: tempfile::TempDir,
    _lock: File,
}

impl PrivateDirectory {
    pub fn create() -> Result<Self> {
        let registry = registry();
        DirBuilder::new().mode(0o700).create(&registry).ok();
        ensure!(
            is_private(&registry),
            "{} is not a private directory of yours; remove it, or set TMPDIR",
            registry.display()
        );
        let directory = tempfile::Builder::new()
            .prefix("lab-")
            .tempdir_in(&registry)
            .context("cannot create a directory for sockets")?;
        let lock = File::create(directory.path().join(LOCK))?;
        lock.lock()?;
        Ok(Self { directory, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// Leaves it in place, for `down` to finish what could not be cleaned up.
    pub fn keep(mut self) {
        self.directory.disable_cleanup(true);
    }
}

impl LabState {
    pub fn control_socket(&self) -> PathBuf {
        self.home.join("control.sock")
    }

    pub fn save(&self) -> Result<()> {
        self.save_in(&self.home).and_then(|()| self.save_in(&self.directory))
    }

    pub fn save_in(&self, folder: &Path) -> Result<()> {
        Directory::existing(folder.into()).replace(FILE, serde_json::to_string_pretty(self)?)
    }

    pub fn is_alive(&self) -> bool {
        File::open(self.home.join(LOCK)).is_ok_and(|lock| lock.try_lock_shared().is_err())
    }

    /// Whether an orchestrator on this host is running the lab with this run directory.
    pub fn has_live_lab(directory: &Path) -> bool {
        Self::find(Some(directory)).is_ok_and(|lab| lab.is_some_and(|lab| lab.is_alive()))
    }

    /// Removes the saved state, and the home if it is still the lab's.
    pub fn remove_files(&self) {
        fs::remove_file(self.directory.join(FILE)).ok();
        Directory::existing(self.directory.clone()).release_reserve();
        if Self::read(&self.home).is_some_and(|saved| saved.home == self.home) {
            fs::remove_dir_all(&self.home).ok();
        }
    }

    fn read(folder: &Path) -> Option<Self> {
        serde_json::from_str(&fs::read_to_string(folder.join(FILE)).ok()?).ok()
    }

    /// This user's labs, those with a dead orchestrator too.
    pub fn all() -> Vec<Self> {
        let homes = Some(registry())
            .filter(|registry| is_private(registry))
            .and_then(|registry| registry.read_dir().ok());
        let mut labs: Vec<_> = homes
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|home| Self::read(&home.path()))
            .collect();
        labs.sort_by(|a, b| a.directory.cmp(&b.directory));
        labs
    }

    /// The lab with this run directory, or else the only one.
    pub fn find(directory: Option<&Path>) -> Result<Option<Self>, InputError> {
        let mut labs = Self::all();
        if let Some(directory) = directory {
            let absolute = std::path::absolute(directory).unwrap_or_default();
            let lab = Self::read(directory)
                .or_else(|| labs.into_iter().find(|lab| lab.directory == absolute));
            let is_a_run = lab.is_some() || directory.join("summary.json").exists();
            return if is_a_run {
                Ok(lab)
            } else {
                Err(InputError::new(format!("{} is not a run directory", directory.display())))
            };
        }
        if labs.iter().any(Self::is_alive) {
            labs.retain(Self::is_alive);
        }
        if labs.len() > 1 {
            let choices: Vec<_> =
                labs.iter().map(|lab| format!("--lab {}", lab.directory.display())).collect();
            return Err(InputError::new(format!("there are {} labs", labs.len()))
                .help(format!("choose one:\n{}", choices.join("\n"))));
        }
        Ok(labs.pop())
    }
}
