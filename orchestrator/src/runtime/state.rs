//! A running lab's saved state. Other commands use the state to find the lab, and `hoplab down`
//! uses it to clean up, even if the orchestrator has died.
//!
//! A lab's *home* is a private temporary directory that holds its state, lock and sockets.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::error::InputError;
use crate::results::Directory;
use crate::runtime::credentials::keys::Keys;

/// The state's file. While the lab exists, its home and its run directory each have a copy.
const FILE: &str = "lab.json";
/// The file, in the lab's home, that the orchestrator keeps locked for as long as it runs.
const LOCK: &str = "lock";
/// The link, beside the homes, to the run directory of the lab that was removed last.
const LAST: &str = "last";
/// The longest temporary directory that is usable, in bytes. The whole path of a socket under it
/// may be only about 100 bytes long.
const MAX_TEMP_PATH_BYTES: usize = 50;

/// How `hoplab exec` runs a command on a node.
#[derive(Serialize, Deserialize, Clone)]
#[serde(rename_all = "lowercase")]
pub enum NodeAccess {
    /// The paths of the node's namespaces.
    Namespaces(Vec<PathBuf>),
    /// The name of a container that is on the node's network.
    Container(String),
    /// The node's service in a swarm.
    Task {
        service: String,
        /// The words that make a command run on the node, from within the service's container.
        #[serde(rename = "through")]
        command_prefix: Vec<String>,
    },
}

/// Where the data of one app is, for `--keep-state`.
#[derive(Serialize, Deserialize, Clone)]
pub struct KeptApp {
    /// The app as `NODE.APP`.
    pub name: String,
    /// The app's own directory. A Compose service has none.
    pub directory: Option<PathBuf>,
    /// The app's service in the lab's compose file, if the lab has one.
    pub service: String,
}

/// The contents of `lab.json`.
#[derive(Serialize, Deserialize, Clone, Default)]
pub struct LabState {
    pub name: String,
    pub runtime: String,
    /// The orchestrator's process id. It is valid only while the orchestrator holds the lab's lock.
    pub pid: u32,
    /// The run directory.
    pub directory: PathBuf,
    /// A private directory with the lab's sockets.
    pub home: PathBuf,
    pub docker_project: Option<String>,
    /// hoplab's image in that project.
    pub docker_image: Option<String>,
    pub docker_stack: Option<String>,
    /// The address of the live view.
    pub web: Option<String>,
    #[serde(skip)]
    pub keys: Keys,
    /// How to run a command on each node, by the node's name.
    #[serde(rename = "entrances")]
    pub node_access: BTreeMap<String, NodeAccess>,
    /// Under `docker`, the container of each app, by the names of its node and of the app.
    #[serde(default)]
    pub app_containers: BTreeMap<String, BTreeMap<String, String>>,
    /// The apps whose data is copied to the run directory at the end.
    #[serde(default)]
    pub kept_apps: Vec<KeptApp>,
    /// Under `docker`, the command that runs hoplab in a container of a user's image.
    #[serde(default)]
    pub guest_command: Vec<String>,
    /// The containers that need `guest_command`.
    #[serde(default)]
    pub guest_containers: BTreeSet<String>,
}

/// The directory that holds the homes of this user's labs.
fn homes_directory() -> PathBuf {
    let temp = Some(std::env::temp_dir())
        .filter(|temp| temp.is_absolute() && temp.as_os_str().len() <= MAX_TEMP_PATH_BYTES);
    temp.unwrap_or("/tmp".into()).join(format!("hoplab-{}", nix::unistd::geteuid()))
}

/// Whether `path` is a directory that belongs to this user and that no other user can access.
fn is_private(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|it| {
        it.is_dir() && it.uid() == nix::unistd::geteuid().as_raw() && it.mode() & 0o077 == 0
    })
}

/// A lab's home, with its lock held. Dropping this value removes the directory.
pub struct PrivateDirectory {
    directory: tempfile::TempDir,
    _lock: File,
}

impl PrivateDirectory {
    pub fn create() -> Result<Self> {
        let homes_directory = homes_directory();
        DirBuilder::new().mode(0o700).create(&homes_directory).ok();
        ensure!(
            is_private(&homes_directory),
            "{} is not a directory that only you can access; remove it, or set TMPDIR",
            homes_directory.display()
        );
        let directory = tempfile::Builder::new()
            .prefix("lab-")
            .tempdir_in(&homes_directory)
            .context("cannot create a directory for sockets")?;
        let lock = File::create(directory.path().join(LOCK))?;
        lock.lock()?;
        Ok(Self { directory, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// Leaves the directory in place, so that `hoplab down` can finish a clean-up that failed.
    pub fn keep(mut self) {
        self.directory.disable_cleanup(true);
    }
}

impl LabState {
    pub fn control_socket(&self) -> PathBuf {
        self.home.join("control.sock")
    }

    /// Writes the state to the lab's home and to its run directory.
    pub fn save(&self) -> Result<()> {
        self.save_in(&self.home).and_then(|()| self.save_in(&self.directory))
    }

    pub fn save_in(&self, folder: &Path) -> Result<()> {
        Directory::existing(folder.into()).replace(FILE, serde_json::to_string_pretty(self)?)
    }

    /// Whether the lab's orchestrator is still running, which its lock shows.
    pub fn is_alive(&self) -> bool {
        File::open(self.home.join(LOCK)).is_ok_and(|lock| lock.try_lock_shared().is_err())
    }

    /// Whether an orchestrator on this host is running the lab with this run directory.
    pub fn has_live_lab(directory: &Path) -> bool {
        Self::find(Some(directory)).is_ok_and(|lab| lab.is_some_and(|lab| lab.is_alive()))
    }

    /// Removes the saved state, and also the home if that still belongs to this lab.
    pub fn remove_files(&self) {
        fs::remove_file(self.directory.join(FILE)).ok();
        Directory::existing(self.directory.clone()).release_reserve();
        if Self::read(&self.home).is_some_and(|saved| saved.home == self.home) {
            // The link comes first, so that a command finds either the lab or the link. Without it,
            // only a message is less helpful.
            let link = self.home.join(LAST);
            std::os::unix::fs::symlink(&self.directory, &link)
                .and_then(|()| fs::rename(&link, self.home.with_file_name(LAST)))
                .ok();
            fs::remove_dir_all(&self.home).ok();
        }
    }

    /// The run directory of this user's lab that was removed last.
    pub fn last_directory() -> Option<PathBuf> {
        Some(homes_directory()).filter(|homes| is_private(homes))?.join(LAST).read_link().ok()
    }

    fn read(folder: &Path) -> Option<Self> {
        serde_json::from_str(&fs::read_to_string(folder.join(FILE)).ok()?).ok()
    }

    /// All of this user's labs, including labs whose orchestrator has died.
    pub fn all() -> Vec<Self> {
        let homes = Some(homes_directory())
            .filter(|homes_directory| is_private(homes_directory))
            .and_then(|homes_directory| homes_directory.read_dir().ok());
        let mut labs: Vec<_> = homes
            .into_iter()
            .flatten()
            .flatten()
            .filter(|home| home.file_name() != LAST)
            .filter_map(|home| Self::read(&home.path()))
            .collect();
        labs.sort_by(|a, b| a.directory.cmp(&b.directory));
        labs
    }

    /// Finds the lab with this run directory. Without a directory, finds the only lab, and prefers
    /// a running lab to a dead one.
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
