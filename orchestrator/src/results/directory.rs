//! The run directory on disk.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::log::Log;
use crate::common::format::file_name;
use crate::error::InputError;

/// Room on the disk that a run keeps for its last summary.
const RESERVE: &str = ".reserve";

pub struct Directory(PathBuf);

impl Directory {
    pub fn existing(path: PathBuf) -> Self {
        Self(path)
    }
    /// Makes `path`, which may exist if it is empty, or else a new directory under `runs`.
    pub fn create(path: Option<&Path>, name: &str) -> Result<Self, InputError> {
        let cannot = |path: &Path, error| {
            InputError::new(format!("cannot create the directory {}: {error}", path.display()))
        };
        if let Some(path) = path {
            fs::create_dir_all(path).map_err(|error| cannot(path, error))?;
            if path.read_dir().map_err(|error| cannot(path, error))?.next().is_some() {
                let problem = InputError::new(format!(
                    "{} is not empty, and results are never overwritten",
                    path.display()
                ));
                return Err(problem.help("choose another --out, or remove it"));
            }
            return Ok(Self::private(path.into()));
        }
        let name = file_name(name);
        let stem = format!("runs/{name}-{}", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%SZ"));
        fs::create_dir_all("runs").map_err(|error| cannot(Path::new("runs"), error))?;
        let mut path = PathBuf::from(&stem);
        for attempt in 2.. {
            match fs::create_dir(&path) {
                Ok(()) => break,
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    path = format!("{stem}-{attempt}").into()
                }
                Err(error) => return Err(cannot(&path, error)),
            }
        }
        Ok(Self::private(path))
    }

    /// Some file systems have no permissions, and a directory that another user has made stays theirs.
    fn private(path: PathBuf) -> Self {
        fs::set_permissions(&path, PermissionsExt::from_mode(0o700)).ok();
        Self(path)
    }

    pub fn reserve(&self, bytes: usize) -> Result<()> {
        // Zeros would take no room where the file system compresses.
        let noise = (0..bytes as u64 / 8)
            .flat_map(|number| hoplab_proto::Seed(0).numbered(number).0.to_ne_bytes());
        self.replace(RESERVE, Vec::from_iter(noise))
    }

    pub fn release_reserve(&self) {
        fs::remove_file(self.0.join(RESERVE)).ok();
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Writes a file so that a reader finds the old content or the new, and never a part.
    pub fn replace(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let (path, partial) = (self.0.join(name), self.0.join(format!("{name}.partial")));
        fs::write(&partial, content)
            .and_then(|()| fs::rename(&partial, &path))
            .inspect_err(|_| drop(fs::remove_file(&partial)))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn log(&self, name: &str) -> Result<Log> {
        Log::create(self.0.join(name))
    }
}
