//! Creates the run directory, and the files in it.

use std::fs;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::log::Log;
use crate::common::format::file_name;
use crate::error::InputError;

/// The file that reserves disk space for the final summary, in case the disk fills up.
const RESERVE: &str = ".reserve";

/// The directory that holds the results of one run.
#[derive(Clone)]
pub struct Directory(PathBuf);

impl Directory {
    /// Refers to a directory that exists already, without checking it.
    pub fn existing(path: PathBuf) -> Self {
        Self(path)
    }

    /// Creates the directory `path`, which may exist already if it is empty. Without a path,
    /// creates `runs/NAME-TIMESTAMP`, with a numeric suffix if that name is taken.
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

    /// Restricts a directory to its owner, if possible. Failure is ignored, because some file
    /// systems have no permissions and the directory may belong to another user.
    fn private(path: PathBuf) -> Self {
        fs::set_permissions(&path, PermissionsExt::from_mode(0o700)).ok();
        Self(path)
    }

    /// Occupies about `bytes` of disk space until [`release_reserve`](Self::release_reserve) is
    /// called.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        // The content is pseudo-random, because zeros take no space on a compressing file system.
        let noise = (0..bytes as u64 / 8)
            .flat_map(|number| hoplab_proto::Seed(0).numbered(number).0.to_ne_bytes());
        self.replace(RESERVE, Vec::from_iter(noise))
    }

    /// Frees the reserved disk space, so that the final summary fits on a full disk.
    pub fn release_reserve(&self) {
        fs::remove_file(self.0.join(RESERVE)).ok();
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Writes a file atomically: a reader sees the old content or the new, and never a part.
    pub fn replace(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.replace_with(name, |file| file.write_all(content.as_ref()))
    }

    /// Like [`replace`](Self::replace), but the new content reaches the disk before it takes the
    /// place of the old, so that a loss of power leaves one of the two.
    pub fn replace_synced(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.replace_with(name, |file| {
            file.write_all(content.as_ref())?;
            file.sync_data().or_else(|error| match error.kind() {
                // Some file systems cannot sync.
                ErrorKind::InvalidInput | ErrorKind::Unsupported => Ok(()),
                _ => Err(error),
            })
        })
    }

    fn replace_with(
        &self,
        name: &str,
        write: impl FnOnce(&mut fs::File) -> std::io::Result<()>,
    ) -> Result<()> {
        let path = self.0.join(name);
        let partial = self.0.join(format!("{name}.partial"));
        fs::File::create(&partial)
            .and_then(|mut file| write(&mut file))
            .and_then(|()| fs::rename(&partial, &path))
            .inspect_err(|_| drop(fs::remove_file(&partial)))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Creates a CSV file with this header, to which rows can be appended.
    pub fn table(&self, name: &str, header: &str) -> Result<Log> {
        let mut log = self.log(name)?;
        log.line(header).map(|()| log)
    }

    /// Creates an append-only file in the directory. Fails if the file exists.
    pub fn log(&self, name: &str) -> Result<Log> {
        Log::create(self.0.join(name))
    }
}
